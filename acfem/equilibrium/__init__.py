"""Find a stable equilibrium of a model, and check that it is physically meaningful.

Start with `solve` in `solving.py`, which drives the Newton methods of `acfem.solvers`.
`continuation.py` and `dislocation_cores.py` prepare starts. `buckling.py`, `closed_gaps.py` and
`slip_detection.py` examine the result, and `failure_causes.py` explains why there is none.
`linear_response.py` has the linear elastic solution that buckling and those explanations need.
`repeated_solves.py` spares work when a solve must be repeated.
"""

"""The couplings, which share the energy between atoms and elements, and the terms that they use.

Start with `scheme.py`: the methods of `Scheme` are all that a coupling must supply. The couplings
themselves are in `blending.py`, `grac/` and `atomistic.py`. They build their terms from a
`DiscreteSetup` (`discrete_setup.py`), which is a `ProblemSetup` (`setup.py`) on a mesh. The atoms'
energy is in `site_terms/`, and with an engine in `engine_terms/`. `springs.py` has the
preconditioner that knows where the atoms are.
"""

"""The continuum side of a coupling: its energy, its surfaces and what holds the crystal.

Start with `cauchy_born.py`, the elements' energy, and `surroundings.py`, which hides the difference
between the infinite crystal and a body. The user's supports and loads are in `conditions/`,
contact is in `contact/`, and the preconditioners are in `metrics.py` and `body_metrics.py`. Each
other module adds one term to the energy.
"""

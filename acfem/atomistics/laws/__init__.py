"""The Cauchy-Born law: the energy of a site as a function of a uniform strain about `B`.

Start with `law.py`, which says what the continuum asks of one. For a pair functional it is the sum
over bonds of `uniform_strain.py`. For an engine it is `fitted.py`; `fitting.py` fits that to
strained cells, with the functions of `bond_splines.py` and `polynomial.py`. In 3D,
`taylor_expansion.py` stands in for either at small strains. `compiled_strain.py` is the sum over
bonds as a compiled loop.
"""

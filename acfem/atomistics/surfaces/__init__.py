"""The energy, stress and relaxation of the flat surfaces of a 2D or plane-strain crystal.

`relaxation` relaxes one surface along a lattice vector, and `engine_slab` does so with an engine.
Start with `faces`, which tabulates those by direction and gives the continuum the values for each
line of an outline.
"""

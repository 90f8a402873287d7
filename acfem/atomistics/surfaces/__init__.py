"""The energy, stress and relaxation of the flat surfaces of a crystal.

`relaxation` relaxes one surface along a lattice vector, and `engine_slab` does so with an engine.
Start with `faces`, which tabulates those by direction and gives the continuum the values for each
line of an outline. `planar_defects` gives users the energy of a surface or a stacking fault on any
plane, which `miller_indices` reads from their input.
"""

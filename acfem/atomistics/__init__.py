"""Lattices, defects, potentials and site energies. Knows no mesh."""

"""Engines: other programs that give the energy and the forces of any set of atoms.

Start with `engine.py`, which has all that the package asks of one.
"""

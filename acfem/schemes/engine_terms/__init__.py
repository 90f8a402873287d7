"""The atoms of an engine as terms on the nodes of a finite element space.

Start with `cluster.py`, which hands the engine a set of atoms and is all that `Atomistic` needs.
`blended_forces.py` couples such a cluster to the elements, and `resultants.py` keeps those forces
in balance in a body. `slits.py` gives a slit the energy that it has with a pair functional.
`basis_cluster.py` has several atoms at each site, and `unknowns.py` hands their shifts to a solver.
"""

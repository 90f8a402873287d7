"""The energy of atoms as a term on the nodes of a finite element space.

Start with `site_term.py`. It takes differences along bonds with `differences.py`, and gets quick
Hessian products from `bond_hessian.py`. `compiled_atoms.py` does all that for many atoms of a
tabulated potential. `density_check.py` finds where a solve leaves the range in which the
potential is defined.
"""

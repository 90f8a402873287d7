"""A solution, and everything that is computed from one or written to a file.

Start with `solution.py`, whose methods lead to the other modules. `nodal_fields.py`, `virial.py`,
`centrosymmetry.py` and `mollified_stress.py` compute stresses and strains at nodes and among atoms.
`point_stress.py` and `j_integral.py` read the solution as a continuum, with the modules that they
import. `dipole_tensor.py`, `predictor_energy.py` and `slip_profile.py` characterise defects.
`export.py` and `atom_list.py` prepare data for viewers, `pictures.py` for Matplotlib, and
`storing.py` for the .npz files that `load` reads.
"""

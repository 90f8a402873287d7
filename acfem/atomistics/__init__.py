"""The crystal on the scale of its atoms. Nothing in this folder knows a mesh.

Start with `lattice` and `keys`, which number the sites (`basis` has the atoms of each), and with
`potentials`, which gives a site its energy; `engines` leaves that to LAMMPS or ASE.
`crystals` holds the perfect crystal under a
uniform deformation, and `laws` its energy at further strains. `point_defects`, `dislocations`,
`surfaces` and `outline` describe how a problem differs from that crystal, and `neighbours` turns
all this into the lists of bonds over which the schemes sum.
"""

"""The conditions that hold and load a finite body, and what follows from them on a mesh.

Start with `supports_and_loads.py`, which has `Dirichlet`, `Surface` and the dead loads, such as
`Pressure`. `forms.py` adds the user's own scikit-fem forms. The other modules check that the body
is held, refine the mesh at narrow loads, and continue the crystal beyond a held boundary.
"""

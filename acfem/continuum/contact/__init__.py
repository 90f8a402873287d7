"""Contact without friction: of a body with rigid cylinders, and of its faces with each other.

Both are a cubic penalty on the overlap, which is in `penalty.py`. `indenter.py` has the public
class, `cylinder.py` its term on a mesh and the refinement under it, and `opposite_faces.py` pairs
the faces of slits and notches.
"""

"""Mesh a body anew for atoms that have moved, without the fine elements that they leave behind.

Removing nodes would leave flat triangles, whose bisection brings needless clusters of nodes. So the
user's mesh is refined again, from coarse to fine.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.meshing.search import Locator
from .constrained_mesh import ATOM, ConstrainedMesh, Meshed
from .grading import edge_lengths, grade, long_enough

CORE_GRADING = 0.8
"""The longest edge of a triangle, over its distance from the nearest centre of atoms.

Quadratic elements then have the energy of a strain like `1 / r` within about a percent. With longer
edges the mesh would hold a core in place, and shorter ones cost nodes like the inverse square.
"""
GRADED_SIZE = 0.1
"""A triangle owes its size to some atoms if that is over this part of its distance from them.

Grading makes the ratio about one half, and a few refinements for the same field a fifth. Finer
triangles resolve something else, such as a corner.
"""


def regraded(drawn: Meshed, old: ConstrainedMesh, centres: Array, radii: Array) -> Meshed:
    """The `drawn` body, graded towards balls about the `centres` (n, 2) that are to be atoms.

    Inside their `radii` (n,) it is left coarse. It is as fine as the `old` one wherever that owes
    its size to something other than its atoms.
    """
    mesh, body = old.triangulation, drawn
    sizes = edge_lengths(mesh)[mesh.t2f].max(axis=0)
    distance = proximity.distance(old.nodes[old.kind == ATOM], old.nodes[mesh.t].mean(axis=0))
    sizes = np.r_[np.where(sizes < GRADED_SIZE * distance, np.sqrt(2) * sizes, np.inf), np.inf]
    locator = Locator(mesh)
    while True:
        mesh, count = body.triangulation, len(body.nodes)
        middles, lengths = body.nodes[mesh.facets].mean(axis=0), edge_lengths(mesh)
        distance, nearest = (each[:, 0] for each in proximity.closest(centres, middles))
        wanted = CORE_GRADING * np.maximum(distance, radii[nearest] / 2)
        long = lengths > np.minimum(wanted, sizes[locator.locate(middles)])
        long &= long_enough(lengths, body.lattice)
        if not long.any() or len((body := grade(body, mesh.facets.T[long])).nodes) == count:
            return body

"""Open a slit of zero width by a tiny amount, so that a triangulation can tell its faces apart.

The nodes are moved only while triangulating. The triangles that fill the gap are then removed.
"""

import numpy as np
import skfem

from acfem.arrays import Array
from acfem.meshing.search import Locator

SLIT_OPENING = 1e-5
"""How far a node on a slit moves, relative to the size of its triangles.

It must exceed the rounding of a file's coordinates, about 1e-7 in single precision, or the faces
may still cross. It must also be far too small to change the shape of a triangle.
"""


def opening_steps(mesh: skfem.MeshTri, locator: Locator, longest: float) -> Array:
    """A small step (n, 2) into the body for each node on a slit, and zero for the other nodes.

    A node with an exact twin on the other face has no rounding to make up for. Its step is at most
    the `longest`, so that in a large body its lines do not move past the atoms below them.
    """
    x, boundary = mesh.p.T, mesh.boundary_facets()
    centroids = x[mesh.t].mean(axis=0)
    _, place, count = np.unique(x[:, 0] + 1j * x[:, 1], return_inverse=True, return_counts=True)
    inward = np.zeros_like(x)
    np.add.at(inward, mesh.t, centroids - x[mesh.t])

    # A node with no twin lies on an edge of the other face: the body goes on beyond its own edges.
    ends = mesh.facets[:, boundary]
    middle, side = x[ends].mean(axis=0), x[ends[1]] - x[ends[0]]
    towards = centroids[mesh.f2t[0, boundary]] - middle
    face = locator.locate(middle - 10 * SLIT_OPENING * towards) >= 0
    normal = side[:, ::-1] * [-1, 1] / np.linalg.norm(side, axis=1, keepdims=True)
    normal *= np.sign(np.sum(normal * towards, axis=1, keepdims=True))
    across = np.zeros_like(x)  # the normals of the two faces cancel at a tip
    np.add.at(across, ends[:, face], np.broadcast_to(normal[face], (2, face.sum(), 2)))
    size = np.linalg.norm(inward, axis=1, keepdims=True)
    inward /= np.maximum(SLIT_OPENING * size / longest, 1)
    return SLIT_OPENING * np.where((count[place] > 1)[:, None], inward, size * across)


def in_slit(x: Array, step: Array, cells: Array) -> Array:
    """Which `cells` (e, 3) fill an opened slit: they owe over half their area to the `step` (n, 2).

    `x` (n, 2) are the nodes before that step.
    """
    found = np.zeros(len(cells), bool)
    near = np.flatnonzero(np.asarray(step.any(axis=1))[cells.T].any(axis=0))
    before, after = (np.linalg.det(y[cells[near, 1:]] - y[cells[near, :1]]) for y in (x, x + step))
    found[near] = np.abs(before) < np.abs(after) / 2
    return found

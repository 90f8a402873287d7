"""Measure the stretch of a body's surfaces along chords, whose length is independent of the mesh.

The surface energy of the continuum depends on that stretch. It is averaged over a fixed length, so
that refining the mesh adds no shorter waves to it.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse
import skfem

from acfem.arrays import Array
from acfem.meshing.topology import component_labels
from .space import Space

FACE_SECTORS = 12
"""Consecutive lines are one face if they point into the same of so many equal sectors.

A sector spans 30 degrees, so that a chord of a face is at most `1 - cos(15°)`, or 3.4%, shorter
than its arc, while a finely drawn curve still has faces of many lines.
"""
FIRST_SECTOR_ANGLE = 0.2
"""The start of the first sector in radians: no angle that is drawn, so round-off splits no face."""


class Chords:
    """The open boundary of a `space`, averaged under hat functions at least `length` apart.

    Along each face the hats sum to one. A *chord* is the mean of the tangent under one of the `k`
    hats, weighted by the function `weight` of points (n, 2).

    Attributes
    ----------
    x : (n, 2) array
        The quadrature points on the open boundary.
    facets, lines : (n,) int array
        The facet of the mesh and the line of the outline on which each point lies.
    weights : (n,) array
        The values of `weight` at the points.
    fullness : (n,) array
        The length of each point's face over `length`, but at most one.
    directions : (k, 2) array
        The unit vectors of the chords.
    derivative : (k, nodes) sparse matrix
        Gives a field's change along each chord, per length. It is `means @ slopes`.
    slopes, means : (n, nodes) and (k, n) sparse matrices
        They give that change at the points, and its mean under each hat.
    joined : int array
        The chords that are followed by the next one on the same face.
    """

    def __init__(self, space: Space, length: float, weight: Callable[[Array], Array]) -> None:
        boundary, mesh = space.strip.boundary, space.mesh
        facets, edges = boundary.facets[boundary.open], boundary.edges[boundary.open]
        basis = skfem.FacetBasis(mesh, space.element, facets=facets, intorder=2)
        each = np.arange(len(facets)).repeat(basis.dx.shape[1])
        self.facets, self.lines = facets[each], boundary.lines[boundary.open][each]
        self.x = np.asarray(basis.global_coordinates()).reshape(2, -1).T
        self.weights = weight(self.x)
        sides = np.diff(mesh.p.T[edges], axis=1)[:, 0]
        tangent = sides / np.linalg.norm(sides, axis=1, keepdims=True)

        face = face_labels(edges, tangent)
        span = np.column_stack([np.bincount(face, part) for part in sides.T])[face]
        square, start = np.sum(span**2, axis=1), np.full(len(face), np.inf)
        np.minimum.at(start, face, np.sum(mesh.p.T[edges[:, 0]] * span, axis=1))
        along = (np.sum(self.x * span[each], axis=1) - start[face[each]]) / square[each]
        count = np.sqrt(square[each]) / length
        self.fullness = np.minimum(count, 1)
        place = along * np.floor(count)
        hats = face[each] + 1j * (np.floor(place) + [[0], [1]])
        values = np.array([1 - place % 1, place % 1])
        hats, chord = np.unique(hats[values > 0], return_inverse=True)
        self.joined = np.flatnonzero(np.diff(hats.real) == 0)
        entries = (values * basis.dx.ravel())[values > 0], (chord, np.nonzero(values > 0)[1])
        self._measures = sparse.csr_matrix(entries, (len(hats), len(each)))

        total = self._measures @ sparse.diags(self.weights)
        total = sparse.diags(1 / np.linalg.norm(total @ tangent[each], axis=1)) @ total
        slopes = np.stack([np.einsum("afq,fa->fq", f[0].grad, tangent) for f in basis.basis])
        slopes = slopes.reshape(-1, len(each))
        rows = np.broadcast_to(np.arange(len(each)), slopes.shape)
        entries = slopes.ravel(), (rows.ravel(), basis.element_dofs[:, each].ravel())
        self.directions, self.means = total @ tangent[each], total
        self.slopes = sparse.csr_matrix(entries, (len(each), space.size))
        self.derivative = total @ self.slopes

    def integral(self, values: Array) -> Array:
        """The integral (k, ...) under each hat of the `values` (n, ...) at the points."""
        return (self._measures @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def face_labels(edges: Array, tangent: Array) -> Array:
    """The face (s,) of each of the boundary `edges` (s, 2), given their unit `tangent` (s, 2)."""
    turns = (np.arctan2(tangent[:, 1], tangent[:, 0]) - FIRST_SECTOR_ANGLE) / (2 * np.pi)
    sector = np.floor(FACE_SECTORS * turns).astype(int) % FACE_SECTORS
    ends = np.unique(FACE_SECTORS * edges + sector[:, None], return_inverse=True)[1].reshape(-1, 2)
    return component_labels(ends.max() + 1, *ends.T)[ends[:, 0]]

"""Gradients that are averaged over patches of elements, for the continuum next to a surface strip.

The strip's triangles are too thin to have a strain of their own; see `surface_strip.py`.
"""

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from .quadrature import Gradient, QuadraturePoints


class PatchGradient(Gradient):
    """A `Gradient` whose value at a point is the mean over its element's patch.

    The point's `measure` is the volume of the whole patch. `patches` (elements, elements) is the
    fraction of each column's element in each row's patch. Only elements with a single point share a
    patch. The `chosen` points are those whose patch has one of the `elements` (a mask).
    """

    def __init__(
        self, points: QuadraturePoints, patches: sparse.csr_matrix, elements: Array
    ) -> None:
        count, first = len(points.elements), points.index[:, 0]
        rows, columns, values = sparse.find(patches - sparse.identity(len(first)))
        entries = values, (first[rows], first[columns])
        shares = sparse.identity(count) + sparse.csr_matrix(entries, (count, count))
        self.chosen, self.dim = np.flatnonzero(shares @ elements[points.elements]), len(points.X)
        self.shares = shares.tocsr()[self.chosen]
        """The part (chosen, points) of each point's volume in each patch."""
        self.elements, self.measure = points.elements[self.chosen], self.shares @ points.measure
        means = sparse.diags(1 / self.measure) @ self.shares @ sparse.diags(points.measure)
        self._means, self._points = means, points
        self.matrix = sparse.block_diag([means] * self.dim, format="csr") @ points.all.matrix

    def __call__(self, u: Array) -> Array:
        return np.reshape((self.matrix @ u).T, (u.shape[1], self.dim, len(self.chosen)))

    def volumes(self, weights: Array) -> Array:
        """The volume (n,) of each patch, if its elements count by their `weights` (elements,)."""
        return self.shares @ (weights[self._points.elements] * self._points.measure)

    def sampled(self, values: Array) -> Array:
        return (values.reshape(-1, values.shape[-1]) @ self._means.T).reshape(
            *values.shape[:-1], -1
        )

    def transposed(self, values: Array) -> Array:
        return self.matrix.T @ values.reshape(len(values), -1).T

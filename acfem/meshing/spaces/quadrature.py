"""The quadrature points of a space, and the gradient of a field at those points.

Elements with the same shape functions are grouped, so that the gradient and its transpose are
products of dense arrays. The Cauchy-Born energy and the estimators are evaluated with them.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
import skfem

from acfem import threads
from acfem.arrays import Array
from acfem.meshing.topology import geometry

POINTS_PER_GROUP = 4096
"""About the most points of one group. Their 3D gradients take 0.3 MB, and stay in the cache."""


def quadrature(dim: int, degree: int) -> tuple[Array, Array]:
    """The points (d, q) and weights (q,) of a rule on the reference simplex.

    It is the smallest that is exact for products of gradients of elements of that `degree`. Its
    points are unisolvent for those gradients, so values there define a stress everywhere.
    """
    if degree == 1:
        return np.full((dim, 1), 1 / (dim + 1)), np.array([1 / math.factorial(dim)])
    near = (1 - 1 / math.sqrt(dim + 2)) / (dim + 1)
    inner = near + (1 - (dim + 1) * near) * np.eye(dim + 1)[1:]
    return inner, np.full(dim + 1, 1 / math.factorial(dim + 1))


class ElementGroup(NamedTuple):
    """Some `elements` (e,) that have the same `k` shape functions and the same `q` points.

    `nodes` (k, e) are their nodes, `slopes` (d, q, k) the gradients of the shape functions on the
    reference simplex, and `inverse` (d, d, e) their inverse Jacobians.
    """

    elements: Array
    nodes: Array
    slopes: Array
    inverse: Array


class QuadraturePoints:
    """The `n` quadrature points of all elements, for the rule with the local points `X` (d, q).

    The nodes that are `tied` (a mask) lie on edges along which a field is linear, so their shape
    functions are added to those of the edges' ends. If `merged`, an element on which fields are
    linear has one point instead of `q`. `index` (elements, q) gives the point that stands for each
    of the rule's. `elements` and `measure` (n,) are the element and the volume of each point.
    """

    def __init__(self, dofs: skfem.assembly.Dofs, tied: Array, merged: bool = True) -> None:
        self.mesh, self.size, element = dofs.topo, int(dofs.N), dofs.element
        self.X = quadrature(self.mesh.dim(), element.maxdeg)[0]
        corners, count = len(self.X) + 1, len(element.doflocs)
        slopes = np.stack([element.lbasis(self.X, k)[1] for k in range(count)], axis=-1)
        shares = np.c_[1 - element.doflocs.sum(axis=1), element.doflocs]
        pattern = (1 << np.arange(count - corners)) @ tied[dofs.element_dofs[corners:]]
        inverse, volumes = geometry(self.mesh)
        self.groups, self.index = [], np.empty((len(volumes), self.X.shape[1]), np.intp)
        owners, measures, start = [], [], 0
        for code in np.flatnonzero(np.bincount(pattern)):
            members = np.flatnonzero(pattern == code)
            is_tied = (code << corners) >> np.arange(count) & 1 > 0
            own = slopes[..., ~is_tied].copy()
            own[..., :corners] += slopes[..., is_tied] @ shares[is_tied]
            own = own[:, :1] if merged and own.shape[2] == corners else own
            q = own.shape[1]
            for elements in np.array_split(members, 1 + len(members) * q // POINTS_PER_GROUP):
                span = inverse[..., elements[0] : elements[-1] + 1]  # a view, if they have no gaps
                part = span if span.shape[2] == len(elements) else inverse.take(elements, 2)
                nodes = dofs.element_dofs.take(elements, 1)[~is_tied]
                self.groups.append(ElementGroup(elements, nodes, own, part))
                self.index[elements] = start + np.arange(q * len(elements)).reshape(q, -1).T
                owners.append(np.tile(elements, q))
                measures.append(np.tile(volumes[elements] / q, q))
                start += q * len(elements)
        self.elements, self.measure = np.concatenate(owners), np.concatenate(measures)

    @cached_property
    def all(self) -> "Gradient":
        """The gradient at all points."""
        return Gradient(self, np.ones(len(self.index), bool))

    def largest(self, values: Array) -> Array:
        """The largest (elements,) of the `values` (n,) at each element's points."""
        return np.maximum.reduce([values[column] for column in self.index.T])

    def gathered(self, field: Array, chosen: Array) -> Array:
        """A `field` (..., elements, q) at the `chosen` points, or a constant one as (..., 1)."""
        flat = field.reshape(*field.shape[:-2], -1)
        if flat.shape[-1] == 1:
            return flat
        source = np.empty(len(self.elements), np.intp)
        source[self.index.ravel()] = np.arange(self.index.size)
        return flat[..., source[chosen]]


class Gradient:
    """The map from a field to its gradient at the quadrature points of the `elements` (a mask).

    `chosen` (n,) are the indices of those points, and the attributes `elements` and `measure` (n,)
    give the element and the volume of each.
    """

    def __init__(self, points: QuadraturePoints, elements: Array) -> None:
        self.chosen, self.dim = np.flatnonzero(elements[points.elements]), len(points.X)
        self.elements, self.measure = points.elements[self.chosen], points.measure[self.chosen]
        self._size, self._blocks, start = points.size, [], 0
        for cells, nodes, slopes, inverse in points.groups:
            if not (mask := elements[cells]).all():
                nodes, inverse = nodes.compress(mask, axis=1), inverse.compress(mask, axis=2)
            if mask.any():
                place = slice(start, start := start + inverse.shape[2] * slopes.shape[1])
                self._blocks.append((place, nodes, slopes, inverse))

    def __call__(self, u: Array) -> Array:
        """The gradient (m, d, n) of the field `u` (nodes, m)."""
        parts, shape = np.ascontiguousarray(u.T), (u.shape[1], self.dim, len(self.chosen))
        if not parts.any():
            return np.zeros(shape)
        result = np.empty(shape)

        def fill(block: tuple[slice, Array, Array, Array]) -> None:
            place, nodes, slopes, inverse = block
            local = slopes.reshape(-1, len(nodes)) @ parts.take(nodes, axis=1)
            local = local.reshape(len(parts), *slopes.shape[:2], -1)
            np.einsum("mbqe,bae->maqe", local, inverse, out=result[..., place].reshape(local.shape))

        threads.for_each(fill, self._blocks, result.size / 4)
        return result

    def sampled(self, values: Array) -> Array:
        """A gradient (m, d, n) as this map gives it, from its `values` at all quadrature points."""
        return values[..., self.chosen]

    def transposed(self, values: Array) -> Array:
        """The nodal forces (nodes, m) of the stresses times volumes `values` (m, d, n)."""
        result = np.zeros((len(values), self._size))
        for place, nodes, slopes, inverse in self._blocks:
            stress = values[..., place].reshape(len(values), *slopes.shape[:2], -1)
            local = np.einsum("maqe,bae->mbqe", stress, inverse)
            local = local.reshape(len(values), -1, len(nodes.T))
            for row, forces in zip(result, slopes.reshape(-1, len(nodes)).T @ local):
                np.add.at(row, nodes.ravel(), forces.ravel())
        return np.ascontiguousarray(result.T)

    @cached_property
    def matrix(self) -> sparse.csr_matrix:
        """The matrix (d x chosen, nodes) that gives a scalar field's gradient."""
        values, columns, lengths = [np.zeros((self.dim, 0))], [np.zeros(0, int)], [np.zeros(0, int)]
        for place, nodes, slopes, inverse in self._blocks:
            rows = inverse.transpose(1, 2, 0)[:, None] @ slopes.swapaxes(0, 1)
            values.append(rows.reshape(self.dim, -1))
            columns.append(np.tile(nodes.T.ravel(), slopes.shape[1]))
            lengths.append(np.full(place.stop - place.start, len(nodes)))
        starts = np.r_[0, np.cumsum(np.tile(np.concatenate(lengths), self.dim))]
        entries = np.hstack(values).ravel(), np.tile(np.concatenate(columns), self.dim), starts
        return sparse.csr_matrix(entries, shape=(self.dim * len(self.chosen), self._size))

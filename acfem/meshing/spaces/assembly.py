"""Stiffness matrices with one tensor of moduli, which is scaled in each element.

Such a matrix is made of the integrals `S_ab = sum_T w_T integral_T dphi_i/dx_a dphi_j/dx_b`. On an
element they are linear in `invA (x) invA`, so one product of dense matrices gives those of many.
Only pairs `i < j` are integrated: the matrix is symmetric, and its rows sum to zero.
"""

from functools import partial

import numpy as np
import scipy.sparse as sparse

from acfem import compiled, threads
from acfem.arrays import Array
from acfem.solvers.compiled_products import add, pair_product
from acfem.solvers.pairs import NodePairs
from acfem.solvers.terms import Operator
from .quadrature import ElementGroup, QuadraturePoints

PAIRS_PER_BATCH = 16_384
"""The integrals of so many pairs of nodes are multiplied by the moduli at a time. They take 0.6 MB,
and stay in the cache."""


class Assembler:
    """Assembles stiffness matrices on the `nodes`, in their order, with one sparsity pattern.

    `volumes` (elements,) are those of the elements, and `pairs` are the nodes that share an
    element.
    """

    def __init__(self, points: QuadraturePoints, nodes: Array, volumes: Array) -> None:
        self.points, self.volumes = points, volumes
        number = np.zeros(points.size, np.int32)
        number[nodes] = np.arange(len(nodes))
        ends = [number[group.nodes][_pairs(group)].reshape(2, -1) for group in points.groups]
        first, second = np.hstack(ends)
        self.pairs = NodePairs(first, second, len(nodes))
        self._index = np.split(self.pairs.index, np.cumsum([each.shape[1] for each in ends])[:-1])

    def laplacian(self, weights: Array) -> sparse.csr_matrix:
        """The scalar matrix of `sum_T weights_T integral_T grad u . grad v`."""
        return self.stiffness(weights, np.eye(len(self.points.X))[None, :, None])

    def stiffness(self, weights: Array, moduli: Array) -> sparse.spmatrix:
        """The matrix of `sum_T weights_T integral_T grad v : moduli : grad u`, on flattened fields.

        `weights` is (elements,) and `moduli` is (m, d, m, d). The matrix has the `moduli`'s
        precision.
        """
        (m, d), measure = moduli.shape[:2], (weights * self.volumes).astype(moduli.dtype)
        upper = np.zeros((m * m, self.pairs.count), moduli.dtype)
        for group, index in zip(self.points.groups, self._index):
            (elements, _, slopes, inverse), (i, j) = group, _pairs(group)
            if measure[elements].any():
                inverse = inverse.astype(moduli.dtype, copy=False)
                half = moduli.transpose(0, 2, 1, 3).reshape(-1, d) @ (inverse * measure[elements])
                unit = np.einsum("xqp,yqp->pxy", slopes[..., i], slopes[..., j]) / slopes.shape[1]
                unit = unit.reshape(-1, d * d).astype(moduli.dtype)
                for row, part in zip(upper, half.reshape(d, m * m, d, -1).swapaxes(0, 1)):
                    local = np.einsum("xae,yae->xye", inverse, part).reshape(d * d, -1)
                    np.add.at(row, index, (unit @ local).ravel())
        return self.pairs.matrix(upper.reshape(m, m, -1))

    def compiled_product(self, weights: Array, moduli: Array) -> Operator:
        """The product with the `stiffness` in 3D, in single precision, by compiled loops."""
        measure, groups = weights * self.volumes, list(zip(self.points.groups, self._index))

        def integrals(chosen: list[tuple[ElementGroup, Array]]) -> Array:
            S = np.zeros((self.pairs.count, 3, 3), np.float32)
            for group, index in chosen:
                slopes, inverse = map(np.ascontiguousarray, group[2:])
                i, j = _pairs(group).copy()
                _integrate(slopes, inverse, measure[group.elements], i, j, index, S)
            return S

        S = threads.summed([partial(integrals, groups[first::2]) for first in (0, 1)])
        weighting = moduli.transpose(1, 3, 0, 2).reshape(9, 9).astype(np.float32)
        batches = np.array_split(S.reshape(-1, 9), 1 + len(S) // PAIRS_PER_BATCH)
        threads.for_each(lambda batch: np.matmul(batch, weighting, out=batch), batches, len(S))
        return pair_product(self.pairs.ends, S)


@compiled.loop
def _integrate(
    slopes: Array, inverse: Array, measure: Array, i: Array, j: Array, index: Array, S: Array
) -> None:
    """Add the integrals over the elements of a group to `S` (pairs, 3, 3)."""
    points, count = slopes.shape[1:]
    g = np.empty((count, points, 3))
    for e in range(len(measure)):
        if measure[e] == 0:
            continue
        for k, q, a in np.ndindex(count, points, 3):
            g[k, q, a] = slopes[0, q, k] * inverse[0, a, e] + slopes[1, q, k] * inverse[1, a, e]
            g[k, q, a] += slopes[2, q, k] * inverse[2, a, e]
        for p in range(len(i)):
            pair, one, other = np.uintp(index[p * len(measure) + e]), np.uintp(i[p]), np.uintp(j[p])
            for a in range(3):
                x, y, z = 0.0, 0.0, 0.0
                for q in range(points):
                    part = measure[e] / points * g[one, q, a]
                    x += part * g[other, q, 0]
                    y += part * g[other, q, 1]
                    z += part * g[other, q, 2]
                add(S[pair], a, x, y, z)


def _pairs(group: ElementGroup) -> Array:
    """The local nodes `i, j` (2, pairs) of an element with `node_i < node_j`.

    The elements' vertices ascend, and edges are numbered by their ends, so one order holds for the
    whole `group`.
    """
    return np.argwhere(group.nodes[:, :1] < group.nodes[:, 0]).T

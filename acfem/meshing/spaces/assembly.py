"""Stiffness matrices with one tensor of moduli, which is scaled in each element.

Such a matrix is made of the integrals `S_ab = sum_T w_T integral_T dphi_i/dx_a dphi_j/dx_b`. On an
element they are linear in `invA (x) invA`, so one product of dense matrices gives those of many.
Only pairs `i < j` are integrated: the matrix is symmetric, and its rows sum to zero.
"""

import numpy as np
import scipy.sparse as sparse

from acfem import threads
from acfem.arrays import Array
from acfem.solvers.pairs import NodePairs
from .quadrature import ElementGroup, QuadraturePoints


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
        return self.pairs.matrix(self.blocks(weights, moduli))

    def blocks(self, weights: Array, moduli: Array) -> Array:
        """The blocks (m, m, count) of the `stiffness` for the `pairs`."""
        (m, d), measure = moduli.shape[:2], (weights * self.volumes).astype(moduli.dtype)
        upper = np.zeros((m, m, self.pairs.count), moduli.dtype)
        tensor = moduli.transpose(0, 2, 1, 3).reshape(m, m * d, d)

        def add_component(component: int) -> None:
            """Add the rows of the blocks for one component of the force."""
            for group, index in zip(self.points.groups, self._index):
                (elements, _, slopes, inverse), (i, j) = group, _pairs(group)
                if not measure[elements].any():
                    continue
                inverse = inverse.astype(moduli.dtype, copy=False)
                half = tensor[component] @ (inverse * measure[elements])
                unit = np.einsum("xqp,yqp->pxy", slopes[..., i], slopes[..., j]) / slopes.shape[1]
                unit = unit.reshape(-1, d * d).astype(moduli.dtype)
                for row, part in zip(upper[component], half.reshape(d, m, d, -1).swapaxes(0, 1)):
                    local = np.einsum("xae,yae->xye", inverse, part).reshape(d * d, -1)
                    np.add.at(row, index, (unit @ local).ravel())

        threads.for_each(add_component, range(m), upper.size / 4)
        return upper


def _pairs(group: ElementGroup) -> Array:
    """The local nodes `i, j` (2, pairs) of an element with `node_i < node_j`.

    The elements' vertices ascend, and edges are numbered by their ends, so one order holds for the
    whole `group`.
    """
    return np.argwhere(group.nodes[:, :1] < group.nodes[:, 0]).T

"""A geometric multigrid V-cycle, which preconditions the large systems of an infinite crystal.

The levels come from `meshing/spaces/multigrid_levels.py`. A coarse matrix is the Galerkin product
`P' A P`, and each level has one Jacobi step before its coarse correction and one after.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from .compiled_products import scalar_product
from .terms import Operator

JACOBI_WEIGHT = 1.8
"""The weight `w` in the smoother `S = w / (absolute row sums of A)`.

The eigenvalues of `S A` lie in `(0, w]`, so any `w < 2` converges. A value near 2 makes up for the
row sums, which are about twice the diagonal, and 1.8 still damps the highest mode by 0.8.
"""


def v_cycle(
    matrix: sparse.csr_matrix, prolongations: Sequence[sparse.csr_matrix], compiles: bool = False
) -> Operator:
    """A symmetric, positive definite approximate inverse of `matrix`, for arrays (n, m).

    Each of the `prolongations` interpolates to a level from the next coarser one; the finest is
    first. If it `compiles`, `m` must be three.
    """
    if compiles:
        return _cycle(matrix, prolongations, scalar_product, 3)
    cycle = _cycle(matrix, prolongations, lambda each: each.dot, 1)
    return lambda b: np.hstack([cycle(column[:, None]) for column in np.ascontiguousarray(b.T)])


def _cycle(
    matrix: sparse.csr_matrix,
    prolongations: Sequence[sparse.csr_matrix],
    product: Callable[[sparse.csr_matrix], Operator],
    m: int,
) -> Operator:
    """The cycle for arrays (n, m), by recursion. The coarsest level is inverted densely."""
    sums = abs(matrix) @ np.ones(matrix.shape[0])
    if not prolongations:
        # Where nodes are held, the coarse functions that are left may depend on each other.
        return np.linalg.inv(matrix.toarray() + np.diag(1e-10 * sums)).dot
    used = np.flatnonzero(np.bincount(prolongations[0].indices))
    P = prolongations[0][:, used]
    Pt, AP = P.T.tocsr(), matrix @ P
    coarser = [prolongations[1][used], *prolongations[2:]] if len(prolongations) > 1 else []
    coarse = _cycle(Pt @ AP, coarser, product, m)
    smoother = JACOBI_WEIGHT / sums
    apply, down, up = map(product, (matrix, Pt, P - sparse.diags(smoother) @ AP))
    S = np.tile(smoother[:, None], m)

    def cycle(b: Array) -> Array:
        """`S (2 - A S) b + (1 - S A) P coarse P' (1 - A S) b`."""
        residual = apply(S * b)
        np.subtract(b, residual, out=residual)
        x = up(coarse(down(residual)))
        residual += b
        residual *= S
        x += residual
        return x

    return cycle

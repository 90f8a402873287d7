"""Assemble symmetric matrices whose rows sum to zero, from one block for each pair of nodes.

The Hessian of any energy that is invariant under translation has this form. The sparsity pattern is
sorted once, and then serves every matrix on the same elements or bonds.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array, ranked


class NodePairs:
    """The sparsity pattern of the pairs `first < second` (n,) among `size` nodes.

    Pairs may be repeated. There are `count` distinct ones, and `index` (n,) says which each pair
    is.
    """

    def __init__(self, first: Array, second: Array, size: int) -> None:
        pairs, self.index, _ = ranked(first.astype(np.int64) * size + second)
        self.count, self.size = len(pairs), size
        self.ends = [end.astype(np.int32) for end in np.divmod(pairs, size)]

    @cached_property
    def _layout(self) -> sparse.csr_matrix:
        """The matrix's entries in order, as indices into the mirrored pairs, diagonal and pairs."""
        own = np.arange(self.size, dtype=np.int32)
        ends = tuple(np.r_[a, own, b] for a, b in (self.ends[::-1], self.ends))
        return sparse.csr_matrix((np.arange(len(ends[0]), dtype=np.int32), ends), (self.size,) * 2)

    def matrix(self, upper: Array) -> sparse.spmatrix:
        """The matrix on flattened fields with the blocks `upper` (m, m, count) for the pairs."""
        m, layout, (first, second) = len(upper), self._layout, self.ends
        blocks = np.empty((2 * self.count + self.size, m, m), upper.dtype)
        lower, diagonal, above = np.split(blocks, [self.count, self.count + self.size])
        lower[:], above[:] = upper.T, upper.transpose(2, 0, 1)
        for i, k in np.ndindex(m, m):
            diagonal[:, i, k] = -np.bincount(first, upper[i, k], self.size)
            diagonal[:, i, k] -= np.bincount(second, upper[k, i], self.size)
        blocks = blocks.take(layout.data, axis=0)
        if m == 1:
            return sparse.csr_matrix((blocks.ravel(), layout.indices, layout.indptr), layout.shape)
        return sparse.bsr_matrix((blocks, layout.indices, layout.indptr), (m * self.size,) * 2)

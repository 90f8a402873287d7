"""A compiled factorisation `K = L D L'` of a stiffness matrix, in blocks of 3 by 3 for each node.

SuperLU factorises the scalar graph of the nodes, which gives the order and the pattern of `L`. It
could factorise `K` itself, but it knows neither the symmetry nor the blocks, and takes about four
times as long for that and for each solve.
"""

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from acfem import compiled
from acfem.arrays import Array
from .compiled_products import unsigned_indices
from .terms import Operator


def block_factorise(matrix: sparse.spmatrix, dofs: Array) -> Operator:
    """A function that solves with the positive definite `matrix`, to single precision.

    Its unknown `k` is the component `dofs[k] % 3` of the node `dofs[k] // 3`. Rounding `L` changes
    the energy of a field by about 1e-15 of its squared norm times `K`'s diagonal. That is harmless
    in a preconditioner, even for a part that is a thousand times as long as it is thick.
    """
    nodes, node = np.unique(dofs // 3, return_inverse=True)
    size, entries = len(nodes), matrix.tocoo()
    links = np.ones(entries.nnz, bool), (node[entries.row], node[entries.col])
    rank, pattern = _elimination(sparse.csc_matrix(links, (size, size)))
    place = 3 * rank[node] + dofs % 3
    # A component that is no unknown gets the equation `x = 0`.
    held = np.flatnonzero(np.bincount(place, minlength=3 * size) == 0)
    rows, columns = np.r_[place[entries.row], held], np.r_[place[entries.col], held]
    below = columns // 3 <= rows // 3
    values = np.r_[entries.data, np.ones(len(held))][below], (rows[below], columns[below])
    lower, by_rows = sparse.csr_matrix(values, (3 * size,) * 2).tobsr((3, 3)), pattern.tocsr()
    L, inverses = np.empty((pattern.nnz, 3, 3)), np.empty((size, 3, 3))
    structure, packed = unsigned_indices(pattern), np.empty(L.size, np.float32)
    given = *unsigned_indices(lower), lower.data, *unsigned_indices(by_rows)
    _factorise(*given, *structure, L, inverses, packed)
    # In a run of columns, the rows of each are those of the one before without its first.
    lengths, firsts = np.diff(pattern.indptr), np.r_[pattern.indices, 0][pattern.indptr[:-1]]
    continued = (firsts[:-1] == np.arange(1, size)) & (lengths[:-1] == lengths[1:] + 1)
    runs = np.flatnonzero(np.r_[True, ~continued, True])

    def solve(b: Array) -> Array:
        x = np.zeros(3 * size)
        x[place] = b
        _substitute(runs, *structure, packed, inverses, x.reshape(size, 3))
        return x[place]

    return solve


def _elimination(graph: sparse.csc_matrix) -> tuple[Array, sparse.csc_matrix]:
    """Each node's rank in a minimum degree order, and the pattern of `L` below its diagonal.

    The graph's Laplacian is an M-matrix, so no entry of its factor cancels.
    """
    links = (graph + graph.T).astype(float)
    laplacian = sparse.diags(np.diff(links.indptr) + 1e-6) - links
    options = {"SymmetricMode": True}
    lu = splu(laplacian.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)
    pattern = sparse.tril(lu.L, -1, format="csc")
    pattern.sort_indices()
    return lu.perm_c, pattern


@compiled.loop
def _factorise(
    K_starts: Array,
    K_columns: Array,
    K: Array,
    row_starts: Array,
    columns: Array,
    column_starts: Array,
    rows: Array,
    L: Array,
    inverses: Array,
    packed: Array,
) -> None:
    """Fill the blocks of `L`, which are stored by columns, and the `inverses` of those of `D`.

    Row `i` of `L D` is `W_j = K_ij - sum_k W_k L_jk'` over `k < j`, and its last block is `D_i`.
    `packed` gets the scalar columns of `L`, one after the other.
    """
    W, ends = np.zeros((len(inverses), 3, 3)), column_starts.copy()
    for i in range(len(inverses)):
        for p in range(K_starts[i], K_starts[i + 1]):
            for a, b in np.ndindex(3, 3):
                W[K_columns[p], a, b] = K[p, a, b]
        for j in columns[row_starts[i] : row_starts[i + 1]]:
            x, y, z = _row(W, j, 0), _row(W, j, 1), _row(W, j, 2)
            for b in range(3):
                W[j, b, 0], W[j, b, 1], W[j, b, 2], inverse = 0.0, 0.0, 0.0, _row(inverses, j, b)
                L[ends[j], 0, b], L[ends[j], 1, b] = _dot(x, inverse), _dot(y, inverse)
                L[ends[j], 2, b] = _dot(z, inverse)
            ends[j] += 1
            for p in range(column_starts[j], ends[j]):
                for b in range(3):
                    row = _row(L, p, b)
                    W[rows[p], 0, b] -= _dot(x, row)
                    W[rows[p], 1, b] -= _dot(y, row)
                    W[rows[p], 2, b] -= _dot(z, row)
        D = W[i]
        for a, b in np.ndindex(3, 3):  # the cofactors of the symmetric part
            p, q, r, s = (a + 1) % 3, (a + 2) % 3, (b + 1) % 3, (b + 2) % 3
            inverses[i, a, b] = (D[p, r] + D[r, p]) * (D[q, s] + D[s, q]) / 4
            inverses[i, a, b] -= (D[p, s] + D[s, p]) * (D[q, r] + D[r, q]) / 4
        determinant = _dot(_row(W, i, 0), _row(inverses, i, 0))
        for a, b in np.ndindex(3, 3):
            inverses[i, a, b], D[a, b] = inverses[i, a, b] / determinant, 0.0
    for j in range(len(inverses)):
        start, length = np.int64(column_starts[j]), np.int64(ends[j]) - np.int64(column_starts[j])
        for b, p, a in np.ndindex(3, length, 3):
            packed[9 * start + 3 * (b * length + p) + a] = L[start + p, a, b]


@compiled.reordering_loop
def _substitute(
    runs: Array, starts: Array, rows: Array, packed: Array, inverses: Array, x: Array
) -> None:
    """Overwrite the right-hand side `x` (nodes, 3) with the solution.

    The entries of `x` that a run of columns acts on are copied to `dense`, so that the innermost
    loops need no indices.
    """
    dense = np.empty(3 * len(x))
    for run in range(len(runs) - 1):
        first, last = runs[run], runs[run + 1]
        below = rows[starts[first] : starts[first + 1]]
        _gather(x, first, below, dense)
        for j in range(first, last):
            own, rest = dense[3 * (j - first) :], dense[3 * (j - first + 1) : 3 * (len(below) + 1)]
            u, v, w = own[0], own[1], own[2]
            one, two, three = _columns(packed, starts[j], len(rest))
            for k in range(len(rest)):
                rest[k] -= one[k] * u + two[k] * v + three[k] * w
            for a in range(3):
                x[j, a] = _dot(_row(inverses, j, a), (u, v, w))
        for p in range(last - first - 1, len(below)):
            for a in range(3):
                x[below[p], a] = dense[3 * (p + 1) + a]
    for run in range(len(runs) - 2, -1, -1):
        first, last = runs[run], runs[run + 1]
        below = rows[starts[first] : starts[first + 1]]
        _gather(x, first, below, dense)
        for j in range(last - 1, first - 1, -1):
            own, rest = dense[3 * (j - first) :], dense[3 * (j - first + 1) : 3 * (len(below) + 1)]
            u, v, w = own[0], own[1], own[2]
            one, two, three = _columns(packed, starts[j], len(rest))
            for k in range(len(rest)):
                u, v, w = u - one[k] * rest[k], v - two[k] * rest[k], w - three[k] * rest[k]
            own[0], own[1], own[2], x[j, 0], x[j, 1], x[j, 2] = u, v, w, u, v, w


@compiled.formula
def _gather(x: Array, first: int, below: Array, dense: Array) -> None:
    """Copy the row `first` of `x` to `dense`, and then the rows `below`."""
    dense[0], dense[1], dense[2] = x[first, 0], x[first, 1], x[first, 2]
    for p in range(len(below)):
        for a in range(3):
            dense[3 * (p + 1) + a] = x[below[p], a]


@compiled.formula
def _columns(packed: Array, block: int, length: int) -> tuple[Array, Array, Array]:
    """The three scalar columns, of this `length`, that begin with a `block` of `L`."""
    start = 9 * np.int64(block)
    return packed[start:], packed[start + length :], packed[start + 2 * length :]


@compiled.formula
def _row(blocks: Array, index: int, row: int) -> tuple[float, float, float]:
    k = np.uintp(index)
    return blocks[k, row, 0], blocks[k, row, 1], blocks[k, row, 2]


@compiled.formula
def _dot(a: tuple[float, float, float], b: tuple[float, float, float]) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]

"""A compiled factorisation `K = L D L'` of a stiffness matrix, in blocks of 3 by 3 for each node.

SuperLU factorises the scalar graph of the nodes, which gives the order and the pattern of `L`. It
could factorise `K` itself, but it knows neither the symmetry nor the blocks, and takes about four
times as long for that and for each solve.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from acfem import compiled
from acfem.arrays import Array
from .compiled_products import unsigned_indices
from .linear import symmetric_lu
from .terms import Operator

Columns = tuple[Array, Array, Array]


class _Factor(NamedTuple):
    """`L` below its diagonal, and the `inverses` (nodes, 3, 3) of the blocks of `D`.

    The column `j` has blocks in the `rows[starts[j] : starts[j + 1]]`, and `packed` has its three
    scalar columns one after the other. The columns from `runs[k]` to `runs[k + 1]` share their
    rows, so that the innermost loops over them need no indices.
    """

    runs: Array
    starts: Array
    rows: Array
    packed: Array
    inverses: Array


def block_factorise(matrix: sparse.spmatrix, dofs: Array) -> Operator:
    """A function that solves with the positive definite `matrix`, to single precision.

    Its unknown `k` is the component `dofs[k] % 3` of the node `dofs[k] // 3`. Rounding `L` changes
    the energy of a field by about 1e-15 of its squared norm times `K`'s diagonal. That is harmless
    in a preconditioner, even for a part that is a thousand times as long as it is thick.
    """
    nodes, node = np.unique(dofs // 3, return_inverse=True)
    matrix, size = sparse.csr_matrix(matrix), len(nodes)
    owners = sparse.csr_matrix((np.ones(len(node)), node, np.arange(len(node) + 1)))
    links = sparse.csr_matrix((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)
    rank, pattern = _elimination(owners.T.tocsr() @ (links @ owners))
    place, unknown = 3 * rank[node].astype(np.int64) + dofs % 3, np.full(3 * size, -1)
    unknown[place] = np.arange(len(place))
    # In a run of columns, the rows of each are those of the one before without its first.
    lengths, firsts = np.diff(pattern.indptr), np.r_[pattern.indices, 0][pattern.indptr[:-1]]
    continued = (firsts[:-1] == np.arange(1, size)) & (lengths[:-1] == lengths[1:] + 1)
    runs = np.flatnonzero(np.r_[True, ~continued, True])
    packed, columns = np.empty(9 * pattern.nnz, np.float32), np.zeros(9 * (pattern.nnz + size))
    factor = _Factor(runs, *unsigned_indices(pattern), packed, np.empty((size, 3, 3)))
    _scatter(*unsigned_indices(matrix), matrix.data, place, unknown, factor, columns)
    _eliminate(factor, columns)

    def solve(b: Array) -> Array:
        x = np.zeros(3 * size)
        x[place] = b
        _substitute(factor, x.reshape(size, 3))
        return x[place]

    return solve


def _elimination(graph: sparse.csr_matrix) -> tuple[Array, sparse.csc_matrix]:
    """Each node's rank in a minimum degree order, and the pattern of `L` below its diagonal.

    The graph's Laplacian is an M-matrix, so no entry of its factor cancels.
    """
    links = (graph + graph.T).sign()
    laplacian = sparse.diags(np.diff(links.indptr) + 1e-9) - links
    lu = symmetric_lu(laplacian)
    pattern = sparse.tril(lu.L, -1, format="csc")
    pattern.sort_indices()
    return lu.perm_c, pattern


@compiled.loop
def _scatter(
    starts: Array,
    indices: Array,
    data: Array,
    place: Array,
    unknown: Array,
    factor: _Factor,
    columns: Array,
) -> None:
    """Copy a matrix to the `columns`, which are as `packed`, but begin with the diagonal block.

    Its unknown `k` goes to `place[k]`, and `unknown` is the inverse of that. A component that is no
    unknown gets the equation `x = 0`.
    """
    position = np.zeros(len(factor.inverses), np.int64)
    for j in range(len(position)):
        below, position[j] = factor.rows[factor.starts[j] : factor.starts[j + 1]], 0
        for p in range(len(below)):
            position[below[p]] = p + 1
        for a in range(3):
            column, k = _from_block(factor, columns, j, 0)[a], unknown[3 * j + a]
            if k < 0:
                column[a] = 1.0
                continue
            for p in range(starts[k], starts[k + 1]):
                row = place[indices[p]]
                if row >= 3 * j:
                    column[3 * position[row // 3] + row % 3] += data[p]


@compiled.loop
def _eliminate(factor: _Factor, columns: Array) -> None:
    """Turn the `columns` of `K` into those of `L D`, and fill the `factor`."""
    runs, starts, rows, packed, inverses = factor
    update = np.empty((3, 3 * len(inverses)))
    for run in range(len(runs) - 1):
        first, last = runs[run], runs[run + 1]
        below = rows[starts[first] : starts[first + 1]]
        for j in range(first, last):
            own = _from_block(factor, columns, j, 0)
            for k in range(first, j):
                _subtract(_from_block(factor, columns, k, j - k), inverses[k], own)
            _invert(own, inverses[j])
            for a in range(3):
                x, y, z = _row(inverses, j, a)
                column = _columns(packed, starts[j], len(own[0]) - 3)[a]
                for n in range(len(own[0]) - 3):
                    column[n] = own[0][n + 3] * x + own[1][n + 3] * y + own[2][n + 3] * z
        for p in range(last - first - 1, len(below)):
            count, i = 3 * (len(below) - p), int(np.int64(below[p]))
            total = update[0, :count], update[1, :count], update[2, :count]
            for n in range(count):
                total[0][n], total[1][n], total[2][n] = 0.0, 0.0, 0.0
            for k in range(first, last):
                _subtract(_from_block(factor, columns, k, p + 1 + first - k), inverses[k], total)
            target, own_rows, q = _from_block(factor, columns, i, 0), rows[starts[i] :], 0
            for t in range(len(below) - p):
                while t and (q == 0 or own_rows[q - 1] != below[p + t]):
                    q += 1
                for a in range(3):
                    here, there = np.uintp(3 * q + a), np.uintp(3 * t + a)
                    target[0][here] += total[0][there]
                    target[1][here] += total[1][there]
                    target[2][here] += total[2][there]


@compiled.formula
def _from_block(factor: _Factor, columns: Array, j: int, block: int) -> Columns:
    """The three scalar `columns` of the node `j`, from one of its blocks on."""
    start = np.int64(factor.starts[j])
    length, first = 3 * (np.int64(factor.starts[j + 1]) - start + 1), 9 * (start + j) + 3 * block
    one, two, three = columns[first:], columns[first + length :], columns[first + 2 * length :]
    return one[: length - 3 * block], two[: length - 3 * block], three[: length - 3 * block]


@compiled.formula
def _subtract(source: Columns, inverse: Array, target: Columns) -> None:
    """Subtract `W inverse W_0'` from the `target`, where `W` is the `source` and `W_0` its top."""
    one, two, three = source
    for b in range(3):
        top, column = (one[b], two[b], three[b]), target[b]
        x = _dot(top, (inverse[0, 0], inverse[0, 1], inverse[0, 2]))
        y = _dot(top, (inverse[1, 0], inverse[1, 1], inverse[1, 2]))
        z = _dot(top, (inverse[2, 0], inverse[2, 1], inverse[2, 2]))
        for n in range(len(one)):
            column[n] -= one[n] * x + two[n] * y + three[n] * z


@compiled.formula
def _invert(D: Columns, inverse: Array) -> None:
    """Fill in the `inverse` of the symmetric block at the top of `D`, by its cofactors."""
    xx, xy, xz, yy, yz, zz = D[0][0], D[0][1], D[0][2], D[1][1], D[1][2], D[2][2]
    first = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    scale = 1 / _dot((xx, xy, xz), first)
    for a in range(3):
        inverse[0, a] = inverse[a, 0] = scale * first[a]
    inverse[1, 1], inverse[2, 2] = scale * (xx * zz - xz * xz), scale * (xx * yy - xy * xy)
    inverse[1, 2] = inverse[2, 1] = scale * (xy * xz - xx * yz)


@compiled.reordering_loop
def _substitute(factor: _Factor, x: Array) -> None:
    """Overwrite the right-hand side `x` (nodes, 3) with the solution.

    The entries of `x` that a run of columns acts on are first copied to `dense`.
    """
    runs, starts, rows, packed, inverses = factor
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
def _columns(packed: Array, block: int, length: int) -> Columns:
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

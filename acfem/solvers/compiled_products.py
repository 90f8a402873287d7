"""Compiled products of sparse matrices with fields of three components, for large models.

SciPy's own take two to three times as long, since they do not know the number of components, and
they use one core.
"""

from functools import partial

import numpy as np
import scipy.sparse as sparse

from acfem import compiled, threads
from acfem.arrays import Array
from .terms import Operator

ENTRIES_PER_BOND = 8
"""A product with so many entries of a matrix takes about as long as the evaluation of a bond."""


def scalar_product(matrix: sparse.spmatrix) -> Operator:
    """The operator `v -> matrix @ v` for fields (n, 3)."""
    matrix = sparse.csr_matrix(matrix, dtype=float)
    size, arrays = matrix.shape[0], (*unsigned_indices(matrix), matrix.data)
    pieces = threads.pieces(size, 3 * matrix.nnz / ENTRIES_PER_BOND)

    def product(v: Array) -> Array:
        run = partial(_rows, *arrays, np.ascontiguousarray(v), result := np.empty((size, 3)))
        threads.side_by_side([partial(run, *piece) for piece in pieces])
        return result

    return product


def pair_product(ends: list[Array], blocks: Array) -> Operator:
    """The product of fields (n, 3) with a matrix as `NodePairs` makes them.

    The pairs have these `ends` and `blocks` (count, 3, 3). Each block is read once for both nodes.
    """
    first, second = (each.astype(np.uint32) for each in ends)
    pieces = threads.pieces(len(blocks), 2 * blocks.size / ENTRIES_PER_BOND)

    def part(v: Array, piece: slice) -> Array:
        _pairs(first[piece], second[piece], blocks[piece], v, forces := np.zeros(v.shape))
        return forces

    def product(v: Array) -> Array:
        v = np.ascontiguousarray(v)
        return threads.summed([partial(part, v, slice(*piece)) for piece in pieces])

    return product


def moduli_product(derivative: sparse.csr_matrix, moduli: Array) -> Operator:
    """`v -> D' moduli D v` for fields (nodes, 3) and `moduli` (3, d, 3, d, n).

    `D` applies the scalar `derivative` (d n, nodes) to each component.
    """
    d, n = moduli.shape[1], moduli.shape[-1]
    by_point = np.ascontiguousarray(moduli.transpose(4, 1, 0, 3, 2)).reshape(n, 3 * d, 3 * d)
    arrays = *unsigned_indices(derivative), derivative.data, by_point
    pieces = threads.pieces(n, (6 * derivative.nnz + moduli.size) / ENTRIES_PER_BOND)

    def part(v: Array, first: int, last: int) -> Array:
        _points(*arrays, (0,) * d, v, forces := np.zeros(v.shape), first, last)
        return forces

    def product(v: Array) -> Array:
        v = np.ascontiguousarray(v)
        return threads.summed([partial(part, v, *piece) for piece in pieces])

    return product


def unsigned_indices(matrix: sparse.spmatrix) -> tuple[Array, Array]:
    """The `indptr` and `indices` of a matrix. A loop need not test unsigned ones for a sign."""
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32)


@compiled.formula
def _row(starts: Array, columns: Array, data: Array, v: Array, row: int) -> tuple[float, ...]:
    x, y, z = 0.0, 0.0, 0.0
    for p in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
        x += data[p] * v[columns[p], 0]
        y += data[p] * v[columns[p], 1]
        z += data[p] * v[columns[p], 2]
    return x, y, z


@compiled.formula
def add(forces: Array, node: int, x: float, y: float, z: float) -> None:
    """Add the vector `x, y, z` to the `forces` (nodes, 3) at one `node`."""
    forces[node, 0] += x
    forces[node, 1] += y
    forces[node, 2] += z


@compiled.loop
def _rows(
    starts: Array, columns: Array, data: Array, v: Array, result: Array, first: int, last: int
) -> None:
    for row in range(first, last):
        result[row, 0], result[row, 1], result[row, 2] = _row(starts, columns, data, v, row)


@compiled.loop
def _pairs(first: Array, second: Array, B: Array, v: Array, forces: Array) -> None:
    for p in range(len(B)):
        i, j = first[p], second[p]
        x, y, z = v[j, 0] - v[i, 0], v[j, 1] - v[i, 1], v[j, 2] - v[i, 2]
        xx, xy, xz = B[p, 0, 0], B[p, 0, 1], B[p, 0, 2]
        yx, yy, yz = B[p, 1, 0], B[p, 1, 1], B[p, 1, 2]
        zx, zy, zz = B[p, 2, 0], B[p, 2, 1], B[p, 2, 2]
        add(forces, i, xx * x + xy * y + xz * z, yx * x + yy * y + yz * z, zx * x + zy * y + zz * z)
        x, y, z = -x, -y, -z
        add(forces, j, xx * x + yx * y + zx * z, xy * x + yy * y + zy * z, xz * x + yz * y + zz * z)


@compiled.loop
def _points(
    starts: Array,
    columns: Array,
    data: Array,
    moduli: Array,
    axes: tuple[int, ...],
    v: Array,
    forces: Array,
    first: int,
    last: int,
) -> None:
    """The length of `axes` is `d`, which the compiler so knows."""
    d, n, strain = len(axes), len(moduli), np.empty(3 * len(axes))
    for point in range(first, last):
        for a in range(d):
            strain[3 * a], strain[3 * a + 1], strain[3 * a + 2] = _row(
                starts, columns, data, v, a * n + point
            )
        for a in range(d):
            x, y, z, row = 0.0, 0.0, 0.0, a * n + point
            for b in range(3 * d):
                x += moduli[point, 3 * a, b] * strain[b]
                y += moduli[point, 3 * a + 1, b] * strain[b]
                z += moduli[point, 3 * a + 2, b] * strain[b]
            for p in range(np.uintp(starts[row]), np.uintp(starts[row + 1])):
                add(forces, columns[p], data[p] * x, data[p] * y, data[p] * z)

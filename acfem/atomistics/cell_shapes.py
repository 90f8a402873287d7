"""Recognise the triangular, square and cubic lattices, also in a cell with rounded entries.

Rounding splits the shells of neighbours and breaks the crystal's symmetry. `Lattice` therefore
calls `unrounded`, which replaces such a cell by the exact one that agrees with its digits.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array

IDEAL_CELL_MISFIT = 1.5e-4
"""A cell within this many spacings of an ideal one, in the Frobenius norm, is taken as ideal. Four
decimals change each of nine entries by up to 5e-5, which makes `3 * 5e-5` at the spacing 1."""
LARGEST_MISFIT = 6e-4
"""The largest misfit, in spacings, that is put down to rounding if the spacing is below one. It
admits four decimals at the spacing 0.25, which is a metal's in nm. More is taken as a strain."""
LARGEST_AXIS_INDEX = 12
"""The largest lattice coordinate of a direction that an axis may have been meant to follow. It
covers the usual frames, such as [1 1 -2]; with far larger ones some direction would fit any axis.
"""


class LatticeShape(NamedTuple):
    """An ideal lattice. The dot products of its vectors are multiples of `spacing^2 / denominator`,
    and its lattice constant is `edge` spacings."""

    name: str
    denominator: int
    edge: float


LATTICE_SHAPES = {
    (2, 6): LatticeShape("triangular", 2, 1.0),
    (2, 4): LatticeShape("square", 1, 1.0),
    (3, 12): LatticeShape("fcc", 2, np.sqrt(2)),
    (3, 8): LatticeShape("bcc", 3, 2 / np.sqrt(3)),
    (3, 6): LatticeShape("simple cubic", 1, 1.0),
}
"""The ideal lattices, by their dimension and their number of nearest neighbours."""


def shape_of(basis: Array, within: float = 1e-9) -> tuple[LatticeShape, Array] | None:
    """Find the ideal lattice that an obtuse `basis` (d, d) spans, or return None.

    With the shape comes the ideal Gram matrix `basis^T basis / spacing^2`, (d, d). Each entry of
    the actual one differs from it by less than `within`.
    """
    d = len(basis)
    squares = np.sum((basis @ np.indices([2] * d).reshape(d, -1)[:, 1:]) ** 2, axis=0)
    shape = LATTICE_SHAPES.get((d, 2 * int(np.sum(squares < (1 + within) * squares.min()))))
    if shape is None:
        return None
    products = basis.T @ basis / squares.min()
    ideal = np.rint(shape.denominator * products) / shape.denominator
    return (shape, ideal) if np.abs(products - ideal).max() < within else None


def unrounded(A: Array, basis: Array) -> tuple[Array, float]:
    """The cell that `A`, with the obtuse `basis`, stands for, and how far its entries may be off.

    An exact cell, and one that is near no ideal shape, is returned as it is.
    """
    decimals = next((k for k in range(9) if np.array_equal(A.round(k), A)), np.inf)
    half_digit = 0.5 * 10.0 ** -max(decimals, 4)
    as_given = A, half_digit if decimals >= 4 else 0.0
    found = shape_of(basis, within=0.02)  # a loose preselection; the misfit below decides
    if found is None:
        return as_given
    shape, products = found
    unit = np.linalg.cholesky(products).T @ np.rint(np.linalg.solve(basis, A))
    left, _, right = np.linalg.svd(A @ unit.T)
    unit = left @ right @ unit  # with the spacing one, turned to fit best (Procrustes)
    spacing = np.vdot(unit, A) / np.vdot(unit, unit)
    misfit = spacing * unit - A
    allowed = spacing * np.clip(len(A) * half_digit / spacing, IDEAL_CELL_MISFIT, LARGEST_MISFIT)
    if not 1e-12 * np.linalg.norm(A) < np.linalg.norm(misfit) <= allowed:
        return as_given

    # Size and orientation are the simplest that agree with the digits.
    slack = max(half_digit, 3 * np.abs(misfit).max())

    def fits(cell: Array) -> bool:
        return bool(np.abs(cell - A).max() <= slack)

    unit = next((cell for cell in _aligned(unit) if fits(spacing * cell)), unit)
    ratios = shape.edge, 1.0  # either the lattice constant or the spacing may be a round number
    sizes = (float(f"{spacing * r:.{digits}e}") / r for digits in range(12) for r in ratios)
    return next((size for size in sizes if fits(size * unit)), spacing) * unit, slack


def _aligned(A: Array) -> Iterator[Array]:
    """The cell `A`, turned so that the frame's axes follow the nearest simple lattice directions:
    all of them, then each alone."""
    d = len(A)
    axes = np.linalg.inv(A).T  # in lattice coordinates, as rows
    multiples = np.arange(1, LARGEST_AXIS_INDEX + 1)[:, None, None]
    directions = np.rint(multiples * axes / np.abs(axes).max(axis=1, keepdims=True)) @ A.T
    directions /= np.linalg.norm(directions, axis=2, keepdims=True)
    nearest = directions[np.einsum("nii->ni", directions).argmax(axis=0), np.arange(d)]
    if np.abs(nearest @ nearest.T - np.eye(d)).max() < 1e-12:
        turned = nearest @ A
        yield np.where(np.abs(turned) < 1e-14, 0.0, turned)
    for axis, direction in zip(np.eye(d), nearest):
        turn = np.outer(axis, direction) - np.outer(direction, axis)
        yield (np.eye(d) + turn + turn @ turn / (1 + axis @ direction)) @ A


def obtuse_basis(A: Array) -> Array:
    """Selling's reduction: a basis whose vectors and negative sum make no acute angle."""
    d = len(A)
    basis = A.copy()
    for _ in range(50):  # shorten first: Selling's steps are slow on a very skewed basis
        before = basis.copy()
        for i, j in itertools.permutations(range(d), 2):
            ratio = basis[:, i] @ basis[:, j] / (basis[:, j] @ basis[:, j])
            basis[:, i] -= np.round(ratio * (1 - 1e-9)) * basis[:, j]
        if np.array_equal(basis, before):
            break
    vectors = np.c_[basis, -basis.sum(axis=1)]
    while True:
        products = np.triu(vectors.T @ vectors, 1)
        i, j = divmod(int(products.argmax()), d + 1)
        if products[i, j] <= 1e-12 * np.sum(vectors**2):
            return vectors[:, :d]
        others = np.setdiff1d(np.arange(d + 1), [i, j])
        vectors[:, others] += (2 / (d - 1)) * vectors[:, [i]]
        vectors[:, i] *= -1

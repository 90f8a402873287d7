"""Reduce a cell to a primitive one, by the translations that map its atoms on their like."""

import itertools

import numpy as np

from acfem import limits
from acfem.arrays import Array, in_rows
from acfem.atomistics.lattice import Lattice, box, computed_lattice, coordinates, points

SAME_PLACE = 1e-3
"""Two fractional coordinates that differ by less than this are the same. It admits thirds that are
typed with three decimals."""


def primitive(lattice: Lattice, species: tuple[int, ...]) -> tuple[Lattice, tuple[int, ...]]:
    """The primitive cell of the atoms of the `species` on the `lattice`, with its own species."""
    fractions, kinds = coordinates(lattice, lattice.offsets), np.array(species)
    shifts = _translations(fractions, kinds)
    if len(shifts) > 1:
        # They form a group, so each is a multiple of one over their number.
        shifts = np.rint(len(shifts) * shifts) / len(shifts)
        A = _shortest_cell(points(lattice, in_rows(shifts[:, None] + box(np.full(lattice.dim, 2)))))
        fractions = np.linalg.solve(A, lattice.offsets.T).T
        first = _matches(fractions, fractions, len(shifts) * SAME_PLACE).argmax(axis=1)
        kept = np.unique(first)
        basis = fractions[kept] - np.floor(fractions[kept] + SAME_PLACE)
        lattice, kinds = computed_lattice(A, lattice.rounding, basis), kinds[kept]
    advice = "acfem takes crystals with a small cell, so give a disordered one as point defects"
    limits.require("the number of atoms of the primitive cell", len(kinds), limits.CELL, advice)
    return lattice, tuple(kinds.tolist())


def _translations(fractions: Array, kinds: Array) -> Array:
    """Those of the `fractions` (n, d) by which all atoms move to where one of their kind is."""
    from scipy.spatial import cKDTree

    def placed(x: Array) -> Array:
        return np.c_[x % 1 % 1, kinds]

    tree = cKDTree(placed(fractions), boxsize=[*np.ones(fractions.shape[1]), kinds.max() + 2])
    alike = fractions[kinds == kinds[0]]
    misses = [tree.query(placed(fractions + shift), p=np.inf)[0].max() for shift in alike]
    return alike[np.array(misses) < 2 * SAME_PLACE]


def _matches(one: Array, other: Array, within: float) -> Array:
    """Which pairs (n, k) of the fractional points differ by whole numbers, `within` that much."""
    difference = one[:, None] - other
    return np.abs(difference - np.rint(difference)).max(axis=2) < min(within, 0.02)


def _shortest_cell(vectors: Array) -> Array:
    """The shortest independent ones among a lattice's `vectors` (k, d) as columns, which span it.

    A cubic lattice with its cube along the axes gets the vectors of `Lattice.fcc` or `Lattice.bcc`,
    and so their meshes.
    """
    lengths = np.linalg.norm(vectors, axis=1)
    # Of equally long ones, those come first that point most along x, and then along y.
    order = np.lexsort((np.c_[-vectors[:, ::-1], lengths] / lengths.max()).round(7).T)
    vectors, cell = vectors[order[1:]], np.zeros((0, vectors.shape[1]))
    for _ in range(vectors.shape[1]):
        across = vectors - vectors @ np.linalg.pinv(cell) @ cell if len(cell) else vectors
        independent = np.linalg.norm(across, axis=1) > 1e-6 * lengths.max()
        cell = np.vstack([cell, vectors[independent.argmax()]])
    edge = 2 * np.abs(cell[0]).max()
    for cubic in itertools.compress((Lattice.fcc, Lattice.bcc), [len(cell) == 3] * 2):
        z = np.linalg.solve(A := cubic(edge).A, cell.T)
        if np.abs(z - np.rint(z)).max() < 1e-9 and np.rint(abs(np.linalg.det(z))) == 1:
            return A
    return cell.T

"""The atoms of one cell: their check, and their choice among the periodic images.

A site of the lattice stands for a whole cell. Its atoms lie at the *offsets* from it, of which the
first is zero. A boundary, or the cut of a dislocation, passes between whole cells.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, finite
from acfem.errors import InputError, shown

CLOSEST_ATOMS = 0.2
"""Atoms overlap if they are closer than this part of the root of their volume. That is about 0.5 Å
in a metal, less than any bond, so it finds an atom that was typed twice or on both sides of a
cell."""


def checked_basis(basis: Any, dim: int) -> Array:
    """The user's fractional `basis` as an array (n, dim) whose first row is zero."""
    if basis is None:
        return np.zeros((1, dim))
    if hasattr(basis, "__len__") and getattr(basis, "shape", None) != ():
        limits.require(
            "the number of atoms of the basis", len(basis), limits.BASIS, "give one cell"
        )
    fractions = finite("the basis", basis)
    if fractions.ndim != 2 or fractions.shape[1] != dim or len(fractions) == 0:
        raise InputError(
            f"the basis must have a row of {dim} fractional coordinates for each atom, not the "
            f"shape {fractions.shape}"
        )
    if np.abs(fractions).max() > 100:
        raise InputError("the basis is far outside its cell; give fractions of the lattice vectors")
    if np.abs(fractions[0]).max() > 1e-9:
        raise InputError("the first atom of the basis must be at the origin; pass basis - basis[0]")
    return fractions - fractions[0]


def nearest_images(cell: Array, x: Array, scales: ArrayLike = 1.0) -> Array:
    """The images (n, d) of the points `x` that are nearest to the origin, for an obtuse `cell`.

    Each coordinate counts with its factor among the `scales`. Round-off decides no tie.
    """
    most = 1 if np.ndim(scales) == 0 else 2
    steps = most - np.indices((2 * most + 1,) * len(cell)).reshape(len(cell), -1).T
    images = (x - np.rint(np.linalg.solve(cell, x.T).T) @ cell.T)[:, None] + steps @ cell.T
    lengths = np.linalg.norm(images * np.asarray(scales), axis=2)
    first = np.argmax(lengths <= (1 + 1e-3) * lengths.min(axis=1, keepdims=True), axis=1)
    return images[np.arange(len(x)), first]


def require_apart(cell: Array, offsets: Array) -> None:
    """Raise `InputError` if two of the atoms at the `offsets` (n, d) in the `cell` overlap."""
    i, j = np.triu_indices(len(offsets), 1)
    gaps = offsets[j] - offsets[i]
    gaps = np.linalg.norm(gaps - np.rint(np.linalg.solve(cell, gaps.T).T) @ cell.T, axis=1)
    size = (abs(np.linalg.det(cell)) / len(offsets)) ** (1 / len(cell))
    if gaps.min(initial=np.inf) < CLOSEST_ATOMS * size:
        k = gaps.argmin()
        raise InputError(
            f"the atoms {i[k]} and {j[k]} of the basis overlap at {shown(offsets[j[k]])}, or their "
            "periodic images do; give each atom once, in fractions of the lattice vectors"
        )

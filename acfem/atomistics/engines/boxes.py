"""Put any set of atoms into a compact periodic box, which is what LAMMPS and ASE work in.

The atoms are turned so that the cell is lower triangular. Each direction without a period gets one
that leaves vacuum between the images, and wide stretches of vacuum among the atoms are cut out.
None of this changes the energy of a potential with a finite range.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import EngineError
from .engine import Configuration, Evaluation

VACUUM_CUTOFFS = 2.0
"""The vacuum that is left, in cut-offs. The second one is for tails and for MEAM's screening."""
FLAT_CELL = 1e-9
"""Periods are dependent if one leaves the span of the others by less than this share of its length.

That is far above round-off, and far below the shape of any crystal's cell.
"""
REDUCED_OVERLAP = 0.501
"""A period is shortened by another if it overlaps it by more than this share of the other's length.

Half is the least that helps. The excess keeps round-off from going back and forth in FCC and HCP.
"""


class Box(NamedTuple):
    """Atoms at the `positions` (n, 3) within the lower triangular `cell` (3, 3), a vector a row.

    The columns of `axes` (3, 3) are the box's axes in the frame of the configuration.
    """

    positions: Array
    cell: Array
    axes: Array

    def turned_back(self, result: Evaluation) -> Evaluation:
        """The `result` for this box, in the frame of the configuration."""
        virial, site_virials = (
            None if tensor is None else self.axes @ tensor @ self.axes.T
            for tensor in (result.virial, result.site_virials)
        )
        gradient = result.gradient @ self.axes.T
        return Evaluation(result.energy, gradient, virial, result.site_energies, site_virials)


def boxed(atoms: Configuration, cutoff: float) -> Box:
    """The box of at least one atom. Its periods come first, and its longest vacuum axis last."""
    periods = np.array(atoms.periods, dtype=float).reshape(-1, 3)
    if not (np.isfinite(atoms.positions).all() and np.isfinite(periods).all()):
        raise EngineError("the positions or the periods of the atoms are not finite")
    k = len(periods)
    axes, cell = _frame(periods)
    x = atoms.positions @ axes
    for axis in reversed(range(k)):
        x -= np.floor(x[:, axis] / cell[axis, axis])[:, None] * cell[axis]
    for axis in range(k, 3):
        x[:, axis], cell[axis, axis] = _closed_up(x[:, axis], math.ceil(VACUUM_CUTOFFS * cutoff))
    order = np.r_[:k, k + np.argsort(cell.diagonal()[k:], kind="stable")]
    x, cell, axes = x[:, order], cell[np.ix_(order, order)], axes[:, order]
    if np.linalg.det(axes) < 0:  # a mirror image would do for most potentials, but not for all
        axes[:, 2], x[:, 2], cell[2, :2] = -axes[:, 2], cell[2, 2] - x[:, 2], -cell[2, :2]
    return Box(x, cell, axes)


def nothing() -> Evaluation:
    """The evaluation of no atoms at all."""
    return Evaluation(0.0, np.zeros((0, 3)), np.zeros((3, 3)), np.zeros(0), np.zeros((0, 3, 3)))


def _frame(periods: Array) -> tuple[Array, Array]:
    """Orthonormal axes (3, 3), and in them a cell (3, 3) whose first rows span the `periods`."""
    k, cell = len(periods), np.zeros((3, 3))
    if k == 0:
        return np.eye(3), cell
    heights = np.linalg.qr(periods.T)[1].diagonal()
    if (abs(heights) <= FLAT_CELL * np.linalg.norm(periods, axis=1)).any():
        raise EngineError(f"the periods {periods.tolist()} are not independent")
    axes, upper = np.linalg.qr(reduced_periods(periods).T, mode="complete")
    signs = np.r_[np.sign(upper.diagonal()), np.ones(3 - k)]
    cell[:k] = upper.T * signs
    return axes * signs, cell


def reduced_periods(periods: Array) -> Array:
    """Short periods of the same lattice. A skewed cell would need many images of each atom."""
    periods, done = periods.copy(), False
    while not done:
        done = True
        for one, other in itertools.permutations(periods, 2):
            overlap = one @ other / (other @ other)
            if abs(overlap) > REDUCED_OVERLAP:
                one -= round(overlap) * other
                done = False
    return periods


def _closed_up(x: Array, width: int) -> tuple[Array, float]:
    """The coordinates `x` (n,) with each run of empty slices cut to one slice, and their period.

    The slices have a whole `width`, so the shifts are exact, and small moves leave the box as is.
    """
    filled, which = np.unique(np.floor(x / width), return_inverse=True)
    place = np.r_[0, np.cumsum(np.minimum(np.diff(filled), 2))]
    return x - ((filled - place) * width)[which], float((place[-1] + 2) * width)

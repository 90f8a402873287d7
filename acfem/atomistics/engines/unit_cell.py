"""The periodic cell of a perfect crystal under a uniform deformation, as an engine evaluates it.

The atoms of a basis do not follow the deformation: they *shift* within the cell until no force is
left on them. Every energy and stress here is that with relaxed shifts.
"""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.lattice import Lattice
from .engine import Configuration, Engine, Evaluation
from .remembered import REMEMBERED_EVALUATIONS

SHIFT_ACCURACY, LONGEST_SHIFT_STEP = 1e-12, 0.1
"""The step, in Å, below which the shifts count as relaxed, and the longest one. The first is near
round-off, as a patch test needs. The second is a small part of a bond, and so stays in the well."""
MOST_SHIFT_STEPS = 40
"""The most steps of a relaxation. It takes about ten, unless the forces are noisy or the crystal is
strained far past its strength; the best state so far is then taken."""
FIRST_SHIFT_STIFFNESS = 10.0
"""The stiffness, in eV/Å², that the first step assumes. Bonds have between 1 and 20."""
SHIFT_DIFFERENCE = 1e-3
"""The shift, in Å, over which forces are differentiated."""


class CellState(NamedTuple):
    """The `energy` and the `virial` (3, 3) of one cell, and its atoms' `offsets` (n, 3) from their
    centroid."""

    energy: float
    virial: Array
    offsets: Array


class UnitCell(NamedTuple):
    """A reference cell with its `engine` and its atoms' `species`.

    The lattice vectors and the atoms' positions are kept as bytes, so that equal cells have equal
    hashes and share what is remembered about them.
    """

    engine: Engine
    vectors: bytes
    atoms: bytes
    species: tuple[int, ...]

    @classmethod
    def of(cls, engine: Engine, lattice: Lattice, species: tuple[int, ...]) -> UnitCell:
        return cls(engine, lattice.cell.tobytes(), lattice.offsets.tobytes(), species)

    @property
    def cell(self) -> Array:
        """The lattice vectors as columns, (3, 3)."""
        return np.frombuffer(self.vectors).reshape(3, 3)

    @property
    def offsets(self) -> Array:
        """The reference positions (n, 3) of the atoms."""
        return np.frombuffer(self.atoms).reshape(-1, 3)

    def under(self, F: Array) -> CellState:
        """The relaxed cell under the deformation gradient `F`. It must not be changed."""
        return _relaxed(self, np.asarray(F, float).tobytes())

    def shift_stiffnesses(self, F: Array) -> Array:
        """The eigenvalues (3 n - 3,) of the energy's Hessian in the shifts, which are rising."""
        y = self.under(F).offsets
        modes = np.kron(np.linalg.svd(np.ones((1, len(y))))[2][1:], np.eye(3))
        steps = SHIFT_DIFFERENCE * modes.reshape(len(modes), *y.shape)
        changes = [
            self.evaluate(F, y + s).gradient - self.evaluate(F, y - s).gradient for s in steps
        ]
        hessian = np.reshape(changes, modes.shape) @ modes.T / (2 * SHIFT_DIFFERENCE)
        return np.linalg.eigvalsh(hessian + hessian.T) / 2

    def evaluate(self, F: Array, y: Array) -> Evaluation:
        return self.engine.evaluate(
            Configuration(y, np.array(self.species), (F @ self.cell).T), virial=True
        )


@lru_cache(maxsize=REMEMBERED_EVALUATIONS)
def _relaxed(unit: UnitCell, deformation: bytes) -> CellState:
    """Relax the shifts from where `F` takes the atoms, by BFGS steps that need only the forces."""
    F = np.frombuffer(deformation).reshape(3, 3)
    y = (unit.offsets - unit.offsets.mean(axis=0)) @ F.T
    result = unit.evaluate(F, y)
    best, inverse = (y, result), np.eye(y.size) / FIRST_SHIFT_STIFFNESS
    for _ in range(MOST_SHIFT_STEPS * (len(y) > 1)):
        step = -inverse @ (result.gradient - result.gradient.mean(axis=0)).ravel()
        if (length := np.abs(step).max()) < SHIFT_ACCURACY:
            break
        step *= min(1, LONGEST_SHIFT_STEP / length)
        y = y + step.reshape(y.shape)
        before, result = result, unit.evaluate(F, y)
        change = (result.gradient - before.gradient).ravel()
        if (curvature := step @ change) > 0:
            left = np.eye(y.size) - np.outer(step, change) / curvature
            inverse = left @ inverse @ left.T + np.outer(step, step) / curvature
        else:
            inverse = 2 * inverse
        best = min(best, (y, result), key=lambda pair: np.abs(pair[1].gradient).max())
    y, result = best
    assert result.virial is not None
    return CellState(result.energy, result.virial, y - y.mean(axis=0))

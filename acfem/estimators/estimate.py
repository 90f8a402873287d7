"""The a posteriori estimate of a solution's error."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, instance
from ..atomistics.lattice import coordinates, hops
from ..io.files import PathLike
from ..meshing.space import Space
from ..model import export
from ..model.solution import Solution
from .residuals import squared_residuals
from .stresses import stresses

COARSENING = {(2, 1): 0.25, (2, 2): 0.12, (3, 1): 0.2, (3, 2): 0.1}
"""Interpolation constants by dimension and degree."""
TRUNCATION = {2: 0.7, 3: 0.5}
"""The error of clamping a dipole's field, over its size in the outer half of the domain."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimators `eta_T`, `eta_M` and `eta_C` of `solution`, in units of stress.

    `indicators` (elements,) sum to `modelling + coarsening`. `error` predicts the error of `u` in
    the H1 seminorm.
    """

    solution: Solution
    truncation: float
    modelling: float
    coarsening: float
    indicators: Array
    error: float

    @property
    def total(self) -> float:
        """`eta_T + eta_M + eta_C`."""
        return self.truncation + self.modelling + self.coarsening

    def save(self, path: PathLike) -> None:
        """Like `Solution.save`, with the cell field "indicator"."""
        solution = self.solution
        export.save(path, solution.model, solution._field, {"indicator": self.indicators})

    def plot(self, field: str = "indicator", *, window: float | None = None, ax: Any = None) -> Any:
        """Like `Solution.plot`, with the field "indicator"."""
        solution, cell_data = self.solution, {"indicator": self.indicators}
        return export.plot(solution.model, solution._field, cell_data, field, window, ax)

    def __repr__(self) -> str:
        return (
            f"<Estimate: error {self.error:.3g}; truncation {self.truncation:.3g}, "
            f"modelling {self.modelling:.3g}, coarsening {self.coarsening:.3g}>"
        )


def estimate(solution: Solution) -> Estimate:
    """Estimate the error against the fully atomistic solution of the untruncated problem."""
    instance("solution", solution, Solution, "a Solution from solve")
    model, u = solution.model, solution._field
    space = model._space
    stress = stresses(model, u)
    excess = stress.coupled - stress.far_field
    modelling = space.volumes * np.sum(stress.mismatch**2, axis=(0, 1))
    total = stress.coupled if model.radius is None else excess  # tractions are total
    coarsening = COARSENING[space.dim, space.degree] ** 2 * squared_residuals(model, u, total)
    truncation = 0.0
    if model.radius is not None:
        outer = hops(coordinates(space.lattice, space.centroids)) > model.radius / 2
        square = np.sum(excess[:, :, outer] ** 2 * space.basis.dx[outer])
        truncation = TRUNCATION[space.dim] * float(np.sqrt(square))
    eta_M, eta_C = float(np.sqrt(modelling.sum())), float(np.sqrt(coarsening.sum()))
    # The three errors lie in different places, so their squares add.
    square = eta_M**2 + eta_C**2
    indicators = (modelling + coarsening) * ((eta_M + eta_C) / square if square else 0.0)
    error = float(np.sqrt(square + truncation**2)) / model.problem._medium.modulus
    if model.radius is None:
        error = float(np.hypot(error, _rotation_error(space, u, error)))
    return Estimate(solution, truncation, eta_M, eta_C, indicators, error)


def _rotation_error(space: Space, u: Array, strain_error: float) -> float:
    """The error in the rotations of a body that bends, which no local residual shows.

    By Galerkin orthogonality the elements miss the part `(strain_error / strain)^2` of the
    compliance, and thus of all of `u`. Only in a slender body is that more than the strain's error.
    """
    gradient = space.gradient(u)
    symmetric = (gradient + gradient.swapaxes(0, 1)) / 2
    whole, strain = (np.sum(field**2 * space.basis.dx) for field in (gradient, symmetric))
    return float(np.sqrt(whole - strain) * strain_error**2 / strain) if whole > strain > 0 else 0.0

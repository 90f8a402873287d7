"""The a posteriori estimate of a solution's error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array, instance
from ..io.files import PathLike
from ..model import export
from ..model.model import system_of
from ..model.solution import Solution, field_of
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
        solution, cell_data = self.solution, {"indicator": self.indicators}
        export.save(path, system_of(solution.model), field_of(solution), cell_data)

    def plot(self, field: str = "indicator", *, window: float | None = None, ax: Any = None) -> Any:
        """Like `Solution.plot`, with the field "indicator"."""
        system, u = system_of(self.solution.model), field_of(self.solution)
        return export.plot(system, u, {"indicator": self.indicators}, field, window, ax)

    def __repr__(self) -> str:
        return (
            f"<Estimate: error {self.error:.3g}; truncation {self.truncation:.3g}, "
            f"modelling {self.modelling:.3g}, coarsening {self.coarsening:.3g}>"
        )


def estimate(solution: Solution) -> Estimate:
    """Estimate the error against the fully atomistic solution of the untruncated problem."""
    instance("solution", solution, Solution, "a Solution from solve")
    system, u = system_of(solution.model), field_of(solution)
    space, around, modulus = system.space, system.parts.surroundings, system.medium.modulus
    stress = stresses(system.parts, system.forces, u)
    modelling = space.volumes * np.sum(stress.mismatch**2, axis=(0, 1))
    unbalanced = stress.coupled - around.carried(stress.far_field)
    residuals = squared_residuals(space, around, system.medium, u, unbalanced)
    coarsening = COARSENING[space.dim, space.degree] ** 2 * residuals
    outer = space.domain.outskirts(space.centroids)
    square = np.sum(unbalanced[:, :, outer] ** 2 * space.basis.dx[outer])
    truncation = TRUNCATION[space.dim] * float(np.sqrt(square))
    eta_M, eta_C = float(np.sqrt(modelling.sum())), float(np.sqrt(coarsening.sum()))
    # The three errors lie in different places, so their squares add.
    square = eta_M**2 + eta_C**2
    indicators = (modelling + coarsening) * ((eta_M + eta_C) / square if square else 0.0)
    error = float(np.sqrt(square + truncation**2)) / modulus
    error = float(np.hypot(error, around.rotation_error(space, u, error)))
    return Estimate(solution, truncation, eta_M, eta_C, indicators, error)

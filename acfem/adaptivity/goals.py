"""The quantities whose error a tolerance can bound: the displacement, the energy, or a function.

A `Goal` gives the size of its quantity and a bound for its error, which it reads from the richer
model's error field. `StoppingRule` compares the two with `tol` and `rtol`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite
from acfem.errors import InputError, naming_failure
from acfem.estimators.error.boundary_error import Spread
from acfem.estimators.estimate import Estimate, error_field_of, residual_strain
from acfem.estimators.seminorm import seminorm
from acfem.model.model import system_of
from acfem.results.solution import Solution, field_of

Quantity = str | Callable[[Solution], ArrayLike] | None
"""The argument `goal` as the user gives it: None, "energy" or a function of a solution."""
BOUNDARY_DEVIATIONS = 2.5
"""The multiple of its root mean square with which the boundary's error counts in a number.

That error is a sum of terms with unknown signs, so it is close to normally distributed, and one
such error in eighty exceeds 2.5 standard deviations.
"""


class GoalError(NamedTuple):
    """The error of a goal, split by what reduces it.

    Refinement reduces the part `mesh`. The part `boundary` comes from the corners and faces of a
    body, and only atoms there reduce it. `total` is what a tolerance bounds.
    """

    mesh: float
    boundary: Spread
    total: float

    @classmethod
    def of_number(cls, mesh: float, spread: Spread) -> "GoalError":
        """The error of a number: `total = mesh + BOUNDARY_DEVIATIONS * hypot(*spread)`.

        Unlike the parts of an H1 error these are not orthogonal, so they add linearly.
        """
        boundary = Spread(*(BOUNDARY_DEVIATIONS * part for part in spread))
        return cls(mesh, boundary, mesh + math.hypot(*boundary))


class Goal(ABC):
    """A quantity of a solution with its error. Warnings call that error by `name`."""

    name: str

    @abstractmethod
    def size(self, solution: Solution) -> float:
        """The magnitude of the quantity, to which `rtol` is relative."""

    @abstractmethod
    def error(self, estimate: Estimate) -> GoalError:
        """The magnitude of the quantity's error. This solves the richer model."""

    def predicted_error(self, estimate: Estimate) -> float:
        """A low guess of the error from the estimators alone, or zero if they give none."""
        return 0.0


class SeminormGoal(Goal):
    """The displacement, measured in the H1 seminorm. It is the default goal."""

    name = "H1 error"

    def size(self, solution: Solution) -> float:
        return seminorm(solution, None, field_of(solution))

    def error(self, estimate: Estimate) -> GoalError:
        sizes = error_field_of(estimate).sizes
        return GoalError(math.hypot(sizes.h1, sizes.law), sizes.h1_spread, sizes.total_h1)

    def predicted_error(self, estimate: Estimate) -> float:
        return residual_strain(estimate)


class EnergyGoal(Goal):
    """The energy of the solution."""

    name = "energy's error"

    def size(self, solution: Solution) -> float:
        return abs(solution.energy)

    def error(self, estimate: Estimate) -> GoalError:
        """Add the parts of the energy's error without their signs, so that they cannot cancel.

        The elements raise the energy by `gain`, and the coupling may raise or lower it. An H1 error
        `e` that the richer model shares counts as `modulus * e^2 / 2`.
        """
        if math.isinf(estimate.error):
            return GoalError.of_number(math.inf, Spread())
        sizes = error_field_of(estimate).sizes
        unseen = system_of(estimate.solution.model).host.modulus * sizes.unseen**2 / 2
        mesh = sizes.gain + abs(sizes.energy - sizes.gain) + unseen
        mesh += error_field_of(estimate).law_error * self.size(estimate.solution)
        return GoalError.of_number(mesh, sizes.energy_spread)


@dataclass(frozen=True)
class FunctionGoal(Goal):
    """The numbers that the user's `function` computes from a solution, as one vector."""

    function: Callable[[Solution], ArrayLike]
    name = "goal's error"

    def size(self, solution: Solution) -> float:
        return float(np.linalg.norm(self._values(solution)))

    def error(self, estimate: Estimate) -> GoalError:
        """The goal's change from the solution to the improved one, plus a margin for cancellation.

        The change may be small by chance, where errors of opposite signs cancel. The margin is the
        spread that it shows when the error field is given random signs.
        """
        field = error_field_of(estimate)
        if field.exact or math.isinf(estimate.error):
            return GoalError.of_number(estimate.error, Spread())
        improved, own = field.improved(), self._values(estimate.solution)

        def change(other: Solution) -> Array:
            values = self._values(other)
            if own.shape != values.shape:
                raise InputError(
                    f"the goal gives {own.size} numbers on one mesh and {values.size} on another; "
                    "it must give the same quantities on any, such as displacement_at fixed points"
                )
            return values - own

        cancellation, boundary = field.spreads(improved, change)
        # What the richer model cannot see of the H1 error counts in proportion.
        seen = math.sqrt(field.sizes.h1**2 - field.sizes.unseen**2)
        mesh = float(np.linalg.norm(change(improved))) + cancellation
        mesh *= field.sizes.h1 / seen if seen else 1
        return GoalError.of_number(mesh + field.law_error * float(np.linalg.norm(own)), boundary)

    def _values(self, solution: Solution) -> Array:
        """The function's result as a flat array, checked to be finite and not empty."""
        with naming_failure("the goal", "it must take a Solution and return numbers"):
            values = self.function(solution)
        if values is None or finite("the goal's result", values).size == 0:
            raise InputError("the goal gave no number; it must take a Solution and return numbers")
        return np.ravel(values).astype(float)


def as_goal(goal: Quantity) -> Goal:
    """Check the user's argument `goal`, and return the `Goal` that it stands for."""
    if goal is None:
        return SeminormGoal()
    if callable(goal):
        return FunctionGoal(goal)
    if isinstance(goal, str) and goal == "energy":
        return EnergyGoal()
    raise InputError(f"goal must be None, 'energy' or a function of a Solution, not {goal!r}")

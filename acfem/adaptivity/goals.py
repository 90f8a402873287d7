"""What a tolerance bounds: the H1 error, the energy's, or that of the user's own numbers."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, finite
from ..errors import InputError, blaming
from ..estimators.error_field import SLIGHT
from ..estimators.estimate import Estimate, error_field_of, residual
from ..estimators.seminorm import seminorm
from ..model.model import system_of
from ..model.solution import Solution, field_of

Quantity = str | Callable[[Solution], ArrayLike] | None
"""A goal as the user gives it."""


class Goal(ABC):
    """A quantity of a solution, and its error."""

    name: str

    @abstractmethod
    def size(self, solution: Solution) -> float:
        """What `rtol` is relative to."""

    @abstractmethod
    def error(self, estimate: Estimate) -> float:
        """The size of its error, from the error field."""

    def foreseen(self, estimate: Estimate) -> float:
        """What the estimators alone suggest of `error`, at no cost; zero if nothing."""
        return 0.0


class Seminorm(Goal):
    name = "H1 error"

    def size(self, solution: Solution) -> float:
        return seminorm(solution, None, field_of(solution))

    def error(self, estimate: Estimate) -> float:
        return estimate.error

    def foreseen(self, estimate: Estimate) -> float:
        return residual(estimate)


class Energy(Goal):
    name = "energy's error"

    def size(self, solution: Solution) -> float:
        return abs(solution.energy)

    def error(self, estimate: Estimate) -> float:
        """The elements raise the energy, and the coupling may lower it; they must not cancel."""
        if math.isinf(estimate.error):
            return math.inf
        sizes = error_field_of(estimate).sizes
        unseen = system_of(estimate.solution.model).medium.modulus * sizes.unseen**2 / 2
        return sizes.gain + abs(sizes.energy - sizes.gain) + unseen


@dataclass(frozen=True)
class Numbers(Goal):
    """What a `function` makes of a solution. Several numbers count as one vector."""

    function: Callable[[Solution], ArrayLike]
    name = "goal's error"

    def size(self, solution: Solution) -> float:
        return float(np.linalg.norm(self._values(solution)))

    def error(self, estimate: Estimate) -> float:
        """Its change to the improved solution, and the spread that luck may hide in that."""
        if math.isinf(estimate.error):
            return math.inf
        field = error_field_of(estimate)
        improved = field.improved()
        own, better = self._values(estimate.solution), self._values(improved)
        if own.shape != better.shape:
            raise InputError(
                f"the goal gives {own.size} numbers on one mesh and {better.size} on another; "
                "it must give the same quantities on any, such as displacement_at fixed points"
            )
        changes = [(self._values(other) - better) / SLIGHT for other in field.scattered(improved)]
        spread = np.linalg.norm(changes) / math.sqrt(max(1, len(changes)))
        # What the richer model cannot see of the H1 error counts in proportion.
        seen = math.sqrt(field.sizes.h1**2 - field.sizes.unseen**2)
        return float(np.linalg.norm(own - better) + spread) * (field.sizes.h1 / seen if seen else 1)

    def _values(self, solution: Solution) -> Array:
        with blaming("the goal", "it must take a Solution and return numbers"):
            values = self.function(solution)
        if values is None or finite("the goal's result", values).size == 0:
            raise InputError("the goal gave no number; it must take a Solution and return numbers")
        return np.ravel(values).astype(float)


def as_goal(goal: Quantity) -> Goal:
    """The user's `goal`, checked."""
    if goal is None:
        return Seminorm()
    if callable(goal):
        return Numbers(goal)
    if isinstance(goal, str) and goal == "energy":
        return Energy()
    raise InputError(f"goal must be None, 'energy' or a function of a Solution, not {goal!r}")

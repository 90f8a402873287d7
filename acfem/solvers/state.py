"""What a solver sees of a model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from ..arrays import Array


class Linearisation(Protocol):
    """An energy at one displacement. Vectors are arrays (nodes, m)."""

    @property
    def energy(self) -> float:
        """The value."""

    @property
    def gradient(self) -> Array:
        """The first derivative."""

    def apply(self, v: Array) -> Array:
        """The derivative of `gradient` in the direction `v`."""


@dataclass(frozen=True)
class Metric:
    """How to measure and precondition displacements.

    `solve` applies the inverse of a positive definite approximation of the Hessian, and returns
    zero where the displacement is prescribed. `diagonal` is that approximation's diagonal.
    `strain` gives the largest gradient of a displacement. `extend` carries prescribed values
    smoothly over to the unknowns.
    """

    solve: Callable[[Array], Array]
    diagonal: Array
    strain: Callable[[Array], float]
    extend: Callable[[Array], Array]

"""The field `u0` in `y = Bx + u0 + u`, which is known beforehand and is not discretised."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .medium import Medium
from .section import Section

Projection = Callable[[Callable[[Array], Array]], Array]
"""From a function of points (..., d) to its values at the quadrature points of a mesh."""


@dataclass(eq=False)
class FarField:
    """The uniform far field, `u0 = 0`. That of a line defect overrides each answer."""

    centres: Array
    """The points (n, d) where `u0` is singular, and which need atoms."""
    balanced = True
    """Whether the perfect lattice is at rest in `u0`, as the continuum is."""

    def displacement(self, x: Array) -> Array:
        """`u0` at the points `x` (..., d); it broadcasts to (m, ...)."""
        return np.zeros((1, *x.shape[:-1]))

    def bonds(self, uniform: Array, x: Array, start: Array, end: Array) -> Array:
        """The `uniform` bonds (p, k, n or 1) from `x[start]` to `x[end]`, stretched by `u0`."""
        return uniform

    def background(self, project: Projection) -> Array:
        """`grad u0`; it broadcasts to (m, d, elements, points)."""
        return np.zeros((1, 1, 1, 1))

    def push(self, x: Array) -> Array:
        """The last component (n,) of the `u` from which a solve starts."""
        return np.zeros(len(x))


class LineDefect(ABC):
    """A straight defect, which brings its own medium of atomic columns and its far field."""

    @abstractmethod
    def embed(self, section: Section, B: Array) -> tuple[Medium, FarField]:
        """The crystal under `B` as seen along the line, and the defect's field in it."""

"""The questions that atomistic code asks about the boundary of a crystal.

`Outline` answers them for the infinite crystal. A body answers them with its subclass in
`meshing/body/drawn_outline.py`, so that neighbour lists need not know the mesh.
"""

import numpy as np

from acfem.arrays import Array
from .lattice import Lattice


class Outline:
    """The outline of the infinite crystal: it holds every site, and has no boundary or slit."""

    def holds(self, x: Array) -> Array:
        """Which of the sites at the points `x` (n, d) belong to the crystal."""
        return np.ones(len(x), bool)

    def holds_sites(self, lattice: Lattice, sites: Array) -> Array:
        """`holds` for `sites` that are given as keys."""
        return np.ones(len(sites), bool)

    def inside(self, x: Array) -> Array:
        """The sites `x` (n, d), with those on the outline moved slightly into their own side."""
        return x

    def separates(self, x: Array, start: Array, end: Array) -> Array:
        """Which bonds (K, n) from `x[start]` (n,) to `x[end]` (K, n) cross a slit."""
        return np.broadcast_to(False, end.shape)

    def near_slit(self, x: Array, reach: float) -> Array:
        """Which points `x` (n, d) are within `reach` of a slit."""
        return np.zeros(len(x), bool)

    def near_tip(self, x: Array, reach: float) -> Array:
        """Which points `x` (n, d) are within `reach` of a slit's tip."""
        return np.zeros(len(x), bool)

    def near_surface(self, x: Array, reach: float) -> Array:
        """Which points `x` (n, d) are within `reach` of a surface."""
        return np.zeros(len(x), bool)

    def near_edge(self, x: Array, reach: float) -> Array:
        """Which points `x` (n, d) are within `reach` of a surface or of a held boundary."""
        return np.zeros(len(x), bool)

    def near_unreachable(self, x: Array, reach: float) -> Array:
        """Which points `x` (n, d) are within `reach` of a boundary that atoms must avoid."""
        return np.zeros(len(x), bool)

    def support_corners(self) -> tuple[Array, Array]:
        """The points (n, d) where a held boundary meets a surface, and a label (n,) that the two
        ends of one support share."""
        return np.zeros((0, 2)), np.zeros(0, int)

    def free_corners(self) -> Array:
        """The points (n, d) where two surfaces meet in a convex corner.

        It must turn by more than 30 degrees, so that the polygon of a curved boundary has none.
        """
        return np.zeros((0, 2))

    def in_outer_rows(self, x: Array, reach: float) -> Array:
        """Which points `x` (n, d) are within `reach` of the boundary of a body with surfaces."""
        return np.zeros(len(x), bool)

    def continued(self) -> "Outline":
        """The outline of the crystal that ends only at the surfaces and fills the space beyond
        every other boundary."""
        return self

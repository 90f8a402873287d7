"""The part of a `Grid` that a picture shows: its cells in one plane, as polygons and triangles.

A point of the plane is given by its cell and its barycentric coordinates there, so that any nodal
field can be evaluated at it, also on quadratic cells and in a cut through a 3D mesh.
"""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from .exports.grid import Grid

CELL_EDGES = (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)
"""The corners between which a quadratic cell has its further nodes, in VTK's order."""


class CellPoints(NamedTuple):
    """`k` points in each of `n` cells of a `grid`."""

    grid: Grid
    cells: Array
    """The indices (n,) of the cells, which may repeat."""
    shares: Array
    """The barycentric coordinates (n, k, d + 1)."""

    def of(self, values: Array) -> Array:
        """The nodal `values` (points, ...) at these points, (n, k, ...)."""
        nodes, shapes = self.grid.cells[self.cells], self.shares
        if extra := nodes.shape[1] - shapes.shape[2]:
            first, second = np.transpose(CELL_EDGES[:extra])
            on_edges = 4 * shapes[..., first] * shapes[..., second]
            shapes = np.concatenate([shapes * (2 * shapes - 1), on_edges], axis=2)
        return np.einsum("nka,na...->nk...", shapes, values[nodes])

    def only(self, chosen: Array) -> "CellPoints":
        """The points of the `chosen` cells (a mask)."""
        return CellPoints(self.grid, self.cells[chosen], self.shares[chosen])

    def outlines(self, pieces: int) -> "CellPoints":
        """These polygons, with each side divided into so many `pieces`."""
        t = (np.arange(pieces) / pieces)[:, None]
        shares = (1 - t) * self.shares[:, :, None] + t * np.roll(self.shares, -1, 1)[:, :, None]
        count, corners, size = self.shares.shape
        return CellPoints(self.grid, self.cells, shares.reshape(count, corners * pieces, size))

    def triangles(self, pieces: int) -> "CellPoints":
        """The triangles into which these polygons fall if each side has so many `pieces`."""
        i, j = np.indices((pieces, pieces)).reshape(2, -1)
        corner, steps = np.c_[i, j][:, None], np.array([[0, 0], [1, 0], [0, 1]])
        local = np.vstack(
            [(corner + steps)[i + j < pieces], (corner + 1 - steps)[i + j < pieces - 1]]
        )
        local = np.dstack([pieces - local.sum(axis=2), local]) / pieces
        fan = self.shares[:, [[0, k, k + 1] for k in range(1, self.shares.shape[1] - 1)]]
        shares = np.einsum("tkc,nfca->nftka", local, fan)
        cells = self.cells.repeat(fan.shape[1] * len(local))
        return CellPoints(self.grid, cells, shares.reshape(len(cells), 3, fan.shape[-1]))


def plane_cut(grid: Grid, centre: Array) -> tuple[CellPoints, Array]:
    """Cut the `grid` with the plane through `centre` normal to z; a 2D grid is taken whole.

    Returns the polygons, with three or four corners, and the indices of the atoms near the plane.
    Lengths are relative to the shortest first edge of a cell, which is about a spacing. The plane
    is raised by 1e-6 of it so as to pass through no node, and atoms within 0.3 of it are shown,
    which leaves out the next layer of a cubic crystal's (001) planes.
    """
    dim, count = grid.points.shape[1], len(grid.cells)
    if dim == 2:
        whole = np.broadcast_to(np.eye(3), (count, 3, 3))
        return CellPoints(grid, np.arange(count), whole), grid.atoms
    corners = grid.points[grid.cells[:, :4]]
    scale = np.linalg.norm(corners[:, 0] - corners[:, 1], axis=1).min()
    height = corners[..., 2] - centre[2] - 1e-6 * scale
    cells = np.flatnonzero((height.min(axis=1) < 0) & (height.max(axis=1) > 0))
    order = np.argsort(height[cells], axis=1)
    height, shares = np.take_along_axis(height[cells], order, axis=1), np.eye(4)[order]
    # The cut edges, in order around the polygon, when 1, 2 or 3 corners lie below the plane.
    case = (height < 0).sum(axis=1) - 1
    below = np.array([[0, 0, 0, 0], [0, 0, 1, 1], [0, 1, 2, 2]])[case]
    above = np.array([[1, 2, 3, 3], [2, 3, 3, 2], [3, 3, 3, 3]])[case]
    row = np.arange(len(cells))[:, None]
    t = (height[row, below] / (height[row, below] - height[row, above]))[..., None]
    polygons = CellPoints(grid, cells, (1 - t) * shares[row, below] + t * shares[row, above])
    near = np.abs(grid.points[grid.atoms, 2] - centre[2]) < 0.3 * scale
    return polygons, grid.atoms[near]

"""The boundary that the user drew, and how it cuts the lattice.

It decides which sites belong to a body, which bonds a slit cuts, and which atoms are outermost.
`Outline` describes the methods that have no docstring here.
"""

from __future__ import annotations

import copy
from typing import NamedTuple

import numpy as np
import skfem

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.atomistics import keys
from acfem.atomistics.lattice import Lattice, outer_layer, points
from acfem.atomistics.outline import Outline
from acfem.meshing.search import Locator
from acfem.meshing.topology import component_labels

ON_OUTLINE_DISTANCE = 1e-3
"""A site this near the boundary, in spacings, lies on it and belongs to the body.

A boundary that is drawn along a row of atoms then keeps the whole row, although its coordinates are
rounded. The value is far below the distance between rows, so no second row is caught.
"""
SLIT_TIP_MARGIN = 0.05
"""A slit cuts no bond that crosses it this near its tip, in spacings.

An atom at the tip belongs to both faces and must keep its bonds. The margin is well above the 0.002
spacings by which `inward` moves that atom, and well below the distance to the next bond.
"""
UPPER_FACE_DIRECTION = np.array([1e-3, 1.0])
"""Sites on a slit belong to the face that lies this way. The tilt decides for a vertical slit."""


class PointsNearLines(NamedTuple):
    """Pairs of a `point` and a `line` of the outline, as arrays with one entry for each pair.

    The point lies `along` the line from its start, and at the `depth` below it, which is negative
    outside the body. `distance` is measured to the nearest point between the line's ends.
    """

    point: Array
    line: Array
    along: Array
    depth: Array
    distance: Array

    def only(self, chosen: Array) -> PointsNearLines:
        """The pairs that the mask or the indices `chosen` select."""
        return PointsNearLines(*(part[chosen] for part in self))


class DrawnOutline(Outline):
    """The boundary of a user's `mesh` as `s` straight lines, with the body on their left.

    Attributes
    ----------
    facets : (s,) int array
        The facet of `mesh` that each line is.
    ends : (2, s) int array
        The nodes of `mesh` at which the lines start and end.
    start, end, tangent, normal : (s, 2) array
        The points of those nodes, and the unit tangents and outward normals.
    length : (s,) array
        The lengths of the lines.
    open, held : (s,) bool array
        The lines that atoms may reach. The crystal ends at an open one, which is among the facets
        `surfaces`, and goes on beyond a held one.
    slit : (s,) bool array
        The lines that are faces of a slit.
    tips : (2, s) bool array
        The ends at which the boundary turns back on itself.
    tolerance : float
        The distance within which a point lies on a line.
    lip : (s,) array
        How far outside a line a site may lie and belong to it: `tolerance`, but `-tolerance` on the
        lower face of a slit.
    beyond : bool
        Whether `holds` counts the sites past the lines that are not open; see `continued`.
    """

    def __init__(
        self, mesh: skfem.MeshTri, locator: Locator, lattice: Lattice, surfaces: Array
    ) -> None:
        self.lattice, self.locator, self.facets = lattice, locator, mesh.boundary_facets()
        self.open, self.held = np.isin(self.facets, surfaces), np.zeros(len(self.facets), bool)
        self.tolerance, self.beyond = ON_OUTLINE_DISTANCE * lattice.spacing, False
        x, ends, owner = mesh.p.T, mesh.facets[:, self.facets], mesh.f2t[0, self.facets]
        side, towards = x[ends[1]] - x[ends[0]], x[mesh.t[:, owner]].mean(axis=0) - x[ends[0]]
        body_on_left = side[:, 0] * towards[:, 1] > side[:, 1] * towards[:, 0]
        self.ends = np.where(body_on_left, ends, ends[::-1])
        self.start, self.end = x[self.ends]
        self.length = np.linalg.norm(side, axis=1)
        self.tangent = (self.end - self.start) / self.length[:, None]
        self.normal = self.tangent[:, ::-1] * [1, -1]
        step = np.maximum(self.tolerance, 1e-7 * np.linalg.norm(towards, axis=1))[:, None]
        self.slit = locator.locate((self.start + self.end) / 2 + step * self.normal) >= 0
        lower_face = self.slit & (self.normal @ UPPER_FACE_DIRECTION > 0)
        self.overhang = np.where(lower_face, -self.tolerance, self.tolerance)
        self._asked: dict[tuple[bool, bytes], tuple[Array, Array]] = {}  # copies share it
        # At a tip the boundary turns back on itself.
        turn = np.zeros(x.shape)
        np.add.at(turn, self.ends, np.stack([self.tangent, -self.tangent]))
        self.tips = np.linalg.norm(turn, axis=1)[self.ends] > 2 - 1e-6

    @property
    def reachable(self) -> Array:
        """Which lines atoms may reach."""
        return self.open | self.held

    @property
    def is_convex(self) -> bool:
        """Whether the boundary is one loop that never turns outward, so no two lines face."""
        _, before, after = np.intersect1d(self.ends[1], self.ends[0], return_indices=True)
        turns = np.angle(self.tangent[after] @ [1, 1j] / (self.tangent[before] @ [1, 1j]))
        return bool(np.abs(turns).sum() < 2 * np.pi + 1e-3)

    def holding(self, facets: Array) -> DrawnOutline:
        """The outline whose `held` lines are those of the mesh's `facets` that are not open."""
        other = copy.copy(self)
        other.held = np.isin(self.facets, facets) & ~self.open
        return other

    def holds(self, x: Array) -> Array:
        inside = (self.locator.locate(x) >= 0) | self.within(x, self.tolerance)
        if self.beyond and not inside.all():
            inside[~inside] = self._past_closed(x[~inside])
        return inside

    def holds_sites(self, lattice: Lattice, sites: Array) -> Array:
        """The answers are kept, since each model of a body asks about much the same sites."""
        case = self.beyond, lattice.cell.tobytes()
        known, held = self._asked.get(case, (sites[:0], np.zeros(0, bool)))
        if len(new := keys.union(sites[~keys.contains(known, sites)])):
            answers = self.holds(points(lattice, keys.decode(new, 2)))
            places = np.searchsorted(known, new)
            known, held = np.insert(known, places, new), np.insert(held, places, answers)
            self._asked[case] = known, held
        return held[np.searchsorted(known, sites)]

    def inside(self, x: Array) -> Array:
        return self.inward(x, self.overhang > 0)

    def separates(self, x: Array, start: Array, end: Array) -> Array:
        faces = self.slit & (self.overhang > 0)
        if not faces.any():
            return super().separates(x, start, end)
        margin = np.where(self.tips, -SLIT_TIP_MARGIN * self.lattice.spacing, self.tolerance)
        return self.crossed(self.inward(x, faces), start, end, faces, margin)

    def near_slit(self, x: Array, reach: float) -> Array:
        return self.within(x, reach, self.slit)

    def near_tip(self, x: Array, reach: float) -> Array:
        return proximity.distance(self.start[self.tips[0]], x) <= reach

    def near_surface(self, x: Array, reach: float) -> Array:
        return self.within(x, reach, self.open)

    def near_edge(self, x: Array, reach: float) -> Array:
        return self.within(x, reach, self.reachable)

    def near_unreachable(self, x: Array, reach: float) -> Array:
        return self.within(x, reach, ~self.reachable)

    def support_corners(self) -> tuple[Array, Array]:
        ends = self.ends[:, self.held]
        nodes, first, _ = np.intersect1d(ends, self.ends[:, self.open], return_indices=True)
        x = np.vstack([self.start[self.held], self.end[self.held]])[first]
        return x, component_labels(self.ends.max() + 1, *ends)[nodes]

    def corners(self) -> tuple[Array, Array, Array]:
        """The points (n, 2) where a surface turns or meets a support.

        With them come the sizes (n,) of their turns, which are one at a right angle and at a
        support, and which of them (n,) are re-entrant.
        """
        _, before, after = np.intersect1d(self.ends[1], self.ends[0], return_indices=True)
        pair = np.array([before, after])
        turns = np.linalg.norm(self.tangent[before] - self.tangent[after], axis=1) / np.sqrt(2)
        turns[self.open[before] != self.open[after]] = 1.0
        # Around the tip of a slit the boundary turns back.
        re_entrant = np.linalg.det(self.tangent[pair.T]) < -1e-6
        re_entrant |= self.tips[1, before] & self.slit[before]
        kept = (turns > 1e-6) & self.open[pair].any(axis=0) & self.reachable[pair].all(axis=0)
        return self.end[before[kept]], turns[kept], re_entrant[kept]

    def free_corners(self) -> Array:
        _, before, after = np.intersect1d(self.ends[1], self.ends[0], return_indices=True)
        turn = np.angle(self.tangent[after] @ [1, 1j] / (self.tangent[before] @ [1, 1j]))
        sharp = (turn > np.radians(30)) & ~self.tips[1, before]
        return self.end[before[sharp & self.open[before] & self.open[after]]]

    def in_outer_rows(self, x: Array, reach: float) -> Array:
        return self.within(x, reach, np.full(len(self.facets), self.open.any()))

    def continued(self) -> DrawnOutline:
        other = copy.copy(self)
        other.beyond = True
        return other

    def near(self, x: Array, reach: float, lines: Array | None = None) -> PointsNearLines:
        """All pairs of a point of `x` (n, 2) and one of the `lines` (a mask) within `reach`."""
        chosen = np.arange(len(self.facets)) if lines is None else np.flatnonzero(lines)
        middle = (self.start + self.end)[chosen] / 2
        line, point = proximity.pairs(x, middle, self.length[chosen] / 2 + reach * (1 + 1e-9))
        line = chosen[line]
        along, depth = self._line_coordinates(x[point], line)
        distance = np.hypot(depth, along - np.clip(along, 0, self.length[line]))
        return PointsNearLines(point, line, along, depth, distance).only(distance <= reach)

    def within(self, x: Array, reach: float, lines: Array | None = None) -> Array:
        """Which points `x` (n, 2) are within `reach` of the `lines` (a mask), by default of any."""
        return index_mask(len(x), self.near(x, reach, lines).point)

    def outermost(self, x: Array) -> PointsNearLines:
        """The outermost of the atoms at `x` (n, 2), each with the lines that it faces."""
        layer = outer_layer(self.lattice, self.tangent)
        near = self.near(x, layer.max() + self.tolerance)
        near = near.only(near.depth + self.overhang[near.line] >= 0)
        overhang, facing = self.overhang[near.line], self.facing(near)
        least = np.full(len(x), np.inf)
        np.minimum.at(least, near.point, near.distance)
        at_corner = near.distance <= least[near.point] + 1e-3 * self.tolerance
        shallow = np.where(facing, near.depth, near.distance) + overhang <= layer[near.line]
        return near.only(shallow & (facing | at_corner))

    def inward(self, x: Array, lines: Array) -> Array:
        """The points `x`, with those on one of the `lines` (a mask) moved a little off it."""
        near, moved = self.near(x, self.tolerance, lines), x.copy()
        np.subtract.at(moved, near.point, 2 * self.tolerance * self.normal[near.line])
        return moved

    def crossed(self, x: Array, start: Array, end: Array, lines: Array, margin: Array) -> Array:
        """Which segments (K, n) from `x[start]` to `x[end]` cross one of the `lines` (a mask).

        The lines are longer by `margin` (2, lines) at their two ends.
        """
        reach = np.linalg.norm(x[end] - x[start], axis=-1).max(initial=0) + margin.max(initial=0)
        near = self.near(x[start], reach, lines)
        along, depth = self._line_coordinates(x[end[:, near.point]], near.line)
        opposite = depth * near.depth < 0
        drop = np.where(opposite, near.depth - depth, 1)
        at = near.along + (along - near.along) * near.depth / drop
        before, after = margin[:, near.line]
        bond, pair = np.nonzero(opposite & (at >= -before) & (at <= self.length[near.line] + after))
        cut = np.zeros(end.shape, bool)
        cut[bond, near.point[pair]] = True
        return cut

    def along_ray(self, origin: Array, direction: Array) -> tuple[Array, Array]:
        """The sorted distances at which a ray from `origin` meets lines, and those lines."""
        normal = direction[::-1] * [-1, 1]
        first, last = (self.start - origin) @ normal, (self.end - origin) @ normal
        lines = np.flatnonzero((first < 0) != (last < 0))
        share = first[lines] / (first - last)[lines]
        x = self.start[lines] + share[:, None] * (self.end - self.start)[lines]
        distance = (x - origin) @ direction
        order = np.argsort(distance)[np.count_nonzero(distance <= 0) :]
        return distance[order], lines[order]

    def steps(self, start: Array, end: Array) -> Array:
        """The points (n, 2) where a few segments from `start` to `end` (k, 2) cross a surface."""
        found = [start[:0]]
        for origin, side in zip(start, end - start):
            length = np.linalg.norm(side)
            distance, lines = self.along_ray(origin, side / length)
            distance = distance[self.open[lines] & (distance <= length + self.tolerance)]
            found.append(origin + np.outer(distance / length, side))
        return np.vstack(found)

    def along(self, x: Array, line: Array) -> Array:
        """How far (n,) each of the points `x` lies along its `line`."""
        return self._line_coordinates(x, line)[0]

    def _line_coordinates(self, x: Array, line: Array) -> tuple[Array, Array]:
        """How far each point of `x` (..., 2) lies along its `line`, and how deep below it."""
        offset = x - self.start[line]
        return (offset * self.tangent[line]).sum(-1), -(offset * self.normal[line]).sum(-1)

    def facing(self, near: PointsNearLines) -> Array:
        """For each pair, whether the point's perpendicular meets the line between its ends."""
        half = self.length[near.line] / 2
        return np.abs(near.along - half) <= half + self.tolerance

    def _past_closed(self, x: Array) -> Array:
        """Which of the outside points `x` (n, 2) are nearest to a line that is not open.

        A point that is nearest to a corner counts only if both lines there are closed.
        """
        closed = proximity.to_segments(x, self.start[~self.open], self.end[~self.open])
        gap = proximity.to_segments(x, self.start[self.open], self.end[self.open]) - closed
        reach = closed[np.isfinite(closed) & (gap >= -self.tolerance)].max(initial=0)
        near = self.near(x, reach + self.tolerance, ~self.open)
        square = self.facing(near) & (near.distance <= closed[near.point] + self.tolerance)
        facing = index_mask(len(x), near.point[square])
        return (gap > self.tolerance) | (facing & (gap >= -self.tolerance))

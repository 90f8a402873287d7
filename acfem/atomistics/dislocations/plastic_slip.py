"""The plastic slip of a body: stretches of glide planes across which the crystal has shifted.

Behind a dislocation the crystal is perfect again, or has a stacking fault. Elements can stand for
it if they are told of the jump in `u`, which `continuum/slip_jumps.py` does. So this record is part
of a discretisation, and changes nothing in the atomistic problem. It ends at cores and at the
boundary.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import box, kuhn_edges, points
from .stacking_faults import GlidePlane

PLANE_HEIGHT = 0.501
"""The height of a glide plane over the row below it, in distances between rows. It is just off the
middle, where the midpoints of edges lie, so that every node is on one side of it."""
LEAST_PLANE_SPACING = 0.45
"""Rows can glide if they are at least this part as far apart as the widest. That admits the {110}
and {112} planes of BCC, whose ratio is 0.58, and the {111} and {100} planes of FCC."""
PLANE_TOLERANCE = 1e-6
"""Lengths and unit vectors that differ by less are equal. It is far above their round-off."""


class Profile(NamedTuple):
    """The slip along one plane, which is zero outside the sorted coordinates `breaks` (n + 1,).

    Between them it has the `vectors` (n, p), and the faults' `energies` (n,).
    """

    breaks: Array
    vectors: Array
    energies: Array

    def at(self, along: Array) -> tuple[Array, Array]:
        """The vectors and the energies at the coordinates `along` (k,)."""
        index = np.searchsorted(self.breaks, along)
        return np.pad(self.vectors, ((1, 1), (0, 0)))[index], np.pad(self.energies, 1)[index]


class Plane(NamedTuple):
    """The glide plane at this `height` along the left normal of the unit vector `tangent` (2,)."""

    tangent: Array
    height: float

    @classmethod
    def through(cls, rows: GlidePlane, x: Array) -> "Plane":
        """The plane between the two `rows` that lie on either side of the point `x` (2,)."""
        level = np.floor(x @ rows.normal / rows.spacing)
        return cls(rows.step / np.linalg.norm(rows.step), (level + PLANE_HEIGHT) * rows.spacing)

    @property
    def normal(self) -> Array:
        return self.tangent[::-1] * [-1, 1]

    def points(self, along: Array) -> Array:
        """The points (n, 2) at the coordinates `along` (n,)."""
        return self.height * self.normal + np.outer(along, self.tangent)

    def holds(self, x: Array, tangents: Array) -> Array:
        """Which of the lines through `x` (n, 2) along the `tangents` (n, 2) lie in this plane."""
        level = (
            np.abs(x @ self.normal - self.height) < PLANE_TOLERANCE * (1 + np.abs(x).sum(1)) ** 0.5
        )
        return level & (np.abs(tangents @ self.normal) < PLANE_TOLERANCE)


class Cores(NamedTuple):
    """The `n` points `x` at which the slip changes, with the `tangents` of their planes.

    The displacement gains `burgers` (n, p) going anticlockwise about each.
    """

    x: Array
    tangents: Array
    burgers: Array

    def only(self, chosen: Array) -> "Cores":
        """The cores that the mask or the indices `chosen` select."""
        return Cores(*(part[chosen] for part in self))


@dataclass(frozen=True, eq=False)
class PlasticSlip:
    """`k` segments from `start` to `end` (k, 2), each in the direction of its rows' `step`.

    The crystal on the right of each has slipped by the reference vector `vectors` (k, p), which
    leaves a fault with the `energies` (k,) per length, or none. Segments of one plane do not
    overlap.
    """

    start: Array = field(default_factory=lambda: np.zeros((0, 2)))
    end: Array = field(default_factory=lambda: np.zeros((0, 2)))
    vectors: Array = field(default_factory=lambda: np.zeros((0, 3)))
    energies: Array = field(default_factory=lambda: np.zeros(0))

    def __len__(self) -> int:
        return len(self.energies)

    def only(self, chosen: Array) -> "PlasticSlip":
        """The segments that the mask `chosen` selects."""
        parts = self.start, self.end, self.vectors, self.energies
        return PlasticSlip(*(part[chosen] for part in parts))

    @cached_property
    def tangents(self) -> Array:
        """The unit vectors (k, 2) along the segments."""
        side = self.end - self.start
        return side / np.linalg.norm(side, axis=1, keepdims=True)

    @cached_property
    def planes(self) -> list[Plane]:
        """The distinct planes of the segments."""
        planes, left = [], np.ones(len(self), bool)
        while left.any():
            x, tangent = self.start[left.argmax()], self.tangents[left.argmax()]
            planes.append(Plane(tangent, float(x @ (tangent[::-1] * [-1, 1]))))
            left &= ~planes[-1].holds(self.start, self.tangents)
        return planes

    @cached_property
    def cores(self) -> Cores:
        """The ends of the segments, also those outside the body. Two that meet are one."""
        parts = [(self.start[:0], self.start[:0], self.vectors[:0])]
        for plane in self.planes:
            breaks, vectors, _ = self.profile(plane)
            burgers = np.diff(np.pad(vectors, ((1, 1), (0, 0))), axis=0)
            parts.append((plane.points(breaks), np.tile(plane.tangent, (len(breaks), 1)), burgers))
        return Cores(*(np.vstack(each) for each in zip(*parts)))

    @property
    def slack(self) -> float:
        """A bound on how far slip has moved an atom's neighbours, across up to three planes."""
        lengths = np.linalg.norm(self.vectors[:, :2], axis=1)
        return float(np.sort(lengths)[-3:].sum())

    def distance(self, x: Array) -> Array:
        """The distance (n,) of the points `x` (n, 2) from the nearest segment, if there is one."""
        if len(self) == 0:
            return np.full(len(x), np.inf)
        return proximity.to_segments(x, self.start, self.end)

    def separates(self, start: Array, end: Array) -> Array:
        """Which of the bonds (K, n) from `start` (n, d) to `end` (K, n, d) cross a segment."""
        crossed = np.zeros(end.shape[:-1], bool)
        for first, last, tangent in zip(self.start, self.end, self.tangents):
            normal, along = tangent[::-1] * [-1, 1], (start + end) @ tangent / 2
            opposite = ((start - first) @ normal < 0) != ((end - first) @ normal < 0)
            crossed |= opposite & (first @ tangent < along) & (along < last @ tangent)
        return crossed

    def profile(self, plane: Plane) -> Profile:
        """The slip along the `plane`."""
        own = np.flatnonzero(plane.holds(self.start, self.tangents))
        low, high = self.start[own] @ plane.tangent, self.end[own] @ plane.tangent
        breaks = np.sort(np.r_[low, high])
        breaks = breaks[np.diff(breaks, prepend=-np.inf) > PLANE_TOLERANCE]
        middles = (breaks[1:] + breaks[:-1])[:, None] / 2
        covers = 1.0 * ((low < middles) & (middles < high))
        return Profile(breaks, covers @ self.vectors[own], covers @ self.energies[own])

    def with_profile(self, plane: Plane, profile: Profile) -> "PlasticSlip":
        """This slip with another `profile` on the `plane`. Pieces that are alike are joined."""
        breaks, vectors, energies = profile
        wide = np.diff(breaks) > PLANE_TOLERANCE
        low, high, vectors, energies = (
            breaks[:-1][wide],
            breaks[1:][wide],
            vectors[wide],
            energies[wide],
        )
        first = (
            np.abs(np.diff(vectors, axis=0, prepend=np.inf)).max(axis=1, initial=0)
            > PLANE_TOLERANCE
        )
        low, high = low[first], high[np.roll(first, -1)]
        slipped = np.abs(vectors[first]).max(axis=1, initial=0) > PLANE_TOLERANCE
        others, p = ~plane.holds(self.start, self.tangents), vectors.shape[1]
        return PlasticSlip(
            np.vstack([self.start[others], plane.points(low[slipped])]),
            np.vstack([self.end[others], plane.points(high[slipped])]),
            np.vstack([self.vectors[others, :p], vectors[first][slipped]]),
            np.r_[self.energies[others], energies[first][slipped]],
        )

    def with_glide(
        self, rests: "RestingSlips", plane: Plane, starts: Array, ends: Array, burgers: Array
    ) -> "PlasticSlip":
        """This slip after cores with the `burgers` (n, p) go from `starts` to `ends` (n,)."""
        old = self.profile(plane)
        breaks = np.sort(np.r_[old.breaks, starts, ends])
        middles = (breaks[1:] + breaks[:-1]) / 2
        passed = 1.0 * (middles[:, None] > ends) - (middles[:, None] > starts)
        total = old.at(middles)[0][:, : burgers.shape[1]] + passed @ burgers
        return self.with_profile(plane, Profile(breaks, *rests.nearest(total)[:2]))


class RestingSlips:
    """The slips at which the crystal can rest on the glide planes along some `rows`.

    They are the lattice vectors of such a plane, alone or added to a stable stacking fault.
    """

    def __init__(self, rows: GlidePlane) -> None:
        self.rows, is_plane_strain = rows, rows.host.period is not None
        self.cell = rows.cell if is_plane_strain else rows.step[None]
        faults = [(0 * self.cell[0], 0.0), *(rows.faults() if is_plane_strain else ())]
        around = box(np.ones(len(self.cell), int)) @ self.cell
        self.shifts = np.vstack([shift + around for shift, _ in faults])
        self.energies = np.repeat([energy for _, energy in faults], len(around))
        lengths = np.linalg.norm(self.shifts, axis=1)
        self.shortest = float(lengths[lengths > PLANE_TOLERANCE].min())
        """The length of the shortest slip, which is that of a partial dislocation if there is
        one."""

    def nearest(self, slip: Array) -> tuple[Array, Array, Array]:
        """The resting slips (n, p) nearest to `slip` (n, p), their energies, and the distances."""
        whole = np.rint(slip @ np.linalg.pinv(self.cell)) @ self.cell
        distance, index = (each[:, 0] for each in proximity.closest(self.shifts, slip - whole))
        return whole + self.shifts[index], self.energies[index], distance


def glide_rows(host: HostCrystal) -> list[GlidePlane]:
    """The families of rows of columns along which the crystal can glide, the widest first."""
    z = np.vstack([kuhn_edges(2), box(np.full(2, 2))])
    z = z[np.gcd(*z.T) == 1]
    found = {}
    for vector in points(host.lattice, z):
        rows = GlidePlane.along(host, vector)
        found[round(rows.angle, 9)] = rows
    widest = max(rows.spacing for rows in found.values())
    wide = [rows for rows in found.values() if rows.spacing >= LEAST_PLANE_SPACING * widest]
    return sorted(wide, key=lambda rows: (-round(rows.spacing, 9), abs(rows.angle)))

"""Place dislocations in the crystal: choose their glide planes, partials, cores and cuts.

`place_line` does so for one Burgers vector and position. `with_cuts` then gives each line a cut
that avoids the others. `Dislocation.embed` hands the result to the predictor.
"""

import itertools
from dataclasses import replace

import numpy as np

from acfem import limits, proximity
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import kuhn_edges, kuhn_simplices, points, sites_around
from acfem.atomistics.point_defects import checked_positions
from acfem.errors import InputError
from .predictor import DislocationLine
from .stacking_faults import GlidePlane

CORE_CLEARANCE = 0.05
"""The least distance of a given core from a column or a plane of atoms, as a share of their
spacing. On one, the predictor is singular or the glide plane is ambiguous. This catches a point
that was typed for such a place, and leaves nine tenths of the gap between two planes."""
CUT_CLEARANCE = 4.0
"""The least distance of a cut from the cuts and faults of other glide directions, in interaction
ranges. The force on an atom depends on sites up to two ranges away, so at four no atom feels both.
"""


def place_line(host: HostCrystal, burgers: Array, at: Array | None) -> DislocationLine:
    """The dislocation with the lattice vector `burgers` (3,) in the unloaded `host`."""
    lattice, edge = host.lattice, burgers[:2].any()
    if at is not None:
        at = checked_positions("Dislocation", lattice, at[None])[0]
    rows = burgers[None, :2] if edge else points(lattice, kuhn_edges(2)[:3])
    planes = [GlidePlane.along(host, row) for row in rows]
    planes.sort(key=lambda plane: abs(plane.angle - 1e-6))
    if host.potential.cutoff is None:
        if edge:
            raise InputError(
                "a Dislocation with an edge part needs a potential with a cut-off of its own, "
                "because atoms change their neighbours as it glides; use a potential file"
            )
        splits = [(burgers[None], 0.0)]
    else:
        splits = [plane.split(burgers) for plane in planes]
    widths = np.array([width for _, width in splits])
    best = int(np.argmax(widths >= 0.99 * widths.max()))  # of equals, the nearest to the x axis
    plane, (partials, width) = planes[best], splits[best]
    if not (edge or width):
        core = _between_columns(host, burgers, at)
        return DislocationLine(partials, core[None], plane.angle, plane.angle)
    if width > limits.FAULT * host.atomic_lattice.spacing:
        raise InputError(
            "this potential's stacking fault costs nothing or next to nothing, so the partials "
            f"would part by more than {limits.FAULT} atoms; use another potential"
        )
    centre, tangent = _between_planes(plane, at), plane.step / np.linalg.norm(plane.step)
    if width and burgers[2] == 0:  # to the next mirror plane, if the crystal has them
        along, half = centre @ tangent, np.linalg.norm(burgers) / 2
        centre = centre + (np.rint(along / half) * half - along) * tangent
    cores = centre + np.outer([-width / 2, width / 2] if width else [0], tangent)
    return DislocationLine(partials, cores, plane.angle, plane.angle)


def _between_planes(plane: GlidePlane, at: Array | None) -> Array:
    """The point next to `at` that is halfway between two planes of atoms."""
    if at is None:
        return plane.normal * plane.spacing / 2
    level = at @ plane.normal / plane.spacing
    if abs(level - np.rint(level)) < CORE_CLEARANCE:
        better = at + (np.rint(level) + 0.5 - level) * plane.spacing * plane.normal
        raise InputError(
            f"the core at {_show(at)} lies on a column, or in a plane of them; a dislocation "
            f"glides between two planes, so use at={_show(better)}"
        )
    return at + (np.floor(level) + 0.5 - level) * plane.spacing * plane.normal


def _between_columns(host: HostCrystal, burgers: Array, at: Array | None) -> Array:
    """`at`, by default the middle of the triangle whose atoms a screw keeps furthest apart."""
    triangles = points(host.lattice, kuhn_simplices(2))

    def shortest_bond(corners: Array) -> float:
        arms = (corners - corners.mean(axis=0)) @ [1, 1j]
        heights = host.heights(corners)[:, 0] + burgers[2] * np.angle(arms) / (2 * np.pi)
        rise = host.wrapped(heights - np.roll(heights, 1))
        return float(np.hypot(np.abs(arms - np.roll(arms, 1)), rise).min().round(9))

    easy = max(triangles, key=shortest_bond).mean(axis=0)
    if at is None:
        return easy
    for column in sites_around(host.lattice, at, CORE_CLEARANCE * host.lattice.spacing):
        raise InputError(
            f"the core at {_show(at)} lies on a column of atoms; put it between three, as with "
            f"at={_show(column + easy)}"
        )
    return at


def require_apart(host: HostCrystal, lines: list[DislocationLine]) -> None:
    """Raise `InputError` if the cores or faults of two of the `lines` touch."""
    for one, other in itertools.combinations(lines, 2):
        gap = _segment_distance(one.cores[[0, -1]], other.cores[[0, -1]])
        if gap < 2 * host.atomic_lattice.spacing:  # each core is about one spacing in radius
            raise InputError(
                f"the dislocations at {_show(one.centre)} and {_show(other.centre)} touch; their "
                f"partials reach {one.half_width:.3g} and {other.half_width:.3g} to each side. "
                "Give each an at= of its own, further apart"
            )


def with_cuts(
    host: HostCrystal, lines: list[DislocationLine], wanted: list[str | None]
) -> list[DislocationLine]:
    """The `lines`, each cut to the "left" or "right" as `wanted`, or else where there is room."""
    middle = np.mean([line.centre for line in lines], axis=0)
    chosen = list(lines)
    for index, (line, side) in enumerate(zip(lines, wanted)):
        options = {"right": line, "left": replace(line, cut=line.angle - np.pi)}
        inward = line.edge and (line.centre - middle) @ line.tangent < -host.atomic_lattice.spacing
        mixed = any(_planes_cross(line, other) for other in lines)
        order = [side] if side else ["left", "right"] if inward and mixed else ["right", "left"]
        for name in order:
            chosen[index] = options[name]
            if not _cut_is_blocked(host, chosen, index):
                break
        else:
            raise InputError(
                f"the glide plane of the dislocation at {_show(line.centre)} meets another's cut "
                "or core, so it has no room for its own cut; move them apart, or set cut="
            )
    return chosen


def _planes_cross(one: DislocationLine, other: DislocationLine) -> bool:
    """Whether both lines are bound to glide planes, and those are not parallel."""
    return one.planar and other.planar and abs(np.sin(one.angle - other.angle)) > 1e-9


def _cut_is_blocked(host: HostCrystal, lines: list[DislocationLine], index: int) -> bool:
    """Whether the cut of `lines[index]` comes too near a line whose glide plane crosses its own.

    Of the earlier lines both the fault and the cut count, and of the later ones only the fault.
    """
    far = limits.RADIUS[2] * host.lattice.spacing

    def trace(line: DislocationLine, with_cut: bool) -> Array:
        along = [-line.half_width, line.half_width + far * (with_cut and line.edge)]
        return line.centre + np.outer(along, line.branch_cut.direction)

    own, least = trace(lines[index], True), CUT_CLEARANCE * host.reach
    crossing = [k for k, other in enumerate(lines) if _planes_cross(lines[index], other)]
    return any(_segment_distance(own, trace(lines[k], k < index)) < least for k in crossing)


def _segment_distance(one: Array, other: Array) -> float:
    """The distance between two segments (2, 2), which may be points."""

    def straddles(a: Array, b: Array) -> bool:
        return bool(np.prod((b - a[0]) @ ((a[1] - a[0])[::-1] * [1, -1])) < -1e-9)

    def distance(x: Array, ends: Array) -> float:
        if np.array_equal(*ends):
            return float(proximity.distance(ends, x).min())
        return float(proximity.to_segments(x, ends[:1], ends[1:]).min())

    if straddles(one, other) and straddles(other, one):
        return 0.0
    return min(distance(one, other), distance(other, one))


def _show(x: Array) -> str:
    return "({:.6g}, {:.6g})".format(*(x.round(9) + 0.0))

"""Put dislocations into a body: the slip that has brought each there, and a first displacement.

In a body `u` is the whole displacement, and each line's cut is plastic slip from its core to the
boundary. The supports must not load a dislocation merely because it is there. So they give way to
it by its field in an infinite crystal, as the clamp of that does. But if a free boundary is nearer
on its plane than any support, the field has faded at the supports, and they stay. If the cut then
leads away from that boundary, those on its slipped side move by the Burgers vector.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.dislocations.plastic_slip import Plane, PlasticSlip, RestingSlips, glide_rows
from acfem.atomistics.dislocations.predictor import DislocationLine, Predictor
from acfem.atomistics.dislocations.stacking_faults import GlidePlane
from acfem.atomistics.far_field import Cut, FarField
from acfem.continuum.conditions.supports_and_loads import Dirichlet, prescribed
from acfem.continuum.surroundings import HeldBody
from acfem.errors import InputError, shown
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.meshing.spaces.space import Space
from acfem.schemes.setup import GivenDislocations


class _Exit(NamedTuple):
    """Where half of a plane leaves the body: after the `distance`, at a line that may be `held`.

    It then has the `gap` to go until it enters again. It may meet a support there or later, and so
    be `blocked`.
    """

    distance: float
    held: bool
    gap: float
    blocked: bool


class _WayOut(NamedTuple):
    """A `line` on its `plane` of the `rows`, with the exits of its `cut` and of the other half."""

    line: DislocationLine
    rows: GlidePlane
    plane: Plane
    cut: _Exit
    behind: _Exit


def dislocations_in(
    part: HeldBody,
    host: HostCrystal,
    unloaded: HostCrystal,
    lines: Sequence[DislocationLine],
    sides: Sequence[str | None],
) -> tuple[HeldBody, GivenDislocations]:
    """The `part` with the supports that the `lines` need, and those lines with their slip.

    `sides` are the users' choices of the cuts. The lines were placed in the `unloaded` host.
    """
    outline, cores = part.body.outline, np.vstack([line.cores for line in lines])
    if not (inside := outline.holds(cores)).all():
        raise InputError(
            f"the core or partial of a dislocation at {shown(cores[~inside][0], 3)} lies outside "
            "the body; move it inward with at=, or check the mesh's units"
        )
    space = Space(part.body, host.lattice, 2, cores[:0])
    held = prescribed(space, part.supports, host.components)[0]
    on_lines = np.min(held[space.facet_nodes(outline.facets)], axis=0)
    slip, placed, images, spread, steps = PlasticSlip(), [], [], [], []
    for given in zip(lines, sides):
        line, rows, plane, cut, behind = _way_out(outline, unloaded, *given, on_lines)
        to_support = proximity.distance(
            space.x[held[:, _moving(line)].any(axis=1)], line.centre[None]
        )
        faded = not cut.held and cut.distance < to_support[0]
        # The image lies where the boundary mirrors the core, unless the body is there again.
        beyond = min(cut.distance, cut.gap / 2) if faded else np.ptp(space.x, axis=0).sum()
        end = (line.centre + (cut.distance + beyond) * line.branch_cut.direction) @ plane.tangent
        along = line.cores @ plane.tangent
        slip = slip.with_glide(RestingSlips(rows), plane, end + 0 * along, along, line.partials)
        placed.append((line, plane))
        if faded:
            mirrored = line.centre + (cut.distance + beyond) * line.branch_cut.direction
            images.append(
                (replace(line, partials=-line.burgers[None], cores=mirrored[None]), plane)
            )
        elif not behind.blocked and behind.distance < to_support[0]:
            steps.append(_cut_in(plane, line, host))
        else:
            spread.append((line, plane))
    own, first = (_CutInPlanes(host, each, unloaded.reach) for each in (placed, placed + images))
    centres = np.vstack(
        [own.centres[outline.holds(own.centres)], outline.steps(slip.start, slip.end)]
    )
    field = _CutInPlanes(host, spread, unloaded.reach) if spread else FarField(cores[:0])
    supports = [_GivingWay(s.boundary, s.value, s.components, field, steps) for s in part.supports]
    return replace(part, supports=supports), GivenDislocations(own, first, centres, slip)


def _cut_in(plane: Plane, line: DislocationLine, host: HostCrystal) -> Cut:
    """The cut of the `line`, moved into the `plane`, with the deformed Burgers vector."""
    origin = plane.points(line.centre[None] @ plane.tangent)[0]
    return Cut(origin, line.branch_cut.direction, host.B @ line.burgers)


class _CutInPlanes(Predictor):
    """The field of some lines, which jumps in the plane of each.

    A whole screw lies between the same two rows as its plane, but not midway.
    """

    def __init__(
        self, host: HostCrystal, lines: list[tuple[DislocationLine, Plane]], reach: float
    ) -> None:
        super().__init__(host, [line for line, _ in lines], reach)
        self._moved = [(line.branch_cut, _cut_in(plane, line, host)) for line, plane in lines]

    def displacement(self, x: Array) -> Array:
        u = super().displacement(x)
        for own, moved in self._moved:
            between = 1.0 * (moved.height(x) < 0) - (own.height(x) < 0)
            u += np.multiply.outer(moved.burgers, between * (own.along(x) > 0))
        return u


def _moving(line: DislocationLine) -> Array:
    """Which components (3,) of the displacement jump across the cut of the `line`."""
    return np.abs(line.burgers) > 1e-9 * np.abs(line.burgers).max()


def _way_out(
    outline: DrawnOutline, host: HostCrystal, line: DislocationLine, side: str | None, held: Array
) -> _WayOut:
    """The way out for the cut of the `line`, on the `side` if one is given.

    That of an edge leads away from the nearest free boundary on its plane, which is then flat until
    the edge leaves through it. That of a screw is the shortest to a free boundary, and a whole
    screw may take any of the widest planes. `held` (lines, m) are the components that the supports
    prescribe on each line of the outline.
    """
    families, holds, ways = glide_rows(host), held @ _moving(line), []
    if line.edge:
        families = [GlidePlane.along(host, line.burgers[:2])]
    elif line.planar:
        families = [rows for rows in families if abs(rows.normal @ line.tangent) < 1e-6]
    else:  # between closer rows the core would have to move too far
        families = [rows for rows in families if rows.spacing > 0.99 * families[0].spacing]
    for rows in families:
        plane = Plane.through(rows, line.centre)
        cores = plane.points(line.cores @ plane.tangent) if line.planar else line.cores
        right, left = (
            _exit(outline, cores.mean(axis=0), s * plane.tangent, holds) for s in (1, -1)
        )
        for name, turn, exits in ("right", 0, (right, left)), ("left", np.pi, (left, right)):
            if side in (None, name):
                turned = replace(line, cores=cores, angle=rows.angle, cut=rows.angle - turn)
                ways.append(_WayOut(turned, rows, plane, *exits))

    def preference(way: _WayOut) -> tuple[bool, float]:
        """Of two ways that are equal but for round-off, the first is taken."""
        near = way.behind if line.edge else way.cut
        return near.held, 0.0 if line.edge and near.held else round(near.distance, 6)

    return min(ways, key=preference)


def _exit(outline: DrawnOutline, x: Array, direction: Array, holds: Array) -> _Exit:
    """The exit of the ray from `x` (2,), where the supports hold the lines `holds` (a mask)."""
    distances, lines = outline.along_ray(x, direction)
    gap = np.r_[distances, np.inf][1] - distances[0]
    return _Exit(distances[0], bool(holds[lines[0]]), gap, bool(holds[lines].any()))


@dataclass(frozen=True, eq=False)
class _GivingWay(Dirichlet):
    """A support that also moves by the `field`, and right of each of the `cuts` by its vector."""

    field: FarField = FarField(np.zeros((0, 2)))
    cuts: Sequence[Cut] = ()

    def values(self, x: Array, m: int) -> Array:
        points = np.moveaxis(x, 0, -1)
        moved = np.zeros((m, *x.shape[1:])) + self.field.displacement(points)
        for cut in self.cuts:
            moved += np.multiply.outer(cut.burgers, cut.height(points) < 0)
        return super().values(x, m) + moved[self.held(m)]

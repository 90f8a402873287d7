"""Put dislocations into a body: the slip that has brought each there, and a first displacement.

In a body `u` is the whole displacement. Each line's cut is plastic slip from its core to the
boundary, where it leaves a step. It goes to a boundary that is not held if there is one. Otherwise
the supports make room for it: they hold `u - u0`, with that line's field `u0` in an infinite crystal.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.dislocations.plastic_slip import Plane, PlasticSlip, RestingSlips, glide_rows
from acfem.atomistics.dislocations.predictor import DislocationLine, Predictor
from acfem.atomistics.dislocations.stacking_faults import GlidePlane
from acfem.continuum.conditions.supports_and_loads import Dirichlet, prescribed
from acfem.continuum.surroundings import HeldBody
from acfem.errors import InputError, shown
from acfem.meshing.spaces.space import Space
from acfem.schemes.setup import GivenDislocations


class _WayOut(NamedTuple):
    """A `line` on its `plane` of the `rows`, with the cut that leaves the body after the `distance`.

    The boundary there may be `held`. The cut then has the `gap` to go until it enters again.
    """

    line: DislocationLine
    rows: GlidePlane
    plane: Plane
    distance: float
    held: bool
    gap: float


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
    held = prescribed(space, part.supports, host.components)[0][space.facet_nodes(outline.facets)]
    ways = [_way_out(part, unloaded, *each, held.all(axis=0)) for each in zip(lines, sides)]
    slip, images, size = PlasticSlip(), [], np.ptp(space.x, axis=0).sum()
    for line, rows, plane, distance, is_held, gap in ways:
        direction, along = line.branch_cut.direction, line.cores @ plane.tangent
        # The image lies where the boundary mirrors the core, unless the body is there again.
        beyond = distance + (size if is_held else min(distance, gap / 2))
        end = np.full(len(along), (line.centre + beyond * direction) @ plane.tangent)
        slip = slip.with_glide(RestingSlips(rows), plane, end, along, line.partials)
        if not is_held:
            image = plane.points(end[:1])
            images.append(replace(line, partials=-line.burgers[None], cores=image))
    placed = [way.line for way in ways]
    own = Predictor(host, placed, unloaded.reach)
    centres = own.centres[outline.holds(own.centres)]
    centres = np.vstack([centres, outline.steps(slip.start, slip.end)])
    given = GivenDislocations(own, Predictor(host, placed + images, unloaded.reach), centres, slip)
    if not any(way.held for way in ways):
        return part, given
    field = Predictor(host, [way.line for way in ways if way.held], unloaded.reach)
    supports = [_MakingRoom(s.boundary, s.value, s.components, field) for s in part.supports]
    return replace(part, supports=supports), given


def _way_out(
    part: HeldBody, host: HostCrystal, line: DislocationLine, side: str | None, held: Array
) -> _WayOut:
    """The shortest way out for the cut of the `line`, through a free boundary if it can be.

    `held` (lines, m) are the components that the supports prescribe on each line of the outline. A
    whole screw may take any plane.
    """
    outline, ways = part.body.outline, []
    families = glide_rows(host)
    if line.planar:
        along = line.burgers[:2] if line.edge else None
        parallel = (rows for rows in families if abs(rows.normal @ line.tangent) < 1e-6)
        families = [next(parallel) if along is None else GlidePlane.along(host, along)]
    for rows in families:
        plane = Plane.through(rows, line.centre)
        cores = plane.points(line.cores @ plane.tangent)
        for name, cut in ("right", rows.angle), ("left", rows.angle - np.pi):
            if side in (None, name):
                placed = replace(line, cores=cores, angle=rows.angle, cut=cut)
                distances, met = outline.along_ray(placed.centre, placed.branch_cut.direction)
                moving = np.abs(line.burgers) > 1e-9 * np.abs(line.burgers).max()
                is_held, gap = (
                    held[met[0]][moving].any(),
                    np.r_[distances, np.inf][1] - distances[0],
                )
                ways.append(_WayOut(placed, rows, plane, distances[0], bool(is_held), gap))
    # Of two ways that are equal but for round-off, the first is taken.
    return min(ways, key=lambda way: (way.held, round(way.distance / host.reach)))


@dataclass(frozen=True, eq=False)
class _MakingRoom(Dirichlet):
    """A support whose data has the displacement of the `field` of some dislocations added."""

    field: Predictor | None = None

    def values(self, x: Array, m: int) -> Array:
        assert self.field is not None
        return super().values(x, m) + self.field.displacement(np.moveaxis(x, 0, -1))[self.held(m)]

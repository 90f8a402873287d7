"""The next model of a descent in a body, whose atoms are where the crystal has not come to rest.

They stay at the cores of dislocations, at the steps that these have left on a surface, and at any
slip that is no clean glide. The other balls along a glide plane are removed with their fine mesh.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.dislocations.plastic_slip import PLANE_TOLERANCE, Cores, Plane
from acfem.equilibrium.slip_detection import slipped_elements
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.body.regrading import regraded
from acfem.model.fitting import build_system
from acfem.model.system import CoupledSystem
from acfem.schemes.region import Region
from .balls import (
    SHORTEST_LEAD,
    balls_ahead,
    balls_over,
    clearance,
    is_pressing,
    slip_lists,
    slip_radius,
    spaced,
)
from .relocation import CORE_WINDOW, Relocation, RelocationPlanner, displacement_of, slip_after
from .wake import with_measured_slip

TRAIL_WIDTH = 2.0
"""Balls this near to a glide plane belong to its trail, and this near to a surface they belong to
that; in interaction ranges. A row of balls is aimed at a plane within about one range."""
YIELDING_STRAIN = 0.15
"""Atoms stay where the strain, in the measure of `slipped_elements`, is past this. It is that of a
simple shear by 0.15, or a stretch by 0.1, and metals begin to fail about there."""
LEAST_GLIDE = 0.5
"""A core is driven one way if it has gone this far since the last model, in interaction ranges.
That is about a Burgers vector, within which a core settles wherever it was put."""
WORTHWHILE_SAVING = 0.1
"""A crystal at rest gets a new model if that saves this part of its atoms. It costs about one more
solve, which the next few load steps repay."""


def travelled(
    system: CoupledSystem, u: Array, heads: Array, planner: RelocationPlanner
) -> CoupledSystem | None:
    """The system that goes on from `u`, where slip at the `heads` (n, 2) has neared the interface.

    It is None if no plane has slipped far enough for elements to take over.
    """
    known, system = system.discrete.slip, with_measured_slip(system, u)
    if not (planes := known.planes + system.discrete.slip.planes):
        return None
    reach, cores, rest = system.host.reach, _cores_inside(system), _other_slip(system, u)
    glide, pressing = _glide_since(known.cores, cores, system), is_pressing(system, cores.x)
    senses = np.sign(glide) * (np.abs(glide) > LEAST_GLIDE * reach)
    obstacles = np.vstack([rest, system.discrete.defects.centres(system.host.lattice)])
    relocations = planner.relocations(system, cores, senses, pressing, obstacles)
    gone = np.vstack([cores.x[:0], *(relocation.cores.x for relocation in relocations)])
    rest, heads = (x[proximity.distance(gone, x) > CORE_WINDOW * reach] for x in (rest, heads))
    stays = proximity.distance(gone, cores.x) > 0
    leads = senses[:, None] * reach * np.arange(SHORTEST_LEAD + 1)
    wanted = [
        rest,
        heads,
        _beside(cores.only(stays), reach),
        _along(cores.only(stays), leads[stays]),
    ]
    wanted += [_beside(moving, reach) + shift for moving, shift in relocations]
    beside = _along(cores, reach * np.linspace(-CORE_WINDOW, CORE_WINDOW, 9)[None])
    if len(heads := heads[proximity.distance(beside, heads) > reach / 2]):  # those that are no core
        wanted.append(balls_ahead(system, np.vstack([rest, heads]), heads).centres)
    return _rebuilt(system, u, *_balls(system, u, planes, np.vstack(wanted)), relocations)


def trimmed(system: CoupledSystem, u: Array, planes: list[Plane]) -> CoupledSystem | None:
    """The `system` of the equilibrium `u` without the atoms that it can spare, if they are many.

    It has its slip measured, and dislocations have glided on the `planes`.
    """
    if not planes:
        return None
    wanted = np.vstack([_beside(_cores_inside(system), system.host.reach), _other_slip(system, u)])
    kept, new = _balls(system, u, planes, wanted)
    fewer, more = (each.sites(system.scheme.extent) for each in (kept.joined(new), system.region))
    if len(fewer) >= (1 - WORTHWHILE_SAVING) * len(more):
        return None
    return _rebuilt(system, u, kept, new, [])


def _cores_inside(system: CoupledSystem) -> Cores:
    cores = system.discrete.slip.cores
    return cores.only(system.space.domain.outline.holds(cores.x))


def _other_slip(system: CoupledSystem, u: Array) -> Array:
    """The points (n, 2) at which the crystal has slipped or opened, apart from the plastic slip."""
    return system.space.centroids[slipped_elements(system, u)]


def _glide_since(known: Cores, cores: Cores, system: CoupledSystem) -> Array:
    """How far (n,) each of the `cores` has gone along its plane, from the `known` one most like it.

    A new core is taken to have come from the side on which there are more atoms.
    """
    reach, offsets = system.host.reach, cores.x[:, None] - known.x
    along = np.einsum("nkd,nd->nk", offsets, cores.tangents)
    beside = np.linalg.norm(offsets - along[..., None] * cores.tangents[:, None], axis=2)
    known_burgers = known.burgers[:, : cores.burgers.shape[1]]
    unlike = np.linalg.norm(cores.burgers[:, None] - known_burgers, axis=2) > PLANE_TOLERANCE
    cost = np.abs(along) + SHORTEST_LEAD * reach * unlike
    cost[(beside > reach / 100) | (cores.burgers @ known_burgers.T <= 0)] = np.inf
    before, ahead = (clearance(system, cores.x + side * cores.tangents) for side in (-reach, reach))
    along, cost = (
        np.c_[along, before - ahead],
        np.pad(cost, ((0, 0), (0, 1)), constant_values=1e300),
    )
    return along[np.arange(len(along)), cost.argmin(axis=1)]


def _beside(cores: Cores, reach: float) -> Array:
    """Points on either side of the `cores`, whose balls let them settle without a new model."""
    return _along(cores, np.array([[-reach / 2, 0, reach / 2]]))


def _along(cores: Cores, distances: Array) -> Array:
    """The points (n k, 2) at the `distances` (n or 1, k) from the `cores` along their planes."""
    return (cores.x[:, None] + distances[..., None] * cores.tangents[:, None]).reshape(-1, 2)


def _balls(system: CoupledSystem, u: Array, planes: list[Plane], x: Array) -> tuple[Region, Region]:
    """The balls that stay at the field `u`, and new ones for the points `x` and the steps.

    A ball goes if it was laid for slip, or lies on one of the `planes`. But it stays at a surface
    or a point defect, and where the crystal is about to yield.
    """
    region, reach, slip = system.region, system.host.reach, system.discrete.slip
    outline, centres = cast(BodyDomain, system.space.domain).outline, region.centres
    heights = [np.abs(centres @ plane.normal - plane.height) for plane in planes]
    trail = np.isclose(region.radii, slip_radius(system)) | (
        np.min(heights, 0) <= TRAIL_WIDTH * reach
    )
    trail &= ~outline.near_surface(centres, TRAIL_WIDTH * reach)
    trail &= (
        proximity.distance(system.discrete.defects.centres(region.lattice), centres) > region.radii
    )
    strained = system.space.centroids[slipped_elements(system, u, YIELDING_STRAIN)]
    strained = strained[proximity.distance(slip.cores.x, strained) > CORE_WINDOW * reach]
    trail &= proximity.distance(strained, centres) > reach
    kept = Region(region.lattice, region.centres[~trail], region.radii[~trail])
    x = spaced(system, np.vstack([x, outline.steps(slip.start, slip.end)]))
    return kept, balls_over(replace(system, region=kept), x)


def _rebuilt(
    system: CoupledSystem, u: Array, kept: Region, new: Region, relocations: list[Relocation]
) -> CoupledSystem:
    """The system of the balls `kept` and `new`, which starts at `u` after the `relocations`."""
    host, region, discrete = system.host, kept.joined(new), slip_lists(system, new)
    wide = np.intersect1d(discrete.defects.wide, region.sites(system.scheme.extent))
    discrete = replace(discrete, defects=replace(discrete.defects, wide=wide))
    drawn, old = (
        cast(BodyDomain, each)
        for each in (discrete.surroundings.domain(host, None, 1), system.space.domain)
    )
    body = (
        regraded(drawn, old, region.centres, system.scheme.extent * region.radii)
        if len(region.radii)
        else drawn
    )
    moved = build_system(discrete, system.scheme, region, body, system.space.function(u))
    moved = moved.starting_from(system, u)
    if not relocations:
        return moved
    change = np.sum(
        [displacement_of(relocation, system, u, moved.space.x) for relocation in relocations],
        axis=0,
    )
    start = moved.space.tied(change) + cast(Array, moved.start)
    discrete = replace(moved.discrete, slip=slip_after(system, relocations), lagged=start)
    return replace(moved, discrete=discrete, start=start)

"""Atoms along a body's boundary: at its corners, as a skin on its faces, or throughout.

No finer mesh shows the steps and corners of a surface. When their error is too large,
`adaptivity/remedy.py` adds the balls that this module proposes.
"""

import math
from dataclasses import replace

import numpy as np

from acfem import limits
from acfem.arrays import Array
from acfem.continuum.cauchy_born import green_strain
from acfem.continuum.surroundings import HeldBody, with_surfaces
from acfem.meshing.bond_footprint import footprint_radius
from acfem.meshing.topology import geometry
from acfem.schemes.atomistic import Atomistic
from acfem.schemes.region import Region
from .fitting import CORNER_RADIUS, build_system, spare_room
from .system import CoupledSystem

SKIN_DEPTH = 1.25
"""The least depth of a skin's full atoms, in interaction ranges.

All atoms that feel the boundary are then among them, and the interface is twice as deep or more. A
thinner skin errs three times as much, and saves little.
"""
SKIN_BALL_SPACING = 0.5
"""The distance between the centres of a skin's balls, in interaction ranges.

Midway between two centres the skin is then only 2% thinner than at them.
"""
LOCAL_SKIN_ENERGY, LOCAL_SKIN_LENGTH = 0.75, 1 / 8
"""A skin stays local if this part of the boundary's squared strain lies on that part of its length.

The boundary's error goes with that square, so such a skin takes most of it away at an eighth of the
cost. A bent beam has three quarters of the square on a third of its faces, and gets a whole skin.
"""


def skin_fits(system: CoupledSystem, x: Array) -> Array:
    """Whether a skin fits at each of the points `x` (n, 2) of the boundary."""
    return _spare_room(system, Region.of(system.region.lattice, x, _skin_radius(system))) >= 0


def corner_atoms(system: CoupledSystem, part: HeldBody) -> Region:
    """New balls at the corners that have no atoms yet and have room for them.

    A corner that turns by less than an eighth of the sharpest of these is left for a later step.
    """
    x, turns, _ = part.body.outline.corners()
    eligible = (system.region.depth(x) < system.host.reach) & skin_fits(system, x)
    # Its error goes with its turn, and the many slight corners of a curve would take many atoms.
    x = x[eligible & (turns > turns[eligible].max(initial=0) / 8)]
    radius = _skin_radius(system)
    wide = Region.of(system.region.lattice, x, max(CORNER_RADIUS * system.host.reach, radius))
    return replace(wide, radii=np.where(_spare_room(system, wide) >= 0, wide.radii, radius))


def skin_atoms(system: CoupledSystem, part: HeldBody, u: Array, nodes: float) -> Region:
    """New balls along the boundary that has no atoms yet, which add about `nodes` nodes at most.

    They go first to where the field `u` strains the boundary most. If the strain is concentrated,
    as under a punch, they go only there.
    """
    space, boundary, reach = system.space, system.space.strip.boundary, system.host.reach
    chosen = np.flatnonzero(part.body.outline.reachable[boundary.lines])
    chosen = chosen[(system.core[space.strip.anchor][boundary.edges[chosen]] == 0).any(axis=1)]
    gradient = system.discrete.element_gradient(u).mean(axis=-1)
    gradient = gradient[:, :, space.mesh.f2t[0, boundary.facets[chosen]]]
    strain = np.linalg.norm(green_strain(system.host.B, gradient), axis=(0, 1))
    order = np.argsort(-strain, kind="stable")
    start, end = space.mesh.p.T[boundary.edges[chosen[order]].T]
    # The centres are equally far apart along these facets, put end to end.
    ends = np.r_[0, np.cumsum(np.linalg.norm(end - start, axis=1))]
    energy = np.r_[0, np.cumsum(strain[order] ** 2 * np.diff(ends))]
    strained = ends[np.searchsorted(energy, LOCAL_SKIN_ENERGY * energy[-1])]
    length = strained if 0 < strained < LOCAL_SKIN_LENGTH * ends[-1] else ends[-1]
    length = min(length, nodes / nodes_per_length(system))
    at = np.interp(np.arange(0, length, SKIN_BALL_SPACING * reach), ends, np.arange(len(ends)))
    facet = at.astype(int)
    x = start[facet] + (at % 1)[:, None] * (end - start)[facet]
    x = np.vstack([x, start[ends[:-1] < length], end[ends[1:] <= length]])
    x = x[np.unique(np.rint(x / (SKIN_BALL_SPACING * reach / 2)), axis=0, return_index=True)[1]]
    return Region.of(system.region.lattice, x[skin_fits(system, x)], _skin_radius(system))


def nodes_per_length(system: CoupledSystem) -> float:
    """About how many nodes a skin has per length: its atoms, and the elements graded from them."""
    lattice, host = system.space.lattice, system.host
    depth = system.scheme.extent * _skin_radius(system) + 2 * footprint_radius(
        lattice, host.offsets
    )
    return depth / lattice.volume


def atom_count(system: CoupledSystem) -> float:
    """About how many nodes `all_atoms` would have.

    It is infinite unless the system is a coupled body with surfaces that `Atomistic()` can take
    within the size limits.
    """
    part = with_surfaces(system.discrete.surroundings)
    if part is None or system.scheme.extent == 0:
        return math.inf
    count = float(geometry(part.body.original)[1].sum() / system.space.lattice.volume)
    fits = count * len(system.host.vectors) < limits.BONDS
    return count if fits and part.takes_all_atoms else math.inf


def all_atoms(system: CoupledSystem) -> CoupledSystem:
    """The system of the same body with `Atomistic()`, built from the user's mesh."""
    drawn = system.discrete.surroundings.domain(system.host, None, 1)
    return build_system(system.discrete, Atomistic(), system.region, drawn)


def _skin_radius(system: CoupledSystem) -> float:
    """The radius of a skin's balls. A sharp interface gets twice that of the default blend."""
    host, scheme = system.host, system.scheme
    depth = SKIN_DEPTH * max(1, 2 / scheme.extent) * host.reach
    return max(depth, scheme.least_radius(host))


def _spare_room(system: CoupledSystem, balls: Region) -> Array:
    return spare_room(system.host, system.scheme, balls, system.space.domain.largest_room)

"""Fit an atomistic region into a domain, and build the `CoupledSystem` on it.

Both `discretise` and the adaptive loop make their systems here. An infinite crystal's domain grows
to make room for the atoms, while a body that has none raises `NoRoom`.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import nearest
from acfem.continuum.conditions.narrow_loads import Field
from acfem.errors import InputError, NoRoom, shown
from acfem.meshing.bond_footprint import footprint_radius
from acfem.meshing.domain import Domain
from acfem.meshing.spaces.space import Space
from acfem.schemes.region import Region
from acfem.schemes.scheme import Scheme
from acfem.schemes.setup import ProblemSetup
from .system import CoupledSystem

CORNER_REACH = 4.0
"""Atoms within this many interaction ranges of a support's corner count as resolving it.

The mesh is as fine as the lattice over their footprints, and coarsens only gradually from there. So
they resolve a corner from several ranges away.
"""
CORNER_RADIUS = 3.0
"""The radius of the ball of atoms at a corner, in interaction ranges.

It leaves a range to spare beyond the two that the interface of `GRAC` needs.
"""


def rebuild_system(system: CoupledSystem, setup: ProblemSetup, u: Array) -> CoupledSystem:
    """Another `setup` with the same defects and body, on the mesh of `system` and starting at `u`.

    A longer range needs a larger least radius, and more room: the atomistic region is cut to fit.
    """
    scheme, region = system.scheme, system.region
    if setup.host.cutoff > system.host.cutoff and scheme.extent:
        spare = spare_room(setup.host, scheme, region, system.space.domain.largest_room)
        radii = region.radii + np.minimum(spare - 1e-8, 0) / scheme.extent
        region = replace(region, radii=np.maximum(radii, least_radius(setup, scheme)))
    new = build_system(
        setup, scheme, region, system.space.domain, system.space.function(u), system.space
    )
    return new.starting_from(system, u)


def build_system(
    setup: ProblemSetup,
    scheme: Scheme,
    region: Region,
    domain: Domain,
    near: Field | None = None,
    space: Space | None = None,
) -> CoupledSystem:
    """The system, with a domain that has grown, if it can, until the `region` fits.

    Its mesh resolves the loads at the displacement `near`, or at none. It shares an earlier
    `space` if that fits.
    """
    host = setup.host
    if isinstance(host, EngineHost) and not scheme.takes_engines:
        raise InputError(
            f"{type(scheme).__name__} needs the energy of each bond, which neither an engine "
            "such as LAMMPS or ASE gives, nor a crystal with a basis; use BQCF(degree=2) or "
            "Atomistic(), or leave it out"
        )
    require_room(region, spare_room(host, scheme, region, domain.largest_room))
    while (spare_room(host, scheme, region, domain.room) < 0).any():
        domain = domain.grown(2)
    if scheme.extent:
        domain = setup.surroundings.refined(domain, host, near)
    region = _with_corners(host, scheme, region, domain)
    return CoupledSystem.of(setup, scheme, region, domain, space)


def _with_corners(host: HostCrystal, scheme: Scheme, region: Region, domain: Domain) -> Region:
    """The `region`, with balls at the corners of a body that it comes near.

    The corners between a support and a surface turn a part in opposite senses. Elements miss both
    turns alike, so resolving one alone would be worse than resolving none: both get equal balls.
    At a free corner atoms and elements differ most, so a blend must not lie on one.
    """
    x, support = domain.outline.support_corners()
    x = np.vstack([x, free := domain.outline.free_corners()])
    if len(x) == 0 or len(region.radii) == 0 or scheme.extent == 0:
        return region
    radius = max(CORNER_RADIUS * host.reach, scheme.least_radius(host) + host.reach)
    blend = replace(region, radii=scheme.extent * region.radii).depth(x) / host.reach
    reached = np.isin(support, support[blend[: len(support)] > -CORNER_REACH])
    wanted = np.r_[reached * (radius - host.lattice.spacing / 2), np.full(len(free), host.reach)]
    x = x[np.r_[reached, blend[len(support) :] > -1] & (region.depth(x) < wanted)]
    x = x[spare_room(host, scheme, Region.of(region.lattice, x, radius), domain.room) >= 0]
    if len(x) == 0:
        return region
    return _with_corners(host, scheme, region.joined(Region.of(region.lattice, x, radius)), domain)


def least_radius(setup: ProblemSetup, scheme: Scheme) -> float:
    """The smallest atomistic radius that the scheme allows for these defects."""
    off_site = nearest(setup.host.lattice, setup.centres())[1]
    return scheme.least_radius(setup.host) + off_site.max(initial=0)


def spare_room(
    host: HostCrystal, scheme: Scheme, region: Region, room: Callable[[Array, float], Array]
) -> Array:
    """The distance (n,) by which the weighted atoms about each centre could still spread.

    It is negative where they do not fit. `room` is a domain's `room` or `largest_room`.
    """
    halo = footprint_radius(region.lattice, host.offsets)
    return room(region.centres, halo) - scheme.extent * region.radii + 1e-9


def require_room(region: Region, spare: Array) -> None:
    """Raise `NoRoom` at the worst centre of the `region` if any `spare` room (n,) is negative."""
    if (spare < 0).any():
        where = region.centres[spare.argmin()]
        error = NoRoom(
            f"the defect or atomistic region at {shown(where)} is too near the edge of the domain, "
            f"a named line or a held point, by {-spare.min():.3g}; move it inward, lower "
            "atomistic_radius, or enlarge the domain (is the mesh in the lattice's units?)"
        )
        error.where = where
        raise error

"""Places on a surface where the continuum is no longer good enough, and atoms belong."""

from dataclasses import replace

import numpy as np

from .. import proximity
from ..arrays import Array
from ..model.discretisation import spare_room
from ..model.system import System
from ..schemes.region import Region

RANGES = 2.0
"""The radius of a new atomistic region, in interaction ranges."""


def opened(system: System, centres: Array) -> Region:
    """The region of `system` with new balls about the `centres` (n, d)."""
    region, medium = system.region, system.medium
    radius = max(RANGES * medium.reach, system.scheme.least_radius(medium) + medium.lattice.spacing)
    radii = np.r_[region.radii, np.full(len(centres), radius)]
    return replace(region, centres=np.vstack([region.centres, centres]), radii=radii)


def open_to_atoms(system: System, x: Array) -> Array:
    """Which points `x` (n, d) lie at a surface, clear of the atoms, with room for new ones."""
    medium, scheme, region, domain = (
        system.medium,
        system.scheme,
        system.region,
        system.space.domain,
    )
    chosen = domain.outline.near_surface(x, medium.reach) & (scheme.extent > 0)
    if chosen.any():
        new = opened(system, x[chosen])
        free = spare_room(medium, scheme, new, domain.utmost_room)[len(region.radii) :] >= 0
        for distance in region.relative_distances(x[chosen]):
            free &= distance > scheme.extent
        chosen[chosen] = free
    return chosen


def hotspots(system: System, indicators: Array, share: float) -> Array:
    """Centres (n, d) of new regions, each of which mends more than `share` of the `indicators`.

    Cauchy-Born holds for strains that are smooth over the interaction range. Elements of that size
    which still have much of the error have met a strain that is not, so no bisection will help.
    """
    space, reach = system.space, system.medium.reach
    small = np.flatnonzero(
        ~space.atomic & space.domain.outline.near_surface(space.centroids, reach)
    )
    if len(small):
        small = small[(space.volumes[small] <= reach**2 / 2) | ~space.domain.refinable()[small]]
        small = small[open_to_atoms(system, space.centroids[small])]
    left, centres = indicators[small], [space.centroids[:0]]
    contact, corners = space.rim.contact, space.mesh.t[:, small]
    surface = np.unique(contact.edges[contact.open])
    while left.sum() > share * indicators.sum():
        # The strain is singular at a node of the surface, and the error is densest around that.
        density = np.bincount(corners.ravel(), np.tile(left / space.volumes[small], 3), space.size)
        if not density[surface].any():
            break
        worst = space.x[surface[[density[surface].argmax()]]]
        near = proximity.distance(worst, space.centroids[small]) <= RANGES * reach
        near |= (corners == surface[density[surface].argmax()]).any(axis=0)
        if left[near].sum() > share * indicators.sum() and open_to_atoms(system, worst)[0]:
            centres.append(worst)
        left = left * ~near
    return np.vstack(centres)

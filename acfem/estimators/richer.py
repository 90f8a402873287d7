"""The model against which a solution's error is measured.

It is richer in each of the three ways in which a model errs: its domain is larger, its atoms reach
further and end in a blend of second order, and its elements are quadratic, or else half as large.
"""

import math
from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..meshing.domain import Domain
from ..model.discretisation import fitted, least_radius, spare_room
from ..model.system import System
from ..schemes.blending import BGFC

DOUBLINGS = 2
"""Of the domain's radius. At most a quarter of the truncation error is left."""
MORE_ATOMS = 2.25
"""The blend moves out until it holds this many times the atoms: by half its radius in 2D."""


def richer(system: System) -> tuple[System, Array]:
    """The richer system, and which centres (n,) of the region had no room for more atoms."""
    space, scheme, region = system.space, system.scheme, system.region
    domain = _bisected(system) if space.degree == 2 else space.domain
    domain = domain.grown(2 ** min(DOUBLINGS, domain.growths(2, math.inf)))
    present = scheme.extent * region.radii
    wanted = _reach(system)
    room = present + spare_room(system.medium, scheme, region, domain.utmost_room)
    outer = np.minimum(wanted, room - 1e-8)
    # Where room is short the blend narrows, so that the defects keep their full atoms.
    least = np.minimum(least_radius(system.parts, BGFC()), region.radii)
    extent = max(1.01, np.min(outer / np.maximum(least, 1e-9), initial=2.0))
    blended = replace(region, radii=np.maximum(outer / extent, least))
    rich = fitted(system.parts, BGFC(degree=2, blend=extent - 1), blended, domain)
    return rich, outer < (present + wanted) / 2


def _reach(system: System) -> Array:
    """How far (n,) from each centre the richer model's blend should end."""
    scheme, region = system.scheme, system.region
    if scheme.extent == 0:  # atoms everywhere: only the far field is missing
        room = spare_room(system.medium, scheme, region, system.space.domain.room)
        return np.maximum(room, 2 * region.radii)
    return max(2, scheme.extent * MORE_ATOMS ** (1 / system.space.dim)) * region.radii


def _bisected(system: System) -> Domain:
    """Quadratic elements halved, unless they have a node for each lattice site already."""
    space = system.space
    finest = 2**space.dim * space.lattice.volume / math.factorial(space.dim)
    coarse = np.flatnonzero((space.volumes > 1.001 * finest) & space.domain.refinable())
    return space.domain.refined(coarse) if len(coarse) else space.domain

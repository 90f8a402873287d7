"""The model against which a solution's error is measured.

It is richer in each of the three ways in which a model errs: its domain is larger, its atoms reach
further and end in a blend of second order, and its elements are quadratic, or else half as large.
"""

import math
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..meshing.domain import Domain
from ..meshing.space import Space
from ..model.discretisation import fitted, least_radius, spare_room
from ..model.system import System
from ..schemes.blending import BGFC

DOUBLINGS = 2
"""Of the domain's radius. At most a quarter of the truncation error is left."""
BLENDED, SHARP = 2.25, 4.0
"""How many times as many atoms there are. In 2D a blend moves out by half its radius, and a sharp
interface becomes the inner edge of one."""


def richer(system: System) -> tuple[System, Array]:
    """The richer system, and which centres (n,) of the region could not have their atoms."""
    space, scheme, region = system.space, system.scheme, system.region
    domain = _halved(space) if space.degree == 2 else space.domain
    domain = domain.grown(2 ** min(DOUBLINGS, domain.growths(2, math.inf)))
    present, wanted = scheme.extent * region.radii, _reach(system)
    room = present + spare_room(system.medium, scheme, region, domain.utmost_room)
    outer = np.minimum(wanted, room - 1e-8)
    elements, limit = domain.mesh.nelements, limits.RICHER_ELEMENTS[space.dim]
    limits.require("its number of elements", elements, limit, "use fewer nodes")
    if scheme.extent and elements + _added_elements(system, outer) > limit:
        outer = np.minimum(outer, present)
    # Where room is short the blend narrows, so that the defects keep their full atoms.
    least = np.minimum(least_radius(system.parts, BGFC()), region.radii)
    extent = max(1.01, float(np.min(outer / np.maximum(least, 1e-9), initial=2.0)))
    blended = replace(region, radii=np.maximum(outer / extent, least))
    rich = fitted(system.parts, BGFC(degree=2, blend=extent - 1), blended, domain)
    return rich, outer < (present + wanted) / 2


def _reach(system: System) -> Array:
    """How far (n,) from each centre the richer model's blend should end."""
    scheme, region, dim = system.scheme, system.region, system.space.dim
    if scheme.extent == 0:  # atoms everywhere: only the far field is missing
        reach = spare_room(system.medium, scheme, region, system.space.domain.room)
    else:
        reach = (
            (BLENDED if scheme.extent > 1 else SHARP) ** (1 / dim) * scheme.extent * region.radii
        )
    return np.maximum(reach, 2 * least_radius(system.parts, BGFC()))


def _added_elements(system: System, outer: Array) -> float:
    """About how many elements it takes to resolve the lattice out to `outer`."""
    present, dim = system.scheme.extent * system.region.radii, system.space.dim
    more = np.max(outer / np.maximum(present, system.space.lattice.spacing), initial=1.0) ** dim - 1
    return float(more * len(system.layout.nodes) * math.factorial(dim))


def _halved(space: Space) -> Domain:
    """Quadratic elements at half their size, unless they have a node for each site already."""
    finest = 2**space.dim * space.lattice.volume / math.factorial(space.dim)
    coarse = (space.volumes > 1.001 * finest) & space.domain.refinable()
    if not coarse.any():
        return space.domain
    domain = space.domain.refined(np.flatnonzero(coarse))
    # A large element with one long edge has only been cut in two.
    mesh = domain.mesh
    parents = space.locator.locate(mesh.p[:, mesh.t].mean(axis=1).T)
    volumes = np.abs(mesh.mapping().detA) / math.factorial(space.dim)
    halves = (volumes > space.volumes[parents] / 2**1.5) & (volumes > 2**space.dim * finest)
    again = np.flatnonzero(halves & domain.refinable())
    return domain.refined(again) if len(again) else domain

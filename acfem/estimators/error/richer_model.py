"""The model against which a solution's error is measured.

It is richer in each of the three ways in which a model errs: its domain is larger, its atoms reach
further and end in a blend of second order, and its elements are quadratic, or else half as large.
"""

import math
from dataclasses import replace

import numpy as np

from acfem import limits
from acfem.arrays import Array
from acfem.continuum.conditions.narrow_loads import Field
from acfem.meshing.domain import Domain
from acfem.meshing.spaces.space import Space
from acfem.meshing.topology import centroids, geometry, with_facets
from acfem.model.fitting import build_system, least_radius, spare_room
from acfem.model.system import CoupledSystem
from acfem.schemes.blending import best_scheme

RICHER_DOMAIN_DOUBLINGS = 2
"""How often the domain's radius is doubled. The truncation error falls at least like one over the
radius, so at most a quarter of it is left, which is a sixteenth of its square."""
RICHER_ATOM_FACTOR = 2.25
"""How many times as many atoms the richer model has: in 2D they reach half as far again. With
fewer, it would share much of the coupling's error, and more cost time in proportion."""
UNREFINED_SHARE = {2: 0.0, 3: 0.1}
"""By dimension, the part of the squared error whose elements are not refined, but left to the
estimators. In 3D that saves most of the new nodes, and the far crystal has no soft mode that would
mislead the estimators. In 2D nodes are cheap, and a part may bend."""
SINGULAR_SHARE, SINGULAR_LEVELS = 0.02, 3
"""The part of the boundary's indicators that one element may keep, and the most extra levels of
refinement that it gets for that. Only an element at a singularity stands out so far among the
others. Three levels leave an eighth of the squared error at a crack's tip."""


def richer_system(
    system: CoupledSystem, indicators: Array, near: Field | None = None
) -> tuple[CoupledSystem, Array]:
    """The richer system, and which centres (n,) of the region lacked room for more atoms.

    A centre lacks room if its atoms gain less than half of the wanted distance. The `indicators`
    (elements,) say where to refine. The mesh also resolves the loads at the displacement `near`.
    Raises `InputError` if it has more elements than `limits.RICHER_ELEMENTS`.
    """
    space, scheme, region = system.space, system.scheme, system.region
    if system.is_all_atoms:
        return replace(system), np.zeros(len(region.radii), bool)
    domain = _finer_domain(space, indicators)
    elements, limit = domain.mesh.nelements, limits.RICHER_ELEMENTS
    limits.require("its number of elements", elements, limit, "use fewer nodes")
    domain = domain.grown(2 ** min(RICHER_DOMAIN_DOUBLINGS, domain.growths(2, math.inf)))
    present, wanted = scheme.extent * region.radii, _wanted_reach(system)
    room = present + spare_room(system.host, scheme, region, domain.largest_room)
    outer = np.minimum(wanted, room - 1e-8)
    if scheme.extent and elements + _added_elements(system, outer) > limit:
        outer = np.minimum(outer, present)
    # The blend takes the outer half, but none of the full atoms. Where room is short it takes
    # those too, except the ones that feel a defect.
    least = np.minimum(least_radius(system.discrete, best_scheme(system.host)), region.radii)
    widest = np.minimum(wanted / np.maximum(region.radii, 1e-9), outer / np.maximum(least, 1e-9))
    # A blend must have some width, even where there is no room for one.
    extent = max(1.01, float(widest.min(initial=2.0)))
    blended = replace(region, radii=np.maximum(outer / extent, least))
    rich = build_system(
        system.discrete, best_scheme(system.host, extent - 1), blended, domain, near
    )
    return rich, outer < (present + wanted) / 2


def _wanted_reach(system: CoupledSystem) -> Array:
    """How far (n,) from each centre the richer model's blend should end."""
    scheme, region = system.scheme, system.region
    if scheme.extent == 0:  # atoms everywhere: only the far field is missing
        reach = spare_room(system.host, scheme, region, system.space.domain.room)
    else:
        reach = RICHER_ATOM_FACTOR ** (1 / system.space.dim) * scheme.extent * region.radii
    return np.maximum(reach, region.radii + system.host.reach)


def _added_elements(system: CoupledSystem, outer: Array) -> float:
    """About how many elements it takes to resolve the lattice out to `outer`."""
    present, dim = system.scheme.extent * system.region.radii, system.space.dim
    more = np.max(outer / np.maximum(present, system.space.lattice.spacing), initial=1.0) ** dim - 1
    return float(more * len(system.layout.nodes) * math.factorial(dim))


def unrefined_elements(space: Space, indicators: Array) -> Array:
    """Which quadratic elements (elements,) the richer model leaves as they are.

    They are those with the least `indicators`, up to the `UNREFINED_SHARE` of their sum.
    """
    coarse = ~space.atomic & (space.volumes > _finest_volume(space))
    candidates = np.flatnonzero(coarse & (space.degree > 1))
    candidates = candidates[np.argsort(indicators[candidates], kind="stable")]
    chosen, budget = np.zeros(len(indicators), bool), UNREFINED_SHARE[space.dim] * indicators.sum()
    chosen[candidates] = np.cumsum(indicators[candidates]) < budget
    return chosen


def _finest_volume(space: Space) -> float:
    """The volume at which quadratic elements have a node for each site, padded for round-off."""
    return 1.001 * 2**space.dim * space.lattice.volume / math.factorial(space.dim)


def _finer_domain(space: Space, indicators: Array) -> Domain:
    """The domain of the richer model, before it grows and gets more atoms.

    Quadratic elements are halved. Linear ones keep their size, since their degree will rise. Those
    at a singular corner get further levels in either case.
    """
    depth = space.degree - 1 + _singular_levels(space, indicators)
    depth[unrefined_elements(space, indicators)] = 0
    finest = _finest_volume(space)
    # Bisection may cut an element only in two; a large one then gets another round.
    enough = np.maximum(space.volumes * 2 ** (space.dim * (1 - depth) - 1.5), 2**space.dim * finest)
    domain, large = space.domain, (depth > 0) & (space.volumes > finest)
    for _ in range(2 * int(depth.max())):
        elements = np.flatnonzero(large & domain.refinable())
        if len(elements) == 0:
            break
        domain = domain.refined(elements)
        if space.dim == 3:  # its hierarchy halves the neighbours too
            break
        parents = space.locator.locate(centroids(domain.mesh))
        large = geometry(domain.mesh)[1] > enough[parents]
    return domain


def _singular_levels(space: Space, indicators: Array) -> Array:
    """The extra levels (elements,) that bring each boundary element down to `SINGULAR_SHARE`.

    At a corner or a crack's tip a higher degree gains little, and a level may only halve the square
    of the error. Shares are of the boundary alone: a slight error there can turn a whole beam.
    """
    if space.domain.radius is not None:  # an infinite crystal has no corner
        return np.zeros(len(indicators))
    on_boundary = indicators * space.touching(with_facets(space.mesh).boundary_nodes())
    excess = on_boundary / (SINGULAR_SHARE * on_boundary.sum() or 1.0)
    return np.floor(np.log2(np.clip(excess, 1, 2**SINGULAR_LEVELS)))

"""Advice for the user when an element fails at a place that atoms cannot reach.

The obstacle is the clamp of an infinite crystal, a point support, a named line inside a body, or a
boundary that is no `Surface`. The adaptive loop and the load path add it to their messages.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.errors import InstabilityError
from acfem.model.system import CoupledSystem


def name_obstacle(error: InstabilityError, system: CoupledSystem) -> None:
    """Append the `obstacle` at `error.where` to the error's message, unless it is there already."""
    if (sentence := obstacle(system, error.where)) not in str(error):
        error.args = (f"{error}. {sentence}",)


def name_lack_of_room(error: InstabilityError, system: CoupledSystem) -> None:
    """Add to the `error` that the atoms of a body could not grow, so its cause is in doubt."""
    if system.space.domain.radius is None and system.scheme.extent and len(system.region.radii):
        error.args = (
            f"{error}. The atoms have no room to grow, and too few of them can fail where the "
            "crystal would not; enlarge the body, or make its boundary a Surface",
        )


def obstacle(system: CoupledSystem, where: Array) -> str:
    """Say what keeps atoms from the point `where` (d,), and what the user can do about it.

    An obstacle is near if it is within a few element sizes or interaction ranges, whichever is
    more.
    """
    space, outline, x = system.space, system.space.domain.outline, where[None]
    if space.domain.radius is not None:
        return "Atoms cannot go there, so near to the clamp; enlarge the domain"
    element = proximity.closest(space.centroids, x)[1][0, 0]
    reach = 2 * max(np.ptp(space.x[space.mesh.t[:, element]], axis=0).max(), system.host.reach)
    if proximity.distance(_point_supports(system), x)[0] <= reach:
        return (
            "A support at a single point puts its whole force on one node, so the strain there "
            "grows as the mesh is refined. Hold a stretch of the boundary instead"
        )
    if not outline.near_unreachable(x, 2 * reach)[0]:
        return "Atoms cannot go to a named line inside the body; move it, or drop its name"
    return "Atoms cannot go to that boundary; make it a Surface, or move it further away"


def _point_supports(system: CoupledSystem) -> Array:
    """The vertices (n, d) that are held in a component in which none of their neighbours is."""
    mesh, held = system.space.mesh, system.discrete.supported[0]
    alone = held[: mesh.nvertices].copy()
    facet, component = np.nonzero(held[mesh.facets].all(axis=0))
    alone[mesh.facets[:, facet], component] = False
    return mesh.p.T[alone.any(axis=1)]

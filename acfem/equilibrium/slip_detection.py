"""Find the elements in which the crystal has slipped or opened, by the size of their strain.

`solve` uses them to warn of a result that depends on how the load was applied, and a load path to
keep atoms ahead of the slip.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.continuum.cauchy_born import green_strain
from acfem.errors import shown, warn
from acfem.model.model import system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of

SLIP_STRAIN = 0.4
"""The strain from which a canonical triangle has slipped or opened. A partial dislocation leaves
about 0.5 behind it, and no crystal bears more than about 0.25 elastically."""


def slipped_elements(system: CoupledSystem, u: Array, limit: float = SLIP_STRAIN) -> Array:
    """Which solid elements (elements,) have a strain above the `limit` at the field `u`.

    The measure is `sqrt(2 |E|^2 + |grad u_z|^2)`, with the Green strain `E` in the plane. The
    second term is there because slip along z does not show in `E`. The plastic slip that the model
    already knows of does not count, nor do the thin elements at the ends of a surface strip.
    """
    space, B = system.space, system.host.B
    gradient = system.discrete.elastic_gradient(space.tied(u))
    plane = 2 * np.sum(green_strain(B, gradient) ** 2, axis=(0, 1))
    along = np.sum(gradient[len(gradient) - (len(B) - space.dim) :] ** 2, axis=(0, 1))
    counted = system.discrete.solid & ~space.touching(space.strip.tied)
    return counted & (space.points.largest(plane + along) > limit**2)


def slip_points(system: CoupledSystem, u: Array) -> Array:
    """The points (n, d) among the atoms of a part with surfaces where it has given way.

    What happens right at a defect does not count, nor at a free corner, which carries no load, nor
    at the tip of a slit, which opens that far before the crack moves.
    """
    space, outline, reach = system.space, system.space.domain.outline, system.host.reach
    if not space.strip.elements.any():
        return space.x[:0]
    x = space.centroids[slipped_elements(system, u) & space.atomic]
    excused = np.vstack([system.discrete.centres(), outline.free_corners()])
    return x[(proximity.distance(excused, x) > reach) & ~outline.near_tip(x, reach)]


def warn_if_slipped(solution: Solution, first: CoupledSystem, start: Array | None) -> None:
    """Warn if the `solution` has given way since the `start` of the system `first`."""
    x = slip_points(system_of(solution.model), field_of(solution))
    if (
        len(x)
        and first.discrete.dislocations is None
        and (start is None or len(slip_points(first, start)) == 0)
    ):
        warn(
            f"the crystal has slipped or cracked at {shown(x[0], 1)}. That depends "
            "on how the load was applied: going there at once can set off an event that a slow "
            "load would not reach. Use follow_load"
        )

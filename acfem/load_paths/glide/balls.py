"""Balls of atoms over slip and ahead of it, which keep a moving defect away from the interface.

Their sites get neighbour lists that are wide enough to last while the crystal slips.
"""

from dataclasses import replace

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.model.fitting import build_system, spare_room
from acfem.model.system import CoupledSystem
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.region import Region

SLIP_CLEARANCE, SLIP_RESERVE = 1.5, 0.75
"""How far slip stays from the last full atom, and what a new ball adds, in interaction ranges.

Within one range the slipped atoms would interact with the interface, and half a range more leaves
room for a step of the solver. Without the reserve, each small advance would need a new model.
"""
SHORTEST_LEAD, LEAD_PER_TRAIL, LONGEST_LEAD = 3.0, 0.7, 12.0
"""A row of new balls is `LEAD_PER_TRAIL` times as long as the slip behind it, within these bounds.

The bounds are in interaction ranges. A lead in proportion to the trail makes the number of new
models logarithmic in the distance. A shorter one than the lower bound would hardly pass the
clearance, and the upper bound limits the atoms that are wasted if the defect stops or turns.
"""
SLIP_LIST_MARGIN = 1.2
"""How far the wide lists near slip reach beyond the cut-off, in spacings.

One lattice step changes a distance by at most one spacing, and the rest is for elastic strain.
"""


def clearance(system: CoupledSystem, x: Array) -> Array:
    """How far (n,) the points `x` (n, d) lie inside the last full atom; negative outside it."""
    if system.scheme.extent == 0:
        return np.full(len(x), np.inf)
    interface = system.scheme.least_radius(system.host) - system.host.reach
    return system.region.depth(x) - interface


def is_pressing(system: CoupledSystem, x: Array) -> Array:
    """Which points `x` (n, d) of slip are so near the interface that they get atoms ahead."""
    return clearance(system, x) < (SLIP_CLEARANCE + SLIP_RESERVE / 3) * system.host.reach


def slip_radius(system: CoupledSystem) -> float:
    """The radius of a ball that has the clearance and the reserve for slip at its centre."""
    host = system.host
    return system.scheme.least_radius(host) + (SLIP_CLEARANCE + SLIP_RESERVE - 1) * host.reach


def spaced(system: CoupledSystem, x: Array) -> Array:
    """The first of the points `x` (n, d) in each cell of a grid of a quarter of a range."""
    cells = np.rint(4 * x / system.host.reach)
    return x[np.sort(np.unique(cells, axis=0, return_index=True)[1])]


def balls_over(system: CoupledSystem, x: Array) -> Region:
    """Balls of atoms about the points `x` (n, d), large enough for slip at their centres.

    A ball shrinks to the room that it has. It is left out if its centre is outside the body, or if
    it would add less than a quarter of an interaction range to the atoms there.
    """
    host, scheme, region = system.host, system.scheme, system.region
    wanted = slip_radius(system)
    balls = Region.of(region.lattice, x, wanted)
    spare = spare_room(host, scheme, balls, system.space.domain.largest_room)
    radii = wanted + np.minimum(spare, 0) / scheme.extent - 1e-8
    adding = radii > np.maximum(region.depth(x), scheme.least_radius(host) / 2) + host.reach / 4
    outline = system.space.domain.outline
    adding &= outline.holds(x) | outline.near_edge(x, host.reach)
    return Region(region.lattice, x[adding], radii[adding])


def balls_ahead(system: CoupledSystem, slip: Array, heads: Array) -> Region:
    """Rows of balls that continue the slipped points `slip` (k, d) beyond the `heads` (n, d).

    A row's direction is the principal axis of the slip within three interaction ranges of its head.
    Heads within two ranges of an earlier one belong to the same defect, and get no row. Slip that
    has no trail yet has no direction either, and gets a ring of balls.
    """
    reach, rows = system.host.reach, [spaced(system, heads)]
    while len(heads):
        distance = proximity.distance(heads[:1], slip)
        trail = slip[distance <= 3 * reach]
        middle = trail.mean(axis=0)
        axis = np.linalg.svd(trail - middle, full_matrices=False)[2][0]
        offset = axis @ (heads[0] - middle)
        steps = np.clip(LEAD_PER_TRAIL * distance.max() / reach, SHORTEST_LEAD, LONGEST_LEAD)
        if abs(offset) > reach / 2:
            along = offset + np.sign(offset) * reach * np.arange(steps + 1)
            rows.append(middle + np.outer(along, axis))
        else:
            rows.append(heads[0] + reach * np.vstack([np.eye(len(axis)), -np.eye(len(axis))]))
        heads = heads[proximity.distance(heads[:1], heads) > 2 * reach]
    return balls_over(system, np.vstack(rows))


def with_balls(system: CoupledSystem, balls: Region, slipping: bool = False) -> CoupledSystem:
    """Return `system` with the `balls` of atoms added, and with wide lists there if `slipping`."""
    discrete = slip_lists(system, balls) if slipping else system.discrete
    return build_system(discrete, system.scheme, system.region.joined(balls), system.space.domain)


def slip_lists(system: CoupledSystem, balls: Region) -> DiscreteSetup:
    """The discrete setup with wide lists in the `balls`, which outlast one lattice step."""
    host, defects = system.host, system.discrete.defects
    if host.potential.cutoff is None:  # the reference lists are the model
        return system.discrete
    needed = host.potential.reach + SLIP_LIST_MARGIN * host.atomic_lattice.spacing
    cutoff = max(defects.wide_cutoff, needed)
    defects = replace(defects, wide=keys.union(defects.wide, balls.sites()), wide_cutoff=cutoff)
    return replace(system.discrete, defects=defects)

"""The descent to the next minimum after an instability, with atoms ahead of each moving defect.

Elements cannot represent a dislocation's core or a crack's tip. So the solve is interrupted when
slip comes near the interface, balls of atoms are added in its way, and the solve goes on.
"""

from dataclasses import dataclass, replace

import numpy as np

from acfem import proximity
from acfem.adaptivity.obstacles import name_obstacle
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.equilibrium.slip_detection import slipped_elements
from acfem.equilibrium.solving import InstabilityPolicy, find_equilibrium
from acfem.errors import InstabilityError, NoRoom, unstable
from acfem.model.fitting import build_system, spare_room
from acfem.model.model import Model, system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution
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
DESCENT_ACCURACY = 1e-6
"""The default H1 error of the solver in a descent, in `a^(d/2)`.

It is looser than that of `solve`: a free dislocation is a very soft mode, which makes further
digits dear.
"""
CRACK_AREA_GAIN = 0.15
"""The relative gain in area within one interaction range from which a place has cracked.

Slip preserves area, apart from an elastic dilatation of a few percent, whereas an opening adds to
it.
"""


class Runaway(InstabilityError):
    """A defect does not come to rest where atoms can follow it."""


def descend(model: Model, tol: float | None, *, glide_only: bool, more_nodes: float) -> Solution:
    """Minimise the energy from the start of `model`, and add atoms wherever the crystal slips.

    With `glide_only`, existing dislocations may move, and any other instability raises an
    `InstabilityError`. `Runaway` is raised if the atoms add over `more_nodes` nodes, or cannot
    follow.
    """
    max_nodes, lattice = model.n_nodes + more_nodes, system_of(model).space.lattice
    tol = tol or DESCENT_ACCURACY * lattice.spacing ** (lattice.dim / 2)
    while True:
        system = system_of(model)
        try:
            return find_equilibrium(model, system.start, tol, _FollowSlip(not glide_only))
        except NoRoom as error:  # for the longer range that the slip needs
            raise _blocked_error(system, error.where) from None
        except _SlipNearInterface as slip:
            system = slip.system
            wider = with_balls(system, slip.balls, slipping=True)
            start = system.completed(slip.u)
            model = Model(model.problem, wider.starting_from(system, start))
            if model.n_nodes > max_nodes:
                raise _runaway_error(
                    "a dislocation or a crack does not come to rest: it has taken "
                    f"{more_nodes:.0f} more nodes; raise max_nodes to go on",
                    slip.balls.centres[0],
                ) from None


def clearance(system: CoupledSystem, x: Array) -> Array:
    """How far (n,) the points `x` (n, d) lie inside the last full atom; negative outside it."""
    if system.scheme.extent == 0:
        return np.full(len(x), np.inf)
    interface = system.scheme.least_radius(system.host) - system.host.reach
    return system.region.depth(x) - interface


def balls_over(system: CoupledSystem, x: Array) -> Region:
    """Balls of atoms about the points `x` (n, d), large enough for slip at their centres.

    A ball shrinks to the room that it has. It is left out if its centre is outside the body, or if
    it would add less than a quarter of an interaction range to the atoms there.
    """
    host, scheme, region = system.host, system.scheme, system.region
    wanted = scheme.least_radius(host) + (SLIP_CLEARANCE + SLIP_RESERVE - 1) * host.reach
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
    Heads within two ranges of an earlier one belong to the same defect, and get no row.
    """
    reach, rows = system.host.reach, []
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
        rows.append(heads[:1])  # slip that has no trail yet has no direction either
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


@dataclass
class _SlipNearInterface(Exception):
    """Slip has come near the interface at `u`, and the `balls` would lie ahead of it."""

    system: CoupledSystem
    u: Array
    balls: Region


class _FollowSlip(InstabilityPolicy):
    """A policy that interrupts the solve when slip comes within `SLIP_CLEARANCE` of the interface.

    Unless it `descends`, it follows an unstable mode only at the core of a dislocation.
    """

    stays = False
    passes_small_snaps = True

    def follows(self, system: CoupledSystem, u: Array, where: Array | None) -> bool:
        return self.descends or (where is not None and _is_dislocation_core(system, u, where))

    def watch(self, system: CoupledSystem, u: Array) -> None:
        x = system.space.centroids[slipped_elements(system, u)]
        clearances, reach = clearance(system, x), system.host.reach
        if clearances.min(initial=np.inf) < SLIP_CLEARANCE * reach:
            order = np.argsort(clearances)
            heads = x[order[clearances[order] < (SLIP_CLEARANCE + SLIP_RESERVE / 3) * reach]]
            if len((balls := balls_ahead(system, x, heads)).radii):
                raise _SlipNearInterface(system, u, balls)
            if clearances.min() < 0:
                raise _blocked_error(system, x[clearances.argmin()])


def _blocked_error(system: CoupledSystem, where: Array) -> Runaway:
    """The error for slip at `where` that atoms cannot follow, with the obstacle named."""
    error = _runaway_error("the crystal slips or cracks where atoms cannot follow", where)
    name_obstacle(error, system)
    return error


def _runaway_error(cause: str, where: Array) -> Runaway:
    error = Runaway(*unstable(cause, where).args)
    error.where = where
    return error


def _is_dislocation_core(system: CoupledSystem, u: Array, where: Array) -> bool:
    """Whether the crystal at `where` has slipped but not opened, clear of surfaces and voids."""
    space, reach, d = system.space, system.host.reach, system.space.dim
    near = proximity.distance(where[None], space.centroids) <= reach
    at_surface = system.discrete.defects.outline.near_surface(where[None], 2 * reach)[0]
    if at_surface or not system.discrete.solid[near].all():
        return False
    B, gradient = system.host.B, space.gradient(space.tied(u))[:, :, near].mean(axis=-1)
    F = B[:d, :d, None] + np.pad(gradient, ((len(B) - u.shape[1], 0), (0, 0), (0, 0)))[:d]
    area = np.average(np.linalg.det(F.T), weights=space.volumes[near])
    gain = area / np.linalg.det(B[:d, :d]) - 1
    return bool(slipped_elements(system, u)[near].any() and gain < CRACK_AREA_GAIN)

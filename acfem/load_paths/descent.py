"""The descent to the next minimum after an instability, with atoms ahead of each moving defect.

Elements cannot represent a dislocation's core or a crack's tip. So the solve is interrupted when
slip comes near the interface, balls of atoms are added in its way, and the solve goes on. In a body
those behind a dislocation are removed again; see `glide/`.
"""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from acfem import proximity
from acfem.adaptivity.obstacles import name_obstacle
from acfem.arrays import Array
from acfem.equilibrium.slip_detection import slipped_elements
from acfem.equilibrium.solving import InstabilityPolicy, find_equilibrium
from acfem.errors import InstabilityError, NoRoom, unstable
from acfem.model.model import Model, system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of, on_equal_model
from acfem.reuse import reusing
from acfem.schemes.region import Region
from .glide.balls import SLIP_CLEARANCE, balls_ahead, clearance, is_pressing, with_balls
from .glide.relocation import RelocationPlanner
from .glide.travelling import travelled, trimmed
from .glide.wake import leaves_wakes, with_measured_slip

DESCENT_ACCURACY = 1e-5
"""The default H1 error of the solver in a descent, in `a^(d/2)`.

It is looser than that of `solve`: a free dislocation is a very soft mode, which makes further
digits dear.
"""
CRACK_AREA_GAIN = 0.15
"""The relative gain in area within one interaction range from which a place has cracked.

Slip preserves area, apart from an elastic dilatation of a few percent, whereas an opening adds to
it.
"""
NODES_PER_CORE = 1000
"""The nodes that a descent may add for each end of its plastic slip, which is a partial or a step.

That is about what their atoms take. They are no sign of a runaway, whose trail grows without end.
"""
MOST_DESCENT_MODELS, MOST_TRIMS = 400, 2
"""The most models of one descent, and how many of them may only remove atoms at an equilibrium.

A dislocation takes about ten to cross a body, so the first ends a flow that a dead load keeps up.
The second ends the creeping of a dislocation that each new mesh moves a little.
"""


class Runaway(InstabilityError):
    """A defect does not come to rest where atoms can follow it."""


@reusing()
def descend(model: Model, tol: float | None, *, glide_only: bool, more_nodes: float) -> Solution:
    """Minimise the energy from the start of `model`, and add atoms wherever the crystal slips.

    With `glide_only`, existing dislocations may move, and any other instability raises an
    `InstabilityError`. `Runaway` is raised if the atoms add over `more_nodes` nodes, or cannot
    follow.
    """
    max_nodes, lattice = model.n_nodes + more_nodes, system_of(model).space.lattice
    tol = tol or DESCENT_ACCURACY * lattice.spacing ** (lattice.dim / 2)
    planner, trims, where = RelocationPlanner(cautious=glide_only), 0, None
    for _ in range(MOST_DESCENT_MODELS):
        system = system_of(model)
        try:
            solution = find_equilibrium(model, system.start, tol, _FollowSlip(not glide_only))
            if not leaves_wakes(system := system_of(solution.model), u := field_of(solution)):
                return solution
            # Atoms that this descent has not added may be those that a tolerance needs.
            may_trim = where is not None and trims < MOST_TRIMS
            measured = with_measured_slip(system, u)
            planes = system.discrete.slip.planes + measured.discrete.slip.planes
            following = trimmed(measured, u, planes) if may_trim else None
            if following is None:
                return _with_slip_of(solution, measured)
            trims += 1
        except NoRoom as error:  # for the longer range that the slip needs
            raise _blocked_error(system, error.where) from None
        except _SlipNearInterface as slip:
            following, where = _following(slip, planner), slip.heads[0]
        model = Model(model.problem, following)
        if model.n_nodes > max_nodes + NODES_PER_CORE * len(following.discrete.slip.cores.x):
            raise _runaway_error(
                "a dislocation or a crack does not come to rest: it has taken "
                f"{more_nodes:.0f} more nodes; raise max_nodes to go on",
                where,
            )
    raise _runaway_error("the crystal keeps slipping, and flows under this load; lower it", where)


def _with_slip_of(solution: Solution, measured: CoupledSystem) -> Solution:
    """The `solution` with the slip that is `measured` among its atoms, if that changes no force."""
    system = system_of(solution.model)
    if system.discrete.lagged is None:  # slip would need a lagged field, and that does change them
        return solution
    discrete = replace(system.discrete, slip=measured.discrete.slip)
    change = np.abs(discrete.jumps.at_points - system.discrete.jumps.at_points)
    if np.any(change * system.continuum[system.space.points.elements] > 1e-12):
        return solution
    with_slip = replace(system, discrete=discrete)
    vars(with_slip)["energy"] = system.energy  # the estimate would build the same again
    return on_equal_model(solution, with_slip)


@dataclass
class _SlipNearInterface(Exception):
    """Slip at the `heads` (n, d) of `u` is near the interface. The `balls` lie ahead of it."""

    system: CoupledSystem
    u: Array
    heads: Array
    balls: Region


def _following(slip: _SlipNearInterface, planner: RelocationPlanner) -> CoupledSystem:
    """The system that goes on from where the `slip` has interrupted a solve."""
    system, u = slip.system, slip.system.completed(slip.u)
    moved = travelled(system, u, slip.heads, planner) if leaves_wakes(system, u) else None
    # In a small body the balls of the cores may lack room, and the others must then stay.
    if moved is None or _interruption(moved, cast(Array, moved.start)) is not None:
        return with_balls(system, slip.balls, slipping=True).starting_from(system, u)
    return moved


def _interruption(system: CoupledSystem, u: Array) -> _SlipNearInterface | Runaway | None:
    """What must end the solve, if slip at `u` is within `SLIP_CLEARANCE` of the interface."""
    x = system.space.centroids[slipped_elements(system, u)]
    clearances = clearance(system, x)
    if not clearances.min(initial=np.inf) < SLIP_CLEARANCE * system.host.reach:
        return None
    heads = x[np.argsort(clearances)]
    heads = heads[is_pressing(system, heads)]
    if len((balls := balls_ahead(system, x, heads)).radii):
        return _SlipNearInterface(system, u, heads, balls)
    return _blocked_error(system, x[clearances.argmin()]) if clearances.min() < 0 else None


class _FollowSlip(InstabilityPolicy):
    """A policy that interrupts the solve when slip comes within `SLIP_CLEARANCE` of the interface.

    Unless it `descends`, it follows an unstable mode only at the core of a dislocation.
    """

    stays = False
    passes_small_snaps = True

    def follows(self, system: CoupledSystem, u: Array, where: Array | None) -> bool:
        return self.descends or (where is not None and _is_dislocation_core(system, u, where))

    def watch(self, system: CoupledSystem, u: Array) -> None:
        if (cause := _interruption(system, u)) is not None:
            raise cause


def _blocked_error(system: CoupledSystem, where: Array) -> Runaway:
    """The error for slip at `where` that atoms cannot follow, with the obstacle named."""
    error = _runaway_error("the crystal slips or cracks where atoms cannot follow", where)
    name_obstacle(error, system)
    return error


def _runaway_error(cause: str, where: Array | None) -> Runaway:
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
    B = system.host.B
    gradient = system.discrete.element_gradient(space.tied(u))[:, :, near].mean(axis=-1)
    F = B[:d, :d, None] + np.pad(gradient, ((len(B) - u.shape[1], 0), (0, 0), (0, 0)))[:d]
    area = np.average(np.linalg.det(F.T), weights=space.volumes[near])
    gain = area / np.linalg.det(B[:d, :d]) - 1
    at_core = proximity.distance(system.discrete.slip.cores.x, where[None])[0] <= reach
    return bool((at_core or slipped_elements(system, u)[near].any()) and gain < CRACK_AREA_GAIN)

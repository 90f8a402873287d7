"""The fallback of `adapt` for a part that gives way when its whole load is applied at once.

A coarse mesh may slip at a load that the crystal bears, and no refinement undoes that slip. So the
mesh is adapted at half the load, and a load path leads from there to the full load.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import cast

from acfem.adaptivity.checkpoints import StepLog
from acfem.adaptivity.history import Step
from acfem.adaptivity.loop import adaptive_steps
from acfem.adaptivity.stopping import StoppingRule
from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.continuum.conditions.supports_and_loads import scaled
from acfem.continuum.contact.indenter import Indenter, withdrawn
from acfem.continuum.surroundings import HeldBody
from acfem.equilibrium.slip_detection import slip_points
from acfem.equilibrium.solving import InstabilityPolicy, find_equilibrium, solve
from acfem.errors import InstabilityError, shown, unstable, warn
from acfem.model.model import Model, system_of
from acfem.model.problem import Problem, setup_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of
from acfem.schemes.engine_terms.slits import open_slits
from .load_step import LoadStepper
from .path_following import PathFollower
from .path_state import PathState

RAMP_SHARES = [0.5, 0.75, 0.9, 1.0]
"""The parts of the full load at which the ramp solves.

The first must be low enough for a coarse mesh, yet show where the concentrations are. The
increments shrink as the crystal nears its limit, and one that fails is halved anyway.
"""
RAMP_RESOLUTION = 0.005
"""The resolution of an event on the ramp, as a part of the full load.

It equals `BAND_OF_LOAD`, since a richer model is not asked to confirm an event more closely.
"""
PAST_EVENT = "and the result lies past that; follow_load shows each event"


def may_still_slip(problem: Problem, done: Sequence[Step]) -> bool:
    """Whether the crystal can slip at a surface, and has not yet done so in the steps `done`."""
    slip = [slip_points(system_of(s.solution.model), field_of(s.solution)) for s in done[-1:]]
    return bool(setup_of(problem).surroundings.open_lines.any()) and not any(map(len, slip))


def may_close(problem: Problem) -> bool:
    """Whether a slit can close under a part of the load, as one among an engine's atoms does."""
    setup = setup_of(problem)
    return isinstance(setup.host, EngineHost) and bool(open_slits(setup).any())


def ramped_step(problem: Problem, first: Callable[[Problem], Model], rule: StoppingRule) -> Step:
    """Reach the full load of `problem` along a load path, and return the step there.

    `first` builds the first model of a problem, and `rule` governs its adaptation at half the load.
    An event on the way gives a warning, and a path that ends early raises its cause.
    """
    problem_at = partial(_scaled_problem, problem)
    *_, (start, _) = adaptive_steps(first(problem_at(RAMP_SHARES[0])), rule)
    # The elements are refined only at the full load, where the user's limits and tolerance count.
    scheme, unrefined = start.solution.model.scheme, StoppingRule(max_nodes=1)
    stepper = LoadStepper(problem_at, scheme, unrefined, None, steps_after_descent=0)
    log = StepLog("adapt", None)
    follower = PathFollower(stepper, RAMP_SHARES, RAMP_RESOLUTION, True, log, start.solution)
    try:
        *_, state = follower.walk(PathState.resumed({}, RAMP_SHARES))
    except InstabilityError:  # at the first share, as its concentrations got their atoms
        if may_close(problem):
            raise
        model = stepper.model(RAMP_SHARES[0], start.solution)
        fallen = stepper.adapt_from(model, stepper.solver("anything"))[0].solution
        warn(f"the crystal gives way below {RAMP_SHARES[0]:.0%} of this load, {PAST_EVENT}")
        follower = replace(follower, start=fallen)
        *_, state = follower.walk(PathState.resumed({}, RAMP_SHARES))
    if (error := state.failure) is not None:
        share = max(follower.done, default=RAMP_SHARES[0])
        advice = ", so lower it" if state.reason == "runaway" else ""
        error.args = (f"the part finds no rest past {share:.1%} of this load{advice}: {error}",)
        raise error
    for event in state.events[:1]:
        place = "" if event.where is None else f" at {shown(event.where, 1)}"
        warn(f"the crystal gives way at {event.load:.1%} of this load{place}, {PAST_EVENT}")
    return log.steps[-1]


def _scaled_problem(problem: Problem, share: float) -> Problem:
    """Return `problem` with the values of its supports and dead loads multiplied by `share`.

    So is the depth to which each indenter reaches.
    """
    if share == 1:
        return problem
    body, B = cast(HeldBody, setup_of(problem).surroundings).body, problem.deformation
    conditions = [
        withdrawn(each, body, B, share) if isinstance(each, Indenter) else scaled(each, share)
        for each in problem.conditions
    ]
    return Problem(problem.crystal, problem.defects, problem.deformation, problem.mesh, conditions)


class _RejectSlip(InstabilityPolicy):
    """A policy that ends the solve as soon as a trial displacement has slipped or cracked."""

    def watch(self, system: CoupledSystem, u: Array) -> None:
        if len(x := slip_points(system, u)):
            raise unstable("the crystal gives way", x[0])


def solve_without_slip(model: Model, tol: float | None) -> Solution:
    """Minimise from the start of `model`, but raise an `InstabilityError` if the part gives way.

    A fully atomistic model that starts from a coarser solution may give way, since no element can
    be the cause.
    """
    system = system_of(model)
    if system.is_all_atoms and system.start is not None:
        return solve(model, tol=tol)
    return find_equilibrium(model, system.start, tol, _RejectSlip(descends=True))

"""The control of a load path: which load comes next, and what to do when a solve fails.

A failing increment is halved until it is within the resolution. The instability is then confirmed
on a richer model and recorded as an event, and the path stops there or descends past it.
"""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from acfem.adaptivity.checkpoints import StepLog
from acfem.adaptivity.history import Step
from acfem.adaptivity.loop import Solver
from acfem.adaptivity.marking.doerfler import Marking, mark
from acfem.adaptivity.obstacles import obstacle
from acfem.adaptivity.refinement import refine
from acfem.arrays import Array
from acfem.equilibrium.buckling import BUCKLING_FACTOR_ACCURACY
from acfem.equilibrium.continuation import continued_model
from acfem.errors import Buckling, InputError, InstabilityError, SolveError, shown, warn
from acfem.model.discretisation import discretise, model_on_mesh_of
from acfem.model.model import system_of
from acfem.model.problem import setup_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of
from .descent import Runaway
from .events import Event, confirm_critical_load, solve_with_retry, solve_without_jump
from .glide.balls import balls_over, clearance, with_balls
from .load_step import REMESH_EXCESS, LoadStepper, extrapolation, node_excess
from .path_state import PathState

BAND_OF_LOAD, BAND_OF_RANGE = 5e-3, 2e-2
"""A richer model should confirm a critical load within the lesser of these two parts.

They are parts of that load and of the range of all loads. The first is the accuracy that
`follow_load` documents; a tighter one brings more searches on finer models. The second keeps the
band meaningful for loads that vary little about a large value.
"""
RETRY_SHORTENING = 4.0
"""A load that has failed is tried again once the increment to it is this many times shorter.

The length of the increment may have been the cause. Trying after every second halving finds that
out, and spares half of the failing solves where the instability is real.
"""
MAX_REPAIRS, MAX_ENRICHMENTS = 6, 2
"""How often one event gets atoms in place of a failing element, and how often a finer model.

Each repeats the search for the critical load, so both bound the time. A part may have several weak
places, which take one repair each; beyond that, the failure is taken to move with the interface.
Two enrichments give the event about five times the atoms in 2D.
"""
EVENT_RADIUS_GROWTH = 1.5
"""The factor on the atomistic radius about an event, for a finer model.

In 2D it gives 2.25 times the atoms, as in the richer model that has disagreed.
"""


@dataclass(frozen=True)
class PathFollower:
    """Takes the steps to the `loads`, from any solution `start`, and adds them to the `log`.

    An increment that fails is halved until it is within the `resolution`. Then there is an event,
    past which the path goes on if it `descends`. The methods map one `PathState` to the next, and
    change nothing but the `log`.
    """

    stepper: LoadStepper
    loads: list[float]
    resolution: float
    descends: bool
    log: StepLog
    start: Solution | None

    @property
    def done(self) -> list[float]:
        """The load of each finished step."""
        return [record["load"] for record in self.log.records]

    def walk(self, state: PathState) -> Iterator[PathState]:
        """Go as far along the loads as possible, and yield the state after each attempt."""
        while state.pending and state.reason == "finished":
            load, steps = state.pending[-1], self.log.steps
            gap = abs(load - self.done[-1]) if steps else 0.0
            near = gap <= max(self.resolution, 4 * np.spacing(abs(load)))
            if not near and state.failed.get(load, math.inf) < RETRY_SHORTENING * gap:
                state = replace(state, pending=(*state.pending, (self.done[-1] + load) / 2))
                continue
            if steps:
                self.stepper.require_alike(load, steps[-1].solution)
            known = len(state.events)
            try:
                state = self._try_increment(state, gap, near)
                if len(state.events) > known and state.reason == "finished":
                    yield state  # the event is written before the long descent
                    state = self._past_event(state)
            except (SolveError, InputError) as error:
                if not steps:
                    raise
                state = state.ended("failed", error)
            yield state

    def _try_increment(self, state: PathState, gap: float, near: bool) -> PathState:
        """Attempt the next load, which lies `gap` beyond the last step.

        `near` says that `gap` is within the resolution. If it is not, a failure is only noted, and
        `walk` halves the increment.
        """
        try:
            return self._take_step(state, near)
        except Runaway as error:
            return state.ended("runaway", error)
        except SolveError as error:
            state = replace(state, failed={**state.failed, state.pending[-1]: gap})
            if self.log.steps and not near:
                return state
            if self.log.steps and isinstance(error, InstabilityError):
                return self._at_instability(state, error)
            raise

    def _moves(self, state: PathState) -> str:
        """What may move in a step; see `LoadStepper.solver`."""
        has_moved = state.events or self.start or self._has_dislocations
        return "glide" if self.descends and has_moved else "nothing"

    @cached_property
    def _has_dislocations(self) -> bool:
        """Whether the problem is a body with dislocations, which glide from the first load on."""
        return setup_of(self.stepper.problem_at(self.loads[0])).dislocations is not None

    def _take_step(self, state: PathState, near: bool) -> PathState:
        """Solve at the next load, and make the mesh anew if it no longer suits that load.

        A mesh whose nodes have doubled at this load counts as new already.
        """
        stepper, steps, load, excess = self.stepper, self.log.steps, state.pending[-1], state.excess
        solver = stepper.solver(self._moves(state), steps[-1].solution if steps else None)
        if steps:
            # A gliding dislocation hops, so its last move says nothing of the next.
            steady = self._moves(state) == "nothing"
            increment = extrapolation(self.done, steps, load) if steady else 0.0
            model = stepper.model(load, steps[-1].solution, increment)
            solver = partial(solve_with_retry, solver) if near else solver
            solver = partial(solve_without_jump, solver, model) if steady else solver
            step, reason = stepper.adapt_from(model, solver)
        elif self.start is not None:
            model = continued_model(stepper.problem_at(load), stepper.scheme, self.start)
            step, reason = stepper.adapt_from(model, solver, self.start)
        else:
            model = discretise(stepper.problem_at(load), stepper.scheme, stepper.atomistic_radius)
            first: Solver | str = (
                stepper.solver("anything") if self._has_dislocations else "descend"
            )
            step, reason = stepper.adapt_from(model, first)
            remeshes = not (stepper.rule.has_tolerance or self._has_dislocations)
            excess = node_excess(step.estimate) if remeshes else math.inf
        if math.isfinite(excess) and steps and load in self.loads:
            doubled = step.solution.n_nodes > 2 * steps[-1].solution.n_nodes
            if doubled or node_excess(step.estimate) > REMESH_EXCESS * excess:
                step = step if doubled else stepper.remesh(step)
                excess = node_excess(step.estimate)
        stepper.rule.warn_if_short(step.estimate, reason, f"at the load {load:g} the run")
        return self._log_step(replace(state, excess=excess), step)

    def _log_step(self, state: PathState, step: Step) -> PathState:
        """Add the `step` at the next load to the log, and take that load off the pending ones."""
        load, pending = state.pending[-1], state.pending[:-1]
        failed = {key: gap for key, gap in state.failed.items() if key in pending}
        state = replace(state, pending=pending, failed=failed)
        self.log.add(step, state.record(load, self.loads))
        return state

    def _at_instability(self, state: PathState, cause: InstabilityError) -> PathState:
        """Confirm and record the event between the last step and the next load.

        If the richer model disagrees about the first event, the path goes back instead, and
        approaches it again on a finer model. For buckling, the error that each of the two meshes
        may have in the buckling factor is allowed for.
        """
        load, steps, where = state.pending[-1], self.log.steps, cause.where
        critical, system = (self.done[-1] + load) / 2, system_of(steps[-1].solution.model)
        self.log.redraw(len(steps) - 1)
        if where is not None and clearance(system, where[None])[0] < 0:
            return self._at_failed_element(state, system, critical, where)
        error, buckling = abs(load - critical), isinstance(cause, Buckling)
        if where is not None or buckling:
            wanted = min(BAND_OF_LOAD * abs(critical), BAND_OF_RANGE * np.ptp(self.loads))
            band = max(self.resolution, wanted)
            since, moves = state.since_event, self._moves(state)
            solver, steady = self.stepper.solver(moves, steps[-1].solution), moves == "nothing"
            path = self.stepper.problem_at, self.done[since:], steps[since:]
            error = confirm_critical_load(*path, critical, band, solver, steady)
            state = replace(state, confirmations=state.confirmations + 1)
            rough = error > band + buckling * 2 * BUCKLING_FACTOR_ACCURACY * abs(critical)
            may_enrich = rough and not state.events and state.confirmations <= MAX_ENRICHMENTS
            if may_enrich and (retaken := self._retake_on(state, _finer_system(steps[-1], where))):
                return retaken
            if math.isinf(error):
                warn(f"no richer model confirms the critical load {critical:.6g}; raise max_nodes")
        event = Event(critical, where, error, len(steps) - 1, buckling)
        state = replace(state, events=(*state.events, event))
        if self.descends and isinstance(cause, Buckling) and cause.hidden:
            return state.ended("unstable", cause)
        return state if self.descends else replace(state, reason="unstable")

    def _at_failed_element(
        self, state: PathState, system: CoupledSystem, load: float, where: Array
    ) -> PathState:
        """Put atoms `where` an element of `system` has failed at `load`, and go back to try again.

        If there is no room for them, or after `MAX_REPAIRS`, the path ends with a warning and an
        event of infinite uncertainty.
        """
        balls = balls_over(system, where[None])
        state, room = replace(state, repairs=state.repairs + 1), len(balls.radii) > 0
        may_repair = room and state.repairs <= MAX_REPAIRS
        if may_repair and (retaken := self._retake_on(state, with_balls(system, balls))):
            return retaken
        failure = InstabilityError(
            f"what fails is a finite element at {shown(where, 3)}, so that load depends on the "
            f"mesh and is no physical event. {_advice(system) if room else obstacle(system, where)}"
        )
        failure.where = where
        warn(f"at the load {load:.6g}, {failure}")
        event = Event(load, where, math.inf, len(self.log.steps) - 1)
        return replace(state, events=(*state.events, event), reason="element", failure=failure)

    def _past_event(self, state: PathState) -> PathState:
        """Let the crystal fall to its next minimum at the load that has failed."""
        load, stepper = state.pending[-1], self.stepper
        pending = (*(each for each in state.pending[:-1] if each in self.loads), load)
        state = replace(state, pending=pending, failed={}, repairs=0, excess=math.inf)
        try:
            model = stepper.model(load, self.log.steps[-1].solution)
            return self._log_step(state, stepper.adapt_from(model, stepper.solver("anything"))[0])
        except InstabilityError as error:
            return state.ended("runaway", error)

    def _retake_on(self, state: PathState, better: CoupledSystem) -> PathState | None:
        """Solve an earlier step again on a `better` system, and withdraw the steps after it.

        It goes back by 0, 1, 3, 7 or 15 steps, but not past an event, until that system is stable.
        The result is None if it is stable at none of them.
        """
        last, solver = len(self.log.steps) - 1, self.stepper.solver(self._moves(state))
        indices = {max(last - back, state.since_event) for back in (0, 1, 3, 7, 15)}
        for index in sorted(indices, reverse=True):
            old = self.log.steps[index].solution
            before = system_of(old.model)
            with suppress(InstabilityError):
                model = model_on_mesh_of(better, old.model.problem, before, field_of(old))
                step = self.stepper.adapt_from(model, solver)[0]
                pending = (*state.pending, *self.done[index:][::-1])
                self.log.keep(index)
                state = replace(state, pending=pending, failed={}, excess=math.inf)
                return self._log_step(state, step)
        return None


def _finer_system(step: Step, where: Array | None) -> CoupledSystem:
    """The system of `step` with more atoms around any point `where`, and with finer elements.

    It marks more than the default fraction, since each new search for the event is costly.
    """
    marks, system = mark(step.estimate, Marking(fraction=0.6)), system_of(step.solution.model)
    region = system.region
    around = where is not None and np.linalg.norm(region.centres - where, axis=1) <= region.radii
    layers = (EVENT_RADIUS_GROWTH - 1) * system.scheme.extent * region.spacings * around
    return system_of(refine(step.solution.model, replace(marks, layers=layers)))


def _advice(system: CoupledSystem) -> str:
    """What to tell the user if elements keep failing although atoms have room to replace them."""
    if system.scheme.seamless:
        return "More fail as atoms replace them, so the crystal there is near its ideal strength"
    return (
        f"The failure moves with the interface of {type(system.scheme).__name__}. Use BGFC(), "
        "which has neither a sharp interface nor ghost forces"
    )

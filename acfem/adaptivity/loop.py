"""The adaptive loop, which repeats: solve, estimate, decide whether to stop, and refine.

It is a generator of steps, and writes nothing. `adapt` runs it once, and a load path at each load.
"""

import itertools
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from acfem import limits
from acfem.equilibrium.continuation import keep_if_solved
from acfem.equilibrium.solving import solve
from acfem.errors import InstabilityError
from acfem.estimators.concentrations import can_take_atoms
from acfem.estimators.estimate import error_field_of, estimate
from acfem.model.model import Model, system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution
from .buckling_mode import resolve_buckling_mode
from .goals import SeminormGoal
from .history import Step, engine_calls
from .obstacles import name_lack_of_room, name_obstacle
from .refinement import with_more_atoms
from .remedy import next_model
from .stopping import DEFAULT_NODES, StoppingRule

Solver = Callable[[Model, float | None], Solution]
"""A function that solves a model to a given H1 accuracy, or with None to its default one."""
SOLVER_SHARE, LOOSEST_SOLVE = 1e-2, 1e-5
"""The H1 error that the solver may leave: as a part of the tolerance, and at most, in `a^(d/2)`.

A hundredth does not show in the total error, and further digits cost Newton steps. The upper bound
keeps a loose tolerance from ending a solve so far from the minimum that the residual would enter
the estimators.
"""
INSTABILITY_DOUBLINGS = 2
"""How often the atomistic radius is doubled to see whether an instability is real.

Two doublings give 16 times the atoms in 2D and 64 times in 3D. More would make the answer slow for
a crystal that is indeed unstable.
"""


def adaptive_steps(
    model: Model,
    rule: StoppingRule,
    on_instability: str | Solver = "descend",
    initial: Solution | None = None,
) -> Iterator[tuple[Step, str]]:
    """Yield each step from `model` on, with the reason to stop there or the empty string.

    `on_instability` is that of `solve`, or a `Solver` to use in its place. If `initial` solves the
    `model` already, it is the first step's solution. A step is yielded a second time, with the
    reason "saturated", if refining it turns out to change nothing.
    """
    limit = limits.MAX_NODES[system_of(model).space.dim]
    limits.require("max_nodes", rule.max_nodes, limit, "ask for fewer")
    start, calls = time.perf_counter(), engine_calls(model.problem)
    model = resolve_buckling_mode(model, rule)
    for count in itertools.count(1):
        solution = _solve_adding_atoms(model, rule, on_instability)
        if initial is not None and count == 1:
            solution = keep_if_solved(solution, initial, _solver_tolerance(system_of(model), rule))
        eta = estimate(solution)
        eta = replace(eta, solution=error_field_of(eta).solution)
        del solution  # frees the energy terms, which the error field's copy does not hold
        reason, remedy = rule.decide(eta, count)
        seconds = time.perf_counter() - start
        step = Step(eta.solution, eta, seconds, engine_calls(model.problem) - calls)
        yield step, reason
        if remedy is None:
            return
        start, calls = time.perf_counter(), engine_calls(model.problem)
        if (finer := next_model(remedy, rule.max_nodes, rule.has_tolerance)) is None:
            yield step, "saturated"
            return
        model = finer


def steps_after(
    done: Sequence[Step], rule: StoppingRule, on_instability: str | Solver
) -> Iterator[tuple[Step, str]]:
    """Yield the last of the steps `done` with its reason, then the steps that follow it."""
    reason, remedy = rule.decide(done[-1].estimate, len(done))
    rest, last = replace(rule, max_steps=rule.max_steps - len(done)), done[-1]
    yield last, reason
    if remedy is None:
        return
    if (finer := next_model(remedy, rule.max_nodes, rule.has_tolerance)) is None:
        yield last, "saturated"
    else:
        yield from adaptive_steps(finer, rest, on_instability)


def _solve_adding_atoms(model: Model, rule: StoppingRule, on_instability: str | Solver) -> Solution:
    """Solve `model`, and try again with more atoms after an instability.

    An element that fails at a surface is replaced by atoms. Too small an atomistic region can also
    be unstable where the crystal is not, so with "descend" its radius is doubled. The error is
    raised when the doublings, the room or the nodes are used up.
    """
    tol = _solver_tolerance(system_of(model), rule)
    doublings = INSTABILITY_DOUBLINGS if on_instability == "descend" else 0
    while True:
        try:
            if callable(on_instability):
                return on_instability(model, tol)
            return solve(model, tol=tol, on_instability=on_instability)
        except InstabilityError as error:
            system, where = system_of(model), error.where
            # An element that fails at a surface tells nothing of the crystal there.
            at_surface = where is not None and can_take_atoms(system, where[None])[0]
            wider = with_more_atoms(system, where) if at_surface or doublings else None
            if wider is not None:
                model, doublings = Model(model.problem, wider), doublings - (not at_surface)
                if model.n_nodes <= 2**INSTABILITY_DOUBLINGS * max(rule.max_nodes, DEFAULT_NODES):
                    continue
            reach = system.host.reach
            if (
                where is not None
                and system.space.domain.largest_room(where[None], reach)[0] < reach
            ):
                name_obstacle(error, system)
            elif doublings and wider is None and where is not None:
                name_lack_of_room(error, system)
            raise


def _solver_tolerance(system: CoupledSystem, rule: StoppingRule) -> float | None:
    """The H1 error that the solver may leave, or None for its default.

    Only a tolerance on the H1 error says how accurate the solve must be. Without one, an engine
    gets the loosest, since each further digit takes as many calls as the last.
    """
    space, allowed = system.space, rule.tol
    loosest = LOOSEST_SOLVE * space.lattice.spacing ** (space.dim / 2)
    default = loosest if system.discrete.calls_engine else None
    if not isinstance(rule.goal, SeminormGoal):
        return default
    if rule.rtol and system.start is not None:
        squares = space.squares(system.start)[system.discrete.solid]
        allowed = max(allowed, rule.rtol * float(np.sqrt(squares.sum())))
    return min(SOLVER_SHARE * allowed, loosest) or default

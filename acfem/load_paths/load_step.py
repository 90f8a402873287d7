"""One step of a load path: the model at the next load, its solver, and the adaptation of its mesh.

`PathFollower` decides which load comes next, and calls a `LoadStepper` to solve it.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acfem.adaptivity.buckling_mode import resolve_buckling_mode, solve_without_buckling
from acfem.adaptivity.history import Step, engine_calls
from acfem.adaptivity.loop import Solver, adaptive_steps
from acfem.adaptivity.marking.doerfler import mark
from acfem.adaptivity.marking.marks import Marks
from acfem.adaptivity.marking.surfaces import with_concentrations
from acfem.adaptivity.refinement import refine
from acfem.adaptivity.remedy import is_same
from acfem.adaptivity.stopping import DEFAULT_NODES, StoppingRule
from acfem.arrays import Array, instance
from acfem.errors import InputError, InstabilityError, SolveError
from acfem.estimators.estimate import Estimate, squared_errors
from acfem.model.discretisation import discretise, model_on_mesh_of
from acfem.model.model import Model, system_of
from acfem.model.problem import Problem, setup_of
from acfem.results.solution import Solution, field_of
from acfem.schemes.scheme import Scheme
from .descent import descend

REMESH_EXCESS = 2.0
"""A mesh is made anew once its `node_excess` is this many times what it was when it was made.

That costs a whole adaptive run, so it waits until the same elements could about halve the error.
"""
DESCENT_NODE_FACTOR = 1.5
"""One descent may add this many times `max_nodes` nodes, or `DEFAULT_NODES` if that is more.

A defect that has more than doubled the model is taken to run without end. A smaller value would end
paths whose dislocations do come to rest, and a larger one only delays the message.
"""
STEPS_AFTER_DESCENT = 2
"""How often the elements are refined after a descent has taken a model past its limits.

The moved defect lies among elements that were graded for its old place. Each refinement solves a
large model, so there are few.
"""
MAX_CONCENTRATION_STEPS = 30
"""The most steps that one load spends on concentrations.

It is only a guard against an endless loop: 30 halvings take the largest body to the atomic scale.
"""
MAX_EXTRAPOLATION = 2.5
"""The longest increment that is extrapolated, as a multiple of the one before.

It admits the doubling that can follow a halved increment. Further out, the line through two nearby
solutions would magnify their errors.
"""


@dataclass(frozen=True)
class LoadStepper:
    """The family of problems `problem_at`, with the means to discretise, solve and adapt each."""

    problem_at: Callable[[float], Problem]
    scheme: Scheme
    rule: StoppingRule
    atomistic_radius: float | None
    steps_after_descent: int = STEPS_AFTER_DESCENT

    def solver(self, moves: str, before: Solution | None = None) -> Solver:
        """A solver that raises an `InstabilityError` for any change but what `moves` allows.

        With "nothing" every instability is an error, with "glide" existing dislocations may move,
        and with "anything" the crystal falls to its next minimum. `before` is the path's last
        solution.
        """
        if moves == "nothing":
            return partial(solve_without_buckling, before)
        return descending_solver(self.rule, glide_only=moves == "glide")

    def require_alike(self, load: float, before: Solution) -> None:
        """Refuse a problem at `load` that has another body or other defects than `before`."""
        try:
            problem = self.problem_at(load)
        except InstabilityError:  # of the perfect crystal: that is an event, which the step finds
            return
        instance("the result of problem_at", problem, Problem, "a Problem")
        new, old = (
            (getattr(p.mesh, "p", ()), setup_of(p).centres(), setup_of(p).surroundings.open_lines)
            for p in (problem, before.model.problem)
        )
        if not all(map(np.array_equal, new, old)):
            message = "the mesh, its surfaces and the defects must be the same at every load"
            raise InputError(message)

    def model(self, load: float, before: Solution, increment: Array | float = 0.0) -> Model:
        """The problem at `load` on the mesh of `before`, which starts at its `u + increment`."""
        problem, system = self.problem_at(load), system_of(before.model)
        model = model_on_mesh_of(system, problem, system, field_of(before) + increment)
        return resolve_buckling_mode(model, self.rule)

    def adapt_from(
        self, model: Model, solver: Solver | str, initial: Solution | None = None
    ) -> tuple[Step, str]:
        """Run the adaptive loop from `model`, and return its last step and its reason to stop.

        Whatever the limits say, the concentrations are then refined until they have atoms, since it
        is there that a part breaks. If the loop ended with a first solve that added atoms, the
        elements about those are refined too, unless the atoms have travelled and had their elements
        graded on the way. The step's cost covers all of this.
        """
        calls = engine_calls(model.problem)
        steps = list(adaptive_steps(model, self.rule, solver, initial))
        (step, reason), seconds = steps[-1], sum(step.seconds for step in dict(steps))
        before, after = (system_of(each).region for each in (model, step.solution.model))
        is_graded = system_of(step.solution.model).discrete.lagged is not None
        followed_slip = len(after.radii) > len(before.radii) and len(steps) == 1 and not is_graded
        for count in range(MAX_CONCENTRATION_STEPS):
            marks = with_concentrations(Marks(step.solution, np.zeros(0, int)), step.estimate, 1.0)
            if followed_slip and count < self.steps_after_descent:
                marks = replace(mark(step.estimate), layers=0)
            model = step.solution.model
            if not marks or is_same(finer := refine(model, marks), model):
                break
            step = next(adaptive_steps(finer, StoppingRule(max_steps=1), solver))[0]
            seconds += step.seconds
        return replace(step, seconds=seconds, calls=engine_calls(model.problem) - calls), reason

    def remesh(self, step: Step) -> Step:
        """Solve the load of `step` on a mesh adapted from scratch, and return the better step."""
        problem, old = step.solution.model.problem, system_of(step.solution.model)
        first = system_of(discretise(problem, self.scheme, self.atomistic_radius))
        with suppress(SolveError):  # a coarse model may not bear the load
            model = Model(problem, first.starting_from(old, field_of(step.solution)))
            new = self.adapt_from(model, self.solver("nothing"))[0]
            if squared_errors(new.estimate).sum() < squared_errors(step.estimate).sum():
                return replace(
                    new, seconds=step.seconds + new.seconds, calls=step.calls + new.calls
                )
        return step


def descending_solver(rule: StoppingRule, glide_only: bool) -> Solver:
    """`descend`, with the nodes that the `rule` allows it."""
    more_nodes = DESCENT_NODE_FACTOR * max(rule.max_nodes, DEFAULT_NODES)
    return partial(descend, glide_only=glide_only, more_nodes=more_nodes)


def extrapolation(loads: Sequence[float], steps: Sequence[Step], load: float) -> Array | float:
    """The change of `u` up to `load` along the line through the last two `steps`, or zero.

    It is used only with atoms at a surface, which a support's whole increment would otherwise push
    over a barrier. Both steps must have the same mesh.
    """
    if len(steps) < 2 or abs(load - loads[-1]) >= MAX_EXTRAPOLATION * abs(loads[-1] - loads[-2]):
        return 0.0
    older, last = (step.solution for step in steps[-2:])
    space = system_of(last.model).space
    if not (space.strip.elements.any() and np.array_equal(system_of(older.model).space.x, space.x)):
        return 0.0
    return (load - loads[-1]) / (loads[-1] - loads[-2]) * (field_of(last) - field_of(older))


def node_excess(estimate: Estimate) -> float:
    """The elements' error, over the least that the same number of elements could have.

    It is one if all indicators are equal, and grows as the mesh ceases to suit the solution.
    """
    space = system_of(estimate.solution.model).space
    squares, order = estimate.indicators[~space.atomic], 2 * space.degree / space.dim
    if not squares.any():
        return 1.0
    # Cut into n pieces, an element keeps n^-order of its squared error.
    least = np.sum(squares ** (1 / (1 + order))) ** (1 + order) / len(squares) ** order
    return float(np.sqrt(squares.sum() / least))

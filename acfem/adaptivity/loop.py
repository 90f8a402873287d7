"""The adaptive loop: solve, estimate, mark, refine."""

import itertools
import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from .. import limits
from ..arrays import number, positive
from ..errors import InputError, InstabilityError
from ..estimators.estimate import Estimate, estimate
from ..io.files import PathLike, require_writable
from ..model.discretisation import discretise
from ..model.export import suffix
from ..model.model import Model, system_of
from ..model.problem import Problem
from ..model.solution import Solution
from ..model.solving import solve
from ..schemes.scheme import Scheme
from .leap import leap
from .marking import Marking, Marks, mark
from .refinement import refine, widened
from .run import Run, Step, history, save_series

DEFAULT_NODES = 5000
SOLVER_SHARE, LOOSEST_SOLVE = 1e-3, 1e-5
"""The solver's own error: as a part of the tolerance, and at most, in `a^(d/2)`."""
DOUBLINGS = 2
"""How often the atomistic radius is doubled to see if an instability is real."""


def adapt(
    problem: Problem,
    scheme: Scheme,
    *,
    max_nodes: int | None = None,
    tol: float | None = None,
    max_radius: float | None = None,
    max_steps: int = 100,
    atomistic_radius: float | None = None,
    radius: float | None = None,
    around: ArrayLike | None = None,
    marking: Marking | None = None,
    on_instability: str = "descend",
    output: PathLike | None = None,
    progress: bool | None = None,
) -> Run:
    """Refine until a step has more than `max_nodes` nodes or an `estimate.error` of at most `tol`.

    `max_nodes` is by default 5000, or 100,000 if `tol` is given. The domain does not grow past
    `max_radius`. `atomistic_radius`, `radius` and `around` set the first model, as in `discretise`,
    and `on_instability` is that of `solve`. Far from `tol`, and unless `marking` is given, one step
    refines by several levels.

    With `output`, a .pvd path, each step is written as it ends. Any exception, Ctrl-C included,
    carries the finished steps as its `run`. `progress` is by default shown on a terminal only.
    """
    goal = Goal(max_nodes, tol, max_radius, max_steps, marking)
    if output is not None:
        suffix(output, (".pvd", ".csv"))
        require_writable(output)
    model = discretise(problem, scheme, atomistic_radius, radius, around=around)
    if model.radius is not None and model.radius > goal.radius:
        if radius is not None:
            raise InputError("radius exceeds max_radius; lower the one or raise the other")
        model = discretise(problem, scheme, atomistic_radius, int(goal.radius), around=around)
    steps: list[Step] = []
    try:
        with progress_line(progress) as show:
            for step, reason in goal.steps(model, on_instability):
                steps.append(step)
                show(step)
                if output is not None:
                    save_series(output, steps, history(steps), range(len(steps)), len(steps) - 1)
                stop_reason = reason
    except BaseException as error:
        why = "failed" if isinstance(error, Exception) else "interrupted"
        error.run = Run(tuple(steps), why)  # type: ignore[attr-defined]
        raise
    return Run(tuple(steps), stop_reason)


class Goal:
    """When to stop refining; see `adapt`."""

    def __init__(
        self,
        max_nodes: int | None,
        tol: float | None,
        max_radius: float | None = None,
        max_steps: int = 100,
        marking: Marking | None = None,
    ) -> None:
        if max_nodes is None:
            max_nodes = DEFAULT_NODES if tol is None else 20 * DEFAULT_NODES
        self.nodes = number("max_nodes", max_nodes, 1)
        self.tol = None if tol is None else positive("tol", tol)
        unbounded = max_radius in (None, math.inf)
        self.radius = math.inf if unbounded else number("max_radius", max_radius, 1)
        self.max_steps = number("max_steps", max_steps, 1)
        self.marking = marking

    def steps(self, model: Model, on_instability: str = "descend") -> Iterator[tuple[Step, str]]:
        """Each step from `model` on, with the reason to stop there or the empty string."""
        limit = limits.MAX_NODES[system_of(model).space.dim]
        limits.require("max_nodes", self.nodes, limit, "ask for fewer")
        start = time.perf_counter()
        for count in itertools.count(1):
            eta = _without_terms(estimate(self._solve(model, on_instability)))
            reason, marks = self._decide(eta, count)
            yield Step(eta.solution, eta, time.perf_counter() - start), reason
            if marks is None:
                return
            start = time.perf_counter()
            model = refine(eta.solution.model, marks)

    def _solve(self, model: Model, on_instability: str) -> Solution:
        """Too few atoms can fake an instability; it counts when it outlasts a few doublings."""
        lattice = system_of(model).space.lattice
        loosest = LOOSEST_SOLVE * lattice.spacing ** (lattice.dim / 2)
        tol = self.tol and min(SOLVER_SHARE * self.tol, loosest)
        for _ in range(DOUBLINGS if on_instability == "descend" else 0):
            try:
                return solve(model, tol=tol, on_instability=on_instability)
            except InstabilityError:
                wider = widened(system_of(model))
                model = model if wider is None else Model(model.problem, wider)
                if wider is None or model.n_nodes > 2**DOUBLINGS * max(self.nodes, DEFAULT_NODES):
                    raise
        return solve(model, tol=tol, on_instability=on_instability)

    def _decide(self, eta: Estimate, count: int) -> tuple[str, Marks | None]:
        system = system_of(eta.solution.model)
        if self.tol is not None and eta.error <= self.tol:
            return "tol", None
        if eta.solution.n_nodes > self.nodes:
            return "max_nodes", None
        if count >= self.max_steps:
            return "max_steps", None
        # A uniform strain is exact on any mesh; what is left is the solver's own error.
        if eta.error * system.medium.modulus**0.5 <= 10 * system.parts.tolerance().wanted:
            return "saturated", None
        marks = None
        if self.tol is not None and self.marking is None:
            marks = leap(eta, self.tol, self.nodes)
        marks = marks or mark(eta, self.marking)
        room = system.space.domain.growths(system.scheme.growth, self.radius)
        # Once truncation outweighs the rest, more nodes in this domain would be wasted.
        if marks.grow and not room and eta.truncation > eta.modelling + eta.coarsening:
            return "max_radius", None
        marks = replace(marks, grow=min(marks.grow, room))
        return ("", marks) if marks else ("saturated", None)


def _without_terms(eta: Estimate) -> Estimate:
    """A run keeps many models; their terms are large, and are quickly built again."""
    model = eta.solution.model
    lean = Model(model.problem, replace(system_of(model)))
    return replace(eta, solution=replace(eta.solution, model=lean))


@contextmanager
def progress_line(wanted: bool | None) -> Iterator[Callable[[Step], Any]]:
    """A function that shows a finished step on standard error, if `wanted` or on a terminal."""
    if not (sys.stderr is not None and sys.stderr.isatty() if wanted is None else wanted):
        yield lambda step: None
        return
    from tqdm import tqdm

    with tqdm(desc="acfem", bar_format="{desc}: {n} steps in {elapsed}{postfix}") as bar:

        def show(step: Step) -> None:
            text = f"{step.solution.n_nodes} nodes, error {step.estimate.error:.2e}"
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        yield show

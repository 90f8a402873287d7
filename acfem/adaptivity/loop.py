"""The adaptive loop: solve, estimate, mark, refine."""

from __future__ import annotations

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
from ..estimators.estimate import estimate
from ..io.files import PathLike, require_writable
from ..model.discretisation import discretise
from ..model.export import suffix
from ..model.model import Model
from ..model.problem import Problem
from ..model.solution import Solution
from ..model.solving import solve
from ..schemes.scheme import Scheme
from .leap import leap
from .marking import Marking, Marks, mark
from .refinement import refine, widened
from .run import Run, Step, history, save_series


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
            max_nodes = 5000 if tol is None else 100_000
        self.nodes = number("max_nodes", max_nodes, 1)
        self.tol = None if tol is None else positive("tol", tol)
        unbounded = max_radius in (None, math.inf)
        self.radius = math.inf if unbounded else number("max_radius", max_radius, 1)
        self.max_steps = number("max_steps", max_steps, 1)
        self.marking = marking

    def steps(self, model: Model, on_instability: str = "descend") -> Iterator[tuple[Step, str]]:
        """Each step from `model` on, with the reason to stop there or the empty string."""
        limit = limits.MAX_NODES[model.problem._medium.lattice.dim]
        limits.require("max_nodes", self.nodes, limit, "ask for fewer")
        start, count = time.perf_counter(), 0
        while True:
            solution = self._solve(model, on_instability)
            step = Step(solution, estimate(solution), 0.0)
            count += 1
            reason, marks = self._decide(step, count)
            solution.model._release()
            yield replace(step, seconds=time.perf_counter() - start), reason
            if marks is None:
                return
            start = time.perf_counter()
            model = refine(solution.model, marks)

    def _solve(self, model: Model, on_instability: str) -> Solution:
        """Too few atoms can fake an instability; it counts when it outlasts two doublings."""
        lattice = model.problem._medium.lattice
        tol = self.tol and min(1e-3 * self.tol, 1e-5 * lattice.spacing ** (lattice.dim / 2))
        doublings = 2 if on_instability == "descend" else 0
        while True:
            try:
                return solve(model, tol=tol, on_instability=on_instability)
            except InstabilityError:
                wider = widened(model) if doublings else None
                if wider is None or wider.n_nodes > 4 * max(self.nodes, 5000):
                    raise
                model, doublings = wider, doublings - 1

    def _decide(self, step: Step, count: int) -> tuple[str, Marks | None]:
        model, eta = step.solution.model, step.estimate
        if self.tol is not None and eta.error <= self.tol:
            return "tol", None
        if model.n_nodes > self.nodes:
            return "max_nodes", None
        if count >= self.max_steps:
            return "max_steps", None
        # A uniform strain is exact on any mesh; what is left is the solver's own error.
        if eta.error * model.problem._medium.modulus**0.5 <= 10 * model._parts.tolerance().wanted:
            return "saturated", None
        marks = None
        if self.tol is not None and self.marking is None:
            marks = leap(eta, self.tol, self.nodes)
        marks = marks or mark(eta, self.marking)
        largest = min(self.radius, limits.RADIUS[model._space.dim])
        if model.radius is not None and model.radius * model.scheme._growth**marks.grow > largest:
            room = max(0, int(math.log(largest / model.radius, model.scheme._growth) + 1e-9))
            # Once truncation outweighs the rest, more nodes in this domain would be wasted.
            if not room and eta.truncation > eta.modelling + eta.coarsening:
                return "max_radius", None
            marks = replace(marks, grow=room)
        return ("", marks) if marks else ("saturated", None)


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

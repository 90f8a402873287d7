"""Load stepping: follow an equilibrium until it becomes unstable."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, finite, instance, positive
from ..continuum.conditions import Boundary, boundary_facets
from ..errors import InputError, InstabilityError
from ..io.files import PathLike
from ..io.plots import plot_curves
from ..meshing.named_points import named_points
from ..model.continuation import continued
from ..model.discretisation import discretise, rediscretised
from ..model.model import Model, system_of
from ..model.problem import Problem, setup_of
from ..model.solution import Solution, field_of
from ..schemes.scheme import Scheme
from .checkpoints import Journal, State
from .goals import Quantity
from .progress import progress_line
from .run import Step, as_text, history, save_series
from .steps import adaptive_steps
from .stopping import Rule


@dataclass(frozen=True, eq=False, repr=False)
class LoadPath:
    """The stable states of `follow_load`: one of the `steps` for each of the `loads`.

    `critical_load` is where stability was lost, or None if it never was.
    """

    loads: Array
    steps: tuple[Step, ...]
    critical_load: float | None

    def reactions(self, boundary: Boundary) -> Array:
        """The supports' force on `boundary` at each load, (loads, m)."""
        return np.array([step.solution.reaction(boundary) for step in self.steps])

    def displacements(self, boundary: Boundary) -> Array:
        """The mean displacement of `boundary` at each load, (loads, m)."""
        return np.array([_mean_on(step.solution, boundary) for step in self.steps])

    def history(self) -> dict[str, list[Any]]:
        """The table's columns by name, with one entry a load."""
        return {"load": self.loads.tolist()} | history(self.steps)

    def save(self, path: PathLike) -> None:
        """Like `Run.save`. ParaView's time is the load if that rises, else the step's number."""
        save_series(path, self.steps, self.history(), _times(self.loads))

    def plot(self, boundary: Boundary | None = None, component: int = -1, ax: Any = None) -> Any:
        """Draw the reaction of `boundary`, or if it is not held the load, over its displacement.

        Without a boundary, draw the energy over the load.
        """
        if boundary is None:
            curves = {"energy": (self.loads, np.array(self.history()["energy"]))}
            return plot_curves(curves, "load", "energy", ax, log=False)
        reaction = self.reactions(boundary)[:, component]
        name, force = ("reaction", reaction) if reaction.any() else ("load", self.loads)
        label = boundary if isinstance(boundary, str) else "boundary"
        curves = {label: (self.displacements(boundary)[:, component], force)}
        return plot_curves(curves, "displacement", name, ax, log=False)

    def __str__(self) -> str:
        return f"{as_text(self.history())}\ncritical load: {self.critical_load}"


def follow_load(
    problem_at: Callable[[float], Problem],
    loads: ArrayLike,
    scheme: Scheme,
    *,
    max_nodes: int | None = None,
    tol: float | None = None,
    resolution: float | None = None,
    atomistic_radius: float | None = None,
    progress: bool | None = None,
    rtol: float | None = None,
    goal: Quantity = None,
    output: PathLike | None = None,
    initial: Solution | PathLike | None = None,
) -> LoadPath:
    """Solve `problem_at(load)` for each of the `loads`, each from the state and mesh before it.

    The problems may differ in deformation and conditions only. At each load the mesh is adapted to
    `max_nodes`, or to `tol` or `rtol` in the `goal`, as in `adapt`. Where the equilibrium is lost,
    the increment is halved until the critical load is known within `resolution`, by default a
    thousandth of the loads' range. An exception carries the path so far as its `run`.

    With `output`, each load's step is written as it ends. `initial` is a solution from which the
    first load is reached, or an earlier `output` to resume, as in `adapt`. The `loads` must then
    be the earlier ones, and may go on further.
    """
    targets = finite("loads", loads)
    if targets.ndim != 1 or len(targets) == 0 or not callable(problem_at):
        raise InputError("follow_load takes a function of the load, then a list of loads")
    finest = 1e-3 * np.ptp(targets) if resolution is None else positive("resolution", resolution)
    rule = Rule.of(max_nodes, tol, rtol, goal)
    journal = Journal("follow_load", output)
    start = journal.start(initial, lambda state: problem_at(state["load"]), scheme)
    steps, done = journal.steps, [state["load"] for state in journal.states]

    def so_far(critical: float | None = None) -> LoadPath:
        return LoadPath(np.array(done), tuple(steps[: len(done)]), critical)

    def advance(load: float) -> Step:
        problem = problem_at(load)
        if not steps and start is not None:
            model, policy = continued(problem, scheme, start), "raise"
        elif not steps:
            model, policy = discretise(problem, scheme, atomistic_radius), "descend"
        else:
            before = steps[-1].solution
            _require_alike(problem, before.model.problem)
            system = rediscretised(system_of(before.model), setup_of(problem), field_of(before))
            model, policy = Model(problem, system), "raise"
        *_, (step, reason) = adaptive_steps(model, rule, policy, None if steps else start)
        rule.warn_if_short(step.estimate, reason, f"at the load {load:g} the run", stacklevel=4)
        return step

    pending = _pending(targets.tolist(), journal.states)
    try:
        journal.write(lambda: so_far().history(), _times(done))
        with progress_line(progress) as show:
            while pending:
                try:
                    reached = advance(pending[-1])
                except InstabilityError:
                    if not steps:
                        raise
                    middle = (done[-1] + pending[-1]) / 2
                    step = abs(pending[-1] - done[-1])
                    if step <= max(finest, 2 * np.spacing(abs(middle))):
                        return so_far(middle)
                    pending.append(middle)
                else:
                    state = {
                        "load": pending.pop(),
                        "pending": pending[:],
                        "loads": targets.tolist(),
                    }
                    journal.add(reached, state)
                    done.append(state["load"])
                    show(reached)
                    journal.write(lambda: so_far().history(), _times(done))
    except BaseException as error:
        journal.explain(error)
        error.run = so_far()  # type: ignore[attr-defined]
        raise
    return so_far()


def _pending(loads: list[float], states: list[State]) -> list[float]:
    """The loads that are left after the steps with these `states`, the next one last."""
    earlier, pending = (states[-1]["loads"], states[-1]["pending"]) if states else ([], [])
    if loads[: len(earlier)] != earlier:
        raise InputError(
            f"the loads must begin with the {len(earlier)} of the path that is resumed; for "
            "others, start a new path from acfem.load of its last step"
        )
    return loads[len(earlier) :][::-1] + pending


def _times(loads: ArrayLike) -> list[float]:
    values = np.asarray(loads, dtype=float)
    return values.tolist() if (np.diff(values) > 0).all() else list(range(len(values)))


def _require_alike(problem: Problem, before: Problem) -> None:
    instance("the result of problem_at", problem, Problem, "a Problem")
    new, old = ((getattr(p.mesh, "p", ()), setup_of(p).centres()) for p in (problem, before))
    if not all(map(np.array_equal, new, old)):
        raise InputError("the mesh and the defects must be the same at every load")


def _mean_on(solution: Solution, boundary: Boundary) -> Array:
    if solution.model.problem.mesh is None:
        raise InputError("an infinite crystal has no boundary; use displacement_at")
    mesh = solution.model.mesh
    if boundary in named_points(mesh) and boundary not in (mesh.boundaries or {}):
        return field_of(solution)[named_points(mesh)[str(boundary)]].mean(axis=0)
    start, end = mesh.p[:, mesh.facets[:, boundary_facets(mesh, boundary)]].swapaxes(0, 1)
    u = solution.displacement_at(np.stack([start, (start + end) / 2, end], axis=-1))
    length = np.linalg.norm(end - start, axis=0)
    return u @ np.array([1, 4, 1]) / 6 @ length / length.sum()

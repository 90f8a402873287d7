"""Events, which are the losses of stability on a load path: their detection and their confirmation.

Two wrappers of a solver correct Newton's method where it reports an instability that is not there,
or passes over one that is. `confirm_critical_load` brackets a critical load on a richer model.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from acfem.adaptivity.history import Step
from acfem.adaptivity.loop import Solver
from acfem.arrays import Array
from acfem.errors import InputError, InstabilityError, SolveError, shown, unstable
from acfem.estimators.error.richer_model import richer_system
from acfem.model.discretisation import model_on_mesh_of
from acfem.model.model import Model, system_of
from acfem.model.problem import Problem
from acfem.results.solution import Solution, field_of
from acfem.schemes.springs import preconditioner
from acfem.solvers.newton import Tolerance, find_root, residual_norm
from .descent import Runaway

BRACKET_WIDTHS = 4
"""How many brackets about a critical load are tried, each three times as wide as the last.

The widest is 27 times the first, which is typically 13% of the load. A wider one confirms nothing.
"""
CONFIRMATION_ACCURACY = 1e-4
"""The solver's H1 error on the richer model, in `a^(d/2)`.

It is loose because all that counts is whether a minimum exists, and these solves are the largest.
"""
JUMP_STRAIN, JUMP_CONTRAST = 0.2, 5.0
"""A solve has jumped if `max(change) > JUMP_STRAIN + JUMP_CONTRAST * mean(change)`.

Here `change` is `|grad u - grad u_start| / (1 + |grad u_start|)` on each element. A bond that
breaks or slips changes it by the order of one, and an elastic increment by far less than 0.2. The
second term allows for a long increment, whose strain a defect concentrates several times.
"""
RETRY_REDUCTION, RETRY_NEWTON_STEPS = 1e-4, 6
"""A root is near if `RETRY_NEWTON_STEPS` steps reduce the residual by this factor.

Near a root Newton's method converges quadratically, and gains four digits in fewer steps. With many
more it could reach another equilibrium, and so hide an event.
"""
RETRY_TRIALS, RETRY_FORCING = 3, 1e-2
"""How many lengths of such a step are tried, and the relative accuracy of its linear solve.

Where the root has vanished the Hessian is nearly singular, so the step is costly and far too long.
No root is near if it gains nothing even at a quarter of its length.
"""


@dataclass(frozen=True, eq=False, repr=False)
class Event:
    """A loss of stability on a load path, as listed in `LoadPath.events`.

    Attributes
    ----------
    load : float
        The critical load: the midpoint between the last stable load and the one that failed.
    where : (d,) array or None
        The reference point, in Å, at which the unstable mode strains the crystal most. It is None
        if no one place fails, because the perfect crystal is unstable or the part buckles.
    uncertainty : float
        A richer model is stable this far before `load`, and unstable this far past it. It is
        infinite if that could not be confirmed, or if what failed was an element. If the perfect
        crystal is unstable, it is half of the last increment.
    step : int
        The index in `LoadPath.steps` of the last stable step.
    buckling : bool
        Whether the whole part gives way by bending, as a strut or a shallow arch does.
    """

    load: float
    where: Array | None
    uncertainty: float
    step: int
    buckling: bool = False

    def __str__(self) -> str:
        place = "everywhere" if self.where is None else f"at {shown(self.where, 1)}"
        place = "as the whole part gives way by buckling" if self.buckling else place
        return f"{self.load:.6g} ± {self.uncertainty:.2g} {place}"

    def __repr__(self) -> str:
        return f"<Event after step {self.step}: load {self}>"


def confirm_critical_load(
    problem_at: Callable[[float], Problem],
    loads: Sequence[float],
    steps: Sequence[Step],
    critical: float,
    band: float,
    solver: Solver,
    steady: bool,
) -> float:
    """The least of `band`, `3 band`, ... within which a richer model has the `critical` load too.

    The richer model must be stable that far before the load, and unstable that far past it. The
    result is infinite if no such bracket is found.

    Parameters
    ----------
    problem_at : callable
        The problem at a load.
    loads, steps : sequence
        The stable loads since the last event, and their steps. The last step's model is enriched.
    critical : float
        The critical load of the path's own model.
    band : float
        The half width of the first bracket.
    solver : Solver
        It must raise an `InstabilityError` where stability is lost.
    steady : bool
        Whether no defect may move on this path, so that a jump counts as an instability.
    """
    try:
        rich = richer_system(system_of(steps[-1].solution.model), steps[-1].estimate.indicators)[0]
    except InputError:
        return math.inf
    lattice, direction = rich.space.lattice, math.copysign(1.0, critical - loads[-1])
    tol = CONFIRMATION_ACCURACY * lattice.spacing ** (lattice.dim / 2)
    widths = (band * 3.0 ** np.arange(BRACKET_WIDTHS)).tolist()

    def stable_solution(load: float, start: Solution, first: bool) -> Solution | None:
        """The richer model's solution at `load`, or None if it is unstable.

        The `first` solve starts from a coarser model's solution, so a jump means nothing there.
        """
        nonlocal rich
        solve, before = partial(solve_with_retry, solver), system_of(start.model)
        try:
            model = model_on_mesh_of(rich, problem_at(load), before, field_of(start))
            if steady and not first:
                solve = partial(solve_without_jump, solve, model)
            found = solve(model, tol)
        except InstabilityError:
            return None
        rich = system_of(found.model)  # with its longer lists
        return found

    try:
        for below in widths:
            # The last step that is not past that load, if the path has come from so far.
            earlier = [k for k, load in enumerate(loads) if (critical - load) * direction >= below]
            load = critical - direction * below if earlier else loads[0]
            if last := stable_solution(load, steps[max(earlier, default=0)].solution, True):
                break
        else:
            return math.inf
        for above in widths:
            if not (last := stable_solution(critical + direction * above, last, False)):
                return max(below, above)
    except (SolveError, InputError):  # also a load that the user's function does not take
        pass
    return math.inf


def solve_with_retry(solver: Solver, model: Model, tol: float | None) -> Solution:
    """Call `solver`, and after an instability try once more from the nearest root of the forces.

    On its way to a stable equilibrium, Newton's method may pass where the energy curves downward.
    """
    try:
        return solver(model, tol)
    except Runaway:
        raise
    except InstabilityError as error:
        system = system_of(model)
        discrete, metric = system.discrete, system.discrete.metric(system.start)
        start = discrete.without_overlap(system.energy, discrete.start(metric, system.start))
        metric = preconditioner(discrete, metric, start) if not discrete.calls_engine else metric
        tolerance = Tolerance(RETRY_REDUCTION * residual_norm(system.energy.at(start), metric))
        limits = RETRY_NEWTON_STEPS, RETRY_TRIALS, RETRY_FORCING
        try:
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # in trial steps
                root = find_root(system.energy.at, start, metric, tolerance, *limits)[0]
        except InstabilityError:
            raise error from None
        return solver(Model(model.problem, replace(system, start=root)), tol)


def solve_without_jump(solver: Solver, first: Model, model: Model, tol: float | None) -> Solution:
    """Call `solver`, and raise an `InstabilityError` if the solution has jumped from its start.

    Newton's method can step over a low barrier and never see that the energy curves downward. Only
    the `first` model at a load is checked, since the refined ones start from a solution at that
    load.
    """
    solution, before = solver(model, tol), system_of(model)
    if model is first and before.start is not None:
        after = system_of(solution.model)
        space, solid = after.space, after.discrete.solid
        start = after.completed(
            space.carried(before.space, before.start, before.discrete.jumps.missed)
        )
        old, new = (after.discrete.element_gradient(u) for u in (start, field_of(solution)))
        change = np.linalg.norm(new - old, axis=(0, 1)).max(axis=1)
        change *= after.host.atomic_lattice.spacing / after.host.bond_length  # one, but for a basis
        change *= solid / (1 + np.linalg.norm(old, axis=(0, 1)).max(axis=1))
        if change.max() > JUMP_STRAIN + JUMP_CONTRAST * np.average(change, weights=space.volumes):
            where = space.centroids[change.argmax()]
            raise unstable("the equilibrium that was followed has vanished", where)
    return solution

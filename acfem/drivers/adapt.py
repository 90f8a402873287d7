"""The function `adapt`, which solves one problem on a sequence of adaptively refined models.

It builds or restores the first model, runs the loop of `adaptivity/loop.py`, and writes each step.
If a part gives way on a coarse mesh, it turns to `load_paths/ramping.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from numpy.typing import ArrayLike

from acfem.adaptivity.checkpoints import StepLog
from acfem.adaptivity.goals import Quantity
from acfem.adaptivity.history import Run, Step, history
from acfem.adaptivity.loop import Solver, adaptive_steps, steps_after
from acfem.adaptivity.marking.doerfler import Marking
from acfem.adaptivity.stopping import StoppingRule
from acfem.equilibrium.continuation import continued_model
from acfem.errors import InputError, InstabilityError
from acfem.io.files import PathLike
from acfem.load_paths.load_step import descending_solver
from acfem.load_paths.ramping import may_close, may_still_slip, ramped_step, solve_without_slip
from acfem.model.discretisation import chosen_scheme, discretise
from acfem.model.model import Model
from acfem.model.problem import Problem, setup_of
from acfem.results.solution import Solution
from acfem.schemes.scheme import Scheme
from .progress import progress_line


def adapt(
    problem: Problem,
    scheme: Scheme | None = None,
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
    rtol: float | None = None,
    goal: Quantity = None,
    initial: Solution | PathLike | None = None,
) -> Run:
    """Solve a problem adaptively, to a tolerance or to a number of nodes.

    Each step solves a model, estimates its error, and refines where the error is largest: it
    bisects elements, widens the atomistic region, or enlarges the domain of an infinite crystal.
    The error is that against the fully atomistic solution in the same local minimum.

    Give `tol` or `rtol` to ask for an accuracy, and `goal` to say in which quantity. Without a
    tolerance the run goes on until it has passed `max_nodes`.

    Parameters
    ----------
    problem : Problem
        The crystal with its defects and its load.
    scheme : Scheme, optional
        The coupling of atoms and elements, such as `GRAC()`. By default it is the best for the
        crystal, as in `discretise`.
    max_nodes : int, optional
        Stop after the first step that has more nodes than this, so the last model exceeds it. The
        default is 5000, or 100,000 with a tolerance.
    tol : float, optional
        Stop once the error of the `goal` is at most this, in the goal's own units: Å^(d/2) for the
        H1 error in `d` dimensions, and eV for the energy.
    rtol : float, optional
        The same, relative to the size of the goal: 0.01 asks for 1%. If both are given, the looser
        one counts.
    goal : "energy" or callable, optional
        The quantity whose error the tolerance bounds. It needs `tol` or `rtol`.

        - None, the default: the displacement in the H1 seminorm, whose error is `Estimate.error`.
        - "energy": `Solution.energy`.
        - A function from a `Solution` to a number, or to several, which count as one vector. It is
          called on different meshes and must mean the same on each, as `displacement_at` a fixed
          point does and `Solution.u` does not.

    max_radius : float, optional
        The largest radius, in hops, to which the domain of an infinite crystal may grow. By default
        only the size limit bounds it.
    max_steps : int, default 100
        Stop after this many steps.
    atomistic_radius : float, optional
        The radius of the first model's atomistic region about each defect, in spacings. The default
        is the small one of `discretise`.
    radius : float, optional
        The radius of the first model's domain in an infinite crystal, in hops. The default is many
        times the atomistic radius, but at most `max_radius`.
    around : (n, d) array_like, optional
        Reference points, in Å, that get atoms in the first model as the defects do.
    marking : Marking, optional
        The parameters of Doerfler marking. By default they are those of `Marking()`, and a step
        that is far from the tolerance refines by several levels at once. Giving `marking` turns
        those leaps off.
    on_instability : {"descend", "raise", "accept"}, default "descend"
        What to do where the energy curves downward, as in `solve`: go down to a minimum, raise an
        `InstabilityError`, or accept the nearest equilibrium even if it is a saddle.
    output : str or path, optional
        A .pvd file for ParaView, or a .csv file for the table alone. Each step is written as it
        ends, as by `Run.save`, and with a checkpoint: `a.pvd` has `a_000.npz`, `a_001.npz`, ...
    initial : Solution, str or path, optional
        Where to go on from, in place of the first model. With a `Solution`, the run starts from its
        mesh and displacement. With the `output` of an earlier run of the same problem and scheme,
        the steps finished there become the first of this run. That may be this run's own `output`,
        even if it does not exist yet: the same call then starts the run and resumes it.
    progress : bool, optional
        Whether to show a progress line on the standard error stream. By default it is shown on a
        terminal only.

    Returns
    -------
    Run
        All steps. `run.solution` is the last solution, `run.steps[-1].estimate` has its error, and
        `run.stop_reason` says why the run ended. `print(run)` shows the steps as a table.

    Raises
    ------
    InputError
        If an argument is invalid, `output` cannot be written, `initial` does not fit the problem,
        or a model is past a size limit.
    InstabilityError
        If the crystal has no stable equilibrium under this load, or if an instability is met and
        `on_instability` is "raise".
    SolveError
        If the solver finds no equilibrium for another reason.

    Warns
    -----
    UserWarning
        If the run stops short of its tolerance, or if a part gives way below the full load.

    See Also
    --------
    follow_load : Apply a load in steps, and find where stability is lost.
    discretise, solve, estimate, mark, refine : The stages of a step, for a loop of your own.

    Notes
    -----
    An exception that ends the loop, Ctrl-C included, carries the finished steps as its attribute
    `run`.

    The error is measured on a richer model, which takes one to three times as long as the step
    itself. A run without a tolerance does not need it, but `output` and the progress line ask for
    it at every step.

    A part with a `Surface` is treated specially in two ways. A coarse mesh may slip under a load
    that the crystal bears; with "descend", and unless `initial` is a `Solution`, the run then
    starts again at half the load and raises it in steps. And the run goes on with `Atomistic()`
    once that is cheaper than the next coupled step, if all atoms are within `max_nodes`.
    `run.solution.model.scheme` tells what it ended with.

    Examples
    --------
    The energy of relaxation of a vacancy in a stretched crystal, to within 0.001:

    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> vacancy = acfem.Vacancies([(0, 0)])
    >>> problem = acfem.Problem(crystal, [vacancy], deformation=1.02 * crystal.ground_state())
    >>> scheme = acfem.BGFC(degree=2)
    >>> run = acfem.adapt(problem, scheme, goal="energy", tol=1e-3)
    >>> print(run.stop_reason, f"{run.solution.energy:.3f}")
    tol -0.008

    Go on from there until the displacement of a neighbour is known within 5%:

    >>> def shift(solution):
    ...     return solution.displacement_at([1, 0])[0]
    >>> run = acfem.adapt(problem, scheme, goal=shift, rtol=0.05, initial=run.solution)
    >>> print(run.stop_reason, f"{shift(run.solution):.3f}")
    tol 0.003

    Without a tolerance, the number of nodes ends the run:

    >>> run = acfem.adapt(problem, acfem.GRAC(), max_nodes=250)
    >>> run.stop_reason, run.solution.n_nodes > 250
    ('max_nodes', True)
    """
    rule = StoppingRule.of(max_nodes, tol, rtol, goal, max_radius, max_steps, marking)
    scheme, log = chosen_scheme(problem, scheme), StepLog("adapt", output)
    start, steps = log.start(initial, lambda record: problem, scheme), log.steps

    def first(problem: Problem) -> Model:
        model = discretise(problem, scheme, atomistic_radius, radius, around=around)
        if model.radius is None or model.radius <= rule.max_radius:
            return model
        if radius is not None:
            raise InputError("radius exceeds max_radius; lower the one or raise the other")
        return discretise(problem, scheme, atomistic_radius, int(rule.max_radius), around=around)

    solver: Solver | str = on_instability
    if on_instability == "descend" and setup_of(problem).dislocations is not None:
        solver = descending_solver(rule, glide_only=False)
    if start is None:
        source = _steps_with_ramping(problem, first, rule, solver, tuple(steps))
    else:
        model = continued_model(problem, scheme, start)
        source = adaptive_steps(model, rule, solver, start)

    with log.attaching(lambda reason: Run(tuple(steps), reason)), progress_line(progress) as show:
        for step, reason in source:
            if step not in steps:
                log.add(step)
            show(step)
            log.write(lambda: history(steps))
            stop_reason = reason
    rule.warn_if_short(steps[-1].estimate, stop_reason)
    return Run(tuple(steps), stop_reason)


def _steps_with_ramping(
    problem: Problem,
    first: Callable[[Problem], Model],
    rule: StoppingRule,
    on_instability: Solver | str,
    done: Sequence[Step],
) -> Iterator[tuple[Step, str]]:
    """Yield the steps of the adaptive loop after those `done`, as `adaptive_steps` does.

    `first` builds the first model of a problem. If a part with a surface slips on some mesh, the
    loop goes on from a step that has reached the load gradually.
    """
    may_ramp = on_instability == "descend" and may_still_slip(problem, done)
    solver, count = solve_without_slip if may_ramp else on_instability, max(0, len(done) - 1)
    try:
        if done:
            source = steps_after(done, rule, solver)
        else:
            source = adaptive_steps(first(problem), rule, solver)
        for step in source:
            count += 1
            yield step
    except InstabilityError:
        if not may_ramp:
            raise
        rest = replace(rule, max_steps=max(1, rule.max_steps - count))
        try:
            source = steps_after([ramped_step(problem, first, rest)], rest, "descend")
        except InstabilityError:
            if not may_close(problem):
                raise
            source = adaptive_steps(first(problem), rest, "descend")  # the ramp has closed the slit
        yield from source

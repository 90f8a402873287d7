"""The function `follow_load`, which follows an equilibrium through a sequence of loads.

It checks the arguments, restores any checkpoints, and writes each step that the `PathFollower` of
`load_paths/path_following.py` takes.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from acfem.adaptivity.checkpoints import StepLog
from acfem.adaptivity.goals import Quantity
from acfem.adaptivity.stopping import StoppingRule
from acfem.arrays import finite, one_of, positive
from acfem.errors import InputError
from acfem.io.files import PathLike
from acfem.load_paths.load_path import LoadPath
from acfem.load_paths.load_step import LoadStepper
from acfem.load_paths.path_following import PathFollower
from acfem.load_paths.path_state import PathState
from acfem.model.discretisation import chosen_scheme
from acfem.model.problem import Problem
from acfem.results.solution import Solution
from acfem.reuse import reusing
from acfem.schemes.scheme import Scheme
from .progress import progress_line


@reusing()
def follow_load(
    problem_at: Callable[[float], Problem],
    loads: ArrayLike,
    scheme: Scheme | None = None,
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
    on_instability: str = "stop",
) -> LoadPath:
    """Follow an equilibrium as its load changes, and find the loads at which it loses stability.

    Each load is solved from the displacement and the mesh of the one before, and the mesh is
    adapted as in `adapt`. A loss of stability is an *event*: a bond breaks, a dislocation forms or
    starts to move, or a strut buckles. There the increment is halved until the critical load is
    known within `resolution`, and a richer model is asked to confirm it. The path then stops, or
    with `on_instability="descend"` goes on past the event.

    Parameters
    ----------
    problem_at : callable
        A function from a load, which is one float, to a `Problem`. The load may stand for anything,
        such as a strain, a traction or the depth of a punch. The problems may differ in their
        deformation and conditions only: the mesh, its surfaces and the defects must be the same.
        The function is also called between the `loads`, and a little beyond a critical load.
    loads : (n,) array_like
        The loads to reach, in this order. They may rise and fall. Unless `initial` is given, the
        first one is applied at once, so it should be well below any event.
    scheme : Scheme, optional
        The coupling of atoms and elements, such as `GRAC()`. By default it is the best for the
        crystal, as in `discretise`.
    max_nodes : int, optional
        At each load, refinement stops once the model has more nodes than this. The default is 5000,
        or 100,000 with a tolerance. Atoms still go to each stress concentration at a `Surface`, and
        ahead of each moving defect.
    tol : float, optional
        Refine at each load until the error of the `goal` is at most this, in the goal's own units:
        Å^(d/2) for the H1 error in `d` dimensions, and eV for the energy. Without a tolerance, the
        mesh is adapted at the first load, and made anew if a later load has its error elsewhere.
    rtol : float, optional
        The same, relative to the size of the goal. If both are given, the looser one counts.
    goal : "energy" or callable, optional
        The quantity whose error the tolerance bounds, as in `adapt`: by default the displacement in
        the H1 seminorm, else the energy or what a function makes of a `Solution`.
    resolution : float, optional
        The increment, in the units of the load, down to which a failing one is halved. The default
        is a thousandth of the range of the `loads`.
    on_instability : {"stop", "descend"}, default "stop"
        Whether the path ends at its first event, or lets the crystal fall to its next minimum and
        goes on. Atoms then follow each dislocation and crack. The further glide of a dislocation is
        not listed as events.
    atomistic_radius : float, optional
        The radius of the first model's atomistic region about each defect, in spacings. The default
        is the small one of `discretise`.
    output : str or path, optional
        A .pvd file for ParaView, or a .csv file for the table alone. Each step is written as it
        ends, as by `LoadPath.save`, and with a checkpoint.
    initial : Solution, str or path, optional
        A `Solution` from which the first load is reached, or the `output` of an earlier path to
        resume. The `loads` must then begin with the earlier ones, and may go further. If it is this
        call's own `output`, the same call starts the path and resumes it.
    progress : bool, optional
        Whether to show a progress line on the standard error stream. By default it is shown on a
        terminal only.

    Returns
    -------
    LoadPath
        The stable states and the `events`. `path.critical_load` is the load of the first event, or
        None, and `path.stop_reason` says whether all loads were reached. `path.loads` also has the
        loads that halving has put in, so use it, not the argument, beside `path.steps`.

    Raises
    ------
    InputError
        If an argument is invalid, the problems differ in more than they may, `output` cannot be
        written, or `initial` does not fit.
    SolveError
        If no equilibrium is found at the first load. It is an `InstabilityError` if the crystal is
        unstable there.

    Warns
    -----
    UserWarning
        If the path ends early because a later solve fails, a defect does not come to rest, or an
        element fails where atoms cannot replace it. Also if a load stops short of its tolerance, or
        if no richer model confirms a critical load.

    See Also
    --------
    adapt : Solve at a single load.
    LoadPath : The result, with reactions, displacements and the reasons to stop.

    Notes
    -----
    An exception that ends the path, such as Ctrl-C or one from `problem_at`, carries the path so
    far as its attribute `run`.

    The richer model is first asked to agree within 0.5% of the critical load, or 2% of the range of
    the `loads` if that is less, but no more closely than `resolution`. If it does not, the first
    event is sought again with more atoms and finer elements, up to twice. `Event.uncertainty` is
    the agreement that was reached.

    Examples
    --------
    Stretch a crystal with a vacancy until it gives way, at a strain of about 8%:

    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> def stretched(strain):
    ...     deformation = (1 + strain) * crystal.ground_state()
    ...     return acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])], deformation)
    >>> strains = [0.07, 0.09]
    >>> path = acfem.follow_load(stretched, strains, acfem.GRAC(), max_nodes=100, resolution=0.025)
    >>> path.stop_reason, path.loads.tolist()
    ('unstable', [0.07])
    >>> print(f"{path.critical_load:.3f} +- {path.events[0].uncertainty:.3f}")
    0.080 +- 0.025
    """
    targets = finite("loads", loads)
    if targets.ndim != 1 or len(targets) == 0 or not callable(problem_at):
        raise InputError("follow_load takes a function of the load, then a list of loads")
    finest = 1e-3 * np.ptp(targets) if resolution is None else positive("resolution", resolution)
    one_of("on_instability", on_instability, ("stop", "descend"))
    problem_at = lru_cache(maxsize=1)(problem_at)
    rule = StoppingRule.of(max_nodes, tol, rtol, goal)
    if not isinstance(scheme, Scheme):
        scheme = chosen_scheme(problem_at(float(targets[0])), scheme)
    stepper = LoadStepper(problem_at, scheme, rule, atomistic_radius)
    log = StepLog("follow_load", output)
    start = log.start(initial, lambda record: problem_at(record["load"]), scheme)
    descends = on_instability == "descend"
    follower = PathFollower(stepper, targets.tolist(), float(finest), descends, log, start)
    state = PathState.resumed(log.records[-1] if log.records else {}, follower.loads)

    def so_far(reason: str) -> LoadPath:
        critical = state.events[0].load if state.events else None
        return LoadPath(np.array(follower.done), tuple(log.steps), critical, state.events, reason)

    def write() -> None:
        log.write(lambda: so_far("").history(), [event.step for event in state.events])

    with log.attaching(so_far):
        write()
        with progress_line(progress) as show:
            for state in follower.walk(state):  # noqa: B007, B020 - the functions above read it
                show(log.steps[-1], follower.done[-1])
                write()
    return so_far(state.reason)

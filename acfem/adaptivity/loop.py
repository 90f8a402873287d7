"""`adapt`: the adaptive loop as the user calls it."""

from numpy.typing import ArrayLike

from ..errors import InputError
from ..io.files import PathLike, require_writable
from ..model.discretisation import discretise
from ..model.export import suffix
from ..model.problem import Problem
from ..schemes.scheme import Scheme
from .goals import Quantity
from .marking import Marking
from .progress import progress_line
from .run import Run, Step, history, save_series
from .steps import adaptive_steps
from .stopping import Rule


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
    rtol: float | None = None,
    goal: Quantity = None,
) -> Run:
    """Refine until a step has more than `max_nodes` nodes, or its error is within a tolerance.

    `goal` says which error: by default `estimate.error`, else that of the "energy", or of the
    numbers that a function makes of a `Solution`. `tol` bounds it, and `rtol` bounds it relative to
    the goal's own size; the looser one counts. A run that stops short of its tolerance warns.

    `max_nodes` is by default 5000, or 100,000 with a tolerance. The domain does not grow past
    `max_radius`. `atomistic_radius`, `radius` and `around` set the first model, as in `discretise`,
    and `on_instability` is that of `solve`. Far from the tolerance, and unless `marking` is given,
    one step refines by several levels.

    With `output`, a .pvd path, each step is written as it ends. Any exception, Ctrl-C included,
    carries the finished steps as its `run`. `progress` is by default shown on a terminal only.
    """
    rule = Rule.of(max_nodes, tol, rtol, goal, max_radius, max_steps, marking)
    if output is not None:
        suffix(output, (".pvd", ".csv"))
        require_writable(output)
    model = discretise(problem, scheme, atomistic_radius, radius, around=around)
    if model.radius is not None and model.radius > rule.max_radius:
        if radius is not None:
            raise InputError("radius exceeds max_radius; lower the one or raise the other")
        model = discretise(problem, scheme, atomistic_radius, int(rule.max_radius), around=around)
    steps: list[Step] = []
    try:
        with progress_line(progress) as show:
            for step, reason in adaptive_steps(model, rule, on_instability):
                steps.append(step)
                show(step)
                if output is not None:
                    save_series(output, steps, history(steps), range(len(steps)), len(steps) - 1)
                stop_reason = reason
    except BaseException as error:
        why = "failed" if isinstance(error, Exception) else "interrupted"
        error.run = Run(tuple(steps), why)  # type: ignore[attr-defined]
        raise
    rule.warn_if_short(steps[-1].estimate, stop_reason)
    return Run(tuple(steps), stop_reason)

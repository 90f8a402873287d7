"""A descent that needs only forces, for terms whose every evaluation is costly: L-BFGS.

Newton's method would spend an evaluation on each product with the Hessian. Here each evaluation
also moves the iterate. The forces need not have an energy: a step is judged by their work along it,
which the trapezoidal rule gives.
"""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import SolveError, unstable
from .linear import Metric
from .newton import CURVATURE_RETRIES, LARGEST_STEP_STRAIN, Function, Tolerance
from .stability import descent_mode
from .terms import TermState

REMEMBERED_STEPS = 30
"""How many of the last steps shape the next. Each takes three fields. A solve at a defect ends
within about this many, so more would not shorten it."""
MOST_QUASI_NEWTON_STEPS = 5000
"""After this many evaluations the energy is taken to have no minimum nearby. A dislocation takes
about ten to glide by one spacing."""
MOST_IDLE_STEPS = 60
"""The solver has stalled after this many steps that neither halve the residual nor move the
crystal. That is twice the memory, so it has been wholly renewed in vain."""
NOISE_STRAIN = 1e-5
"""A step with less strain does not count as a move, and its curvature is not trusted. An engine
that computes in single precision has errors of that size in its forces."""


class _Point(NamedTuple):
    """An iterate `u` with its `state`, and the `response` of the metric to its gradient."""

    u: Array
    state: TermState
    response: Array

    @property
    def residual(self) -> float:
        return float(np.sqrt(np.abs(np.vdot(self.state.gradient, self.response))))


class _Memory:
    """The last steps `s`, with the changes `y` of the gradient and `K^-1 y` for the metric `K`."""

    def __init__(self) -> None:
        self.pairs: deque[tuple[Array, Array, Array, float]] = deque(maxlen=REMEMBERED_STEPS)

    def learn(self, before: _Point, after: _Point) -> bool:
        """Keep the step between two points if its curvature `s . y` is positive, and say so."""
        s, y = after.u - before.u, after.state.gradient - before.state.gradient
        if (curvature := float(np.vdot(s, y))) > 0:
            self.pairs.append((s, y, after.response - before.response, curvature))
        return curvature > 0

    def step(self, point: _Point) -> Array:
        """The quasi-Newton step, by the two-loop recursion from a multiple of the metric."""
        forces, step, shares = -point.state.gradient, -point.response, []
        for s, y, response, curvature in reversed(self.pairs):
            shares.append(np.vdot(s, forces) / curvature)
            forces -= shares[-1] * y
            step -= shares[-1] * response
        if self.pairs:
            _, y, response, curvature = self.pairs[-1]
            step *= curvature / np.vdot(y, response)
        for (s, y, _, curvature), share in zip(self.pairs, reversed(shares)):
            step += (share - np.vdot(y, step) / curvature) * s
        return step


def descend(
    function: Function,
    u: Array,
    metric: Metric,
    tolerance: Tolerance,
    escape: Callable[[Array, Array], bool] = lambda u, mode: True,
    angle: float = np.inf,
) -> tuple[Array, TermState]:
    """Go downhill from `u` to a stable root of the forces.

    Arguments, results and errors are those of `newton.minimise`. A step along which the forces
    grow has negative curvature, and so shows an unstable mode.
    """

    def at(u: Array, state: TermState | None = None) -> _Point:
        state = state or function(u)
        return _Point(u, state, metric.solve(state.gradient))

    def leave_along(mode: Array) -> None:
        if not escape(point.u, mode):
            message = "the equilibrium that was followed has become unstable"
            raise unstable(message, metric.place(mode))

    point = best = at(u)
    memory, goal, stride = _Memory(), tolerance.wanted, min(LARGEST_STEP_STRAIN, angle)
    given, idle, retries, mark = None, 0, 0, point.residual
    for _ in range(MOST_QUASI_NEWTON_STEPS):
        if not np.isfinite(point.residual):
            raise SolveError("the forces are not finite; check the potential and the start")
        if renewed := metric.renewed(point.u, angle / 10):
            metric, memory = renewed, _Memory()
            point = best = at(point.u, point.state)
        if idle >= MOST_IDLE_STEPS:
            point, goal, idle = best, tolerance.accept_stall(best.residual), 0
        if point.residual <= goal:
            tested = tolerance.tested and tolerance.is_final(point.u)
            if not tested or (mode := descent_mode(point.state, metric)) is None:
                return point.u, point.state
            leave_along(mode)
            downhill = -1.0 if np.vdot(point.state.gradient, mode) > 0 else 1.0
            point = best = at(point.u + downhill * stride / 3 / metric.strain(mode) * mode)
            memory, given = _Memory(), None
            continue
        step = memory.step(point) if given is None else given
        strain = metric.strain(step)
        step = step * (stride / max(strain, stride))
        trial, given = at(point.u + step), None
        first, last = (np.vdot(each.state.gradient, step) for each in (point, trial))
        if memory.learn(point, trial):
            retries = 0
        elif strain > NOISE_STRAIN:
            # An inexact step may have compressed a slender part, and the next one relieves that.
            retries += 1
            if np.isinf(angle) or retries > CURVATURE_RETRIES:
                leave_along(step)
                given = 2 * step
        if first + last < 0:
            point = trial
        else:  # it has gone too far; the next step knows the curvature along it
            stride = min(stride, strain / 2) if strain > stride / 2 else stride
        moved = point is trial and strain > 100 * NOISE_STRAIN
        stride = min(2 * stride, LARGEST_STEP_STRAIN, angle) if point is trial else stride
        if moved or point.residual < mark / 2:
            idle, mark, best = 0, point.residual, point
        else:
            idle, best = idle + 1, min(best, point, key=lambda each: each.residual)
    raise unstable(
        "the crystal is unstable under this load: its energy keeps falling and no minimum is "
        "near. Lower the load",
        metric.place(step),
    )

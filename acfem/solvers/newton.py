"""Matrix-free Newton methods: a minimiser and a root finder.

Residuals are measured in the norm `sqrt(g . metric.solve(g))`.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..arrays import Array
from ..errors import InstabilityError, SolveError
from .linear import conjugate_gradients
from .stability import descent_mode
from .state import Linearisation, Metric

Function = Callable[[Array], Linearisation]

STRIDE = 0.15
"""The largest strain of one step. It keeps atoms from jumping over a barrier."""
ITERATIONS = 300


def residual_norm(state: Linearisation, metric: Metric) -> float:
    """The size of the forces on the free unknowns."""
    return float(np.sqrt(np.abs(np.vdot(state.gradient, metric.solve(state.gradient)))))


def minimise(
    function: Function, u: Array, metric: Metric, tolerance: float, escape: bool = True
) -> tuple[Array, Linearisation]:
    """Descend from `u` to a strict local minimum, by truncated Newton with a line search.

    Negative curvature is followed downhill, also out of a saddle. Without `escape` it is an error.
    """
    state = function(u)
    residual, forcing, unstable = residual_norm(state, metric), 0.01, False
    for _ in range(ITERATIONS):
        if not np.isfinite(residual):
            raise SolveError("the forces are not finite; check the potential and the start")
        if residual <= tolerance:
            step, mode = np.zeros_like(u), descent_mode(state, metric)
            if mode is None:
                return u, state
        else:
            target = max(forcing * residual, 0.3 * tolerance)
            step, mode, _ = conjugate_gradients(state.apply, -state.gradient, metric.solve, target)
        if mode is not None:
            if not escape:
                raise InstabilityError("the equilibrium that was followed has become unstable")
            unstable = True
            downhill = -1.0 if np.vdot(state.gradient, mode) > 0 else 1.0
            step *= min(1.0, STRIDE / max(metric.strain(step), 1e-300))
            step += downhill * STRIDE / 3 / metric.strain(mode) * mode
        step *= min(1.0, STRIDE / metric.strain(step))
        before = residual
        # Close to the minimum the gain drowns in the round-off of the energy; the forces decide.
        enough = 0.0 if mode is not None else 0.5 * residual
        found = _line_search(function, u, state, step, metric, enough)
        if found is None:
            break
        u, state, residual = found
        forcing = float(np.clip((residual / max(before, tolerance)) ** 2, 1e-5, 0.1))
    if unstable:
        raise InstabilityError(
            "the crystal is unstable under this load: its energy keeps falling and no minimum is "
            "near; lower the load, or with GRAC raise the stabilisation"
        )
    raise SolveError(
        f"the minimiser stalled at the residual {residual:.1e}, above its tolerance "
        f"{tolerance:.1e}; check that the potential is smooth, or pass a larger tol"
    )


def _line_search(
    function: Function, u: Array, state: Linearisation, step: Array, metric: Metric, enough: float
) -> tuple[Array, Linearisation, float] | None:
    slope = np.vdot(state.gradient, step)
    small = metric.strain(step) < STRIDE / 10
    for halving in range(25):
        length = 0.5**halving
        trial = function(u + length * step)
        residual = residual_norm(trial, metric)
        if (small and residual < enough) or trial.energy < state.energy + 1e-4 * length * slope:
            return u + length * step, trial, residual
    return None


def find_root(
    function: Function, u: Array, metric: Metric, tolerance: float
) -> tuple[Array, Linearisation]:
    """Go from `u` to a nearby zero of the forces, by damped Newton-GMRES."""
    state = function(u)
    residual = residual_norm(state, metric)
    for _ in range(50):
        if residual <= tolerance:
            return u, state
        step = _newton_step(state, metric, max(1e-4, 0.03 * tolerance / residual))
        step *= min(1.0, STRIDE / max(metric.strain(step), 1e-300))
        for halving in range(10):
            trial = function(u + 0.5**halving * step)
            after = residual_norm(trial, metric)
            if after < residual:
                u, state, residual = u + 0.5**halving * step, trial, after
                break
        else:
            break
    raise InstabilityError(
        f"the forces have no root near the start (residual {residual:.1e}): the equilibrium is "
        "unstable or has vanished; lower the load, or start with a larger atomistic_radius"
    )


def _newton_step(state: Linearisation, metric: Metric, accuracy: float) -> Array:
    shape = metric.diagonal.shape
    # Scaled by the diagonal, forces on small and large elements weigh alike; prescribed ones drop.
    scale = np.divide(1, np.sqrt(metric.diagonal), out=np.zeros(shape), where=metric.diagonal > 0)

    def displacement(y: Array) -> Array:
        return metric.solve(np.sqrt(metric.diagonal) * y.reshape(shape))

    operator = LinearOperator(
        (scale.size,) * 2, lambda y: (scale * state.apply(displacement(y))).ravel(), dtype=float
    )
    y, _ = gmres(operator, -(scale * state.gradient).ravel(), rtol=accuracy, restart=60, maxiter=5)
    return displacement(y)

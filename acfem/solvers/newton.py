"""Newton's method by Hessian products: a minimiser of energies and a root finder for forces.

The root finder serves forces that have no energy, and equilibria that need not be stable. Both
measure the forces `g` in the dual norm `sqrt(g . metric.solve(g))`, and limit the strain of a step.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from acfem.arrays import Array
from acfem.errors import SolveError, unstable, warn
from .linear import Metric
from .stability import descent_mode
from .terms import TermState

Function = Callable[[Array], TermState]

LARGEST_STEP_STRAIN = 0.15
"""The largest strain that one step may add.

Rows of atoms pass the barrier to slip at a shear of about one half, so a step of 0.15 cannot jump
into another minimum. A smaller value only takes more steps.
"""
LARGEST_GLIDE_STRAIN = 2 * LARGEST_STEP_STRAIN
"""The same where dislocations glide. The largest strain is then in a core, whose rows pass that
barrier anyway, and the crystal around it gets far less."""
NEAR_ROOT_STRAIN = LARGEST_STEP_STRAIN / 10
"""A Newton step with less strain than this shows that a root is near.

Where a root has vanished the Hessian is nearly singular, and the step is ten times as large.
"""
MOST_NEWTON_STEPS = 300
"""After this many steps the energy is taken to have no minimum nearby.

They allow a total strain of 45, far more than any relaxation or slip needs.
"""
MOST_STALLED_STEPS = 6
"""After this many steps in a row without progress, the minimiser settles for its best state.

One such step is no proof, since the next has another tolerance for its linear solve. More of them
only delay the end.
"""
CURVATURE_RETRIES = 2
"""For how many steps in a row a slender part, away from equilibrium, may show negative curvature.

An inexact step can compress the part so that it seems to buckle. A gradient step relieves that,
whereas a true instability persists, and is only found this many steps later.
"""
LEAP_GROWTH, LEAP_HALVINGS = 3.0, 4
"""A step that raises the residual by this factor is halved, at most so often, if a solve `stays`.

Where a shallow minimum has just vanished, as a Peierls valley does, the Hessian is nearly singular.
The whole step would then pass over the short stretch on which the energy curves downward.
"""
CORRECTIONS, CORRECTION_ACCURACY, CORRECTION_PRODUCTS = 2, 0.15, 6
"""How often a step that raises the energy is corrected, by how exact a solve of how many products.

A dislocation glides along a curved valley, which a straight step leaves. A rough Newton step from
its end relaxes the stiff modes alone, and so returns there.
"""
LINE_SEARCH_TRIALS = 12
"""The lengths 1, 1/2, ... that are tried. A step that gains nothing at 1/2048 has stalled."""
CONTACT_SEARCH_TRIALS = 30
"""The lengths that are tried while the energy still rises steeply, as it does in a stiff contact.

The last is 2e-9 of the step, below which the square of a length is lost in round-off.
"""


@dataclass(frozen=True)
class Tolerance:
    """The `wanted` residual, and the larger one `at_kink` that will do if the solver stalls.

    It stalls where the forces jump at the solution, as they do if a pair of atoms sits at the
    cut-off of a table that ends with a slope.
    """

    wanted: float
    at_kink: float = 0.0
    tested: bool = True
    """Whether a minimum must pass the stability test."""
    is_final: Callable[[Array], bool] = lambda u: True
    """Whether the model will stay as it is at the minimum `u`. If not, the test is spared."""
    ends_early: Callable[[Array, float], bool] = lambda u, residual: False
    """Whether to stop at `u` with this residual, since the model will change anyway."""
    stays: bool = False
    """Whether the solver must not pass unawares from one minimum to the next."""
    glides: bool = False
    """Whether dislocations may have far to go, so that a step is worth its `CORRECTIONS`."""

    def accept_stall(self, residual: float) -> float:
        """Accept with a warning, or refuse, the `residual` at which a solver has stalled."""
        if residual <= self.wanted:
            return self.wanted
        message = f"the solver stalled at the residual {residual:.1e}, above {self.wanted:.1e}"
        if not residual <= self.at_kink:
            raise SolveError(
                f"{message}; no step lowers the energy as its derivatives promise. It may not be "
                "smooth, or one term may be too stiff beside the others"
            )
        warn(f"{message}: the potential's forces jump at its cut-off")
        return residual


def residual_norm(state: TermState, metric: Metric) -> float:
    """The dual norm `sqrt(g . K^-1 g)` of the forces `g` on the unknowns, for the `metric` `K`."""
    return float(np.sqrt(np.abs(np.vdot(state.gradient, metric.solve(-state.gradient)))))


class _Progress:
    """Counts the `stalls`, or steps since the last progress, and keeps the `best` state of them."""

    def __init__(self, u: Array, state: TermState, residual: float) -> None:
        self.best, self.stalls = (u, state, residual), 0
        self.least_residual, self.least_energy = residual, np.inf

    def rescale(self, u: Array, state: TermState, residual: float) -> None:
        """Go on in another norm, in which the earlier residuals mean nothing."""
        self.best, self.least_residual = (u, state, residual), residual

    def record(self, u: Array, state: TermState, residual: float, slope: float) -> None:
        """Count a step, along which the energy has this `slope`, as progress or as a stall.

        It is progress if it halves the least residual so far, or lowers the least energy by a
        thousandth of `|slope|`. That is ten times what the line search asks of a full step.
        """
        if residual < 0.5 * self.least_residual:
            self.stalls, self.least_residual = 0, residual
        elif state.energy < self.least_energy - 1e-3 * abs(slope):
            self.stalls, self.least_energy = 0, state.energy
        else:
            self.stalls += 1
        if self.stalls == 0 or residual < self.best[2]:
            self.best = u, state, residual


def minimise(
    function: Function,
    u: Array,
    metric: Metric,
    tolerance: Tolerance,
    escape: Callable[[Array, Array], bool] = lambda u, mode: True,
    angle: float = np.inf,
) -> tuple[Array, TermState]:
    """Descend from `u` to a strict local minimum, by truncated Newton with a line search.

    The linear solves have a relative tolerance that is the square of the residual's last reduction,
    kept between 1e-5 and 0.1 (Eisenstat and Walker's forcing term). They are never asked for less
    than 0.3 of the wanted residual. The line search has Armijo's usual constant 1e-4. These numbers
    affect the cost, while the `tolerance` decides the accuracy.

    Parameters
    ----------
    function : callable
        Gives the `TermState` of the energy at a displacement.
    u : (nodes, m) array
        The start, which has the prescribed values.
    metric : Metric
        The preconditioner, and the norm of the residual.
    tolerance : Tolerance
        The residual at which to stop.
    escape : callable
        `escape(u, mode)` says whether to follow a direction of negative curvature downhill, also
        out of a saddle. If not, that direction is an error.
    angle : float
        For a slender part, the rotation from which it bends nonlinearly. No step turns it by more,
        and large steps follow a parabola, so that buckling is not missed.

    Returns
    -------
    u : (nodes, m) array
        The minimiser.
    state : TermState
        The energy there.

    Raises
    ------
    InstabilityError
        If `escape` refuses, the Hessian is singular, or no minimum is near.
    SolveError
        If the forces are not finite, or the residual stalls above the `tolerance`.
    """
    state = function(u)
    # The first linear solve is to 1%, which is as exact as the products with the Hessian are. A
    # glide is far less linear than that.
    residual, goal = residual_norm(state, metric), tolerance.wanted
    forcing = 0.1 if tolerance.glides else 0.01
    longest = LARGEST_GLIDE_STRAIN if tolerance.glides else LARGEST_STEP_STRAIN
    progress, stride, retries = _Progress(u, state, residual), min(longest, angle), 0
    for _ in range(MOST_NEWTON_STEPS):
        if not np.isfinite(residual):
            raise SolveError("the forces are not finite; check the potential and the start")
        # Below a tenth of `angle`, the terms of second order in the rotation are under 1%.
        if renewed := metric.renewed(u, angle / 10):
            metric, residual = renewed, residual_norm(state, renewed)
            progress.rescale(u, state, residual)
        if progress.stalls >= MOST_STALLED_STEPS:
            u, state, residual = progress.best
            goal, progress.stalls = tolerance.accept_stall(residual), 0
        if residual <= goal:
            tested = tolerance.tested and tolerance.is_final(u)
            step, mode = np.zeros_like(u), descent_mode(state, metric) if tested else None
            if mode is None:
                return u, state
        elif tolerance.ends_early(u, residual):
            return u, state
        else:
            target = max(forcing * residual, 0.3 * goal)
            step, mode, _ = metric.response(state, -state.gradient, target)
            # An inexact step may have compressed a slender part, and the next one relieves that.
            retries = retries + 1 if mode is not None else 0
            if np.isfinite(angle) and 0 < retries <= CURVATURE_RETRIES:
                step, mode = metric.solve(-state.gradient), None
        if mode is not None:
            if not escape(u, mode):
                message = "the equilibrium that was followed has become unstable"
                raise unstable(message, metric.place(mode))
            downhill = -1.0 if np.vdot(state.gradient, mode) > 0 else 1.0
            # A third of the limit leaves a saddle quickly, and leaves room for the Newton step.
            step = _limit_strain(step, metric, longest)
            step = step + downhill * longest / 3 / metric.strain(mode) * mode
        strain = metric.strain(step)
        step = step * (stride / max(strain, stride))
        before, slope = residual, np.vdot(state.gradient, step)
        # Close to the minimum the gain drowns in the round-off of the energy; the forces decide.
        close = mode is None and strain < min(LARGEST_STEP_STRAIN, angle) / 10
        curve = _arc_term(function, u, state, step, metric) if strain >= angle / 10 else 0.0
        # A trial with corrections costs three without, so every other length is then left out.
        corrects = tolerance.glides and not close
        for count in range(1, CONTACT_SEARCH_TRIALS + 1, 2 if corrects else 1):
            length = 0.5 ** (count - 1)
            trial = function(moved := u + length * step + length**2 * curve)
            wanted = state.energy + 1e-4 * length * slope
            if corrects:
                moved, trial = _corrected(function, moved, trial, metric, wanted)
            after = residual_norm(trial, metric)
            gain = close and after < 0.5 * residual
            leaps = tolerance.stays and after > LEAP_GROWTH * residual and count <= LEAP_HALVINGS
            if gain or (trial.energy < wanted and not leaps):
                u, state, residual = moved, trial, after
                break
            # A step that runs into a hard contact must shrink until it only just touches it.
            steep = not close and trial.energy > state.energy + abs(slope) * length
            if count >= LINE_SEARCH_TRIALS and not steep:
                break
        progress.record(u, state, residual, float(slope))
        forcing = float(np.clip((residual / max(before, goal)) ** 2, 1e-5, 0.1))
    raise unstable(
        "the crystal is unstable under this load: its energy keeps falling and no minimum is "
        "near. Lower the load. With GRAC, more stabilisation may help",
        metric.place(step),
    )


def find_root(
    function: Function,
    u: Array,
    metric: Metric,
    tolerance: Tolerance,
    steps: int = 50,
    trials: int = 10,
    forcing: float = 1e-4,
) -> tuple[Array, TermState]:
    """Go from `u` to a nearby zero of the forces, by at most `steps` of damped Newton-GMRES.

    Arguments and results are as for `minimise`, but the root need not be stable. A linear solve
    leaves the part `forcing` of the residual, or more if that is well below the wanted one. A step
    of relative length `t` must lower the residual by the fraction `t / 10`, a tenth of what the
    linearisation promises. If so many `trials` find no such length, or the steps run out, this
    raises `InstabilityError`.
    """
    state = function(u)
    residual = residual_norm(state, metric)
    for _ in range(steps):
        if renewed := metric.renewed(u, np.inf):
            metric, residual = renewed, residual_norm(state, renewed)
        if residual <= tolerance.wanted:
            return u, state
        accuracy = max(forcing, 0.03 * tolerance.wanted / residual)
        step = _limit_strain(_newton_step(state, metric, accuracy), metric)
        for length in 0.5 ** np.arange(trials):
            trial = function(u + length * step)
            after = residual_norm(trial, metric)
            if after < (1 - length / 10) * residual:
                u, state, residual = u + length * step, trial, after
                break
        else:
            break
    # Where the root has vanished, the residual may be as small as at a kink, but not the step.
    if residual <= tolerance.at_kink and metric.strain(step) < NEAR_ROOT_STRAIN:
        tolerance.accept_stall(residual)
        return u, state
    raise unstable(
        f"the forces have no root near the start (residual {residual:.1e}): the equilibrium is "
        "unstable or has vanished; lower the load, or start with a larger atomistic_radius",
        metric.place(step),
    )


def _corrected(
    function: Function, u: Array, state: TermState, metric: Metric, wanted: float
) -> tuple[Array, TermState]:
    """The end `u` of a step and its `state`, corrected while the energy is above the `wanted`."""
    for _ in range(CORRECTIONS):
        if not wanted <= state.energy < np.inf:
            break
        accuracy = CORRECTION_ACCURACY * residual_norm(state, metric)
        step = metric.response(state, -state.gradient, accuracy, CORRECTION_PRODUCTS)[0]
        state = function(u := u + _limit_strain(step, metric))
    return u, state


def _arc_term(function: Function, u: Array, state: TermState, step: Array, metric: Metric) -> Array:
    """The displacement that cancels the forces which are of second order in the `step`.

    A straight step that turns a beam also stretches it, and that tension would hide an instability.
    Being a correction, it is computed to 1% only.
    """
    linear = state.apply(step)
    forces = state.gradient + linear - function(u + step).gradient
    # Along the step the part is soft, and how far to go there is left to the line search.
    forces -= linear * (np.vdot(forces, step) / np.vdot(linear, step))
    size = np.sqrt(np.abs(np.vdot(forces, metric.solve(forces))))
    if not np.isfinite(size):
        return np.zeros_like(u)
    return _limit_strain(metric.response(state, forces, 0.01 * size)[0], metric)


def _limit_strain(step: Array, metric: Metric, most: float = LARGEST_STEP_STRAIN) -> Array:
    """The `step`, shortened if necessary so that its strain is no more than `most`."""
    return step * (most / max(metric.strain(step), most))


def _newton_step(state: TermState, metric: Metric, accuracy: float) -> Array:
    """Solve `H step = -gradient` to the relative `accuracy`, by right-preconditioned GMRES."""
    product, root = (
        state.product(metric.frame) or np.zeros_like,
        np.sqrt(metric.diagonal[metric.kept]),
    )
    # Scaled by the diagonal, forces on small and large elements weigh alike; prescribed ones drop.
    scale = np.divide(1, root, out=np.zeros(root.shape), where=root > 0)

    def displacement(y: Array) -> Array:
        return metric.inverse(root * y.reshape(root.shape))

    def scaled_force(y: Array) -> Array:
        return (scale * product(displacement(y))).ravel()

    operator = LinearOperator((scale.size,) * 2, scaled_force, dtype=float)
    load = -(scale * state.gradient[metric.kept]).ravel()
    # The limits bound memory and time only: the line search judges an unfinished step.
    y, _ = gmres(operator, load, rtol=accuracy, restart=60, maxiter=5)
    return metric.frame @ displacement(y)

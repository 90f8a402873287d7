"""Solve the richer model by Newton steps `H e = -g`, from the solution that is carried over.

The start is close, and the error is needed to only about a percent. So these steps have no line
search and a loose tolerance, and often one is enough. The full solver takes over if they fail.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.errors import unstable
from acfem.estimators.concentrations import can_take_atoms
from acfem.model.element_failure import broken_element
from acfem.model.model import system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.engine_terms.unknowns import unknowns_of
from acfem.schemes.springs import preconditioner
from acfem.solvers.linear import Metric
from acfem.solvers.newton import LARGEST_STEP_STRAIN, find_root, minimise, residual_norm
from acfem.solvers.stability import descent_mode
from acfem.solvers.terms import TermState
from acfem.threads import side_by_side

FORCING_TERM = 1e-3
"""The part of the residual that the linear solve of one step may leave. A core may be hundreds of
times softer than the crystal, and its error would be lost in a larger residual."""
FINAL_RESIDUAL, FINAL_RESIDUAL_IN_BODY = 1e-4, 1e-6
"""The part of the first residual that may be left in the end, without and with supports. The first
gives the error to a percent in a mode that is a hundred times softer than the crystal. The second
is tighter because a body's reactions must balance too."""
LINEAR_STEP_STRAIN = 0.01 / 30
"""A first step with less strain is right to 1%, and needs no second: moduli change by at most some
30 times the strain."""
PLAIN_NEWTON_STEPS = 8
"""The most steps before the full solver takes over. Steps that converge quadratically reach the
final residual in half as many."""


@dataclass(frozen=True, eq=False)
class Equilibrium:
    """The richer model's equilibrium, and what the steps to it have shown.

    `u` (nodes, m) has the `energy`, and the `metric` is the model's. `gain = |g . e| / 2`, with the
    gradient `g` at the start and the whole change `e` of the field.
    """

    u: Array
    energy: float
    gain: float
    nonlinearity: float
    """The part of `e` that the first step missed, in the H1 seminorm."""
    metric: Metric
    discrete: DiscreteSetup
    """The model's setup, with the shifts of any basis at `u`."""
    forces: Array
    """The energy's gradient (nodes, m), which holds the reactions."""


def nearby_equilibrium(rich: CoupledSystem, solution: Solution) -> Equilibrium:
    """The equilibrium of `rich` next to its start.

    If plain Newton steps do not converge, or the energy curves downward, the solver takes over. It
    goes downhill, unless the `solution` that `rich` starts from is a saddle itself.
    """
    discrete = rich.discrete
    tasks: list[Callable[[], Any]] = [lambda: rich.energy.at, lambda: discrete.metric(rich.start)]
    function, metric = side_by_side(tasks, discrete.is_threaded)
    exact, held = discrete.tolerance(), bool(discrete.surroundings.supports or discrete.cylinders)
    u = start = linear = discrete.without_overlap(rich.energy, discrete.start(metric, rich.start))
    if discrete.calls_engine:
        return _by_descent(rich, metric, start)
    state = function(u)
    forces, residual = -state.gradient, residual_norm(state, metric)
    wanted = max((FINAL_RESIDUAL_IN_BODY if held else FINAL_RESIDUAL) * residual, exact.wanted)
    for count in range(PLAIN_NEWTON_STEPS):
        if residual <= wanted:
            break
        if discrete.contacts and (renewed := metric.renewed(u, np.inf)):
            metric, residual = renewed, residual_norm(state, renewed)
        target = max(FORCING_TERM * residual, wanted / 2)
        step, mode, solved = metric.response(state, -state.gradient, target)
        strain, work = metric.strain(step), float(np.vdot(forces, step))
        if mode is not None or strain > LARGEST_STEP_STRAIN:
            break
        u = u + step
        if count == 0:
            # A soft mode makes the same strain that much less linear.
            linear, softness = u, rich.host.modulus * _squared_seminorm(rich, step) / work
            if solved and not held and strain * softness < LINEAR_STEP_STRAIN:
                gain = work / 2
                return Equilibrium(
                    u, state.energy - gain, gain, 0.0, metric, discrete, state.gradient
                )
        del state  # before the next one is built: they are the largest arrays
        state = function(u)
        residual = residual_norm(state, metric)
    if not residual <= wanted:
        solver = find_root if _is_saddle(solution) else minimise
        tolerance = replace(exact, wanted=wanted)
        u, state = solver(partial(_energy_if_intact, rich), start, metric, tolerance)
    missed = _squared_seminorm(rich, u - linear) / (_squared_seminorm(rich, u - start) or 1.0)
    gain = abs(float(np.vdot(forces, u - start))) / 2
    return Equilibrium(u, state.energy, gain, missed**0.5, metric, discrete, state.gradient)


def _by_descent(rich: CoupledSystem, metric: Metric, u: Array) -> Equilibrium:
    """The equilibrium with an engine, for which each product of a Newton step would be a call."""
    discrete, unknowns = rich.discrete, unknowns_of(rich.discrete, rich.energy)

    def intact(w: Array) -> TermState:
        _require_intact(rich, unknowns.field(w))
        return unknowns.energy.at(w)

    start, exact = unknowns.joined(u), discrete.tolerance()
    first = intact(start)
    iterating = unknowns.metric(preconditioner(discrete, metric, u))
    wanted = max(FINAL_RESIDUAL * residual_norm(first, iterating), exact.wanted)
    tolerance = replace(exact, wanted=wanted, tested=False)
    w, state = discrete.minimiser(intact, start, iterating, tolerance)
    gain, field = abs(float(np.vdot(first.gradient, w - start))) / 2, unknowns.field
    settled = unknowns.settled(w)
    return Equilibrium(field(w), state.energy, gain, 0.0, metric, settled, field(state.gradient))


def _energy_if_intact(rich: CoupledSystem, u: Array) -> TermState:
    _require_intact(rich, u)
    return rich.energy.at(u)


def _require_intact(rich: CoupledSystem, u: Array) -> None:
    """Raise `InstabilityError` if an element has failed at `u` where atoms could replace it."""
    if (element := broken_element(rich, rich.space.tied(u))) is not None:
        where = rich.space.centroids[element]
        if can_take_atoms(rich, where[None])[0]:
            raise unstable("an element at a surface fails", where)


def _squared_seminorm(system: CoupledSystem, step: Array) -> float:
    """The square of the H1 seminorm of the finite element field `step`."""
    return float(system.space.squares(system.space.tied(step)) @ system.discrete.solid)


def _is_saddle(solution: Solution) -> bool:
    """Whether the energy of the solution's own model curves downward in some direction."""
    system = replace(system_of(solution.model))  # a copy, so that the terms are not kept
    u = field_of(solution)
    return descent_mode(system.energy.at(u), system.discrete.metric(u)) is not None

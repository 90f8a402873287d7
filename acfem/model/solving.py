"""From a model to a stable equilibrium."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, instance, one_of, positive
from ..errors import InstabilityError
from ..solvers.newton import find_root, minimise
from ..solvers.stability import descent_mode
from .discretisation import rediscretise
from .model import Model
from .range_check import extended
from .solution import Solution


def solve(
    model: Model,
    initial: Solution | ArrayLike | None = None,
    *,
    tol: float | None = None,
    on_instability: str = "descend",
) -> Solution:
    """Find a strict local minimum of the energy, or a stable root of a force-based scheme.

    `initial` is a solution on any mesh, or a vector `u`. A model from `refine` starts at the
    coarser solution. `tol` bounds the solver's own error in the H1 seminorm, by default 1e-10.

    `on_instability` says what to do where the energy curves downward: "descend" to a minimum,
    "raise" an `InstabilityError`, or "accept" the nearest equilibrium even if it is a saddle.

    If atoms come within the potential's cut-off that were no neighbours, the lists are extended
    and the solve goes on. The result's `model` is then a new one.
    """
    instance("model", model, Model, "a Model from discretise")
    one_of("on_instability", on_instability, ("descend", "raise", "accept"))
    tol = None if tol is None else positive("tol", tol)
    guess: Array | None
    for _ in range(12):
        if isinstance(initial, Solution):
            guess = initial._on(model)
        else:
            guess = model._guess if initial is None else model._field(initial)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # in trial steps
            initial = _equilibrium(model, guess, tol, on_instability)
        problem = extended(model, initial._field)
        if problem is None:
            return initial
        lineage, model = model._lineage, rediscretise(model, problem)
        model._lineage = lineage
    raise InstabilityError(
        "atoms keep finding new neighbours: the crystal is unstable under this load; lower it"
    )


def _equilibrium(model: Model, guess: Array | None, tol: float | None, policy: str) -> Solution:
    parts, energy, forces = model._parts, model._energy, model._forces
    metric, tolerance = parts.metric(), parts.tolerance(tol)
    u = parts.start(metric, guess)
    if policy == "accept":
        u, state = find_root(forces.at, u, metric, tolerance)
    else:
        rough = tolerance if forces is energy else parts.tolerance(1e-5)
        u, state = minimise(energy.at, u, metric, rough, escape=policy == "descend")
        if forces is not energy:
            u, state = find_root(forces.at, u, metric, tolerance)
    if forces is not energy:
        state = energy.at(u)
        if policy != "accept" and descent_mode(state, metric) is not None:
            raise InstabilityError("the root of the forces is unstable; lower the load")
    solution = Solution(model, model._completed(u).ravel(), state.energy)
    _require_intact(solution)
    return solution


def _require_intact(solution: Solution) -> None:
    """A slip line or a crack that the interface has stopped is a minimum, but means nothing."""
    model = solution.model
    continuum = model._parts.mean(model._core) < 1
    strain = model._space.gradient(solution._field)[:, :, continuum & model._parts.solid]
    B, (m, d) = model.problem._medium.B, strain.shape[:2]
    F = B[:, :d, None, None] + np.pad(strain, ((len(B) - m, 0), (0, 0), (0, 0), (0, 0)))
    change = np.einsum("ia...,ib...->ab...", F, F) - (B.T @ B)[:d, :d, None, None]
    if not np.abs(change).max(initial=0) < 0.8 * np.abs(B.T @ B).max():
        raise InstabilityError(
            "the crystal is unstable under this load: a dislocation or a crack runs into the "
            "continuum, or that yields (an element is strained by 40%); lower the load, or "
            "if it rotates the body far, apply it in steps with follow_load"
        )

"""From the carried-over solution to the richer model's equilibrium, by steps `H e = -g`."""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..model.model import system_of
from ..model.solution import Solution, field_of
from ..model.system import System
from ..solvers.linear import conjugate_gradients
from ..solvers.newton import STRIDE, find_root, minimise, residual_norm
from ..solvers.stability import descent_mode

FORCING = 1e-3
"""The part of the residual that one step leaves. A core may be hundreds of times softer than the
crystal, and its error would hide in more."""
ACCURACY, IN_A_BODY = 1e-4, 1e-6
"""The part that may be left in the end. In a body the reactions must balance too."""
LINEAR = 0.01 / 30
"""A step with less strain is right to 1%: moduli change by at most some 30 times the strain."""
STEPS = 8


def nearby_equilibrium(rich: System, solution: Solution) -> tuple[Array, float, float]:
    """The equilibrium of `rich` next to its start, its energy, and the gain `-g . e / 2`.

    If plain Newton steps do not converge, or the energy curves downward, the solver takes over. It
    goes downhill, unless the `solution` that `rich` starts from is a saddle itself.
    """
    parts, function = rich.parts, rich.energy.at
    metric, exact, held = parts.metric(), parts.tolerance(), bool(parts.surroundings.supports)
    u = start = parts.start(metric, rich.start)
    state = function(u)
    forces, residual = -state.gradient, residual_norm(state, metric)
    wanted = max((IN_A_BODY if held else ACCURACY) * residual, exact.wanted)
    for count in range(STEPS):
        if residual <= wanted:
            break
        target = max(FORCING * residual, wanted / 2)
        step, mode, solved = conjugate_gradients(state.apply, -state.gradient, metric.solve, target)
        strain, work = metric.strain(step), float(np.vdot(forces, step))
        if mode is not None or strain > STRIDE:
            break
        u = u + step
        if count == 0 and solved and not held and strain * _softness(rich, step, work) < LINEAR:
            return u, state.energy - work / 2, work / 2
        del state  # before the next one is built: they are the largest arrays
        state = function(u)
        residual = residual_norm(state, metric)
    if not residual <= wanted:
        solver = find_root if _is_saddle(solution) else minimise
        u, state = solver(function, start, metric, replace(exact, wanted=wanted))
    return u, state.energy, abs(float(np.vdot(forces, u - start))) / 2


def _softness(system: System, step: Array, work: float) -> float:
    """The crystal's modulus over that which the `step` meets, in doing this `work`."""
    space = system.space
    squares = (space.tied_derivative @ step).reshape(space.dim, *space.basis.dx.shape, -1) ** 2
    measure = space.basis.dx * system.parts.solid[:, None]
    return system.medium.modulus * float(np.einsum("aeqm,eq->", squares, measure)) / work


def _is_saddle(solution: Solution) -> bool:
    system = replace(system_of(solution.model))  # a copy, so that the terms are not kept
    return descent_mode(system.energy.at(field_of(solution)), system.parts.metric()) is not None

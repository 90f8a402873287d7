"""Explain why a body's solve has failed, in terms of the user's input.

Some mistakes make the solver fail without showing it the cause: a `NonlinearTerm` whose derivatives
do not fit each other, loads in the wrong units, and an indenter that misses the body or meets a
support. Most are looked for only after a failure.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import compress

import numpy as np

from acfem.arrays import Array
from acfem.continuum.conditions.forms import NonlinearTerm
from acfem.errors import InputError, InstabilityError, SolveError, shown
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.terms import Term
from .linear_response import LinearResponse

IMPLAUSIBLE_STRAIN = 1.0
"""A linear elastic strain from which the units are suspected. No crystal bears more than about a
quarter of it, while a stress in GPa that is taken for eV/Å³ is 160 times too large."""
DERIVATIVE_STEP, DERIVATIVE_MISMATCH = 1e-5, 1e-2
"""The step of a central difference in spacings, and the relative mismatch from which a derivative
is wrong. The step is the cube root of the machine's precision, which balances truncation and
round-off. A right derivative is then far within the bound, and a wrong sign or factor far past
it."""


@contextmanager
def explaining_failure(discrete: DiscreteSetup, descends: bool) -> Iterator[None]:
    """Add to a `SolveError` what is wrong with the body's loads, if anything is.

    Unless the solve `descends`, an instability is the answer that was asked for, and no failure.
    """
    try:
        yield
    except SolveError as error:
        around = discrete.surroundings
        asked_for = isinstance(error, InstabilityError) and not descends
        if (around.supports or around.loads) and not asked_for and (fault := _fault(discrete)):
            error.args = (f"{fault}. As a result, {error}",)
        raise


def require_tools_outside(discrete: DiscreteSetup, u: Array) -> None:
    """Raise `InstabilityError` if the axis of an indenter lies inside the body at `u`.

    It then pushes the surface outward. The body's outline winds once around such a point.
    """
    space = discrete.space
    for indenter in discrete.surroundings.indenters:
        edges = space.strip.boundary.edges
        y = space.x[edges] @ discrete.host.B[:2, :2].T + u[edges, :2]
        arms = (y - indenter.centre) @ [1, 1j]
        if np.angle(arms[:, 1] * arms[:, 0].conj()).sum() > np.pi:
            raise InstabilityError(
                f"the axis of {indenter!r} lies inside the body. Its centre is a radius outside "
                "the surface, less the depth; if it has gone that deep, approach with follow_load"
            )


def require_supports_clear(discrete: DiscreteSetup) -> None:
    """Raise `InputError` if an indenter presses on a support harder than any crystal bears."""
    if overlap := _overlapped_support(discrete, 1.0):
        raise InputError(overlap)


def _overlapped_support(discrete: DiscreteSetup, share: float) -> str:
    """Where an indenter presses a held node with over this `share` of the utmost force, if so."""
    for indenter, cylinder in zip(discrete.surroundings.indenters, discrete.cylinders):
        held, values = discrete.supported
        state = cylinder.at(values)
        hard = state.force > share * cylinder.utmost * cylinder.lengths[state.pressed]
        nodes = cylinder.nodes[state.pressed[hard]]
        if len(nodes := nodes[held[nodes, :2].all(axis=1)]):
            return (
                f"{indenter!r} overlaps a support at {shown(discrete.space.x[nodes[0]], 3)}, where "
                "the body cannot yield to it. Move it, or hold the body further away"
            )
    return ""


def _fault(discrete: DiscreteSetup) -> str:
    """A clause that says what is wrong with the supports or loads; empty if nothing is found."""
    nonlinear = [isinstance(load, NonlinearTerm) for load in discrete.surroundings.loads]
    # The force of a nonlinear term at `u = 0` says nothing of the one that it ends with.
    linear = [term for term, skip in zip(discrete.loads, nonlinear) if not skip]
    response = LinearResponse(discrete, linear)
    noise = np.random.default_rng(0).standard_normal(response.u.shape)
    step = DERIVATIVE_STEP * discrete.host.lattice.spacing * noise
    for term in compress(discrete.loads, nonlinear):
        # The shift keeps the difference off a kink, which a form often has at zero.
        if mismatch := _mismatch(term, response.u + 2 * step, step):
            return f"a NonlinearTerm's {mismatch}"
    if (strain := np.abs(response.strain).max()) > IMPLAUSIBLE_STRAIN:
        return (
            f"by linear elasticity the supports and loads strain the body by {100 * strain:.3g}%, "
            "so check their units: 1 eV/Å^3 is 160 GPa"
        )
    if overlap := _overlapped_support(discrete, 0.0):
        return overlap
    for indenter, cylinder in zip(discrete.surroundings.indenters, discrete.cylinders):
        if len(cylinder.at(np.zeros(response.u.shape)).pressed) == 0:
            return (
                f"{indenter!r} does not touch the body at first. If only indenters hold the body, "
                "they must press on it from the first load on"
            )
    return ""


def _mismatch(term: Term, u: Array, step: Array) -> str:
    """Which derivative of the `term` at `u` disagrees with a central difference, if one does."""
    before, here, after = (term.at(u + sign * step) for sign in (-1, 0, 1))
    if _differ(after.energy - before.energy, 2 * float(np.vdot(here.gradient, step))):
        return "residual is not the derivative of its energy"
    if _differ(after.gradient - before.gradient, 2 * here.apply(step)):
        return "tangent is not the derivative of its residual"
    return ""


def _differ(one: Array | float, other: Array | float) -> bool:
    return bool(np.linalg.norm(one - other) > DERIVATIVE_MISMATCH * np.linalg.norm(one + other))

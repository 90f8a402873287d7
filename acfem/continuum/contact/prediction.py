"""A start for the solver after a hard obstacle has advanced into the body: linear elastic contact.

Newton's method on the crystal itself would first press the surface into the obstacle's whole shape,
and could set off slip on its way to the narrower, true contact. With the crystal's energy replaced
by `g . v + v . K v / 2`, the problem for the increment `v` is convex, and no path can do harm.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.solvers.linear import Metric
from acfem.solvers.terms import Sum, Term
from .penalty import Contact

PREDICTION_STEPS = 60
"""The most Newton steps of a prediction. About ten settle which points touch."""
PREDICTION_ACCURACY = 1e-5
"""A prediction ends with a step that does less than this part of the increment's elastic work. The
increment is then right to a few tenths of a percent, which is less than the crystal's
nonlinearity."""


def predicted(
    u: Array,
    energy: Term,
    contacts: Sequence[Contact],
    ties: sparse.csr_matrix | None,
    metric_at: Callable[[Array], Metric],
) -> Array:
    """The field `u` with the increment that removes its overlap, if no crystal could bear that.

    The `energy` includes the `contacts`. `metric_at(u)` is `K` plus their positive Hessians at `u`.
    """
    penalty, tied = Sum(contacts, ties), u if ties is None else ties @ u
    if not any(contact.at(tied).is_unbearable for contact in contacts):
        return u
    elastic, total = energy.at(u).gradient - penalty.at(u).gradient, 0.0
    for _ in range(PREDICTION_STEPS):
        state, metric = penalty.at(u), metric_at(u)
        forces = -(elastic + state.gradient) * (metric.diagonal > 0)
        step = metric.solve(forces)
        change = forces - (state.positive_hessian() @ step.ravel()).reshape(u.shape)  # K step

        def slope(
            t: float, u: Array = u, step: Array = step, g: Array = elastic, dg: Array = change
        ) -> float:
            return float(np.vdot(g + t * dg + penalty.at(u + t * step).gradient, step))

        length = _root_of_rising(slope)
        u, elastic = u + length * step, elastic + length * change
        total += length**2 * float(np.vdot(change, step))
        if np.vdot(forces, step) < PREDICTION_ACCURACY * total:
            break
    return u


def _root_of_rising(function: Callable[[float], float]) -> float:
    """The root between 0 and 2 of a rising `function`, by bisection; 2 if there is none.

    A Newton step halves an overlap, so twice that step removes it.
    """
    low, high = 0.0, 2.0
    while high - low > 0.01 * high > 1e-12:
        middle = (low + high) / 2
        low, high = (middle, high) if function(middle) < 0 else (low, middle)
    return (low + high) / 2

"""Decide whether a Hessian is positive definite, and compute its extreme eigenvalues.

`descent_mode` is the test that a minimum must pass, `largest_ratio` gives buckling factors, and
`softest_mode` gives the smallest eigenvalue. Random vectors are seeded, so results repeat.
"""

import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, lobpcg

from acfem.arrays import Array
from acfem.errors import InstabilityError
from .linear import Metric
from .terms import Operator, TermState

FEWEST_LANCZOS_STEPS = 6
"""Convergence is not tested earlier, when a small residual may belong to a lower eigenvalue."""
MOST_LANCZOS_STEPS = 60
"""A bound on the memory, which is two fields a step. Steps end earlier once they converge."""


def descent_mode(state: TermState, metric: Metric) -> Array | None:
    """A direction of non-positive curvature, or None if the Hessian is positive definite.

    While conjugate gradients meets only positive curvature, it cannot shrink the residual's part
    along an unstable mode. A random load has a part of order one along every mode, so a residual
    of 1e-4 misses one with a probability of about 1e-4. Where each product is a call to an
    engine, 1e-2 must do.
    """
    noise = np.random.default_rng(0).standard_normal(metric.diagonal.shape)
    load = np.sqrt(metric.diagonal) * noise
    _, mode, converged = metric.response(state, load, 1e-2 if state.costly else 1e-4, most=2000)
    if mode is None and not converged:
        raise InstabilityError(
            "the equilibrium is at best neutrally stable: its Hessian is singular; check for "
            "atoms without neighbours, or lower the load"
        )
    return mode


def largest_ratio(apply: Operator, metric: Metric, least: float) -> tuple[float, Array]:
    """`max v . apply(v) / v . K v` for the `metric`'s matrix `K`, and `v`, by Lanczos's method.

    It stops at a residual of 1% of the ratio, or of `least` if that is larger; the ratio's own
    error is of second order in that residual. Each basis vector is kept with its forces `K v`, so
    that only the inverse of `K` is needed.
    """
    free = metric.diagonal > 0
    noise = np.random.default_rng(0).standard_normal(free.shape)
    forces = apply(metric.solve(np.sqrt(metric.diagonal) * noise))
    fields, loads = np.zeros((2, MOST_LANCZOS_STEPS, *free.shape))
    projected = np.zeros((MOST_LANCZOS_STEPS, MOST_LANCZOS_STEPS))
    ratio, weights = 0.0, np.zeros(0)
    for k in range(MOST_LANCZOS_STEPS):
        first = np.linalg.norm(forces * free)
        for _ in range(2):  # once is not enough where nearly all of it cancels
            forces = free * forces - np.tensordot(np.tensordot(fields[:k], forces), loads[:k], 1)
        v = metric.solve(forces)
        size = np.sqrt(max(float(np.vdot(v, forces)), 0.0))
        done = k >= FEWEST_LANCZOS_STEPS and size * abs(weights[-1]) < 1e-2 * max(ratio, least)
        if done or size == 0 or not np.linalg.norm(forces) > 1e-10 * first:
            break
        fields[k], loads[k] = v / size, forces / size
        forces = apply(fields[k])
        projected[k, : k + 1] = np.tensordot(fields[: k + 1], forces)
        values, vectors = np.linalg.eigh(projected[: k + 1, : k + 1])
        ratio, weights = float(values[-1]), vectors[:, -1]
    return ratio, np.tensordot(weights, fields[: len(weights)], 1)


def softest_mode(
    apply: Operator, gram: sparse.spmatrix, precondition: Operator, free: Array
) -> tuple[float, Array]:
    """`min v . apply(v) / v . gram v` over fields (nodes, m) that vanish off `free`, and `v`.

    Up to 600 unknowns a dense solver is cheap, and exact. Larger problems use LOBPCG with a block
    of three vectors, since symmetry often makes the lowest eigenvalue a multiple one.
    """

    def spread(v: Array) -> Array:
        field = np.zeros(free.shape)
        field[free] = v.ravel()
        return field

    def restricted(function: Operator) -> LinearOperator:
        return LinearOperator(gram.shape, lambda v: function(spread(v))[free], dtype=float)

    gram = gram[free.ravel()][:, free.ravel()]
    size, operator, inverse = gram.shape[0], restricted(apply), restricted(precondition)
    if size <= 600:
        dense = operator @ np.eye(size)
        values, vectors = scipy.linalg.eigh(dense, gram.toarray(), subset_by_index=[0, 0])
        return float(values[0]), spread(vectors[:, 0])
    start = inverse @ np.random.default_rng(0).standard_normal((size, 3))
    scale = np.sum(start * (operator @ start)) / np.sum(start * (gram @ start))
    with warnings.catch_warnings():
        # At the edge of a continuous spectrum the value settles long before the vector does.
        warnings.simplefilter("ignore")
        values, vectors = lobpcg(
            operator, start, gram, inverse, tol=1e-5 * abs(scale), maxiter=300, largest=False
        )
    return float(values.min()), spread(vectors[:, values.argmin()])

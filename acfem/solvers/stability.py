"""Whether, and by how much, a Hessian is positive."""

import warnings

import numpy as np
import scipy.linalg
import scipy.sparse as sparse
from scipy.sparse.linalg import LinearOperator, lobpcg

from ..arrays import Array
from ..errors import InstabilityError
from .linear import Metric
from .terms import Operator, State


def descent_mode(state: State, metric: Metric) -> Array | None:
    """A direction of non-positive curvature, or None if the Hessian is positive definite.

    While conjugate gradients meets only positive curvature, it cannot shrink the residual's part
    along an unstable mode. A random load has a part of order one along every mode, so a residual
    of 1e-4 misses one with a probability of about 1e-4.
    """
    noise = np.random.default_rng(0).standard_normal(metric.diagonal.shape)
    load = np.sqrt(metric.diagonal) * noise
    _, mode, converged = metric.response(state, load, 1e-4, most=2000)
    if mode is None and not converged:
        raise InstabilityError(
            "the equilibrium is at best neutrally stable: its Hessian is singular; check for "
            "atoms without neighbours, or lower the load"
        )
    return mode


def softest(
    apply: Operator, gram: sparse.spmatrix, precondition: Operator, free: Array
) -> tuple[float, Array]:
    """`min v . apply(v) / v . gram v` over fields (nodes, m) that vanish off `free`, and `v`."""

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

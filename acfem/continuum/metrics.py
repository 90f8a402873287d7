"""Norms of displacements, which also precondition the Hessian."""

from collections.abc import Sequence

import numpy as np
import scipy.sparse as sparse

from ..arrays import Array
from ..atomistics.medium import Medium
from ..meshing.space import Space
from ..solvers.linear import Metric, Operator, approximate_inverse, conjugate_gradients
from ..solvers.terms import Term, per_component
from .cauchy_born import stiffness
from .rigid import rigid_motions


def laplacian(space: Space, weights: Array) -> sparse.csr_matrix:
    """The scalar matrix of `sum_T weights_T integral_T grad u . grad v`."""
    derivative = space.tied_derivative
    measure = np.tile((weights[:, None] * space.basis.dx).ravel(), space.dim)
    return (derivative.T @ (sparse.diags(measure) @ derivative)).tocsr()


def clamped_metric(
    space: Space, medium: Medium, weights: Array, free: Array, loads: Sequence[Term]
) -> Metric:
    """The Laplacian times the modulus, which matches elasticity if the whole boundary is held."""
    nodes = np.flatnonzero(free[:, 0])
    matrix = medium.modulus * laplacian(space, weights)[nodes][:, nodes]
    inverse = approximate_inverse(matrix, space.dim)

    def solve(forces: Array) -> Array:
        result = np.zeros_like(forces)
        result[nodes] = inverse(forces.take(nodes, axis=0))
        return result

    diagonal = np.zeros(free.shape)
    diagonal[nodes] = matrix.diagonal()[:, None]
    return _metric(space, weights, solve, diagonal, lambda values: values)


def body_metric(
    space: Space, medium: Medium, weights: Array, free: Array, loads: Sequence[Term]
) -> Metric:
    """Isotropic elasticity plus the stiffness of the `loads`; a Laplacian would miss bending."""
    m, d = medium.components, space.dim
    mu = 2 / 3 * medium.modulus * weights[:, None] * np.ones(space.basis.dx.shape)
    pairs = np.einsum("ij,ab->iajb", np.eye(m), np.eye(m))
    C = pairs + pairs.transpose(0, 3, 2, 1) + pairs.transpose(0, 2, 1, 3)
    matrix = stiffness(space, lambda i, j: np.multiply.outer(C[i, :d, j, :d], mu), m)
    for load in loads:
        matrix += load.at(np.zeros(free.shape)).hessian()
    if space.ties is not None:
        ties = per_component(space.ties, m)
        matrix = ties.T @ matrix @ ties
    dofs = np.flatnonzero(free)
    matrix = matrix.tocsr()
    inverse = approximate_inverse(matrix[dofs][:, dofs], space.dim, rigid_motions(space.x, m)[dofs])

    def solve(forces: Array) -> Array:
        result = np.zeros(forces.size)
        result[dofs] = inverse(forces.ravel()[dofs])
        return result.reshape(forces.shape)

    def extend(values: Array) -> Array:
        def apply(v: Array) -> Array:
            return (matrix @ v.ravel()).reshape(v.shape)

        load = -apply(values)
        tolerance = 1e-8 * np.sqrt(abs(np.vdot(load, solve(load))))
        return values + conjugate_gradients(apply, load, solve, tolerance)[0]

    diagonal = np.abs(matrix.diagonal()).reshape(free.shape) * free
    return _metric(space, weights, solve, diagonal, extend)


def _metric(
    space: Space, weights: Array, solve: Operator, diagonal: Array, extend: Operator
) -> Metric:
    # A vacancy's node does not move with the atoms around it, so its elements show no real strain.
    counted = np.tile(np.repeat(weights == 1, space.basis.dx.shape[1]), space.dim)[:, None]

    def strain(v: Array) -> float:
        return float(np.abs(space.tied_derivative @ v).max(where=counted, initial=0.0))

    def place(v: Array) -> Array:
        squares = (counted * (space.tied_derivative @ v) ** 2).reshape(space.dim, len(weights), -1)
        return space.centroids[squares.sum(axis=(0, 2)).argmax()]

    return Metric(solve, diagonal, strain, extend, place)

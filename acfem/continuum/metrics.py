"""Norms of displacements, which also precondition the Hessian."""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.sparse as sparse

from ..arrays import Array
from ..atomistics.medium import Medium
from ..errors import InputError
from ..meshing.space import Space
from ..meshing.topology import components
from ..solvers.linear import Metric, approximate_inverse, conjugate_gradients
from ..solvers.terms import Term, per_component
from .cauchy_born import stiffness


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
    return Metric(solve, diagonal, _largest_strain(space, weights), lambda values: values)


def body_metric(
    space: Space, medium: Medium, weights: Array, free: Array, loads: Sequence[Term]
) -> Metric:
    """Isotropic elasticity plus the stiffness of the `loads`; a Laplacian would miss bending."""
    m = medium.components
    mu = 2 / 3 * medium.modulus * weights[:, None] * np.ones(space.basis.dx.shape)
    pairs = np.einsum("ij,ab->iajb", np.eye(m), np.eye(m))
    C = pairs + pairs.transpose(0, 3, 2, 1) + pairs.transpose(0, 2, 1, 3)
    matrix = stiffness(space, lambda i, j: np.multiply.outer(C[i, :, j], mu), m)
    for load in loads:
        matrix += load.at(np.zeros(free.shape)).hessian()
    if space.ties is not None:
        ties = per_component(space.ties, m)
        matrix = ties.T @ matrix @ ties
    dofs = np.flatnonzero(free)
    matrix = matrix.tocsr()
    inverse = approximate_inverse(matrix[dofs][:, dofs], space.dim, _rigid_motions(space.x)[dofs])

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
    return Metric(solve, diagonal, _largest_strain(space, weights), extend)


def require_held(space: Space, held: Array, springs: Sequence[sparse.spmatrix]) -> None:
    """Raise `InputError` if a piece of the body can move rigidly despite the `springs`."""
    t = space.mesh.t
    piece = components(space.size, t[1:].ravel(), t[:-1].ravel())
    piece[space.basis.element_dofs] = piece[t[0]]
    for label in np.unique(piece):
        inside = piece == label
        x = space.x - space.x[inside].mean(axis=0)
        motions = _rigid_motions(x / np.abs(x[inside]).max()) * np.repeat(inside, 2)[:, None]
        resistance = motions[held.ravel()].T @ motions[held.ravel()]
        for matrix in springs:
            resistance += motions.T @ (matrix @ motions) / (abs(matrix).max() or 1.0)
        if np.linalg.eigvalsh(resistance)[0] < 1e-9:
            raise InputError(
                "nothing holds the body, or a piece of it, against a rigid translation or "
                "rotation; add Dirichlet conditions that fix all three"
            )


def _rigid_motions(x: Array) -> Array:
    """Two translations and the rotation of the points `x` (n, 2), as columns (2 n, 3)."""
    return np.c_[np.tile(np.eye(2), (len(x), 1)), (x[:, ::-1] * [-1, 1]).ravel()]


def _largest_strain(space: Space, weights: Array) -> Callable[[Array], float]:
    # A vacancy's node does not move with the atoms around it, so its elements show no real strain.
    counted = np.tile(np.repeat(weights == 1, space.basis.dx.shape[1]), space.dim)[:, None]
    return lambda v: float(np.abs(space.tied_derivative @ v).max(where=counted, initial=0.0))

"""The metrics: inner products of displacements that measure residuals and precondition solves.

The infinite crystal uses a Laplacian, and a body linear elasticity. `Surroundings.metric` chooses
between them.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.meshing.spaces.space import Space
from acfem.solvers.linear import (
    DIRECT_SOLVE_UNKNOWNS,
    Metric,
    approximate_inverse,
    conjugate_gradients,
    factorise,
)
from acfem.solvers.multigrid import v_cycle
from acfem.solvers.terms import Operator, Term, per_component
from .conditions.rigid_motions import rigid_motions


@dataclass(frozen=True, eq=False)
class MetricInputs:
    """What a metric is built from.

    `weights` (elements,) scale each element's stiffness, and strains are measured on the `solid`
    elements (a mask). `free` (nodes, m) marks the unknowns. The Hessians of the terms `loads` add
    to the stiffness of a body; they are taken at the field `near`, or at zero.
    """

    space: Space
    host: HostCrystal
    weights: Array
    solid: Array
    free: Array
    loads: Sequence[Term]
    near: Array | None = None
    plastic: Array | float = 0.0
    """The part (m, d, n) of the gradient at the quadrature points that is plastic slip."""


def laplacian(space: Space, weights: Array) -> sparse.csr_matrix:
    """The scalar matrix of `sum_T weights_T integral_T grad u . grad v`."""
    places = sparse.identity(space.size, format="csr")[space.kept]
    places = places if space.ties is None else places @ space.ties
    return (places.T @ space.assembler.laplacian(weights) @ places).tocsr()


def inverse_on(space: Space, matrix: sparse.csr_matrix, chosen: Array) -> Operator:
    """An approximate inverse of the `chosen` rows and columns of a scalar `matrix`.

    The matrix is on the space's kept nodes. A small one is factorised, and a large one gets a
    multigrid V-cycle.
    """
    matrix = matrix[chosen][:, chosen]
    if len(chosen) <= DIRECT_SOLVE_UNKNOWNS[space.dim]:
        return factorise(matrix)
    return v_cycle(matrix, [space.prolongations[0][chosen], *space.prolongations[1:]])


def clamped_metric(inputs: MetricInputs) -> Metric:
    """The Laplacian times the host's modulus.

    By Korn's inequality it is equivalent to elasticity if the whole boundary is held.
    """
    space, free = inputs.space, inputs.free
    matrix = space.assembler.laplacian(inputs.host.modulus * inputs.weights)
    moving = free[space.kept, 0]
    chosen = np.flatnonzero(moving)
    inverse = inverse_on(space, matrix, chosen)

    def solve(forces: Array) -> Array:
        result = np.zeros_like(forces)
        result[chosen] = inverse(forces.take(chosen, axis=0))
        return result

    diagonal = np.zeros(free.shape)
    diagonal[space.kept] = (matrix.diagonal() * moving)[:, None]
    return _metric(inputs, solve, diagonal, lambda values: values)


def body_metric(inputs: MetricInputs) -> Metric:
    """Linear elasticity plus the loads' Hessians at `u = 0`; a Laplacian would miss bending."""
    space, free, m = inputs.space, inputs.free, inputs.host.components
    frame = per_component(sparse.identity(space.size, format="csr")[space.kept], m)
    elastic = space.assembler.stiffness(inputs.weights, elasticity(inputs.host))
    matrix = frame.T @ elastic.tocsr() @ frame
    for load in inputs.loads:
        matrix += load.at(np.zeros(free.shape)).hessian()
    if space.ties is not None:
        ties = per_component(space.ties, m)
        matrix = ties.T @ matrix @ ties
    dofs, moving = np.flatnonzero(free), np.flatnonzero(free[space.kept])
    matrix = matrix.tocsr()
    inner = matrix[dofs][:, dofs]
    inverse = approximate_inverse(inner, space.dim, rigid_motions(space.x, m)[dofs])

    def solve(forces: Array) -> Array:
        result = np.zeros(forces.size)
        result[moving] = inverse(forces.ravel()[moving])
        return result.reshape(forces.shape)

    def extend(values: Array) -> Array:
        load, result = -(matrix @ values.ravel())[dofs], values.copy()
        tolerance = 1e-8 * np.sqrt(abs(load @ inverse(load)))
        result[free] += conjugate_gradients(inner.dot, load, inverse, tolerance)[0]
        return result

    diagonal = np.abs(matrix.diagonal()).reshape(free.shape) * free
    return _metric(inputs, solve, diagonal, extend)


def elasticity(host: HostCrystal) -> Array:
    """The host's moduli (m, 2, m, 2), restricted to symmetric strains and made positive.

    A prestress can make them indefinite, so each eigenvalue is raised to at least the smallest wave
    modulus.
    """
    m, half = host.components, np.sqrt(0.5)
    strains = np.zeros((5, 3, 2))
    strains[0, 0, 0] = strains[1, 1, 1] = strains[3, 2, 0] = strains[4, 2, 1] = 1.0
    strains[2, 0, 1] = strains[2, 1, 0] = half
    strains = strains[: 2 * m - 1, :m]
    values, vectors = np.linalg.eigh(np.einsum("pia,iajb,qjb->pq", strains, host.moduli, strains))
    modes = np.tensordot(vectors.T, strains, 1)
    values = np.maximum(values, host.wave_moduli.min())
    return np.einsum("p,pia,pjb->iajb", values, modes, modes)


def _metric(inputs: MetricInputs, solve: Operator, diagonal: Array, extend: Operator) -> Metric:
    """The `Metric` with this inverse, diagonal and extension of prescribed values."""
    space, solid = inputs.space, inputs.solid

    # A vacancy's node does not move with the atoms around it, so its elements show no real strain.
    def strain(v: Array) -> float:
        gradient = space.points.all
        largest = np.abs(gradient(space.tied(v))).max(axis=(0, 1))
        return float(largest.max(where=solid[gradient.elements], initial=0))

    def place(v: Array) -> Array:
        squares = space.squares(space.tied(v)) / space.volumes
        return space.centroids[(solid * squares).argmax()]

    return Metric(solve, space.kept, diagonal, strain, extend, place)

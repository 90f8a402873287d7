"""The metrics: inner products of displacements that measure residuals and precondition solves.

The infinite crystal uses a Laplacian, and a body linear elasticity. `Surroundings.metric` chooses
between them.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import scipy.sparse as sparse

from acfem import compiled
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.meshing.spaces.space import Space
from acfem.reuse import reused
from acfem.solvers.block_cholesky import block_factorise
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
    springs: Callable[[Array, bool], sparse.csr_matrix] | None = None
    """The stiffness that springs among the atoms add at a field, which may have turned the body;
    see `schemes/springs.py`."""


def laplacian(space: Space, weights: Array) -> sparse.csr_matrix:
    """The scalar matrix of `sum_T weights_T integral_T grad u . grad v`."""
    places = sparse.identity(space.size, format="csr")[space.kept]
    places = places if space.ties is None else places @ space.ties
    return (places.T @ space.assembler.laplacian(weights) @ places).tocsr()


def inverse_on(
    space: Space, matrix: sparse.csr_matrix, chosen: Array, compiles: bool = False
) -> Operator:
    """An approximate inverse of the `chosen` rows and columns of a scalar `matrix`.

    The matrix is on the space's kept nodes. A small one is factorised, and a large one gets a
    multigrid V-cycle, which `compiles` as in `v_cycle`.
    """
    matrix = matrix[chosen][:, chosen]
    if len(chosen) <= DIRECT_SOLVE_UNKNOWNS[space.dim]:
        return factorise(matrix)
    return v_cycle(matrix, [space.prolongations[0][chosen], *space.prolongations[1:]], compiles)


def clamped_metric(inputs: MetricInputs) -> Metric:
    """The Laplacian times the host's modulus.

    By Korn's inequality it is equivalent to elasticity if the whole boundary is held.
    """
    space, free = inputs.space, inputs.free
    matrix = space.assembler.laplacian(inputs.host.modulus * inputs.weights)
    moving = free[space.kept, 0]
    chosen = np.flatnonzero(moving)
    inverse = inverse_on(space, matrix, chosen, inputs.host.compiles(len(space.kept)))
    places = np.where(moving, np.cumsum(moving) - 1, len(chosen))

    def solve(forces: Array) -> Array:
        response = inverse(forces.take(chosen, axis=0))
        return np.vstack([response, np.zeros(forces.shape[1])]).take(places, axis=0)

    diagonal = np.zeros(free.shape)
    diagonal[space.kept] = (matrix.diagonal() * moving)[:, None]
    return _metric(inputs, solve, diagonal, lambda values: values)


def body_metric(inputs: MetricInputs) -> Metric:
    """Linear elasticity plus the loads' Hessians at `u = 0`; a Laplacian would miss bending.

    The matrix is factorised when it is first solved with.
    """
    hessians = [load.at(np.zeros(inputs.free.shape)).hessian().tocsr() for load in inputs.loads]
    entries = (part for each in hessians for part in (each.data, each.indices, each.indptr))
    host, kind = inputs.host, "elastic metric" if inputs.springs is None else "metric with springs"
    key = inputs.space, inputs.weights, inputs.solid, inputs.free, host.moduli, host.vectors
    return reused(kind, (*key, *entries), partial(_elastic_metric, inputs, hessians), most=2)


def _elastic_metric(inputs: MetricInputs, hessians: list[sparse.csr_matrix]) -> Metric:
    space, free, m = inputs.space, inputs.free, inputs.host.components
    ties = sparse.identity(space.size, format="csr") if space.ties is None else space.ties
    dofs, moving = np.flatnonzero(free), np.flatnonzero(free[space.kept])
    # Only the kept nodes have unknowns or data, so the matrix is made on those.
    spread = per_component(ties[:, space.kept], m)
    matrix = space.assembler.stiffness(inputs.weights, elasticity(inputs.host)).tocsr()
    if len(space.strip.tied):
        follow = per_component(ties[space.kept][:, space.kept], m)
        matrix = follow.T.tocsr() @ matrix @ follow
    if hessians := [hessian for hessian in hessians if hessian.nnz]:
        matrix += spread.T.tocsr() @ sum(hessians[1:], hessians[0]) @ spread
    rows = matrix[moving]
    inner = rows[:, moving]

    @cache
    def inverse() -> Operator:
        bonds = len(space.kept) * len(inputs.host.vectors) / 2
        if m == 3 and compiled.pays(bonds) and len(dofs) <= DIRECT_SOLVE_UNKNOWNS[space.dim]:
            return block_factorise(inner, dofs)
        return approximate_inverse(inner, space.dim, rigid_motions(space.x, m)[dofs])

    def solve(forces: Array) -> Array:
        result = np.zeros(forces.size)
        result[moving] = inverse()(forces.ravel()[moving])
        return result.reshape(forces.shape)

    def extend(values: Array) -> Array:
        load, result = -(rows @ values[space.kept].ravel()), values.copy()
        if load.any():
            tolerance = 1e-8 * np.sqrt(abs(load @ inverse()(load)))
            result[free] += conjugate_gradients(inner.dot, load, inverse(), tolerance)[0]
        return result

    diagonal = np.zeros(free.shape)
    diagonal[free] = np.abs(inner.diagonal())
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

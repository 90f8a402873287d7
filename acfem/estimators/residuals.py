"""The finite element residual of a stress: jumps, divergence, loads and supports."""

from __future__ import annotations

import numpy as np
import skfem

from ..arrays import Array
from ..continuum.cauchy_born import gradient_shapes
from ..continuum.conditions import boundary_nodes, vector_basis
from ..meshing.space import ELEMENTS, Space
from ..meshing.topology import with_facets
from ..model.model import Model


def squared_residuals(model: Model, u: Array, stress: Array) -> Array:
    """`h_T^2 |div sigma + f|^2 + sum_facets h_f |[sigma n] - t|^2`, in L2, for each element.

    An inner facet gives half to each side. Atomic elements have no coarsening error, so they
    have no residual, and a facet between two of them does not count.
    """
    space = model._space
    mesh = with_facets(space.mesh)
    # The stress as a discontinuous polynomial of one degree less than the space.
    coefficients = stress @ np.linalg.inv(gradient_shapes(space, space.basis.X))
    coarse = np.r_[~space.atomic, False]
    on_facets = _facet_residuals(model, u, coefficients, coarse[mesh.f2t].any(axis=0))
    share = coarse[mesh.f2t] / np.maximum(coarse[mesh.f2t].sum(axis=0), 1)
    total = np.bincount((mesh.f2t + 1).ravel(), (share * on_facets).ravel(), len(coarse))[1:]
    return total + _element_residuals(model, u, coefficients) * coarse[:-1]


def _stress_element(space: Space) -> skfem.Element:
    return ELEMENTS[space.dim][space.degree - 1]()


def _element_residuals(model: Model, u: Array, coefficients: Array) -> Array:
    space = model._space
    loads = [load for load in model.problem._loads if load.boundary is None]
    if space.degree == 1 and not loads:
        return np.zeros(space.mesh.nelements)
    basis = skfem.Basis(space.mesh, _stress_element(space), intorder=2 * space.degree * bool(loads))
    gradients = np.array([shape[0].grad for shape in basis.basis])
    residual = np.einsum("maek,kaeq->meq", coefficients, gradients)
    for load in loads:
        part = vector_basis(space, u.shape[1], load)
        residual[:, slice(None) if part.tind is None else part.tind] += load._density(part, u)
    size = space.volumes ** (2 / space.dim)
    return size * np.einsum("meq,eq->e", residual**2, basis.dx)


def _facet_residuals(model: Model, u: Array, coefficients: Array, counted: Array) -> Array:
    space, problem = model._space, model.problem
    mesh = space.mesh
    if problem.mesh is None:
        counted = counted & (mesh.f2t[1] >= 0)
    result = np.zeros(mesh.nfacets)
    facets = np.flatnonzero(counted)
    if len(facets) == 0:
        return result
    order = 2 * space.degree - (2 if problem.mesh is None else 0)
    basis = skfem.FacetBasis(mesh, _stress_element(space), facets=facets, intorder=order)
    x = np.asarray(basis.global_coordinates())
    jump = np.zeros((u.shape[1], *basis.dx.shape))
    for sign, side in zip((1, -1), mesh.f2t[:, facets]):
        local = mesh.mapping().invF(x, tind=side)
        shapes = gradient_shapes(space, local.reshape(space.dim, -1)).reshape(-1, *basis.dx.shape)
        values = np.einsum("maek,keq->maeq", coefficients[:, :, side], shapes)
        jump += sign * (side >= 0)[:, None] * np.einsum("maeq,aeq->meq", values, basis.normals)
    size = basis.dx.sum(axis=1) ** (1 / (space.dim - 1))
    if problem.mesh is not None:
        jump = _with_conditions(model, u, jump, facets, x, size)
    result[facets] = size * np.einsum("meq,eq->e", jump**2, basis.dx)
    return result


def _with_conditions(
    model: Model, u: Array, jump: Array, facets: Array, x: Array, size: Array
) -> Array:
    """Subtract the tractions. Where `u` is held, count instead how far it misses its data."""
    space, problem, m = model._space, model.problem, u.shape[1]
    for load in problem._loads:
        if load.boundary is not None:
            part = vector_basis(space, m, load)
            where = np.searchsorted(facets, part.find).clip(max=len(facets) - 1)
            known = facets[where] == part.find
            jump[:, where[known]] -= load._density(part, u)[:, known]
    for support in problem._supports:
        nodes = boundary_nodes(space, support.boundary)
        held = np.isin(space.mesh.facets[:, facets], nodes).all(axis=0)
        if isinstance(support.boundary, str):
            held = np.isin(facets, space.mesh.boundaries[support.boundary])
        else:
            held &= space.mesh.f2t[1, facets] < 0
        components, points = support._held(m), x[:, held]
        values = (space.sampling(points.reshape(space.dim, -1).T)[0] @ u).T[components]
        miss = support._values(points, m) - values.reshape(len(components), *points.shape[1:])
        stiffness = DIRICHLET * problem._medium.modulus / size[held, None]
        jump[np.ix_(components, held)] = stiffness * miss
    return jump


DIRICHLET = 8.0
"""Makes a bubble `miss` on a held facet weigh about as much as the error that it causes."""

"""The finite element residual of a stress: jumps, divergence, loads and supports."""

from collections.abc import Sequence

import numpy as np
import skfem

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.medium import Medium
from ..continuum.cauchy_born import gradient_shapes
from ..continuum.conditions import Dirichlet, Load, boundary_nodes, vector_basis
from ..continuum.surroundings import Surroundings
from ..meshing.space import ELEMENTS, Space
from ..meshing.topology import with_facets

DIRICHLET = 8.0
"""Makes a bubble `miss` on a held facet weigh about as much as the error that it causes."""


def squared_residuals(
    space: Space, around: Surroundings, medium: Medium, u: Array, stress: Array
) -> Array:
    """`h_T^2 |div sigma + f|^2 + sum_facets h_f |[sigma n] - t|^2`, in L2, for each element.

    An inner facet gives half to each side. Atomic elements have no coarsening error, so they
    have no residual, and a facet between two of them does not count.
    """
    mesh = with_facets(space.mesh)
    # The stress as a discontinuous polynomial of one degree less than the space.
    coefficients = stress @ np.linalg.inv(gradient_shapes(space, space.basis.X))
    coarse = np.r_[~space.atomic, False]
    counted = coarse[mesh.f2t].any(axis=0)
    # The strip at a surface has given its stress to the triangles beside it.
    strip = space.rim.elements | (space.atomic & space.touching(space.rim.anchor[space.rim.tied]))
    counted &= ~np.r_[strip, False][mesh.f2t].any(axis=0)
    rim = mesh.boundary_facets()
    counted[rim] &= ~space.domain.beyond(mesh.p[:, mesh.facets[:, rim]].mean(axis=1).T)
    on_facets = _facet_residuals(space, around, medium, u, coefficients, np.flatnonzero(counted))
    share = coarse[mesh.f2t] / np.maximum(coarse[mesh.f2t].sum(axis=0), 1)
    total = np.bincount((mesh.f2t + 1).ravel(), (share * on_facets).ravel(), len(coarse))[1:]
    return (
        total
        + _element_residuals(space, around.loads, medium.thickness, u, coefficients) * coarse[:-1]
    )


def _stress_element(space: Space) -> skfem.Element:
    return ELEMENTS[space.dim][space.degree - 1]()


def _element_residuals(
    space: Space, loads: Sequence[Load], thickness: float, u: Array, coefficients: Array
) -> Array:
    loads = [load for load in loads if load.boundary is None]
    if space.degree == 1 and not loads:
        return np.zeros(space.mesh.nelements)
    basis = skfem.Basis(space.mesh, _stress_element(space), intorder=2 * space.degree * bool(loads))
    gradients = np.array([shape[0].grad for shape in basis.basis])
    residual = np.einsum("maek,kaeq->meq", coefficients, gradients)
    for load in loads:
        part = vector_basis(space, u.shape[1], load)
        residual[:, slice(None) if part.tind is None else part.tind] += thickness * load.density(
            part, u
        )
    size = space.volumes ** (2 / space.dim)
    return size * np.einsum("meq,eq->e", residual**2, basis.dx)


def _facet_residuals(
    space: Space, around: Surroundings, medium: Medium, u: Array, coefficients: Array, facets: Array
) -> Array:
    mesh = space.mesh
    result = np.zeros(mesh.nfacets)
    if len(facets) == 0:
        return result
    order = 2 * (space.degree - 1 + bool(around.loads or around.supports))  # data need more points
    basis = skfem.FacetBasis(mesh, _stress_element(space), facets=facets, intorder=order)
    x = np.asarray(basis.global_coordinates())
    jump = np.zeros((u.shape[1], *basis.dx.shape))
    for sign, side in zip((1, -1), mesh.f2t[:, facets]):
        local = mesh.mapping().invF(x, tind=side)
        shapes = gradient_shapes(space, local.reshape(space.dim, -1)).reshape(-1, *basis.dx.shape)
        values = np.einsum("maek,keq->maeq", coefficients[:, :, side], shapes)
        jump += sign * (side >= 0)[:, None] * np.einsum("maeq,aeq->meq", values, basis.normals)
    size = basis.dx.sum(axis=1) ** (1 / (space.dim - 1))
    for load in (load for load in around.loads if load.boundary is not None):
        part = vector_basis(space, u.shape[1], load)
        where = keys.find(facets, part.find)
        jump[:, where[where >= 0]] -= medium.thickness * load.density(part, u)[:, where >= 0]
    for support in around.supports:  # where `u` is held, count how far it misses its data
        held, components = np.isin(facets, _held_facets(space, support)), support.held(u.shape[1])
        values = space.sampling(x[:, held].reshape(space.dim, -1).T)[0] @ u[:, components]
        data = support.values(x[:, held], u.shape[1])
        miss = data - values.T.reshape(data.shape)
        jump[np.ix_(components, held)] = DIRICHLET * medium.modulus / size[held, None] * miss
    result[facets] = size * np.einsum("meq,eq->e", jump**2, basis.dx)
    return result


def _held_facets(space: Space, support: Dirichlet) -> Array:
    if isinstance(support.boundary, str):
        return (space.mesh.boundaries or {}).get(support.boundary, [])
    rim, nodes = space.mesh.boundary_facets(), boundary_nodes(space, support.boundary)
    return rim[np.isin(space.mesh.facets[:, rim], nodes).all(axis=0)]

"""The classical finite element residual of a stress, from which `eta_C` is built.

It has the divergence of the stress inside the elements, the jumps of its traction across facets,
the loads, and the amount by which `u` misses its data on the supports.
"""

import numpy as np
import skfem

from acfem.arrays import Array, index_mask
from acfem.atomistics import keys
from acfem.continuum.cauchy_born import gradient_shapes
from acfem.continuum.conditions.supports_and_loads import Dirichlet, boundary_nodes, vector_basis
from acfem.meshing.spaces.quadrature import quadrature
from acfem.meshing.spaces.space import Space
from acfem.meshing.topology import geometry, with_facets
from acfem.schemes.discrete_setup import DiscreteSetup

DIRICHLET_WEIGHT = 8.0
"""If `u` misses its data by `g` on a held facet of the size `h`, that counts as a traction of this
times `modulus g / h`. The value makes a quadratic bubble `g` weigh about as much in `eta_C` as the
H1 error that it causes."""


def squared_residuals(discrete: DiscreteSetup, u: Array, stress: Array) -> Array:
    """`h_T^2 |div sigma + f|^2 + sum_facets h_f |[sigma n] - t|^2`, in L2, for each element.

    `stress` (m, d, elements, points) is `sigma`, and the loads `f` and `t` are taken at the field
    `u`. An inner facet gives half to each side. Elements that are as fine as the lattice have no
    coarsening error, so they have no residual, and a facet between two of them does not count.
    """
    space, mesh = discrete.space, with_facets(discrete.space.mesh)
    # The stress as a discontinuous polynomial of one degree less than the space.
    fit = np.linalg.inv(gradient_shapes(space, space.points.X))
    coefficients = (stress.reshape(-1, len(fit)) @ fit).reshape(stress.shape)
    coarse = np.r_[~space.atomic, False]
    counted = coarse[mesh.f2t].any(axis=0)
    # The strip at a surface has given its stress to the triangles beside it.
    beside_strip = space.atomic & space.touching(space.strip.anchor[space.strip.tied])
    strip = space.strip.elements | beside_strip
    counted &= ~np.r_[strip, False][mesh.f2t].any(axis=0)
    outer = mesh.boundary_facets()
    counted[outer] &= ~space.domain.beyond(mesh.p[:, mesh.facets[:, outer]].mean(axis=1).T)
    on_facets = _facet_residuals(discrete, u, coefficients, np.flatnonzero(counted))
    share = coarse[mesh.f2t] / np.maximum(coarse[mesh.f2t].sum(axis=0), 1)
    total = np.bincount((mesh.f2t + 1).ravel(), (share * on_facets).ravel(), len(coarse))[1:]
    return total + _interior_residuals(discrete, u, coefficients) * coarse[:-1]


def _interior_residuals(discrete: DiscreteSetup, u: Array, coefficients: Array) -> Array:
    """`h_T^2 |div sigma + f|^2`, (elements,).

    The `coefficients` (m, d, elements, k) are the stress at each element's vertices, or its one
    value if the elements are linear.
    """
    space = discrete.space
    loads = [load for load in discrete.surroundings.loads if load.boundary is None]
    if space.degree == 1 and not loads:
        return np.zeros(space.mesh.nelements)
    weights = skfem.quadrature.get_quadrature(space.mesh.refdom, 2 * space.degree * bool(loads))[1]
    residual = np.zeros((u.shape[1], len(space.volumes), len(weights)))
    if space.degree > 1:
        residual += np.einsum("maek,kae->me", coefficients, _hat_slopes(space))[..., None]
    for load in loads:
        part = vector_basis(space, u.shape[1], load)
        elements = slice(None) if part.tind is None else part.tind
        residual[:, elements] += discrete.host.thickness * load.density(part, u)
    mean_square = np.einsum("meq,meq,q->e", residual, residual, weights / weights.sum())
    return space.volumes ** (1 + 2 / space.dim) * mean_square


def _hat_slopes(space: Space, elements: Array | slice = slice(None)) -> Array:
    """The gradients (d + 1, d, e) of the barycentric coordinates."""
    slopes = geometry(space.mesh)[0][..., elements]
    return np.concatenate([-slopes.sum(axis=0, keepdims=True), slopes])


def _jumps(space: Space, coefficients: Array, facets: Array) -> tuple[Array, Array]:
    """The jumps `[sigma n]` (m, facets, k) of the traction across the `facets`, and their areas.

    They are given at each facet's `k` vertices, or once if the stress is constant in an element.
    """
    mesh, constant = space.mesh, space.degree == 1
    place = np.full(mesh.nfacets, -1)
    place[facets] = np.arange(len(facets))
    jumps = np.zeros((len(coefficients), len(facets), 1 if constant else space.dim))
    areas = np.zeros(len(facets))
    for corners, own in zip(mesh.refdom.facets, place[mesh.t2f]):
        elements, (opposite,) = np.flatnonzero(own >= 0), {*range(space.dim + 1)} - {*corners}
        slope = _hat_slopes(space, elements)[opposite]
        steepness, own = np.linalg.norm(slope, axis=0), own[elements]
        areas[own] = space.dim * space.volumes[elements] * steepness
        for jump, corner in zip(jumps.transpose(2, 0, 1), [0] if constant else sorted(corners)):
            stress = coefficients[..., corner].take(elements, axis=2)
            for row, traction in zip(jump, np.einsum("mae,ae->me", stress, -slope / steepness)):
                row += np.bincount(own, traction, len(facets))
    return jumps, areas


def _facet_residuals(
    discrete: DiscreteSetup, u: Array, coefficients: Array, facets: Array
) -> Array:
    """`h_f |[sigma n] - t|^2` for all facets of the mesh; zero but for the sorted `facets`."""
    space, host, around = discrete.space, discrete.host, discrete.surroundings
    mesh, result = space.mesh, np.zeros(space.mesh.nfacets)
    order = 2 * (space.degree - 1 + bool(around.loads or around.supports))  # data need more points
    rule = skfem.quadrature.get_quadrature
    X, weights = rule(mesh.brefdom, order) if order else quadrature(space.dim - 1, 1)
    shapes, (jump, areas) = np.vstack([1 - X.sum(axis=0), X]), _jumps(space, coefficients, facets)
    jump = jump @ (shapes if space.degree > 1 else np.ones((1, len(weights))))
    size = areas ** (1 / (space.dim - 1))
    for load in (load for load in around.loads if load.boundary is not None):
        part = vector_basis(space, u.shape[1], load)
        where = keys.find(facets, part.find)
        jump[:, where[where >= 0]] -= host.thickness * load.density(part, u)[:, where >= 0]
    if discrete.contacts:  # where the boundary is pressed, any normal traction is right
        where, normal = _pressed_facets(discrete, u, facets)
        jump[:2, where] -= normal * np.sum(normal * jump[:2, where], axis=0)
    for support in around.supports:  # where `u` is held, count how far it misses its data
        held, components = np.isin(facets, _held_facets(space, support)), support.held(u.shape[1])
        x = mesh.p[:, mesh.facets.T[facets[held]]] @ shapes
        values = discrete.in_mesh(u, x.reshape(space.dim, -1).T)[0][:, components]
        data = support.values(x, u.shape[1])
        miss = data - values.T.reshape(data.shape)
        jump[np.ix_(components, held)] = DIRICHLET_WEIGHT * host.modulus / size[held, None] * miss
    result[facets] = size * areas * np.einsum("meq,meq,q->e", jump, jump, weights / weights.sum())
    return result


def _pressed_facets(discrete: DiscreteSetup, u: Array, facets: Array) -> tuple[Array, Array]:
    """The indices (n,) of the `facets` in contact, and their deformed normals (2, n, 1)."""
    space, boundary = discrete.space, discrete.space.strip.boundary
    pressed = np.concatenate([contact.at(u).matrix.indices for contact in discrete.contacts])
    where = keys.find(facets, boundary.facets)
    chosen = index_mask(space.size, pressed)[space.facet_nodes(boundary.facets)].any(axis=0)
    chosen &= where >= 0
    edges = boundary.edges[chosen]
    side = np.diff(space.x[edges] @ discrete.host.B[:2, :2].T + u[edges, :2], axis=1)[:, 0]
    normal = side[:, ::-1] * [1, -1] / np.linalg.norm(side, axis=1, keepdims=True)
    return where[chosen], normal.T[..., None]


def _held_facets(space: Space, support: Dirichlet) -> Array:
    """The indices of the facets on which `support` prescribes `u`."""
    if isinstance(support.boundary, str):
        return (space.mesh.boundaries or {}).get(support.boundary, [])
    outer, nodes = space.mesh.boundary_facets(), boundary_nodes(space, support.boundary)
    return outer[np.isin(space.mesh.facets[:, outer], nodes).all(axis=0)]

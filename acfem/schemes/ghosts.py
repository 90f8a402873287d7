"""Blended forces, and the dead load that takes the ghost forces out of an energy."""

from collections.abc import Sequence

import numpy as np

from .. import proximity
from ..arrays import Array
from ..continuum.cauchy_born import residual
from ..meshing.footprint import footprint, footprint_radius
from ..meshing.topology import components
from ..solvers.terms import Quadratic, ScaledForces, Sum, Term
from .parts import Parts


def force_blend(parts: Parts, sites: Array, weights: Array | float) -> list[Term]:
    """Atomistic forces times `weights` at the `sites`, and continuum forces for the rest."""
    share, ties = parts.nodal(sites, weights), parts.space.ties
    mean = parts.space.mean(share)
    atoms = parts.atoms(parts.around(sites, -footprint(parts.medium.offsets)))
    elements = Sum([parts.continuum(1.0 * (mean < 1)), *parts.seams(1.0 * (mean < 1))], ties)
    continuum = ScaledForces(elements, 1 - share, 1 - mean)
    return [ScaledForces(Sum(atoms), share, mean), continuum] if atoms else [continuum]


def ghost_correction(
    parts: Parts, terms: Sequence[Term], sites: Array, weights: Array | float
) -> Term:
    """The dead load that gives `terms` the forces of `force_blend` at the smooth solution.

    Where atoms reach a surface, blended forces need not sum to zero, and would pull on it where the
    atoms end. So there the load is that of the blend's stress, which cannot; only what is in
    balance at each such end is added to it.
    """
    space = parts.space
    if len(sites) == 0:
        return Quadratic(np.zeros(parts.constraints[0].shape))
    u, at_surface = parts.smooth_solution, space.rim.elements.any()
    actual = Sum(terms, space.ties).at(u)
    if parts.far_field.balanced and not u.any() and not at_surface:
        uniform = parts.medium.stress[..., None, None]  # it has no forces: skip them
        return Quadratic(-actual.gradient, None, lambda: uniform - Sum(terms).at(u).stress())
    wanted = Sum(force_blend(parts, sites, weights), space.ties).at(u)
    forces, stress = wanted.gradient - actual.gradient, wanted.stress() - actual.stress()
    if at_surface:
        stress = space.at_points(stress, u.shape[1]) * ~space.rim.elements[:, None]
        load = np.column_stack([residual.assemble(space.basis, row=row) for row in stress])
        load = space.collected(load)
        forces = load + _balanced(parts, forces - load, parts.nodal(sites, weights))
    return Quadratic(forces, None, lambda: stress)


def _balanced(parts: Parts, forces: Array, share: Array) -> Array:
    """The `forces` where the atoms' `share` falls off under a surface, with no sum at each end."""
    space, halo = parts.space, footprint_radius(parts.space.lattice, parts.medium.offsets)
    corners = share[space.rim.anchor][space.mesh.t]
    falling = np.unique(space.mesh.t[:, corners.min(axis=0) < corners.max(axis=0)])
    nodes = np.flatnonzero(parts.flaws.outline.near_surface(space.x, 2 * halo) & forces.any(axis=1))
    nodes = nodes[proximity.distance(space.x[falling], space.x[nodes]) <= 2 * halo]
    chosen = np.isin(space.mesh.facets, nodes).all(axis=0)
    end = components(space.size, *space.mesh.facets[:, chosen])[nodes]
    size = np.linalg.norm(forces[nodes], axis=1)
    total = np.zeros((space.size, forces.shape[1]))
    np.add.at(total, end, forces[nodes])
    result = np.zeros(forces.shape)
    result[nodes] = forces[nodes] - (size / np.bincount(end, size)[end])[:, None] * total[end]
    return result

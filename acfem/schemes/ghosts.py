"""Blended forces, and the dead load that takes the ghost forces out of an energy."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..continuum.cauchy_born import residual
from ..meshing.bonds import footprint
from ..solvers.terms import Quadratic, ScaledForces, Sum, Term
from .parts import Parts


def force_blend(parts: Parts, sites: Array, weights: Array | float) -> list[Term]:
    """Atomistic forces times `weights` at the `sites`, and continuum forces for the rest."""
    share, ties = parts.nodal(sites, weights), parts.space.ties
    mean = parts.space.mean(share)
    atoms = parts.atoms(keys.dilate(sites, -footprint(parts.medium.offsets)))
    continuum = ScaledForces(Sum([parts.continuum(1.0 * (mean < 1))], ties), 1 - share, 1 - mean)
    return [ScaledForces(Sum(atoms), share, mean), continuum] if atoms else [continuum]


def ghost_correction(
    parts: Parts, terms: Sequence[Term], sites: Array, weights: Array | float
) -> Term:
    """The dead load that gives `terms` the forces of `force_blend` at the smooth solution.

    Where atoms reach a surface it gives them the blend's stress instead. Blended forces do not sum
    to zero there, and would pull on the surface where the atoms end.
    """
    space = parts.space
    if len(sites) == 0:
        return Quadratic(np.zeros(parts.constraints[0].shape))
    u, at_surface = parts.smooth_solution, space.rim.elements.any()
    actual = Sum(terms, space.ties).at(u)
    if parts.far_field.balanced and not u.any() and not at_surface:
        uniform = parts.medium.stress[..., None, None]  # it has no forces: skip them
        return Quadratic(-actual.gradient, None, uniform - actual.stress())
    wanted = Sum(force_blend(parts, sites, weights), space.ties).at(u)
    stress = wanted.stress() - actual.stress()
    if not at_surface:
        return Quadratic(wanted.gradient - actual.gradient, None, stress)
    stress = space.at_points(stress, u.shape[1]) * ~space.rim.elements[:, None]
    load = np.column_stack([residual.assemble(space.basis, row=row) for row in stress])
    return Quadratic(load, None, stress)

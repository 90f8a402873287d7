"""Blended forces, and the dead load that takes the ghost forces out of an energy.

Blended forces vanish under any uniform strain. `BQCF` solves for their root, while `BGFC` and
`GRAC` use them as the forces that their energies should have at the smooth solution.
"""

from collections.abc import Sequence

import numpy as np

from acfem.arrays import Array
from acfem.meshing.bond_footprint import footprint
from acfem.solvers.terms import Quadratic, ScaledForces, Sum, Term
from .balanced_dead_load import balanced_load
from .discrete_setup import DiscreteSetup
from .smooth_solution import smooth_solution


def force_blend(
    discrete: DiscreteSetup, sites: Array, weights: Array | float, at: Array | None = None
) -> list[Term]:
    """The terms of the nodal forces `w f_atoms + (1 - w) f_continuum`.

    `w` has the `weights` at the `sites`, and is zero elsewhere. `at` is that of `discrete.atoms`.
    """
    space, share = discrete.space, discrete.nodal(sites, weights)
    mean = space.mean(share)
    share[: space.mesh.nvertices] = share[space.strip.anchor]
    atoms = discrete.atoms(discrete.around(sites, -footprint(discrete.host.offsets)), at=at)
    # A patch of the strip passes forces on to nodes that lie some way off.
    counted = 1.0 * ((mean < 1) | space.strip.elements.any())
    continuum = ScaledForces(Sum(discrete.elements(counted), space.ties), 1 - share, 1 - mean)
    return [ScaledForces(Sum(atoms, space.ties), share, mean), continuum] if atoms else [continuum]


def ghost_correction(
    discrete: DiscreteSetup, terms: Sequence[Term], sites: Array, weights: Array | float
) -> Term:
    """The dead load that gives `terms` the forces of `force_blend` at the smooth solution.

    If there is a lagged field, that takes the smooth solution's place, and the load's work counts
    from there. In a body, `balanced_load` then removes its net force and moment.
    """
    space = discrete.space
    if len(sites) == 0:
        return Quadratic(np.zeros(discrete.constraints[0].shape))
    u = smooth_solution(discrete) if discrete.lagged is None else discrete.lagged
    energy = Sum(terms, space.ties, discrete.is_threaded)
    actual = energy.at(u)
    if discrete.far_field.balanced and not u.any() and not space.strip.elements.any():
        uniform = discrete.host.stress[..., None, None]  # it has no forces: skip them
        return Quadratic(-actual.gradient, None, lambda: uniform - energy.at(u).stress())
    wanted = Sum(force_blend(discrete, sites, weights, u), space.ties).at(u)
    forces, stress = wanted.gradient - actual.gradient, wanted.stress() - actual.stress()
    if space.domain.radius is None:
        stress = space.at_points(stress, u.shape[1]) * ~space.strip.elements[:, None]
        share = discrete.nodal(sites, weights)
        forces = balanced_load(discrete, u, share, forces, stress, wanted.gradient)
    work = 0.0 if discrete.lagged is None else float(np.vdot(forces, space.tied(u)))
    return Quadratic(forces, None, lambda: stress, constant=-work)

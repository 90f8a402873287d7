"""The two stresses that the estimators compare."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.lattice import nearest
from ..atomistics.medium import Medium
from ..continuum.metrics import laplacian
from ..meshing.bonds import footprint, footprint_radius
from ..meshing.space import Space
from ..schemes.parts import Parts
from ..solvers.linear import approximate_inverse
from ..solvers.terms import Sum, Term
from .correction import CORRECTIONS


@dataclass(frozen=True, eq=False)
class Stresses:
    """`coupled` is the corrected `sigma^h`, (m, d, elements, points).

    `mismatch` (m, d, elements) is `sigma^a - coupled` where `sigma^a` exists, else zero.
    `far_field` is the divergence-free stress that both tend to.
    """

    coupled: Array
    mismatch: Array
    far_field: Array


def comparable(space: Space, medium: Medium) -> Array:
    """The elements that have an atomistic stress: as fine as the crystal, and deep in it."""
    compared, halo = space.atomic.copy(), footprint_radius(space.lattice, medium.offsets)
    compared[compared] = space.domain.utmost_room(space.centroids[compared], halo) > -halo
    compared[compared] = ~space.domain.outline.near_surface(space.centroids[compared], halo)
    return compared


def atomistic_energy(parts: Parts, elements: Array) -> Term:
    """The energy of all sites whose bonds cross the `elements`, on the lattice interpolant."""
    space = parts.space
    corners = nearest(space.lattice, space.x[np.unique(space.mesh.t[:, elements])])[0]
    sites = parts.around(keys.union(keys.encode(corners)), -footprint(parts.medium.offsets))
    return Sum(parts.atoms(sites))


def stresses(parts: Parts, forces: Term, u: Array) -> Stresses:
    """`sigma^h(u)` of a scheme's `forces`, corrected towards `sigma^a`."""
    space, medium = parts.space, parts.medium
    compared = comparable(space, medium)
    atoms = atomistic_energy(parts, compared)

    def both(u: Array) -> tuple[Array, Array]:
        coupled = space.at_points(forces.at(u).stress(), medium.components)
        difference = np.mean(atoms.at(u).stress() - coupled, axis=-1)
        return coupled, difference * compared

    coupled, mismatch = both(u)
    far_field = medium.stress[..., None, None]
    if not parts.far_field.balanced:
        # In the predictor's field the atomistic stress alternates from triangle to triangle,
        # without doing work. Compare how the stresses change from there, and there the forces.
        rest = np.zeros_like(u)
        at_rest, mismatch_at_rest = both(rest)
        ghosts = atoms.at(rest).gradient - forces.at(rest).gradient
        mismatch += _lifted(space, compared, ghosts) - mismatch_at_rest
        coupled += parts.continuum(np.ones(len(compared))).at(rest).stress() - at_rest
        far_field = far_field + np.tensordot(medium.moduli, parts.background, 2)
    patch = np.flatnonzero(np.abs(mismatch).max(axis=(0, 1)) > 1e-14 * medium.modulus)
    if len(patch):
        correction = CORRECTIONS[space.dim](space.mesh, patch, mismatch[..., patch])
        mismatch[..., patch] -= correction
        coupled[:, :, patch] += correction[..., None]
    return Stresses(coupled, mismatch, far_field)


def _lifted(space: Space, elements: Array, forces: Array) -> Array:
    """The least stress (m, d, elements) that does the work of `forces` inside the `elements`."""
    inside = np.setdiff1d(space.mesh.t[:, elements], space.mesh.t[:, ~elements])
    inside = inside[~space.domain.beyond(space.x[inside])]
    potential = np.zeros_like(forces)
    matrix = laplacian(space, 1.0 * elements)[inside][:, inside]
    potential[inside] = approximate_inverse(matrix, space.dim)(forces[inside])
    tied = potential if space.ties is None else space.ties @ potential
    return space.gradient(tied).mean(axis=-1) * elements

"""The two stresses that the estimators compare."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.lattice import nearest
from ..continuum.metrics import laplacian
from ..meshing.bonds import footprint, footprint_radius
from ..meshing.space import Space
from ..model.model import Model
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


def comparable(model: Model) -> Array:
    """The elements that have an atomistic stress: as fine as the crystal, and deep in it."""
    space = model._space
    compared = space.atomic.copy()
    if model.problem.mesh is not None:
        halo = footprint_radius(space.lattice, model.problem._medium.offsets)
        compared[compared] = space.domain.room(space.centroids[compared], halo) > -halo
    return compared


def atomistic_energy(model: Model, elements: Array) -> Term:
    """The energy of all sites whose bonds cross the `elements`, on the lattice interpolant."""
    space = model._space
    corners = nearest(space.lattice, space.x[np.unique(space.mesh.t[:, elements])])[0]
    sites = keys.dilate(keys.union(keys.encode(corners)), -footprint(model.problem._medium.offsets))
    return Sum(model._parts.atoms(sites))


def stresses(model: Model, u: Array) -> Stresses:
    """`sigma^h(u)`, corrected towards `sigma^a`."""
    medium, parts = model.problem._medium, model._parts
    compared = comparable(model)
    atoms = atomistic_energy(model, compared)

    def both(u: Array) -> tuple[Array, Array]:
        coupled = model._stress(u)
        difference = np.mean(atoms.at(u).stress() - coupled, axis=-1)
        return coupled, difference * compared

    coupled, mismatch = both(u)
    far_field = medium.stress[..., None, None]
    if parts.background is not None:
        # In the predictor's field the atomistic stress alternates from triangle to triangle,
        # without doing work. Compare how the stresses change from there, and there the forces.
        rest = np.zeros_like(u)
        at_rest, mismatch_at_rest = both(rest)
        forces = atoms.at(rest).gradient - model._forces.at(rest).gradient
        mismatch += _lifted(model._space, compared, forces) - mismatch_at_rest
        coupled += parts.continuum(np.ones(len(compared))).at(rest).stress() - at_rest
        far_field = far_field + np.tensordot(medium.moduli, parts.background, 2)
    patch = np.flatnonzero(np.abs(mismatch).max(axis=(0, 1)) > 1e-14 * medium.modulus)
    if len(patch):
        correction = CORRECTIONS[model.mesh.dim()](model.mesh, patch, mismatch[..., patch])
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

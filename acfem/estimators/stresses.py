"""The two stresses that the estimators compare."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.lattice import nearest
from ..continuum.terms import Sum
from ..coupling.model import Model
from ..meshing.bonds import footprint, footprint_radius
from .correction import CORRECTIONS


@dataclass(frozen=True, eq=False)
class Stresses:
    """`coupled` is the corrected `sigma^h`, (m, d, elements, points).

    `mismatch` (m, d, elements) is `sigma^a - coupled` on the elements `compared`, else zero.
    `far_field` is the divergence-free stress that both tend to.
    """

    coupled: Array
    mismatch: Array
    compared: Array
    far_field: Array


def comparable(model: Model) -> Array:
    """The elements that have an atomistic stress: as fine as the crystal, and deep in it."""
    space = model._space
    compared = space.atomic.copy()
    if model.problem.mesh is not None:
        halo = footprint_radius(space.lattice, model.problem._medium.offsets)
        compared[compared] = space.domain.room(space.centroids[compared], halo) > -halo
    return compared


def atomistic_stress(model: Model, u: Array, elements: Array) -> Array:
    """`sigma^a` (m, d, elements) of the lattice interpolant of `u`, valid on the `elements`."""
    space = model._space
    corners = nearest(space.lattice, space.x[np.unique(space.mesh.t[:, elements])])[0]
    sites = keys.dilate(keys.union(keys.encode(corners)), -footprint(model.problem._medium.offsets))
    stress = np.zeros((u.shape[1], space.dim, space.mesh.nelements, 1))
    if len(sites):
        stress += Sum(model._parts.atoms(sites)).at(u).stress()
    return stress[..., 0]


def stresses(model: Model, u: Array) -> Stresses:
    """`sigma^h(u)`, corrected towards `sigma^a`."""
    medium, parts = model.problem._medium, model._parts
    compared = comparable(model)
    coupled = model._stress(u)
    mismatch = (atomistic_stress(model, u, compared) - coupled.mean(axis=-1)) * compared
    far_field = medium.stress[..., None, None]
    if parts.background is not None:
        # In the predictor's field the atomistic stress alternates from triangle to triangle,
        # without doing work. Compare how the stresses change from there.
        rest = np.zeros_like(u)
        at_rest = model._stress(rest)
        mismatch -= (atomistic_stress(model, rest, compared) - at_rest.mean(axis=-1)) * compared
        smooth = parts.continuum(np.ones(len(compared))).at(rest).stress()
        coupled += smooth - at_rest
        far_field = far_field + np.tensordot(medium.moduli, parts.background, 2)
    patch = np.flatnonzero(np.abs(mismatch).max(axis=(0, 1)) > 1e-14 * medium.modulus)
    if len(patch):
        correction = CORRECTIONS[model.mesh.dim()](model.mesh, patch, mismatch[..., patch])
        mismatch[..., patch] -= correction
        coupled[:, :, patch] += correction[..., None]
    return Stresses(coupled, mismatch, compared, far_field)

"""The coupling's stress `sigma^h` and the atomistic stress `sigma^a`, for the estimators.

Each is the stress whose work on a test function equals the first variation of its energy. Their
difference, less its divergence-free part, gives the modelling estimator `eta_M`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from acfem import threads
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import nearest
from acfem.meshing.bond_footprint import footprint, footprint_radius
from acfem.meshing.spaces.space import Space
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.linear import factorise
from acfem.solvers.terms import Sum, Term
from .stress_correction import by_crouzeix_raviart, by_poisson

STRESS_BATCH_BONDS = 1_000_000
"""About how many bonds of the atomistic stress are evaluated at a time. That keeps each array to a
few tens of megabytes, and changes no result."""


@dataclass(frozen=True, eq=False)
class Stresses:
    """The stresses from which the three estimators are computed.

    Attributes
    ----------
    coupled : ndarray, shape (m, d, elements, points)
        The coupling's stress `sigma^h`, with the stress correction.
    mismatch : ndarray, shape (m, d, elements)
        `sigma^a - coupled` on the `comparable` elements, and zero on the others.
    far_field : ndarray
        The divergence-free stress that both tend to. It broadcasts against `coupled`.
    """

    coupled: Array
    mismatch: Array
    far_field: Array


def comparable(space: Space, host: HostCrystal) -> Array:
    """Which elements (elements,) have an atomistic stress.

    They are as fine as the lattice, and so far from a body's boundary that the sites whose bonds
    cross them exist.
    """
    compared, halo = space.atomic.copy(), footprint_radius(space.lattice, host.offsets)
    compared[compared] = space.domain.largest_room(space.centroids[compared], halo) > -halo
    compared[compared] = ~space.domain.outline.near_edge(space.centroids[compared], halo)
    return compared


def atomistic_energy(discrete: DiscreteSetup, elements: Array, at: Array | None = None) -> Sum:
    """The energy of all sites whose bonds cross the `elements`, on the lattice interpolant."""
    space = discrete.space
    corners = nearest(space.lattice, space.x[np.unique(space.mesh.t[:, elements])])[0]
    sites = discrete.around(keys.union(keys.encode(corners)), -footprint(discrete.host.offsets))
    bonds = len(sites) * len(discrete.host.vectors)
    pieces = np.array_split(sites, 1 + bonds // STRESS_BATCH_BONDS)
    # The interstitials come with the first piece.
    terms = (discrete.atoms(piece, 1.0, k == 0, at) for k, piece in enumerate(pieces))
    return Sum([term for of_piece in terms for term in of_piece])


def stresses(discrete: DiscreteSetup, forces: Term, u: Array, accuracy: float = 1e-10) -> Stresses:
    """The stress of a scheme's `forces` at the field `u`, corrected towards the atomistic one.

    In 3D the correction is found iteratively, to the relative `accuracy`.
    """
    space, host = discrete.space, discrete.host
    compared = comparable(space, host)
    atoms = cache(partial(atomistic_energy, discrete, compared, u))

    def compare(u: Array) -> tuple[Array, Array]:
        """`sigma^h(u)` at the quadrature points, and the element means of `sigma^a - sigma^h`."""
        tasks: list[Callable[[], Any]] = [
            lambda: space.at_points(forces.at(u).stress(), host.components),
            lambda: sum(np.squeeze(term.at(u).stress(), axis=-1) for term in atoms().terms),
        ]
        coupled, atomistic = threads.side_by_side(tasks, discrete.is_threaded)
        mean = coupled @ np.full(coupled.shape[-1], 1 / coupled.shape[-1])
        return coupled, (atomistic - mean) * compared

    coupled, mismatch = compare(u)
    if not discrete.far_field.balanced:
        # In the predictor's field the atomistic stress alternates from triangle to triangle,
        # without doing work. Compare how the stresses change from there, and there the forces.
        rest = np.zeros_like(u)
        at_rest, mismatch_at_rest = compare(rest)
        ghosts = atoms().at(rest).gradient - forces.at(rest).gradient
        mismatch += _stress_of_forces(space, compared, ghosts) - mismatch_at_rest
        coupled += discrete.continuum(np.ones(len(compared))).at(rest).stress() - at_rest
    squares = np.einsum("mae,mae->e", mismatch, mismatch)
    patch = np.flatnonzero(squares > (1e-14 * host.modulus) ** 2)
    if len(patch):
        correction, local = np.zeros(mismatch.shape), mismatch.take(patch, axis=2)
        if space.dim == 2:
            correction[..., patch] = by_crouzeix_raviart(space, patch, local)
        else:
            correction[..., patch] = by_poisson(space, patch, local, accuracy)
        mismatch -= correction
        coupled += correction[..., None]
    return Stresses(coupled, mismatch, far_field_stress(discrete))


def far_field_stress(discrete: DiscreteSetup) -> Array:
    """The stress under `B` and any predictor; it broadcasts to (m, d, elements, points)."""
    stress = discrete.host.stress[..., None, None]
    if discrete.far_field.balanced:
        return stress
    return stress + np.tensordot(discrete.host.moduli, discrete.background, 2)


def _stress_of_forces(space: Space, elements: Array, forces: Array) -> Array:
    """The least stress (m, d, elements) that does the work of `forces` inside the `elements`."""
    inside = np.setdiff1d(space.mesh.t[:, elements], space.mesh.t[:, ~elements])
    inside = inside[~space.domain.beyond(space.x[inside])]
    potential = np.zeros_like(forces)
    matrix = space.assembler.laplacian(1.0 * elements)[inside][:, inside]
    potential[inside] = factorise(matrix)(forces[inside])
    return space.gradient(space.tied(potential)).mean(axis=-1) * elements

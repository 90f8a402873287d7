"""Bond forces as a piecewise constant stress.

A difference along a bond is a sum of gradients, `D_rho v = sum_T grad v|_T . a_T`, so forces `f`
on bonds do the work `sum_T |T| sigma_T : grad v` with `sigma_T = sum_bonds f (x) a_T / |T|`.
"""

import numpy as np

from acfem import threads
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import kuhn_simplices, nearest, points, within
from acfem.meshing.bond_footprint import bond_weights
from .space import NODE_ON_SITE, Space

LONGEST_TABLED_BOND = 8
"""Bonds up to this length, in spacings, are looked up in a table and not cut with the mesh.

Both give the same stress. The table's size grows like the fourth power of this length.
"""
BOND_CELL_BATCH = 100_000
"""The pairs of a bond and a cell that are gathered at a time: 0.8 MB a component of the force."""


def segment_stress(space: Space, start: Array, end: Array, forces: Array) -> Array:
    """The stress (m, d, elements) of `forces` (m, n) on any bonds from `start` to `end` (n, d).

    `a_T` is the piece of the bond inside `T`.
    """
    tabled, stress = _tabled_stress(space, start, end, forces)
    start, end, forces = start[~tabled], end[~tabled], forces[:, ~tabled]
    moment = np.zeros((space.mesh.nelements, len(forces), space.dim))
    for first in range(0, len(start), 5000):  # in batches, to bound the candidate pairs
        batch = slice(first, first + 5000)
        bond, element, weight = space.locator.cut(start[batch], end[batch])
        piece = weight[:, None] * (end - start)[batch][bond]
        np.add.at(moment, element, forces.T[batch][bond, :, None] * piece[:, None])
    return stress + moment.transpose(1, 2, 0) / space.volumes


def _tabled_stress(
    space: Space, start: Array, end: Array, forces: Array
) -> tuple[Array, Array | float]:
    """Which bonds (a mask) join two sites through canonical simplices alone, and their stress.

    For those the table of `bond_weights` is far quicker than a search in the mesh.
    """
    lattice = space.lattice
    (first, miss), (second, gap) = nearest(lattice, start), nearest(lattice, end)
    chosen = np.maximum(miss, gap) < NODE_ON_SITE * lattice.spacing
    if space.dim == 3 or not chosen.any():  # a 3D table takes longer to make than it saves
        return np.zeros(len(start), bool), 0.0
    longest = np.linalg.norm((end - start)[chosen], axis=1).max() / lattice.spacing
    offsets = within(lattice, min(np.ceil(longest), LONGEST_TABLED_BOND) * lattice.spacing)
    offsets = offsets[len(offsets) // 2 + 1 :]
    flipped = (keys.encode(second - first) < 0)[:, None]
    bond = keys.find(keys.encode(offsets), np.abs(keys.encode(second - first)))
    sites, site = np.unique(keys.encode(np.where(flipped, second, first)), return_inverse=True)
    shifts, table = bond_weights(offsets)
    missing = (space.elements_at(sites[:, None] + keys.encode(shifts)) < 0).reshape(len(sites), -1)
    blocked = missing @ np.abs(table).sum(axis=3).swapaxes(1, 2).reshape(-1, len(offsets))
    chosen &= (bond >= 0) & (blocked[site, bond] == 0)
    dense = np.zeros((len(forces), len(offsets), len(sites)))
    for row, force in zip(dense, np.where(flipped.T, -forces, forces)):
        np.add.at(row, (bond[chosen], site[chosen]), force[chosen])
    return chosen, lattice_stress(space, sites, offsets, dense)


def lattice_stress(space: Space, sites: Array, offsets: Array, forces: Array) -> Array:
    """The stress (m, d, elements) of `forces` (m, K, n) on the bonds `sites + offsets`.

    Only atomic elements receive stress.
    """
    dim, m = space.dim, len(forces)
    shifts, table = bond_weights(offsets)
    cells = keys.dilate(sites, shifts)
    elements = space.elements_at(cells)
    if len(space.extra_nodes) == 0:
        cells, elements = (each[(elements >= 0).any(axis=1)] for each in (cells, elements))
    # Each cell gathers the bonds that pass it; the last column stands for a missing site.
    shift, bond = np.nonzero(table.any(axis=(2, 3)))
    weights = table[shift, bond].reshape(len(bond), -1).T
    forces = np.pad(forces, ((0, 0), (0, 0), (0, 1))).reshape(m, -1)
    stress = np.zeros((m, dim, space.mesh.nelements + 1))
    batches = 1 + len(cells) * len(bond) // BOND_CELL_BATCH

    def gather(batch: Array) -> Array:
        site = keys.find(sites, cells[batch] - keys.encode(shifts)[:, None]) % (len(sites) + 1)
        moment = weights @ forces.take(site[shift] + (len(sites) + 1) * bond[:, None], axis=1)
        moment = moment.reshape(m, elements.shape[1], dim, -1)
        stress[..., elements[batch].T] = (space.lattice.cell @ moment).swapaxes(1, 2)
        return moment.transpose(0, 3, 1, 2) if len(space.extra_nodes) else moment[:0].copy()

    pieces = np.array_split(np.arange(len(cells)), batches)
    lost = threads.for_each(gather, pieces, len(cells) * len(bond) / 4)
    stress = stress[..., :-1]
    stress /= space.volumes
    if len(space.extra_nodes):
        moment = np.concatenate(lost, axis=1)
        missing = (elements < 0) & moment.any(axis=(0, 3))
        stress += _beside_interstitials(space, cells, missing, moment)
    return stress


def _beside_interstitials(space: Space, cells: Array, missing: Array, moment: Array) -> Array:
    """The stress (m, d, elements) from the canonical simplices that an interstitial has replaced.

    These are `missing` (c, d!) among those of the `cells` (keys). A simplex's `moment`
    (m, c, d!, d), which is `sum f (x) a_T`, equals a force on each of its `d` edges along the
    lattice's axes. Those edges are cut with the elements that are there instead.
    """
    cell, kind = np.nonzero(missing)
    path = keys.decode(cells[cell], space.dim)[:, None] + kuhn_simplices(space.dim)[kind]
    x = points(space.lattice, path)
    inside = np.r_[space.atomic, False][space.locator.locate(x.mean(axis=1))]
    forces = np.einsum("mna,nsa->mns", moment[:, cell, kind], np.diff(path, axis=1))[:, inside]
    start, end = (ends.reshape(-1, space.dim) for ends in (x[inside, :-1], x[inside, 1:]))
    return segment_stress(space, start, end, forces.reshape(len(moment), -1))

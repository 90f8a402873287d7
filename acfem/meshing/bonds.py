"""Bond forces as a piecewise constant stress.

A difference along a bond is a sum of gradients, `D_rho v = sum_T grad v|_T . a_T`, so forces `f`
on bonds do the work `sum_T |T| sigma_T : grad v` with `sigma_T = sum_bonds f (x) a_T / |T|`.
"""

from functools import cache

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.lattice import Lattice, box, kuhn_simplices, points
from .search import Locator
from .space import Space
from .topology import simplex_mesh


def segment_stress(space: Space, start: Array, end: Array, forces: Array) -> Array:
    """The stress (m, d, elements) of `forces` (m, n) on any bonds from `start` to `end` (n, d).

    `a_T` is the piece of the bond inside `T`.
    """
    moment = np.zeros((space.mesh.nelements, len(forces), space.dim))
    for first in range(0, len(start), 5000):  # in batches, to bound the candidate pairs
        batch = slice(first, first + 5000)
        bond, element, weight = space.locator.cut(start[batch], end[batch])
        piece = weight[:, None] * (end - start)[batch][bond]
        np.add.at(moment, element, forces.T[batch][bond, :, None] * piece[:, None])
    return moment.transpose(1, 2, 0) / space.volumes


def lattice_stress(space: Space, sites: Array, offsets: Array, forces: Array) -> Array:
    """The stress (m, d, elements) of `forces` (m, K, n) on the bonds `sites + offsets`.

    Only atomic elements receive stress.
    """
    dim, m = space.dim, len(forces)
    shifts, table = _table(tuple(map(tuple, offsets.tolist())))
    cells = keys.dilate(sites, shifts)
    moment = np.zeros((len(cells), m, table.shape[2] * dim))
    by_site = np.ascontiguousarray(forces.transpose(2, 0, 1)).reshape(-1, len(offsets))
    for shift, weights in zip(keys.encode(shifts), table):
        used = np.flatnonzero(weights.any(axis=(1, 2)))
        share = by_site.take(used, axis=1) @ weights[used].reshape(len(used), -1)
        rows = np.searchsorted(cells, sites + shift)
        moment[rows] = moment.take(rows, axis=0) + share.reshape(len(sites), m, -1)
    moment = moment.reshape(len(cells), m, -1, dim).swapaxes(0, 1)
    elements = space.elements_at(cells)
    stress = np.zeros((m, dim, space.mesh.nelements))
    found = elements >= 0
    stress[:, :, elements[found]] = points(space.lattice, moment[:, found]).transpose(0, 2, 1)
    stress /= space.volumes
    if len(space.extra_nodes):
        stress += _beside_interstitials(space, cells, ~found & moment.any(axis=(0, 3)), moment)
    return stress


def _beside_interstitials(space: Space, cells: Array, missing: Array, moment: Array) -> Array:
    """Pass on the moments of canonical simplices that an interstitial has replaced.

    A simplex's moment is a force on each of its `d` edges along the lattice's axes.
    """
    cell, kind = np.nonzero(missing)
    path = keys.decode(cells[cell], space.dim)[:, None] + kuhn_simplices(space.dim)[kind]
    x = points(space.lattice, path)
    inside = np.r_[space.atomic, False][space.locator.locate(x.mean(axis=1))]
    forces = np.einsum("mna,nsa->mns", moment[:, cell, kind], np.diff(path, axis=1))[:, inside]
    start, end = (ends.reshape(-1, space.dim) for ends in (x[inside, :-1], x[inside, 1:]))
    return segment_stress(space, start, end, forces.reshape(len(moment), -1))


def footprint(offsets: Array) -> Array:
    """The vertices (n, d) of all simplices that carry stress from a site's bonds."""
    return _footprint(tuple(map(tuple, offsets.tolist())))


def footprint_radius(lattice: Lattice, offsets: Array) -> float:
    """The length of the longest vector of the footprint."""
    return float(np.linalg.norm(points(lattice, footprint(offsets)), axis=1).max())


@cache
def _footprint(offsets: tuple[tuple[int, ...], ...]) -> Array:
    shifts, table = _table(offsets)
    shift, kind = np.nonzero(table.any(axis=(1, 3)))
    dim = shifts.shape[1]
    vertices = shifts[shift, None] + kuhn_simplices(dim)[kind]
    return keys.decode(keys.union(keys.encode(vertices)), dim)


@cache
def _table(offsets: tuple[tuple[int, ...], ...]) -> tuple[Array, Array]:
    """Cells (c, d) about a site, and `a_T` (c, K, d!, d) in lattice coordinates for its bonds."""
    bonds = np.array(offsets)
    dim = bonds.shape[1]
    reach = np.abs(bonds).max(axis=0) + 2
    cells, simplices = box(reach), kuhn_simplices(dim)
    corners = (cells[:, None, None] + simplices).reshape(-1, dim + 1, dim)
    vertices, index = np.unique(keys.encode(corners), return_inverse=True)
    index = index.reshape(-1, dim + 1)
    mesh = simplex_mesh(keys.decode(vertices, dim).astype(float), index)
    bond, element, weight = Locator(mesh).cut(0.0 * bonds, 1.0 * bonds)
    table: Array = np.zeros((len(bonds), len(index), dim))
    table[bond, element] = weight[:, None] * bonds[bond]
    for row, rho in zip(table, bonds):
        _level(row, rho, index, np.diff(corners, axis=1))
    table = table.reshape(len(bonds), len(cells), len(simplices), dim).transpose(1, 0, 2, 3)
    used = table.any(axis=(1, 2, 3))
    return cells[used], np.ascontiguousarray(table[used])


def _level(a: Array, rho: Array, simplices: Array, steps: Array) -> None:
    """Change `a` (simplices, d) least, so that each of the `d!` shapes gets `rho / d!` in all.

    Then a uniform strain has a uniform stress. The pieces of a bond do that in 2D by symmetry, but
    not in 3D. The change has no divergence, so the work of the stress stays the same.
    """
    dim = len(rho)
    shapes = len(kuhn_simplices(dim))
    defect = (rho / shapes - a.reshape(-1, shapes, dim).sum(axis=0)).ravel()
    support = np.flatnonzero(a.any(axis=1))
    while np.abs(defect).max() > 1e-12:
        vertices, local = np.unique(simplices[support], return_inverse=True)
        local, column = local.reshape(-1, dim + 1), np.arange(len(support))[:, None]
        rows = np.zeros((len(vertices) + shapes * dim, len(support), dim))
        rows[local[:, 1:], column] += steps[support]
        rows[local[:, :-1], column] -= steps[support]
        rows[len(vertices) + support[:, None] % shapes * dim + np.arange(dim), column] = np.eye(dim)
        matrix, target = rows.reshape(len(rows), -1), np.r_[np.zeros(len(vertices)), defect]
        change = np.linalg.lstsq(matrix, target, rcond=1e-10)[0]
        if np.abs(matrix @ change - target).max() < 1e-12:
            a[support] += np.where(np.abs(change) > 1e-14, change, 0).reshape(-1, dim)
            return
        support = np.flatnonzero(np.isin(simplices, vertices).sum(axis=1) >= dim)

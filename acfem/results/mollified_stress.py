"""The mollified atomistic stress of Ortner and Theil, for `Solution.mollified_stress`.

The force of each bond `rho` from a site `l` is spread along it by the lattice's hat function
`zeta`::

    sigma(x) = sum_bonds dV/dg (x) rho chi(x) / det A
    chi(x) = integral_0^1 zeta(l + t rho - x) dt
"""

import itertools

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.lattice import coordinates, hops, longest_edge, nearest, within
from acfem.errors import InputError
from acfem.schemes.discrete_setup import DiscreteSetup

_TOO_NEAR_BOUNDARY = (
    "the mollified stress needs atoms all around, or atoms of the model at a Surface; move the "
    "points inward by two interaction ranges, or take the exported cauchy_stress"
)


def mollified_stress(discrete: DiscreteSetup, u: Array, x: Array) -> Array:
    """The stress (m, d, n) of the lattice interpolant of `u` at the points `x` (n, d).

    To bound the memory, 1000 points are taken at a time in 2D, and 10 in 3D, where far more bonds
    pass near each.
    """
    if isinstance(discrete.host, EngineHost):
        raise InputError(
            "the mollified stress needs the force of each bond, which an engine does not give; use "
            "stress(), or the exported cauchy_stress"
        )
    stress = np.zeros((len(x), u.shape[1], x.shape[1]))
    batch = 10 * 10 ** (2 * (3 - x.shape[1]))
    for first in range(0, len(x), batch):
        stress[first : first + batch] = _batch_stress(discrete, u, x[first : first + batch])
    return stress.transpose(1, 2, 0)


def _batch_stress(discrete: DiscreteSetup, u: Array, x: Array) -> Array:
    """The stress (n, m, d) at the points `x` (n, d), from all bonds whose `chi` reaches them."""
    host, lattice = discrete.host, discrete.host.lattice
    hat = longest_edge(lattice)
    reach = max(host.reach, discrete.defects.wide_cutoff)
    anchors, gap = nearest(lattice, x)
    sites = keys.dilate(keys.union(keys.encode(anchors)), within(lattice, reach + hat + gap.max()))
    stress = np.zeros((len(x), u.shape[1], lattice.dim))
    for term in discrete.atoms(sites):
        ends, start, end, offsets = term.stencils.neighbours
        if np.isin(discrete.space.sampling(ends)[1], end).any():
            raise InputError(_TOO_NEAR_BOUNDARY)
        bond, site = np.nonzero(end != start)
        forces = term.unmixed(term.sites(u).forces())[:, bond, site].T
        first, second = ends[start[site]], ends[end[bond, site]]
        point, bond = proximity.pairs((first + second) / 2, x, reach / 2 + hat)
        rho = (second - first)[bond]
        chi = _line_mean(coordinates(lattice, first[bond] - x[point]), coordinates(lattice, rho))
        # A site that lacks neighbours has not relaxed to that, unless it is an atom of the model.
        own = keys.encode(nearest(lattice, ends[start])[0])
        unrelaxed = (end == start).any(axis=0) & ~keys.contains(discrete.layout.sites, own)
        if offsets is not None and chi[unrelaxed[site[bond]]].any():
            raise InputError(_TOO_NEAR_BOUNDARY)
        np.add.at(stress, point, forces[bond, :, None] * (chi[:, None] * rho)[:, None])
    return stress / (lattice.volume * host.thickness)


def _line_mean(start: Array, rho: Array) -> Array:
    """The exact mean (n,) of `zeta = max(0, 1 - hops)` from `start` to `start + rho`.

    Both are (n, d), in lattice coordinates `z`. The hat function is linear between the points where
    two entries of `(z, 0)` differ by -1, 0 or 1, so the midpoint rule is exact on those pieces.
    """
    a, b = (np.pad(z, ((0, 0), (0, 1))) for z in (start, rho))
    i, j = np.array(list(itertools.combinations(range(a.shape[1]), 2))).T
    slope = b[:, i] - b[:, j]
    slope = np.where(np.abs(slope) < 1e-12, np.inf, slope)
    kinks = [(level - a[:, i] + a[:, j]) / slope for level in (-1, 0, 1)]
    t = np.sort(np.clip(np.c_[0 * a[:, 0], np.hstack(kinks), np.ones(len(a))], 0, 1))
    middle = (t[:, 1:] + t[:, :-1]) / 2
    zeta = np.maximum(0, 1 - hops(start[:, None] + middle[..., None] * rho[:, None]))
    return np.sum(zeta * np.diff(t, axis=1), axis=1)

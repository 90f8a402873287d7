"""Neighbour lists, which are fixed in the reference crystal, and the bonds that they give.

Most sites have the host's own bonds, less those to absent atoms: `regular_stencils`. Interstitials
and the sites with wide lists each have a list of their own: `irregular_stencils`. The schemes sum
the site energies over both kinds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from acfem import limits, proximity
from acfem.arrays import Array
from . import keys
from .crystals.host import HostCrystal
from .far_field import FarField
from .lattice import nearest, points, within
from .point_defects import DefectSites
from .potentials.kernel import BondSpecies

PARTIAL_SLIP = 0.8
"""How far the wide lists at a core or a stacking fault reach past the cut-off, in Burgers vectors.
A Shockley partial shifts the neighbours by `b / sqrt(3) = 0.58 b`, and the rest allows for
relaxation. Longer lists only cost time; with shorter ones a solve has to extend them."""


class Neighbours(NamedTuple):
    """`n` sites with `K` neighbours each, as indices into the reference positions `x` (N, d).

    `start` is (n,) and `end` is (K, n); an absent neighbour points at its own site. `offsets`
    (K, d) are the lattice coordinates of `end - start` if all sites share them, else None.
    """

    x: Array
    start: Array
    end: Array
    offsets: Array | None


@dataclass(frozen=True, eq=False)
class Stencils:
    """Sites whose `k` bonds are `base + mixing (u[end] - u[start])`.

    `base` is (p, k, n) or (p, k, 1). `mixing` is (k, K), (n, k, K), or None for the identity.
    """

    neighbours: Neighbours
    chemistry: BondSpecies
    base: Array
    mixing: Array | None


def lattice_neighbours(host: HostCrystal, sites: Array, offsets: Array) -> tuple[Neighbours, Array]:
    """The neighbours `sites + offsets`, and the keys of their points `x`."""
    advice = "use fewer atoms or a shorter cutoff"
    limits.require("the number of bonds", len(sites) * len(offsets), limits.BONDS, advice)
    used, (first, lengths) = keys.dilate(sites, offsets), keys.rows(sites)
    end = keys.from_rows(np.searchsorted(used, keys.encode(offsets)[:, None] + first), lengths)
    x = points(host.lattice, keys.decode(used, host.lattice.dim))
    return Neighbours(x, np.searchsorted(used, sites), end, offsets), used


def with_wide_lists(host: HostCrystal, defects: DefectSites, far_field: FarField) -> DefectSites:
    """Return the `defects` with wide lists for the sites within one interaction range of a core or
    a stacking fault, where partial slip brings other atoms within the cut-off."""
    if len(far_field.slipping) == 0:
        return defects
    anchors = keys.union(keys.encode(nearest(host.lattice, far_field.slipping)[0]))
    wide = keys.dilate(anchors, within(host.lattice, host.reach))
    lengths = [np.linalg.norm(cut.burgers) for cut in far_field.cuts]
    step = np.max(lengths, initial=host.atomic_lattice.spacing)
    cutoff = (host.potential.reach or host.cutoff) + PARTIAL_SLIP * step
    return replace(defects, wide=wide, wide_cutoff=float(cutoff))


def across_cuts(host: HostCrystal, far_field: FarField, sites: Array) -> Array:
    """The `sites`, and those that take their places as neighbours across the far field's cuts."""
    for cut in far_field.cuts:
        x = points(host.lattice, keys.decode(sites, 2))
        near = (np.abs(cut.height(x)) <= host.reach) & (cut.along(x) > -host.reach)
        step = nearest(host.lattice, cut.burgers[:2])[0]
        sites = keys.union(sites, keys.dilate(sites[near], np.array([step, -step])))
    return sites


def _targets_after_slip(host: HostCrystal, far_field: FarField, x: Array, targets: Array) -> Array:
    """The keys (k, n) of the sites that slip has brought to the places of the `targets` (k, n),
    which are the neighbours that the atoms at `x` (n, d) have in the perfect lattice."""
    slip = far_field.slip(x, points(host.lattice, keys.decode(targets, 2)))
    return targets - keys.encode(nearest(host.lattice, slip[..., :2])[0])


def regular_stencils(
    host: HostCrystal, defects: DefectSites, far_field: FarField, sites: Array
) -> Stencils:
    """The host's own bonds at the occupied `sites` (keys), less those that end at an absent atom or
    cross a slit."""
    neighbours, used = lattice_neighbours(host, sites, host.offsets)
    if far_field.cuts:
        own = neighbours.x[neighbours.start]
        targets = _targets_after_slip(host, far_field, own, used[neighbours.end])
        used = keys.union(sites, targets)
        x = points(host.lattice, keys.decode(used, 2))
        start, end = np.searchsorted(used, sites), np.searchsorted(used, targets)
        neighbours = Neighbours(x, start, end, host.offsets)
    start, end = neighbours.start, neighbours.end
    separated = defects.outline.separates(neighbours.x, start, end)
    absent = ~defects.occupied(host.lattice, used)[end] | separated
    partner, present = end, ~absent
    if host.selection is not None:  # a bond along a column ends in its own column
        offset, across = host.selection.argmax(axis=1), host.selection.max(axis=1)[:, None] > 0
        partner, present = np.where(across, end[offset], start), ~(across & absent[offset])
    chemistry = host.chemistry()
    if keys.contains(defects.foreign, used).any():
        species = defects.species(used, host.host_species)
        chemistry = replace(chemistry, site=species[start], other=species[partner])
    base = far_field.bonds(host.bonds, neighbours.x, start, partner)
    if absent.any():
        chemistry = replace(chemistry, count=present)
        neighbours = neighbours._replace(end=np.where(absent, start, end))
    return Stencils(neighbours, chemistry, base, host.selection)


def irregular_stencils(
    host: HostCrystal, defects: DefectSites, far_field: FarField, sites: Array
) -> Stencils:
    """The bonds of the `sites` (keys) and then of the interstitials, to all atoms within the wide
    cut-off. Shorter lists are padded with absent bonds."""
    lattice, dim = host.lattice, host.lattice.dim
    cutoff = max(host.cutoff, defects.wide_cutoff)
    extra = np.c_[defects.extra, defects.heights(host, defects.extra)]
    # An interstitial's neighbours are found from a site near it, which `to_site` points to.
    nearest_sites = points(host.atomic_lattice, nearest(host.atomic_lattice, extra)[0])
    to_site, anchors = nearest_sites - extra, nearest(lattice, nearest_sites[:, :dim])[0]
    search_radius = cutoff + np.linalg.norm(to_site, axis=1).max(initial=0)
    vectors = replace(host, cutoff=search_radius).reference_bonds
    vectors = np.vstack([vectors, 0 * vectors[0]])
    anchor = np.r_[sites, keys.encode(anchors)]
    target = keys.encode(nearest(lattice, vectors[:, :dim])[0])[:, None] + anchor
    if far_field.cuts:
        own = np.vstack([points(lattice, keys.decode(sites, dim)), defects.extra])
        target = _targets_after_slip(host, far_field, own, target)
    used = keys.union(target)
    x = np.vstack([points(lattice, keys.decode(used, dim)), defects.extra])
    start = np.r_[np.searchsorted(used, sites), len(used) + np.arange(len(anchors))]
    end = np.searchsorted(used, target)
    rise = vectors[:, None, dim:] + np.pad(to_site[:, dim:], ((len(sites), 0), (0, 0)))
    if len(anchors):  # append the bonds to interstitials, and to their periodic images along z
        reach = cutoff * (1 + 1e-9) + sum(np.linalg.norm(cut.burgers) for cut in far_field.cuts)
        most = proximity.count_within(defects.extra, x[start], reach).max()
        others = proximity.closest(defects.extra, x[start], most)[1].T
        nearest_rise = extra[others, dim:] - defects.heights(host, x[start])
        if far_field.cuts:
            nearest_rise += far_field.slip(x[start], defects.extra[others])[..., dim:]
        nearest_rise = host.wrapped(nearest_rise)
        for image in host.images(cutoff):
            end = np.vstack([end, len(used) + others])
            rise = np.vstack([rise, nearest_rise + image])
    bonds = np.concatenate([x[end] - x[start], rise], axis=2)
    if far_field.cuts:
        bonds[..., :dim] += far_field.slip(x[start], x[end])[..., :dim]
    length = np.linalg.norm(bonds, axis=2)
    occupied = np.r_[defects.occupied(lattice, used), np.ones(len(anchors), bool)]
    present = occupied[end] & (length > 1e-9 * cutoff) & (length <= cutoff * (1 + 1e-9))
    present &= ~defects.outline.separates(x, start, end)
    end = np.where(present, end, start)
    bonds[~present] = cutoff  # any length that the potential can take
    base = far_field.bonds(np.einsum("ij,knj->ikn", host.B, bonds), x, start, end)
    species = np.r_[defects.species(used, host.host_species), defects.extra_species]
    chemistry = host.chemistry(present)
    if (species != host.host_species).any():
        chemistry = replace(chemistry, site=species[start], other=species[end])
    return Stencils(Neighbours(x, start, end, None), chemistry, base, None)

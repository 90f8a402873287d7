"""Neighbour lists of atoms that have slipped, which are found in the deformed crystal.

After slip by several Burgers vectors, lists by reference distance would have to be far too long.
These hold the atoms that are near at one displacement, as in molecular dynamics.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from . import keys
from .crystals.host import HostCrystal
from .crystals.material import LIST_MARGIN
from .lattice import nearest, points, within
from .neighbours import Neighbours, Stencils
from .point_defects import DefectSites

LIST_STRAIN = 0.25
"""The compression that the search for neighbours allows for. No crystal bears more."""


def slipped_stencils(
    host: HostCrystal,
    defects: DefectSites,
    sites: Array,
    moved: Callable[[Array], Array],
    slack: float,
) -> Stencils:
    """The bonds of the `sites` (keys) and then of the interstitials, as `irregular_stencils` has.

    They go to the atoms that are within the wide cut-off if the points `x` (n, d) have the
    displacements `moved(x)`. Slip has taken those at most `slack` further in the reference lattice.
    """
    lattice, spacing = host.lattice, host.atomic_lattice.spacing
    cutoff = max(
        host.cutoff, defects.wide_cutoff, (host.potential.reach or 0) + LIST_MARGIN * spacing
    )
    anchors = keys.union(sites, keys.encode(nearest(lattice, defects.extra)[0]))
    used = keys.dilate(anchors, within(lattice, (1 + LIST_STRAIN) * cutoff + slack))
    used = used[defects.occupied(lattice, used)]
    x = np.vstack([points(lattice, keys.decode(used, lattice.dim)), defects.extra])
    start = np.r_[np.searchsorted(used, sites), len(used) + np.arange(len(defects.extra))]
    reference = np.c_[x, defects.heights(host, x)]
    y, line = host.positions(reference, moved(x)), host.B[:, lattice.dim :]
    along = y @ np.linalg.pinv(line).T
    across = y - along @ line.T
    site, other = proximity.pairs(across, across[start], cutoff)
    rise, images = along[other] - along[start[site]], host.images(cutoff)
    lifts = (host.wrapped(rise) - rise)[:, None] + images
    length = np.linalg.norm((y[other] - y[start[site]])[:, None] + lifts @ line.T, axis=2)
    pair, image = np.nonzero((length > 1e-9 * cutoff) & (length <= cutoff))
    site, other, lifts = site[pair], other[pair], lifts[pair, image]
    rank = np.arange(len(site)) - np.searchsorted(site, site)
    end = np.tile(start, (rank.max(initial=0) + 1, 1))
    present, bonds = np.zeros(end.shape, bool), np.zeros((*end.shape, len(host.B)))
    end[rank, site], present[rank, site] = other, True
    bonds[rank, site] = reference[other] - reference[start[site]]
    bonds[rank, site, lattice.dim :] += lifts
    present &= ~defects.outline.separates(x, start, end)
    end = np.where(present, end, start)
    bonds[~present] = cutoff  # any length that the potential can take
    species = np.r_[defects.species(used, host.host_species), defects.extra_species]
    chemistry = host.chemistry(present)
    if (species != host.host_species).any():
        chemistry = replace(chemistry, site=species[start], other=species[end])
    base = np.einsum("ij,knj->ikn", host.B, bonds)
    return Stencils(Neighbours(x, start, end, None), chemistry, base, None)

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
    margin: bool = True,
) -> Stencils:
    """The bonds of the `sites` (keys) and then of the interstitials, as `irregular_stencils` has.

    They go to the atoms that are within the wide cut-off if the points `x` (n, d) have the
    displacements `moved(x)`. Slip has taken those at most `slack` further in the reference lattice.
    Without a `margin` they go to the atoms that interact at those very displacements.
    """
    lattice, spacing = host.lattice, host.atomic_lattice.spacing
    cutoff = max(
        host.cutoff, defects.wide_cutoff, (host.potential.reach or 0) + LIST_MARGIN * spacing
    )
    if not margin and host.potential.cutoff is not None:
        cutoff = min(cutoff, host.potential.cutoff)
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
    rise, height = along[other] - along[start[site]], np.linalg.norm(line, axis=0)
    lifts = (host.wrapped(rise) - rise)[:, None] + host.images(cutoff)
    squares = np.sum((across[other] - across[start[site]]) ** 2, axis=1, keepdims=True)
    squares = squares + np.sum(((rise[:, None] + lifts) * height) ** 2, axis=2)
    pair, image = np.nonzero((squares > 1e-18 * cutoff**2) & (squares <= cutoff**2))
    site, other, lifts = site[pair], other[pair], lifts[pair, image]
    rank = np.arange(len(site)) - np.searchsorted(site, site)
    end = np.tile(start, (rank.max(initial=0) + 1, 1))
    present, place = np.zeros(end.shape, bool), rank * len(start) + site
    end.ravel()[place], present.ravel()[place] = other, True
    present &= ~defects.outline.separates(x, start, end)
    end = np.where(present, end, start)
    bonds = reference.T.take(end, axis=1) - reference.T[:, None, start]
    for row, lift in zip(bonds[lattice.dim :], lifts.T):
        row.ravel()[place] += lift
    np.copyto(bonds, cutoff, where=~present)  # any length that the potential can take
    species = np.r_[defects.species(used, host.host_species), defects.extra_species]
    chemistry = host.chemistry(present)
    if (species != host.host_species).any():
        chemistry = replace(chemistry, site=species[start], other=species[end])
    base = np.tensordot(host.B, bonds, 1)
    return Stencils(Neighbours(x, start, end, None), chemistry, base, None)

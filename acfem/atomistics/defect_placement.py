"""Put the user's point defects on the host's lattice, and check that they fit there.

A point names an atom of a cell. In plane strain two atoms of a basis may lie in one column, and a
point there names both.
"""

from collections.abc import Sequence

import numpy as np

from acfem import limits, proximity
from acfem.arrays import Array, in_rows
from acfem.errors import InputError
from . import keys
from .basis import nearest_images
from .crystals.host import HostCrystal
from .lattice import Lattice, box, nearest, points, rounding_drift
from .point_defects import DefectSites, Interstitials, PointDefects, Vacancies, checked_positions

TRIAL_HEIGHTS = 48
"""How many equally spaced heights in a period are tried for an interstitial column. It is a
multiple of 16 and of 3, so the symmetric positions at halves, thirds and eighths are among them."""
LEAST_INTERSTITIAL_GAP = 0.2
"""The least distance of an interstitial from another atom, in spacings. No potential is fitted
there, so such a distance is a mistake in the input."""


def place_defects(defects: Sequence[PointDefects], host: HostCrystal) -> DefectSites:
    """The `defects` as sets of sites, and the positions of the interstitials."""
    lattice, own = host.lattice, np.array(host.species)
    total = sum(len(defect.points) for defect in defects)
    limits.require("the number of defects", total, limits.DEFECTS, "give fewer")
    named = [np.zeros((0, 3), np.int64)]  # rows of a site's key, an atom of its cell, and a species
    extra, extra_species = [np.zeros((0, len(host.B)))], [np.zeros(0, np.int64)]
    for defect in defects:
        name, element = type(defect).__name__, defect.element
        kind = host.host_species if element is None else host.potential.species(element)
        if isinstance(defect, Interstitials):
            extra.append(_interstitial_positions(host, defect.points))
            extra_species.append(np.full(len(extra[-1]), kind))
        else:
            atoms = _named_atoms(name, host, checked_positions(name, lattice, defect.points))
            named.append(
                np.c_[atoms, np.full(len(atoms), -1 if isinstance(defect, Vacancies) else kind)]
            )
    site, atom, kinds = np.vstack(named).T
    _require_once(host, site, atom)
    sites, cell = np.unique(site, return_inverse=True)
    occupants, is_named = np.tile(own, (len(sites), 1)), np.zeros((len(sites), len(own)), bool)
    occupants[cell, atom], is_named[cell, atom] = kinds, kinds >= 0
    x, species = np.vstack(extra), np.concatenate(extra_species)
    _require_no_overlap(host, x[:, : lattice.dim], sites, occupants)

    # An interstitial on a vacant site is that site's atom, because a mesh has only one node there.
    z, gaps = _nearest_atoms(host, x[:, : lattice.dim])
    on_site = np.linalg.norm(gaps[:, 0], axis=1) <= _site_tolerance(lattice, x[:, : lattice.dim])
    occupants[keys.find(sites, keys.encode(z[on_site, 0])), 0] = species[on_site]
    vacant = (occupants < 0).all(axis=1)
    foreign = ~vacant & (is_named | (occupants != own)).any(axis=1)
    return DefectSites(
        x[~on_site, : lattice.dim],
        species[~on_site],
        vacant=sites[vacant],
        foreign=sites[foreign],
        foreign_species=occupants[foreign] if host.basis_species else occupants[foreign, 0],
        extra_heights=x[~on_site, -1],
    )


def _nearest_atoms(host: HostCrystal, x: Array) -> tuple[Array, Array]:
    """For the points `x` (k, d) and each of a cell's `n` atoms: the coordinates (k, n, d) of the
    cell in which that atom is nearest, and the vector (k, n, d) from there to the point."""
    lattice = host.lattice
    relative = x[:, None] - host.atomic_lattice.offsets[:, : lattice.dim]
    gaps = nearest_images(lattice.cell, relative.reshape(-1, lattice.dim)).reshape(relative.shape)
    return nearest(lattice, relative - gaps)[0], gaps


def _named_atoms(name: str, host: HostCrystal, x: Array) -> Array:
    """A row with the key and the place in the cell of each atom at the points `x` (k, d)."""
    z, gaps = _nearest_atoms(host, x)
    distance = np.linalg.norm(gaps, axis=2)
    named = distance <= _site_tolerance(host.lattice, x)[:, None]
    for off in np.flatnonzero(~named.any(axis=1))[:1]:
        raise InputError(
            f"{name}: {_show(x[off])} is off the lattice; points are Cartesian, and the "
            f"nearest site is {_show(x[off] - gaps[off, distance[off].argmin()])}"
        )
    return np.c_[keys.encode(z[named]), np.nonzero(named)[1]]


def _require_once(host: HostCrystal, site: Array, atom: Array) -> None:
    """Raise `InputError` if an `atom` (k,) of the cell at a `site` (k,) occurs twice."""
    found, counts = np.unique(np.c_[site, atom], axis=0, return_counts=True)
    for key, place in found[counts > 1][:1]:
        lattice = host.lattice
        twice = points(lattice, keys.decode(key, lattice.dim))
        twice = twice + host.atomic_lattice.offsets[place, : lattice.dim]
        raise InputError(f"the site {_show(twice)} is given twice; give each site one defect")


def _interstitial_positions(host: HostCrystal, given: Array) -> Array:
    """The positions (n, p) of interstitials. A column that is `given` without a z takes the height
    that is furthest from the lattice's atoms."""
    p, d, lattice = len(host.B), host.lattice.dim, host.atomic_lattice
    x = checked_positions(
        "Interstitials", host.lattice, given[..., :d] if given.shape[-1] == p else given
    )
    if p == d or given.shape[-1] == p:
        return given.reshape(-1, p)
    z = host.thickness * np.arange(TRIAL_HEIGHTS) / TRIAL_HEIGHTS
    candidates = np.c_[x.repeat(TRIAL_HEIGHTS, axis=0), np.tile(z, len(x))]
    offset = candidates - points(lattice, nearest(lattice, candidates)[0])
    atoms = in_rows(points(lattice, box(np.full(3, 2)))[:, None] + lattice.offsets)
    clearance = proximity.distance(atoms, offset)
    return np.c_[x, z[clearance.reshape(-1, TRIAL_HEIGHTS).round(9).argmax(axis=1)]]


def _site_tolerance(lattice: Lattice, x: Array) -> Array:
    """How near (n,) to a site the points `x` (n, d) must be to lie on it.

    A thousandth of a spacing admits coordinates in Å that are typed with three decimals.
    """
    return 1e-3 * lattice.spacing + rounding_drift(lattice, np.linalg.norm(x, axis=1))


def _require_no_overlap(host: HostCrystal, x: Array, sites: Array, occupants: Array) -> None:
    """Raise `InputError` if an interstitial at `x` (k, d) all but coincides with another atom.

    The cells at the `sites` have the `occupants` (sites, n), and all others are whole.
    """
    gap = LEAST_INTERSTITIAL_GAP * host.lattice.spacing
    z, gaps = _nearest_atoms(host, x)
    near = np.linalg.norm(gaps, axis=2) <= gap * (1 + 1e-9)
    cell = keys.find(sites, keys.encode(z[near]))
    crowded = (np.vstack([occupants, host.species])[cell, np.nonzero(near)[1]] >= 0).any()
    if len(x) > 1:
        crowded |= proximity.closest(x, x, 2)[0][:, 1].min() <= gap
    if crowded:
        raise InputError(
            f"an interstitial lies within {gap:g} of an atom of the lattice or of another "
            "interstitial; put it between the sites, or make that site a vacancy"
        )


def _show(x: Array) -> str:
    return "(" + ", ".join(f"{value + 0.0:.7g}" for value in x.round(12)) + ")"

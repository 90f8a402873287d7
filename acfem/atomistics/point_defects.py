"""Point defects, as the user gives them and as sets of lattice sites.

`Vacancies`, `Interstitials` and `Impurities` hold Cartesian points. `defect_placement.py` checks
them against the host and turns them into one `DefectSites`, on which the neighbour lists rest.
"""

import itertools
from collections.abc import Iterator, Set
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits, proximity
from acfem.arrays import Array, finite
from acfem.errors import InputError
from acfem.reprs import call
from . import keys
from .crystals.host import HostCrystal
from .lattice import (
    Lattice,
    coordinates,
    hops,
    nearest,
    points,
    within,
)
from .outline import Outline


class PointDefects:
    """The base of the point defects, which holds their Cartesian reference `points` (n, d)."""

    element: str | None = None

    def __init__(self, points: ArrayLike) -> None:
        self.points = checked_points(type(self).__name__, points)

    def __repr__(self) -> str:
        return call(type(self).__name__, self.points, element=self.element)


class Vacancies(PointDefects):
    """Lattice sites without an atom. In plane strain each is a whole column.

    Parameters
    ----------
    points : array_like, shape (n, d)
        The Cartesian positions in the reference lattice, in its unit of length. `Problem`
        requires each to lie within 0.001 spacings of a site.

    Attributes
    ----------
    element : None
        A vacancy has no element.

    Raises
    ------
    InputError
        If `points` is no list of finite points in 2D or 3D, or has more than 100,000.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0), (1, 0)])])
    >>> void = acfem.Vacancies(crystal.sites_within(1.0))
    >>> void.points.shape
    (7, 2)
    """


class Interstitials(PointDefects):
    """Extra atoms between the sites or in a vacancy. In plane strain each is a whole column.

    Parameters
    ----------
    points : array_like, shape (n, d)
        The Cartesian reference positions, in the lattice's unit of length. `Problem` requires
        each to be more than 0.2 spacings from every other atom. In plane strain a point is
        `(x, y, z)`, or `(x, y)` for the height that is furthest from the lattice's atoms.
    element : str, optional
        One of the potential's `elements`. By default it is that of the host's first atom.

    Raises
    ------
    InputError
        If `points` is no list of finite points in 2D or 3D, or has more than 100,000.
    """

    def __init__(self, points: ArrayLike, element: str | None = None) -> None:
        super().__init__(points)
        self.element = element


class Impurities(PointDefects):
    """Sites that hold another element, also antisites. In plane strain each is a whole column.

    Parameters
    ----------
    points : array_like, shape (n, d)
        The Cartesian positions in the reference lattice, in its unit of length. `Problem`
        requires each to lie within 0.001 spacings of a site.
    element : str
        One of the potential's `elements`.

    Raises
    ------
    InputError
        If `points` is no list of finite points in 2D or 3D, or has more than 100,000.
    """

    def __init__(self, points: ArrayLike, element: str) -> None:
        super().__init__(points)
        self.element = element


def checked_points(name: str, value: Any) -> Array:
    """`value` as a checked list of points, (n, 2) or (n, 3)."""
    if isinstance(value, Iterator | Set):
        value = list(itertools.islice(value, limits.DEFECTS + 1))
    if hasattr(value, "__len__") and getattr(value, "shape", None) != ():
        count = len(value)
        limits.require(f"the number of points of {name}", count, limits.DEFECTS, "give fewer")
    array = finite(f"the points of {name}", value)
    if array.size and (array.ndim != 2 or array.shape[1] not in (2, 3)):
        raise InputError(f"{name} takes a list of points, such as [(0, 0)], not {array.shape}")
    return array


def checked_positions(name: str, lattice: Lattice, x: Array) -> Array:
    """The points `x` as (n, d), after checking their dimension and distance from the origin."""
    if x.size and x.shape[1] != lattice.dim:
        raise InputError(f"the points of {name} must have {lattice.dim} coordinates each")
    x = x.reshape(-1, lattice.dim)
    far = hops(coordinates(lattice, x)).max(initial=0)
    limit = limits.RADIUS[lattice.dim] // 4  # the domain must reach well beyond the points
    limits.require(f"the hop distance of {name} from the origin", far, limit, "move them closer")
    return x


def _no_integers() -> Array:
    return np.zeros(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class DefectSites:
    """How a crystal differs from its `HostCrystal`. Sets of sites are sorted keys.

    `vacant` sites have no atom, and `foreign` ones have an impurity of the `foreign_species`.
    `extra` (n, d) are the positions of the interstitials, of the `extra_species` (n,); in plane
    strain `extra_heights` (n,) are their z. The `wide` sites and the interstitials list their
    neighbours out to `wide_cutoff`.

    With a basis a site is a cell. It is `vacant` if all its atoms are, and else `foreign` if any
    differs; `foreign_species` (f, n) then has each atom's species, or -1. The atoms of the
    `shifted` cells have relaxed by the `corrections` (s, n, 3) of
    `schemes/engine_terms/basis_cluster.py`.
    """

    extra: Array
    extra_species: Array = field(default_factory=_no_integers)
    vacant: Array = field(default_factory=_no_integers)
    foreign: Array = field(default_factory=_no_integers)
    foreign_species: Array = field(default_factory=_no_integers)
    wide: Array = field(default_factory=_no_integers)
    wide_cutoff: float = 0.0
    extra_heights: Array = field(default_factory=_no_integers)
    outline: Outline = field(default_factory=Outline)
    """Where the crystal ends."""
    shifted: Array = field(default_factory=_no_integers)
    corrections: Array = field(default_factory=_no_integers)

    def shifted_like(self, other: "DefectSites") -> "DefectSites":
        """These defects with the shifts of an `other`."""
        return replace(self, shifted=other.shifted, corrections=other.corrections)

    def centres(self, lattice: Lattice) -> Array:
        """The positions (n, d) of all defects."""
        sites = keys.decode(np.r_[self.vacant, self.foreign], lattice.dim)
        return np.vstack([points(lattice, sites), self.extra])

    def occupied(self, lattice: Lattice, sites: Array) -> Array:
        """Which of the `sites` have an atom."""
        return self.outline.holds_sites(lattice, sites) & ~keys.contains(self.vacant, sites)

    def heights(self, host: HostCrystal, x: Array) -> Array:
        """The z (n, p - d) of an atom in each column at `x` (n, d), interstitial or not."""
        heights = host.heights(x)
        if len(self.extra) and heights.size:
            gap, index = proximity.closest(self.extra, x)
            heights = np.where(gap < 1e-9 * host.thickness, self.extra_heights[index], heights)
        return heights

    def species(self, sites: Array, host_species: int) -> Array:
        """The index (n,) of the element on each of the `sites` (keys), or of its first atom."""
        first = (
            self.foreign_species[:, 0] if self.foreign_species.ndim > 1 else self.foreign_species
        )
        return np.r_[first, host_species][keys.find(self.foreign, sites)]

    def occupants(self, sites: Array, host: HostCrystal) -> Array:
        """The species (k, n) of each atom of the cells at the `sites`, or -1 at a vacancy."""
        table = np.vstack([self.foreign_species.reshape(-1, len(host.species)), host.species])
        return table[keys.find(self.foreign, sites)]

    def near_interstitials(self, lattice: Lattice, distance: float) -> Array:
        """The sites within `distance` of an interstitial."""
        if not len(self.extra):
            return _no_integers()
        anchors, gap = nearest(lattice, self.extra)
        near = keys.dilate(keys.union(keys.encode(anchors)), within(lattice, distance + gap.max()))
        x = points(lattice, keys.decode(near, lattice.dim))
        return near[proximity.distance(self.extra, x) <= distance * (1 + 1e-9)]

    def affected(self, host: HostCrystal) -> Array:
        """The sites whose energy a defect changes, and the defects' own sites."""
        sites = keys.dilate(keys.union(self.vacant, self.foreign), host.offsets)
        return keys.union(sites, self.near_interstitials(host.lattice, host.cutoff))

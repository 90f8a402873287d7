"""Lattices, their sites and their canonical triangulation.

Inside the package a site has the integer coordinates `z` and the position `x = cell @ z`, where
`cell` is an obtuse basis of the user's lattice. In that basis Kuhn's subdivision of the unit cube
into `d!` simplices is a Delaunay triangulation of the sites, called the canonical one.
"""

from __future__ import annotations

import itertools
import math
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, finite, positive
from acfem.errors import InputError
from acfem.reprs import call
from .basis import checked_basis, nearest_images, require_apart
from .cell_shapes import LatticeShape, obtuse_basis, shape_of, unrounded


class Lattice:
    """The reference lattice `A Z^d`, with a site at the origin and the `basis` at each site.

    Parameters
    ----------
    A : array_like, shape (d, d)
        The lattice vectors as columns, with `d = 2` or `3`, in the potential's unit of
        length (Å for a metal). A triangular, square or cubic cell that is typed with four or more
        decimals is made exact, so the attribute `A` may differ in the last of them.
    basis : array_like, shape (n, d), optional
        The atoms of one cell, in fractions of the lattice vectors. The first is at the origin, and
        by default it is the only one. `Crystal` reduces a cell that is not primitive.

    Attributes
    ----------
    dim : int
        The dimension `d`.
    spacing : float
        The distance between nearest sites. With a basis, atoms may be nearer than that.
    volume : float
        The volume of one cell, `|det A|`; in 2D it is an area.

    Raises
    ------
    InputError
        If `A` has another shape, is singular or not finite, or its size is outside 1e-30 to 1e30.
        Also if atoms of the `basis` overlap, or it has more than 2000.

    Examples
    --------
    >>> import acfem
    >>> square = acfem.Lattice([[2, 0], [0, 2]])
    >>> square.dim, round(square.spacing, 6), round(square.volume, 6)
    (2, 2.0, 4.0)
    >>> round(acfem.Lattice.fcc(3.615).spacing, 4)
    2.5562
    """

    def __init__(self, A: ArrayLike, basis: ArrayLike | None = None) -> None:
        self.A = finite("the lattice matrix A", A)
        if self.A.shape not in ((2, 2), (3, 3)):
            raise InputError(f"the lattice matrix A must be 2x2 or 3x3, not {self.A.shape}")
        if np.linalg.cond(self.A) > 1e6:
            raise InputError("the lattice matrix A is singular; give independent columns")
        if not 1e-30 < np.abs(self.A).max() < 1e30:
            raise InputError("the lattice matrix A is absurdly large or small; check its units")
        self.dim = len(self.A)
        self.A, slack = unrounded(self.A, obtuse_basis(self.A))
        # The strain by which the lattice that was meant may differ from this one.
        self.rounding = min(self.dim * slack / float(np.linalg.norm(self.A, -2)), 1e-3)
        self.volume = abs(float(np.linalg.det(self.A)))
        # Sites have integer coordinates in this basis, in which the Kuhn simplices are compact.
        self.cell = obtuse_basis(self.A)
        self.reciprocal = np.linalg.inv(self.cell)
        self.spacing = float(np.linalg.norm(points(self, kuhn_edges(self.dim)), axis=1).min())
        self.basis = checked_basis(basis, self.dim)
        self.offsets = np.zeros((1, self.dim))
        if len(self.basis) > 1:  # the atoms that a site stands for
            self.offsets = nearest_images(self.cell, self.basis @ self.A.T)
            require_apart(self.cell, self.offsets)

    @classmethod
    def triangular(cls, a: float = 1.0) -> Lattice:
        """Return the triangular lattice in 2D, with one nearest neighbour along x.

        Parameters
        ----------
        a : float, default 1.0
            The distance between nearest sites, in the potential's unit of length.

        Returns
        -------
        Lattice
            The lattice with the vectors `a (1, 0)` and `a (1/2, sqrt(3)/2)`.

        Raises
        ------
        InputError
            If `a` is not a positive number.
        """
        return computed_lattice(positive("a", a) * np.array([[1, 0.5], [0, math.sqrt(3) / 2]]))

    @classmethod
    def fcc(cls, a: float) -> Lattice:
        """Return the face-centred cubic lattice, with its cube edges along the axes.

        Parameters
        ----------
        a : float
            The cube edge, in the potential's unit of length (Å for a metal).

        Returns
        -------
        Lattice
            The lattice with the vectors `a/2 (0, 1, 1)`, `a/2 (1, 0, 1)` and `a/2 (1, 1, 0)`.

        Raises
        ------
        InputError
            If `a` is not a positive number.
        """
        return computed_lattice(positive("a", a) / 2 * (1 - np.eye(3)))

    @classmethod
    def bcc(cls, a: float) -> Lattice:
        """Return the body-centred cubic lattice, with its cube edges along the axes.

        Parameters
        ----------
        a : float
            The cube edge, in the potential's unit of length (Å for a metal).

        Returns
        -------
        Lattice
            The lattice with the vectors `a/2 (-1, 1, 1)`, `a/2 (1, -1, 1)` and `a/2 (1, 1, -1)`.

        Raises
        ------
        InputError
            If `a` is not a positive number.
        """
        return computed_lattice(positive("a", a) / 2 * (1 - 2 * np.eye(3)))

    @classmethod
    def hcp(cls, a: float, c: float | None = None) -> Lattice:
        """Return the hexagonal close-packed lattice, with `a` along x and `c` along z.

        Parameters
        ----------
        a : float
            The distance between neighbours in a basal plane, in Å.
        c : float, optional
            The height of the cell, which has two atoms. By default it is the ideal `sqrt(8/3) a`.

        Returns
        -------
        Lattice
            The lattice with the vectors `a (1, 0, 0)`, `a (-1/2, sqrt(3)/2, 0)` and `(0, 0, c)`.

        Raises
        ------
        InputError
            If `a` or `c` is not a positive number.
        """
        a = positive("a", a)
        c = math.sqrt(8 / 3) * a if c is None else positive("c", c)
        A = np.array([[a, -a / 2, 0], [0, math.sqrt(3) / 2 * a, 0], [0, 0, c]])
        return computed_lattice(A, basis=np.array([[0, 0, 0], [1 / 3, 2 / 3, 1 / 2]]))

    @classmethod
    def diamond(cls, a: float) -> Lattice:
        """Return the diamond lattice, or with two elements that of zinc blende.

        Parameters
        ----------
        a : float
            The cube edge, in Å.

        Returns
        -------
        Lattice
            `Lattice.fcc(a)` with a second atom at `a/4 (1, 1, 1)`.

        Raises
        ------
        InputError
            If `a` is not a positive number.
        """
        return computed_lattice(cls.fcc(a).A, basis=np.outer([0, 1 / 4], np.ones(3)))

    def __repr__(self) -> str:
        a, last = np.linalg.norm(self.A, axis=0)[[0, -1]]
        edge = 2 * np.abs(self.A).max()
        sizes = {
            "triangular": [a],
            "fcc": [edge],
            "bcc": [edge],
            "diamond": [edge],
            "hcp": [a, last],
        }
        for name, size in sizes.items():
            with suppress(InputError):  # no HCP cell has this aspect
                named = getattr(Lattice, name)(*size)
                ours, its = (np.vstack([each.A / a, each.basis]) for each in (self, named))
                if ours.shape == its.shape and np.allclose(ours, its, rtol=0, atol=1e-7):
                    return call(f"Lattice.{name}", *size)
        return call("Lattice", self.A, basis=self.basis if len(self.basis) > 1 else None)


def computed_lattice(A: Array, rounding: float = 0.0, basis: Array | None = None) -> Lattice:
    """Return the lattice of a cell `A` (d, d) that was computed, so that its digits say nothing
    about its accuracy. `rounding` is the uncertain strain that it inherits from a typed cell."""
    lattice = Lattice(A, basis)
    lattice.rounding = rounding
    return lattice


def points(lattice: Lattice, z: Array) -> Array:
    """Cartesian positions (..., d) of the lattice coordinates `z` (..., d)."""
    return z @ lattice.cell.T


def coordinates(lattice: Lattice, x: Array) -> Array:
    """Lattice coordinates (..., d), not rounded, of the Cartesian positions `x`."""
    return x @ lattice.reciprocal.T


def nearest(lattice: Lattice, x: Array) -> tuple[Array, Array]:
    """Rounded coordinates (n, d) of the points `x` (n, d), and their distance (n,) from there."""
    z = np.rint(coordinates(lattice, x)).astype(np.int64)
    return z, np.linalg.norm(points(lattice, z) - x, axis=-1)


def within(lattice: Lattice, radius: float) -> Array:
    """Coordinates (n, d) of all sites at most `radius` from the origin, the origin included."""
    radius = radius + 1e-9 * lattice.spacing
    reach = np.floor(radius * np.linalg.norm(lattice.reciprocal, axis=1))
    count = float(np.prod(2 * np.minimum(reach, 1e30) + 1))
    advice = "choose a smaller radius, or check the units of length"
    limits.require(f"the search box for sites within {radius:g}", count, limits.SITES, advice)
    z = box(reach.astype(int))
    return z[np.linalg.norm(points(lattice, z), axis=1) <= radius]


def sites_around(lattice: Lattice, centre: Array, radius: float) -> Array:
    """Positions (n, d) of the sites at most `radius` from the point `centre`, the nearest first."""
    anchor, gap = nearest(lattice, centre)
    far = np.linalg.norm(centre)
    round_off = 1e-9 * lattice.spacing + 1e-14 * far
    reach = radius + rounding_drift(lattice, radius) + rounding_drift(lattice, far) + round_off
    x = points(lattice, anchor + within(lattice, reach + gap))
    distance = np.linalg.norm(x - centre, axis=1)
    order = np.argsort(distance, kind="stable")
    return x[order[distance[order] <= reach]]


def rounding_drift(lattice: Lattice, distance: Any) -> Any:
    """How far the rounding of a typed cell may have moved a site at `distance` from the origin.

    The result is at most 0.2 spacings, well below the half at which two sites could be confused.
    """
    return np.minimum(lattice.rounding * distance, 0.2 * lattice.spacing)


def shape(lattice: Lattice) -> LatticeShape | None:
    """Which of the triangular, square and cubic lattices this is, in any orientation and basis."""
    found = shape_of(lattice.cell)
    return found[0] if found else None


def structure(lattice: Lattice) -> str:
    """A few words for people on the kind and size of the `lattice`, in whatever axes it lies."""
    found, atoms = shape(lattice), len(lattice.basis)
    lengths = ", ".join(f"{each:.6g}" for each in np.linalg.norm(lattice.A, axis=0))
    cell = f"cell edges {lengths}"
    if found:
        cell = f"{found.name}, a = {found.edge * lattice.spacing:.6g}"
    return cell + f", {atoms} atoms a cell" * (atoms > 1)


def cube_axes(lattice: Lattice) -> Array:
    """The rotation (3, 3) whose rows are a cubic lattice's cube axes, those nearest to x and y."""
    found = shape(lattice)
    assert found is not None
    edge = found.edge * lattice.spacing
    near = points(lattice, within(lattice, 1.01 * edge)) / edge
    axes = near[np.linalg.norm(near, axis=1) > 0.99]
    x = axes[axes[:, 0].argmax()]
    across = axes[np.abs(axes @ x) < 0.5]
    y = across[across[:, 1].argmax()]
    rotation = np.array([x, y, np.cross(x, y)])
    return np.eye(3) if np.abs(rotation - np.eye(3)).max() < 1e-14 else rotation


def count_within(lattice: Lattice, radius: float) -> float:
    """Estimate the number of sites within `radius` from the volume of the ball."""
    ball = np.pi if lattice.dim == 2 else 4 * np.pi / 3
    return ball * min(radius, 1e60) ** lattice.dim / lattice.volume


def box(reach: Array) -> Array:
    """All integer points (n, d) with `|z_i| <= reach_i`, in the order of their keys."""
    return np.indices(2 * reach[::-1] + 1).reshape(len(reach), -1)[::-1].T - reach


def hops(z: Array) -> Array:
    """The number of canonical edges from the origin to `z` (..., d)."""
    axes = list(np.moveaxis(z, -1, 0))
    return np.maximum.reduce(axes, initial=0) - np.minimum.reduce(axes, initial=0)


@cache
def kuhn_edges(dim: int) -> Array:
    """The canonical edges at a site, (2^(d+1) - 2, d): the 0/1 vectors, then their negatives."""
    half = np.array(list(itertools.product((0, 1), repeat=dim)))[1:]
    return np.vstack([half, -half])


@cache
def kuhn_simplices(dim: int) -> Array:
    """Vertices (d!, d + 1, d) of the simplices of the unit cell: one path per order of axes."""
    steps = np.eye(dim, dtype=np.int64)[list(itertools.permutations(range(dim)))]
    return np.pad(np.cumsum(steps, axis=1), ((0, 0), (1, 0), (0, 0)))


def delaunay_frame(lattice: Lattice) -> Array:
    """A map (d, d) close to a similarity, in whose image the canonical simplices are Delaunay.

    They are so for each metric `sum p_ij (z_i - z_j)^2` with all `p_ij > 0` and `z_0 = 0`. The
    lattice's own `p_ij` are raised to a tenth of the largest and made incommensurate by up to 3%,
    so that no `d + 2` sites lie on a sphere and the triangulation of any set of sites is unique.
    Both changes are far above round-off, and small enough to keep the shapes of the elements.
    """
    d = lattice.dim
    superbase = np.c_[-lattice.cell.sum(axis=1), lattice.cell]
    i, j = np.triu_indices(d + 1, 1)
    p = -(superbase.T @ superbase)[i, j]
    p = np.maximum(p, 0.1 * p.max()) * (1 + 0.03 * np.sin(np.arange(1.0, len(p) + 1)))
    differences = (np.eye(d + 1)[i] - np.eye(d + 1)[j])[:, 1:]
    metric = differences.T @ (p[:, None] * differences)
    return np.linalg.cholesky(metric).T @ lattice.reciprocal / lattice.spacing


def completed_basis(vector: Array) -> Array:
    """An integer basis (d, d) whose first column is the primitive integer `vector`.

    This is Euclid's algorithm: `basis @ rest` stays the vector while `rest` shrinks to a unit one.
    """
    rest, basis = vector.astype(np.int64), np.eye(len(vector), dtype=np.int64)
    while np.count_nonzero(rest) > 1:
        least = np.where(rest, np.abs(rest), np.inf).argmin()
        quotients = np.where(np.arange(len(rest)) == least, 0, rest // rest[least])
        rest -= quotients * rest[least]
        basis[:, least] += basis @ quotients
    return np.c_[basis @ rest, basis[:, rest == 0]]


def stacked_rows(lattice: Lattice, period: Array, levels: Array) -> Array:
    """One site (n, 2) in each of the rows of a plane lattice along its primitive vector `period`.

    The `levels` (n,) count the rows to the left of that through the origin. The sites lie within
    half a period of one normal.
    """
    step = points(lattice, completed_basis(nearest(lattice, period)[0])[:, 1])
    x = np.outer(levels, step * np.sign(np.linalg.det([period, step])))
    return x - np.outer(np.rint(x @ period / (period @ period)), period)


def outer_layer(lattice: Lattice, tangents: Array) -> Array:
    """The depth (n,) of the outermost layer of sites under lines with the unit `tangents` (n, 2).

    A site is in that layer if it has lost a neighbour along one of the two shortest lattice
    vectors, or along a third that is as short as the second.
    """
    edges = points(lattice, kuhn_edges(2)[:3])
    length = np.linalg.norm(edges, axis=1)
    shortest = edges[length <= np.median(length) * (1 + 1e-6)]
    return np.abs((tangents[:, ::-1] * [1, -1]) @ shortest.T).max(axis=1)


def longest_edge(lattice: Lattice) -> float:
    """The length of the longest edge of a canonical simplex."""
    return float(np.linalg.norm(points(lattice, kuhn_edges(lattice.dim)), axis=1).max())

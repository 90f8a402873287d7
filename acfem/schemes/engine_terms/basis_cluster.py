"""The cluster of a crystal with a basis, in which each site stands for the atoms of one cell.

A node's displacement is that of its cell's centroid. An atom lies at `rest + slope : H + c` from
there, where `H` is the displacement gradient, by least squares over the neighbouring sites. The
first two terms are the linear part of the Cauchy-Born offset, so that `c` stays small as a body
bends. By default `c` completes that offset, and adds the relaxation under a flat surface. Where the
atoms have a weight, `c` is an unknown instead, whose equation is the engine's force, unblended.
"""

import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array, index_mask
from acfem.atomistics import keys
from acfem.atomistics.lattice import kuhn_edges, points
from acfem.schemes.discrete_setup import DiscreteSetup
from .cluster import Cluster

PATH_DIFFERENCE = 1e-4
"""The share of the path from zero to `u` over which the buffer's offsets are differentiated."""


def cluster_of(discrete: DiscreteSetup, sites: Array, ranges: int = 2) -> Cluster:
    """The `Cluster` or the `BasisCluster` of these arguments, as the crystal needs it."""
    return (BasisCluster if discrete.host.basis_species else Cluster)(discrete, sites, ranges)


class BasisCluster(Cluster):
    """A `Cluster` of `k` cells with `n` atoms each, and of the interstitials.

    Attributes
    ----------
    present : (k, n) bool array
        Which atoms are not vacant. They are listed cell by cell, and the interstitials follow.
    free : (k,) bool array
        The cells whose `c` are unknowns.
    given, corrections : (k,) bool array, (k, n, 3) array
        The cells whose `c` is not the default, and those `c`.
    """

    def __init__(self, discrete: DiscreteSetup, sites: Array, ranges: int = 2) -> None:
        super().__init__(discrete, sites, ranges)
        defects, space, k = discrete.defects, discrete.space, len(self.sites)
        occupants = defects.occupants(self.sites, self.host)
        self.present, self.free = occupants >= 0, self.nodes[:k] >= 0
        self.species = np.r_[occupants[self.present], defects.extra_species]
        self.owners = np.r_[np.nonzero(self.present)[0], np.arange(k, len(self.x))]
        index = keys.find(defects.shifted, self.sites)
        self.given = (index >= 0) & keys.contains(discrete.layout.sites, self.sites)
        self.corrections = np.zeros((*self.present.shape, 3))
        if self.given.any():
            self.corrections[self.given] = defects.corrections[index[self.given]]
        self.progress = 1.0
        """The share of a surface's relaxation that has taken place; see `partway`."""
        relaxed = self.sampled.matrix[:k] @ discrete.surroundings.relaxed_cells(space, self.host)
        self._relaxed, self._inner = relaxed[:, :3], relaxed[:, 3:].reshape(self.corrections.shape)
        self._placed: tuple[Array, Array] | None = None
        self._derivatives = _gradient_operator(self)
        self._far_field = np.zeros((3, 3, k))
        self._far_field[:, : space.dim] = discrete.far_field.gradient(self.x[:k])
        self._slope = self.host.shift_law.slope[:, : space.dim]

    def atoms_at(self, moved: Array, at_rest: bool = False) -> Array:
        cells = super().atoms_at(moved)[self.owners]
        given = self.given & (not at_rest)
        offsets, default = self._offsets(moved, 0.0 if at_rest else self.progress, ~given)
        offsets[~given] += default
        offsets[given] += self.corrections[given]
        offsets = offsets[self.present]
        cells[: len(offsets)] += self.host.centroid + offsets
        return cells

    def positions(self, u: Array) -> Array:
        """The last ones are kept, since the forces at one field ask for them several times."""
        if self._placed is None or not np.array_equal(self._placed[0], u):
            self._placed = u.copy(), super().positions(u)
        return self._placed[1]

    def on_sites(self, values: Array) -> Array:
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.owners, prepend=-1)))

    def site_gradient(self, gradient: Array) -> Array:
        """It includes the work of the free cells' forces on `slope : H`, which ends up as zero.

        That of the buffer is left out, since the forces at the cluster's edge mean nothing.
        """
        total, own = self.on_sites(gradient), self._by_cell(gradient) * self.free[:, None, None]
        stress = np.einsum("knj,ianj->aki", own, self._slope)
        total[: len(own)] += sum(D.T @ each for D, each in zip(self._derivatives, stress))
        return total

    def couples(self, u: Array) -> Array:
        y = self.positions(u)
        arms, forces = self._by_cell(y - self.site_positions(u)[self.owners]), self.evaluate(y)
        moments = np.cross(arms - self.host.centroid, self._by_cell(forces.gradient))[..., 2]
        return np.pad(moments.sum(axis=1) * ~self.free, (0, len(self.x) - len(self.free)))

    def partway(self, u: Array, t: float) -> Cluster:
        start, end = (self._offsets(self.moved(each * u), each)[1] for each in (t, 1.0))
        other = self.corrected(self.given, start + t * (self.corrections - end))
        other.progress = t
        return other

    def buffer_power(self, u: Array, t: float) -> float:
        up, down = (
            sum(self._offsets(self.moved(each * u), each))
            for each in (t + PATH_DIFFERENCE, t - PATH_DIFFERENCE)
        )
        forces = self._by_cell(self.evaluate(self.positions(t * u)).gradient)
        return float(np.sum((forces * (up - down))[~self.free])) / (2 * PATH_DIFFERENCE)

    def corrected(self, given: Array, corrections: Array) -> "BasisCluster":
        """A copy whose cells `given` (k,) have these `corrections` (k, n, 3)."""
        other = copy.copy(self)
        other.given, other.corrections, other._placed = given, corrections, None  # noqa: SLF001
        return other

    def free_corrections(self, u: Array) -> Array:
        """The `c` (free cells, n, 3) at the field `u`."""
        default = self._offsets(self.moved(u), self.progress)[1]
        return np.where(self.given[:, None, None], self.corrections, default)[self.free]

    def shift_gradient(self, u: Array) -> Array:
        """The derivative (free cells, n, 3) of the energy by the `c` that keep each centroid."""
        return self.centred(self._by_cell(self.evaluate(self.positions(u)).gradient)[self.free])

    def centred(self, values: Array) -> Array:
        """The `values` (free cells, n, 3) less their means over the atoms that are present."""
        present = self.present[self.free, :, None]
        means = (values * present).sum(1, keepdims=True) / present.sum(1)[:, None]
        return present * (values - means)

    @cached_property
    def reference(self) -> Array:
        offsets = self.host.atomic_lattice.offsets[np.nonzero(self.present)[1]]
        x = np.c_[self.x, self.discrete.defects.heights(self.host, self.x)][self.owners]
        return x + np.pad(offsets, ((0, len(x) - len(offsets)), (0, 0)))

    def _offsets(
        self, moved: Array, progress: float, cells: Any = slice(None)
    ) -> tuple[Array, Array]:
        """`rest + slope : H`, (k, n, 3), and the `cells`' default `c`, for the sites `moved`."""
        law, straining = self.host.shift_law, moved[: len(self.free)] - progress * self._relaxed
        H = np.stack([(D @ straining).T for D in self._derivatives], axis=1)
        linear = law.rest + np.tensordot(H, self._slope, ((0, 1), (0, 1)))
        whole = law(
            (self._far_field + np.pad(H, ((0, 0), (0, 3 - H.shape[1]), (0, 0))))[..., cells]
        )
        return linear, whole - linear[cells] + progress * self._inner[cells]

    def _by_cell(self, values: Array) -> Array:
        """The atoms' `values` (atoms, 3) as (k, n, 3), with zeros at vacancies."""
        table = np.zeros(self.corrections.shape)
        table[self.present] = values[: np.count_nonzero(self.present)]
        return table


def _gradient_operator(cluster: Cluster) -> list[sparse.csr_matrix]:
    """The `d` matrices (k, k) that differentiate values at the `cluster`'s sites along each axis.

    They fit a linear function to the differences along the canonical edges that stay among the
    sites and cross no slit or plastic slip. Beyond a held boundary, a slit shows only as a jump of
    the data.
    """
    discrete, sites, sampled = cluster.discrete, cluster.sites, cluster.sampled
    lattice, k = discrete.host.lattice, len(sites)
    edges, x = kuhn_edges(lattice.dim), points(lattice, keys.decode(sites, lattice.dim))
    ends = keys.find(sites, (keys.encode(edges)[:, None] + sites).ravel()).reshape(len(edges), k)
    used = (ends >= 0) & ~discrete.defects.outline.separates(x, np.arange(k), ends)
    used &= ~discrete.slip.separates(x, x[ends])
    held, jump = index_mask(k, sampled.outside), sampled.data[ends] - sampled.data[:k]
    used &= ~(held | held[ends]) | (np.linalg.norm(jump, axis=2) < lattice.spacing / 2)
    vectors = used.T[..., None] * points(lattice, edges)
    weights = np.linalg.pinv(vectors.swapaxes(1, 2) @ vectors, 1e-9, True) @ vectors.swapaxes(1, 2)
    places = np.arange(k).repeat(len(edges)), ends.T.ravel() % max(k, 1)
    return [
        (sparse.csr_matrix((w.ravel(), places), (k, k)) - sparse.diags(w.sum(axis=1))).tocsr()
        for w in weights.swapaxes(0, 1)
    ]

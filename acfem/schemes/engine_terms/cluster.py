"""A finite set of atoms whose total energy an engine evaluates, as a term on a space.

The engine sees vacuum around the cluster. That changes the forces on the atoms within two
interaction ranges of its edge, so a cluster has such a *buffer* around the atoms that count.
"""

from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.engines.engine import Configuration, Evaluation
from acfem.atomistics.lattice import points
from acfem.errors import InputError
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.terms import Term, TermState
from .slits import slit_energy

DIFFERENCE_STRAIN = 1e-4
"""The largest strain of the step by which forces are differentiated. The moduli then err by about
0.1%, and by under 1% if the engine computes in single precision."""
ELASTIC_VOLUME_RATIO = 2.0
"""An element whose volume has changed by more than this factor has slipped or opened. Its stress is
then referred to the host's deformation, since its own may have no inverse."""


class Cluster:
    """The atoms at the `sites` (keys), the interstitials, and a buffer of so many `ranges`.

    As a term it is their total energy, counted from `u = 0`.

    Attributes
    ----------
    sites : int array
        The keys of all its sites, with the buffer.
    x : (n, d) array
        Their reference positions, and then those of the interstitials.
    nodes : (n,) int array
        The node of each of those that is among the given `sites` or an interstitial, and else -1.
    sampled : SiteSampling
        The map from a field to their displacements.
    species, owners : (atoms,) int array
        Each atom's species, and its row of `x`. Here a site is one atom; see `BasisCluster`.
    """

    def __init__(self, discrete: DiscreteSetup, sites: Array, ranges: int = 2) -> None:
        self.discrete, self.host = discrete, cast(EngineHost, discrete.host)
        host, space, defects, every = self.host, discrete.space, discrete.defects, sites
        for _ in range(ranges):
            every = discrete.around(every, host.offsets)
        every = every[defects.occupied(host.lattice, every)]
        self.x = np.vstack([points(host.lattice, keys.decode(every, space.dim)), defects.extra])
        own = keys.contains(sites, every) & ~space.domain.beyond(self.x[: len(every)])
        self.nodes = np.r_[np.where(own, space.nodes_at(every), -1), space.extra_nodes]
        self.sites, self.owners = every, np.arange(len(self.x))
        self.species = np.r_[defects.species(every, host.host_species), defects.extra_species]
        self.sampled = discrete.sampling(self.x)
        self._unmoved = discrete.positions(self.x, 0 * self.sampled.offset)
        self._last: list[tuple[Array, Evaluation, bool]] = []  # which copies share

    def at(self, u: Array) -> TermState:
        return _ClusterState(self, u)

    @property
    def cluster(self) -> "Cluster":
        """The cluster of this term, as `BlendedForces` has one."""
        return self

    def with_cluster(self, cluster: "Cluster") -> Term:
        """This term with its atoms shifted as in the `cluster`."""
        return cluster

    def moved(self, u: Array) -> Array:
        """The displacements (n, m) of the sites at the field `u`."""
        return self.sampled.matrix @ u + self.sampled.offset

    def atoms_at(self, moved: Array, at_rest: bool = False) -> Array:
        """The positions (atoms, 3) if the sites have `moved`; `at_rest`, no shift has relaxed."""
        return self._unmoved + np.pad(moved, ((0, 0), (3 - moved.shape[1], 0)))

    def positions(self, u: Array) -> Array:
        """The deformed positions (atoms, 3) at the field `u`."""
        return self.atoms_at(self.moved(u))

    def site_positions(self, u: Array) -> Array:
        """The deformed positions (n, 3) of the sites at the field `u`."""
        return Cluster.atoms_at(self, self.moved(u))

    @cached_property
    def rest(self) -> Array:
        """The positions (atoms, 3) at `u = 0`, before anything relaxes."""
        return self.atoms_at(self.sampled.offset - self.sampled.jump, at_rest=True)

    @cached_property
    def reference(self) -> Array:
        """The reference positions (atoms, 3)."""
        return np.c_[self.x, self.discrete.defects.heights(self.host, self.x)]

    def on_sites(self, values: Array) -> Array:
        """The sums (n, ...) of the atoms' `values` over each site."""
        return values

    def site_gradient(self, gradient: Array) -> Array:
        """The derivative (n, 3) of the energy by the sites' displacements, from the atoms' own."""
        return gradient

    def couples(self, u: Array) -> Array:
        """The moments (n,) about z of the gradient within each site that `site_gradient` lacks."""
        return np.zeros(len(self.x))

    def partway(self, u: Array, t: float) -> "Cluster":
        """The cluster at the share `t` of the way from rest to the field `u`."""
        return self

    def buffer_power(self, u: Array, t: float) -> float:
        """The rate of the energy along that way, at `t u`, that `site_gradient` lacks."""
        return 0.0

    def size_of(self, v: Array) -> float:
        """The largest strain of the field `v`. An atom in no solid element counts by its move."""
        space, solid = self.discrete.space, self.discrete.solid
        strain = np.abs(space.points.all(v)[..., solid[space.points.elements]]).max(initial=0)
        return float(max(strain, np.abs(v).max() / np.ptp(space.x, axis=0).max()))

    def evaluate(self, y: Array, detailed: bool = False) -> Evaluation:
        """The engine's result for the positions `y`; if `detailed`, with all that it can give.

        A solve ends where the estimate begins, so the last result is kept.
        """
        last = self._last
        if not last or detailed > last[0][2] or not np.array_equal(last[0][0], y):
            atoms = Configuration(y, self.species, self.host.periods)
            last[:] = [(y, self.host.potential.evaluate(atoms, detailed, detailed), detailed)]
        return last[0][1]

    def at_nodes(self, values: Array) -> Array:
        """The field (nodes, ...) of the sites' `values` (n, ...), with zeros at other nodes."""
        field = np.zeros((self.discrete.space.size + 1, *values.shape[1:]))
        field[self.nodes] = values
        return field[:-1]

    def spread(self, sites: Array, weights: Array | float) -> Array:
        """The weight (atoms,) of each atom, from those of the `sites`; an interstitial has one."""
        weights = np.r_[np.broadcast_to(weights, sites.shape), 0.0][keys.find(sites, self.sites)]
        return np.r_[weights, np.ones(len(self.x) - len(weights))][self.owners]

    def rest_energy(self, weights: Array | float = 1.0) -> float:
        """The energy at `u = 0`.

        Atoms beyond a held boundary count from their energies under its data instead, with their
        `weights` (n,), so that the body is not charged with their strain.
        """
        sampled = self.sampled
        rest = self.evaluate(self.rest, bool(sampled.offset.any()))
        if not sampled.offset.any() or rest.site_energies is None:
            return rest.energy
        held = self.evaluate(self.atoms_at(sampled.data, at_rest=True), True).site_energies
        change = weights * self.on_sites(held - rest.site_energies)
        return rest.energy + float(change[sampled.outside].sum())

    @cached_property
    def zero(self) -> float:
        """The energy from which the term counts: `rest_energy`, with any slit cleaved."""
        return self.rest_energy() + slit_energy(self.discrete, 1.0)

    def stress(self, u: Array) -> Array:
        """The first Piola-Kirchhoff stress (m, d, elements, points) among the atoms.

        It is the mean virial of an element's corners, over a site's volume. It is the Cauchy-Born
        stress where a corner has no virial, as in the buffer.
        """
        discrete, host, space = self.discrete, self.host, self.discrete.space
        stress = discrete.continuum(np.ones(len(space.volumes))).at(u).stress()
        stress, virials = space.at_points(stress, u.shape[1]), self.site_virials(u)
        if virials is None:
            return stress
        corners, is_atom = space.strip.anchor[space.mesh.t], self.at_nodes(np.ones(len(self.x))) > 0
        is_atom[discrete.vacant_nodes] = True
        chosen = np.flatnonzero(is_atom[corners].all(axis=0))
        H = (discrete.element_gradient(u) + discrete.background)[:, :, chosen].mean(axis=-1)
        F = host.B + np.pad(H, ((3 - len(H), 0), (0, 3 - space.dim), (0, 0))).transpose(2, 0, 1)
        ratio = np.linalg.det(F) / np.linalg.det(host.B)
        F[~((ratio > 1 / ELASTIC_VOLUME_RATIO) & (ratio < ELASTIC_VOLUME_RATIO))] = host.B
        piola = virials[corners[:, chosen]].mean(axis=0) @ np.linalg.inv(F).swapaxes(1, 2)
        piola = piola[:, -len(H) :, : space.dim].transpose(1, 2, 0) / host.lattice.volume
        stress[:, :, chosen] = piola[..., None]
        return stress

    def site_virials(self, u: Array) -> Array | None:
        """The sites' virials (nodes, 3, 3), or None if the engine gives none."""
        virials = self.evaluate(self.positions(u), True).site_virials
        return None if virials is None else self.at_nodes(self.on_sites(virials))

    def site_energies(self, u: Array) -> Array:
        """The sites' energies (nodes,). They are NaN if the engine gives none."""
        energies = self.evaluate(self.positions(u), True).site_energies
        return self.at_nodes(self.on_sites(np.nan * self.owners if energies is None else energies))


class EngineState(TermState):
    """A `term` at `u` whose forces come from an engine. Their derivative is a difference."""

    costly = True

    def __init__(self, term: Term, cluster: Cluster, u: Array) -> None:
        self.term, self.cluster, self.u = term, cluster, u

    def apply(self, v: Array) -> Array:
        if not (size := self.size_of(v)):
            return np.zeros_like(v)
        step = DIFFERENCE_STRAIN / size
        return (self.term.at(self.u + step * v).gradient - self.gradient) / step

    def size_of(self, v: Array) -> float:
        """The largest strain of the direction `v`."""
        return self.cluster.size_of(v)

    def hessian(self) -> sparse.csr_matrix:
        raise InputError("an engine gives no Hessian matrix; take differences of gradient(u)")

    def site_energy(self) -> Array:
        return self.cluster.site_energies(self.u)


class _ClusterState(EngineState):
    def __init__(self, cluster: Cluster, u: Array) -> None:
        super().__init__(cluster, cluster, u)

    @cached_property
    def result(self) -> Evaluation:
        return self.cluster.evaluate(self.cluster.positions(self.u))

    @cached_property
    def energy(self) -> float:
        return self.result.energy - self.cluster.zero

    @cached_property
    def gradient(self) -> Array:
        on_sites = self.cluster.site_gradient(self.result.gradient)
        return self.cluster.sampled.matrix.T @ on_sites[:, -self.u.shape[1] :]

    def stress(self) -> Array:
        return self.cluster.stress(self.u)

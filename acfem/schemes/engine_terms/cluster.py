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
    x : (n, d) array
        The reference positions of the atoms, with the interstitials last.
    nodes : (n,) int array
        The node of each atom that is among the `sites` or an interstitial, and else -1.
    sampled : SiteSampling
        The map from a field to the atoms' displacements.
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
        self._sites = every
        self.species = np.r_[defects.species(every, host.host_species), defects.extra_species]
        self.sampled = discrete.sampling(self.x)
        self._rest = discrete.positions(self.x, self.sampled.offset)
        self._last: tuple[Array, Evaluation, bool] | None = None

    def at(self, u: Array) -> TermState:
        return _ClusterState(self, u)

    def positions(self, u: Array) -> Array:
        """The deformed positions (n, 3) of the atoms at the field `u`."""
        return self._rest + np.pad(self.sampled.matrix @ u, ((0, 0), (3 - u.shape[1], 0)))

    def evaluate(self, y: Array, detailed: bool = False) -> Evaluation:
        """The engine's result for the positions `y`; if `detailed`, with all that it can give.

        A solve ends where the estimate begins, so the last result is kept.
        """
        last = self._last
        if last is None or detailed > last[2] or not np.array_equal(last[0], y):
            atoms = Configuration(y, self.species, self.host.periods)
            last = self._last = y, self.host.potential.evaluate(atoms, detailed, detailed), detailed
        return last[1]

    def at_nodes(self, values: Array) -> Array:
        """The field (nodes, ...) of the atoms' `values` (n, ...), with zeros at other nodes."""
        field = np.zeros((self.discrete.space.size + 1, *values.shape[1:]))
        field[self.nodes] = values
        return field[:-1]

    def spread(self, sites: Array, weights: Array | float) -> Array:
        """The weight (n,) of each atom, from those of the `sites`; an interstitial has one."""
        weights = np.r_[np.broadcast_to(weights, sites.shape), 0.0][keys.find(sites, self._sites)]
        return np.r_[weights, np.ones(len(self.x) - len(weights))]

    def rest_energy(self, weights: Array | float = 1.0) -> float:
        """The energy at `u = 0`.

        Atoms beyond a held boundary count from their energies under its data instead, with their
        `weights` (n,), so that the body is not charged with their strain.
        """
        sampled = self.sampled
        rest = self.evaluate(self._rest, bool(sampled.offset.any()))
        if not sampled.offset.any() or rest.site_energies is None:
            return rest.energy
        held = self.evaluate(self.discrete.positions(self.x, sampled.data), True).site_energies
        return rest.energy + float((weights * (held - rest.site_energies))[sampled.outside].sum())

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
        H = (space.gradient(u) + discrete.background)[:, :, chosen].mean(axis=-1)
        F = host.B + np.pad(H, ((3 - len(H), 0), (0, 3 - space.dim), (0, 0))).transpose(2, 0, 1)
        ratio = np.linalg.det(F) / np.linalg.det(host.B)
        F[~((ratio > 1 / ELASTIC_VOLUME_RATIO) & (ratio < ELASTIC_VOLUME_RATIO))] = host.B
        piola = virials[corners[:, chosen]].mean(axis=0) @ np.linalg.inv(F).swapaxes(1, 2)
        piola = piola[:, -len(H) :, : space.dim].transpose(1, 2, 0) / host.lattice.volume
        stress[:, :, chosen] = piola[..., None]
        return stress

    def site_virials(self, u: Array) -> Array | None:
        """The atoms' virials (nodes, 3, 3), or None if the engine gives none."""
        virials = self.evaluate(self.positions(u), True).site_virials
        return None if virials is None else self.at_nodes(virials)

    def site_energies(self, u: Array) -> Array:
        """The atoms' energies (nodes,). They are NaN if the engine gives none."""
        energies = self.evaluate(self.positions(u), True).site_energies
        return self.at_nodes(np.full(len(self.x), np.nan) if energies is None else energies)


class EngineState(TermState):
    """A `term` at `u` whose forces come from an engine. Their derivative is a difference."""

    costly = True

    def __init__(self, term: Term, cluster: Cluster, u: Array) -> None:
        self.term, self.cluster, self.u = term, cluster, u

    def apply(self, v: Array) -> Array:
        space, solid = self.cluster.discrete.space, self.cluster.discrete.solid
        strain = np.abs(space.points.all(v)[..., solid[space.points.elements]]).max(initial=0)
        # An atom may lie in no solid element.
        moved = np.abs(v).max() / np.ptp(space.x, axis=0).max()
        if not (size := max(strain, moved)):
            return np.zeros_like(v)
        step = DIFFERENCE_STRAIN / size
        return (self.term.at(self.u + step * v).gradient - self.gradient) / step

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
        return self.cluster.sampled.matrix.T @ self.result.gradient[:, -self.u.shape[1] :]

    def stress(self) -> Array:
        return self.cluster.stress(self.u)

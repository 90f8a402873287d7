"""The coupling of an engine: the nodal forces `chi g_a + (1 - chi) g_c`.

`chi = 1 - beta` is the atoms' weight, `g_a` the gradient of a `Cluster` that has a buffer beyond
the blend, and `g_c` that of the continuum. In a body, `Resultants` then takes out the net force and
moment.

These forces derive from no energy. What stands in for one is their work along the straight path
from zero to `u`. Most of that is the change of the cluster's energy and the continuum's, which are
exact whatever happens at a core. The rest acts in the blend and the buffer, where the crystal stays
elastic, and is integrated by Gauss's rule. Where plastic slip crosses the blend that does not hold,
and the energies of the atoms are summed with their weights instead.
"""

import copy
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.layout import Layout
from acfem.solvers.terms import Sum, TermState
from .basis_cluster import cluster_of
from .cluster import Cluster, EngineState
from .resultants import Resultants
from .slits import open_slits, slit_energy

WORK_GAUSS_POINTS, WORK_GAUSS_POINTS_AT_SLIT = 3, 24
"""The points of the rule for the work, each of which is a call. Three are exact for an energy of
the sixth degree in the strain. The bonds across a slit break on the way, which takes the larger
number to come within about 0.1 eV."""


class BlendedForces:
    """The blended forces of the atoms in the `layout` and of the elements, as one term."""

    def __init__(self, discrete: DiscreteSetup, layout: Layout) -> None:
        space, self.discrete = discrete.space, discrete
        self.cluster = cluster_of(discrete, layout.sites)
        self.share = discrete.nodal(layout.sites, layout.weights)
        self.beta = 1 - space.mean(self.share)
        """The continuum's weight (elements,)."""
        self.share[: space.mesh.nvertices] = self.share[space.strip.anchor]
        # A patch of the strip passes forces on to nodes that lie some way off.
        counted = (self.beta > 0) | space.strip.elements.any()
        self.continuum = Sum(discrete.elements(1.0 * counted), space.ties)
        has_blend = space.domain.radius is None and self.beta.any()  # balls may cover all of a body
        self.resultants = Resultants(self.cluster, self.share) if has_blend else None

    def at(self, u: Array) -> TermState:
        return _BlendedState(self, u)

    def with_cluster(self, cluster: Cluster) -> "BlendedForces":
        """This term with its atoms shifted as in the `cluster`."""
        other = copy.copy(self)
        other.cluster = cluster
        return other

    @cached_property
    def weighted_continuum(self) -> Sum:
        """The continuum's energy with the weights `beta`."""
        return Sum(self.discrete.elements(self.beta))

    @cached_property
    def zero(self) -> float:
        """The cluster's energy from which the work counts."""
        rest = self.cluster.rest_energy(self.cluster.sampled.matrix @ self.share)
        return rest + slit_energy(self.discrete, 1 - self.beta)


class _BlendedState(EngineState):
    term: BlendedForces

    def __init__(self, term: BlendedForces, u: Array) -> None:
        super().__init__(term, term.cluster, u)

    @cached_property
    def atoms(self) -> TermState:
        return self.cluster.at(self.u)

    @cached_property
    def gradient(self) -> Array:
        term, share = self.term, self.term.share[:, None]
        atoms = term.discrete.space.collected(self.atoms.gradient)
        elements = term.continuum.at(self.u).gradient
        forces = share * atoms + (1 - share) * elements
        if term.resultants is None:
            return forces
        return forces - term.resultants.imbalance(self.cluster, self.u, atoms, elements)

    @cached_property
    def energy(self) -> float:
        term, u = self.term, self.u
        if len(term.discrete.slip):
            return self._weighted_sites() + term.weighted_continuum.at(u).energy
        exact = self.cluster.evaluate(self.cluster.positions(u)).energy - term.zero
        exact += term.weighted_continuum.at(u).energy

        def power(t: float) -> float:
            state = _BlendedState(term.with_cluster(self.cluster.partway(u, t)), t * u)
            counted = state.atoms.gradient + term.weighted_continuum.at(t * u).gradient
            return float(np.vdot(state.gradient - counted, u)) - state.cluster.buffer_power(u, t)

        count = WORK_GAUSS_POINTS_AT_SLIT if open_slits(term.discrete).any() else WORK_GAUSS_POINTS
        t, weights = np.polynomial.legendre.leggauss(count)
        return exact + float(weights @ [power(each) for each in (1 + t) / 2]) / 2

    def _weighted_sites(self) -> float:
        """`sum_l chi_l V_l`, counted from the term's zero."""
        cluster, layout = self.cluster, self.term.discrete.layout
        now, rest = (cluster.evaluate(y, True) for y in (cluster.positions(self.u), cluster.rest))
        if now.site_energies is None or rest.site_energies is None:
            raise InputError(
                "a Dislocation in a body needs the energies of single atoms, which this potential "
                "does not give; use Atomistic()"
            )
        weights = cluster.spread(layout.sites, layout.weights)
        return (
            float(weights @ (now.site_energies - rest.site_energies)) + rest.energy - self.term.zero
        )

    def stress(self) -> Array:
        atoms = (1 - self.term.beta)[:, None] * self.cluster.stress(self.u)
        return atoms + self.term.weighted_continuum.at(self.u).stress()

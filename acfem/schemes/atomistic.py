"""The scheme that has atoms everywhere and no continuum, against which couplings are checked."""

from dataclasses import dataclass

import numpy as np

from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.neighbours import across_cuts
from acfem.errors import InputError, shown
from acfem.meshing.domain import Domain
from acfem.solvers.terms import Term
from .discrete_setup import DiscreteSetup
from .engine_terms.basis_cluster import cluster_of
from .layout import Layout
from .region import Region
from .scheme import Scheme


@dataclass(frozen=True)
class Atomistic(Scheme):
    """Atoms everywhere, with no continuum. `atomistic_radius` has no effect.

    An infinite crystal is clamped from `radius` hops on. A body's boundary must be a `Surface`, or
    be held in all components; beyond a held one the crystal goes on with the same data.
    `discretise` raises `InputError` for any other body, and for a condition inside a body.

    Attributes
    ----------
    degree : int
        Always 1: the mesh only interpolates between the atoms.
    """

    extent = 0.0
    growth = 1.5  # every site is a node, so this already gives 2.25 or 3.4 times as many
    seamless = True
    takes_engines = True
    domain_size = {2: 2.0, 3: 2.0}  # small for the same reason

    def layout(self, host: HostCrystal, region: Region, domain: Domain) -> Layout:
        nodes = domain.sites(len(host.vectors))
        sites = keys.dilate(nodes, host.offsets)
        return Layout(sites, np.ones(len(sites)), np.ones(len(sites), bool), nodes)

    def admit(self, discrete: DiscreteSetup) -> None:
        space, boundary = discrete.space, discrete.space.strip.boundary
        closed = np.unique(boundary.edges[~boundary.open])
        loose = closed[~discrete.supported[0][closed].all(axis=1)]
        if len(loose):
            where = shown(space.x[loose[len(loose) // 2]])
            raise InputError(
                f"with Atomistic() the boundary at {where} must be a Surface, or "
                "be held in all components: atoms have no other kind of edge"
            )
        for name in discrete.surroundings.inner_names():
            raise InputError(
                f"Atomistic() cannot hold or load {name!r} inside the body; use BGFC()"
            )

    def energy(self, discrete: DiscreteSetup, layout: Layout) -> list[Term]:
        sites = across_cuts(discrete.host, discrete.far_field, layout.sites)
        atoms = [cluster_of(discrete, sites, 1)] if discrete.calls_engine else discrete.atoms(sites)
        # Elements remain in the tips of a body that are too thin for atoms.
        tips = ~discrete.space.atomic & discrete.space.strip.elements.any()
        return [*atoms, discrete.continuum(1.0 * tips)] if tips.any() else [*atoms]

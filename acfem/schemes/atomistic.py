"""The scheme without a continuum."""

from dataclasses import dataclass

import numpy as np

from ..atomistics import keys
from ..atomistics.medium import Medium
from ..meshing.domain import Domain
from ..solvers.terms import Term
from .parts import Parts
from .region import Region
from .scheme import Layout, Scheme


@dataclass(frozen=True)
class Atomistic(Scheme):
    """Atoms everywhere, clamped from `radius` hops on. `atomistic_radius` has no effect."""

    extent = 0.0
    growth = 1.5
    seamless = True
    domain_size = {2: 2.0, 3: 2.0}

    def layout(self, medium: Medium, region: Region, domain: Domain) -> Layout:
        nodes = domain.sites(len(medium.vectors))
        sites = keys.dilate(nodes, medium.offsets)
        return Layout(sites, np.ones(len(sites)), np.ones(len(sites), bool), nodes)

    def energy(self, parts: Parts, layout: Layout) -> list[Term]:
        return [*parts.atoms(layout.sites)]

"""What a coupling scheme has to say."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from .. import limits
from ..arrays import Array
from ..atomistics import keys
from ..atomistics.medium import Medium
from ..meshing.bonds import footprint
from ..meshing.domain import Domain
from ..solvers.terms import Term
from .parts import Parts
from .region import Region


@dataclass(frozen=True, eq=False)
class Layout:
    """The lattice `sites` (sorted keys) whose energies count, and with what `weights`.

    `core` marks the sites with the full, unchanged energy: only they may see a defect. `nodes` are
    the sites that the mesh must hold.
    """

    sites: Array
    weights: Array
    core: Array
    nodes: Array

    @classmethod
    def of(cls, medium: Medium, sites: Array, weights: Array, core: Array) -> Layout:
        """The layout whose nodes carry all bonds of the `sites` and their stress."""
        bonds = len(sites) * len(medium.vectors)
        limits.require("the number of bonds", bonds, limits.BONDS, "use fewer atoms")
        return cls(sites, weights, core, keys.dilate(sites, footprint(medium.offsets)))


class Scheme(ABC):
    """A coupling says which terms there are, and with what weights."""

    degree: int = 1
    """The polynomial degree of the elements."""
    growth: ClassVar[float] = 2.0
    """The factor by which the domain grows."""
    domain_size: ClassVar[dict[int, float]] = {2: 64.0, 3: 8.0}
    """By dimension, the default radius of the domain in multiples of the atomistic region's."""
    seamless: ClassVar[bool] = False
    """Whether the atoms feel neither ghost forces nor a sharp interface."""

    @property
    def extent(self) -> float:
        """How far weighted atoms reach, in multiples of the atomistic radius."""
        return 1.0

    def least_radius(self, medium: Medium) -> float:
        """The atomistic radius from which only core sites see a defect at the centre."""
        return medium.reach

    @abstractmethod
    def layout(self, medium: Medium, region: Region, domain: Domain) -> Layout:
        """The atoms."""

    @abstractmethod
    def energy(self, parts: Parts, layout: Layout) -> list[Term]:
        """The terms of the energy."""

    def forces(self, parts: Parts, layout: Layout) -> list[Term] | None:
        """The terms whose root is sought, if they are not the energy's derivative."""
        return None

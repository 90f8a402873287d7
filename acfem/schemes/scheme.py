"""The base class of the couplings, whose methods are the hooks by which a user adds one.

"Add a coupling" in docs/architecture.md has a complete example.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from acfem.atomistics.crystals.host import HostCrystal
from acfem.meshing.domain import Domain
from acfem.solvers.terms import Term
from .discrete_setup import DiscreteSetup
from .layout import Layout
from .region import Region


class Scheme(ABC):
    """A coupling: which atoms there are, and how they share the energy with the elements.

    A subclass must define `layout` and `energy`; all else has a default. Make it a frozen dataclass
    whose fields are its options. For each mesh, `CoupledSystem` uses the hooks in this order:

    1. `layout` chooses the atoms, and the mesh gets a node at each site that they need.
    2. `admit` may refuse the problem on that mesh.
    3. `energy` and `forces` build the terms. The system adds the user's loads to them.

    The package passes all arguments by position. It calls `energy` and `forces` again when the
    neighbour lists grow, so they must keep no state.
    """

    degree: int = 1
    """The polynomial degree of the elements: 1 or 2."""
    growth: ClassVar[float] = 2.0
    """The factor by which one growth multiplies the radius of an infinite crystal's domain.

    On a graded mesh a doubling adds only one ring of coarse elements.
    """
    domain_size: ClassVar[dict[int, float]] = {2: 64.0, 3: 8.0}
    """By dimension, the default radius of the domain over that of the weighted atoms.

    A point defect's truncation error falls like `radius^(-d/2)`, so 2D needs the larger factor. It
    only sets the first model: `adapt` grows the domain as the error requires.
    """
    seamless: ClassVar[bool] = False
    """Whether the atoms feel neither ghost forces nor a sharp interface.

    If not, the dipole tensor first relaxes the interface's error away, and a load path blames the
    interface when an element fails.
    """

    takes_engines: ClassVar[bool] = False
    """Whether it needs only the total energy and forces of its atoms, which an engine gives."""

    @property
    def extent(self) -> float:
        """How far atoms with a weight reach, in multiples of the atomistic radius.

        It is 1 for a sharp interface and more for a blend. The package keeps that much room about
        each centre. Zero means that atoms fill the domain, whatever the region.
        """
        return 1.0

    def least_radius(self, host: HostCrystal) -> float:
        """The smallest atomistic radius at which only full atoms feel a defect at the centre.

        Parameters
        ----------
        host : HostCrystal
            The perfect crystal; `host.reach` is its interaction range.

        Returns
        -------
        float
            A length in the reference lattice. By default it is the interaction range.
        """
        return host.reach

    def admit(self, discrete: DiscreteSetup) -> None:
        """Refuse a problem that the scheme cannot take. By default all are taken.

        Parameters
        ----------
        discrete : DiscreteSetup
            The problem on its mesh, before any term is built.

        Raises
        ------
        InputError
            With the reason, and with what the user can do instead.
        """
        return

    @abstractmethod
    def layout(self, host: HostCrystal, region: Region, domain: Domain) -> Layout:
        """Choose the sites whose energies count, and their weights.

        Parameters
        ----------
        host : HostCrystal
            The perfect crystal, with its `lattice` and the `offsets` of a site's neighbours.
        region : Region
            The atomistic region. `region.sites(scale)` gives the keys of the sites in it, and
            `scale` must not exceed `extent`. In a body the region may be empty.
        domain : Domain
            The domain, before it has nodes at the atoms. Only a scheme that fills it needs it.

        Returns
        -------
        Layout
            As a rule from `Layout.of`. It includes the sites of vacancies, and each site that feels
            a defect must be in its `core`.
        """

    @abstractmethod
    def energy(self, discrete: DiscreteSetup, layout: Layout) -> list[Term]:
        """Build the terms whose sum is the energy, without the user's loads.

        Parameters
        ----------
        discrete : DiscreteSetup
            The problem on its mesh. `discrete.atoms(sites, weights)` gives the terms of atoms, and
            `discrete.elements(weights)` those of the continuum.
        layout : Layout
            What `layout` returned.

        Returns
        -------
        list of Term
            Objects whose `at(u)` gives the energy, its derivatives and its stress at a field
            (nodes, m); see `solvers/terms.py`. A force-based scheme needs an energy too, for the
            start of a solve, its stability and its estimate.
        """

    def forces(self, discrete: DiscreteSetup, layout: Layout) -> list[Term] | None:
        """Build the terms of a force-based scheme, whose sum is to vanish at the solution.

        Parameters
        ----------
        discrete : DiscreteSetup
            The problem on its mesh, as for `energy`.
        layout : Layout
            What `layout` returned.

        Returns
        -------
        list of Term or None
            Terms that need no energy, such as `ScaledForces`. The default, None, says that the
            forces are the derivative of `energy`, which is then minimised.
        """
        return None

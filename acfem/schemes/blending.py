"""The schemes that weigh atoms against the continuum: QCE, BQCE, BGFC and BQCF.

The continuum has the weight `beta`. It is zero in the atomistic region and rises to one along the
quintic `t^3 (10 - 15 t + 6 t^2)` over `blend` times the region's radius. QCE has no blend.
"""

from dataclasses import dataclass, field

import numpy as np

from acfem.arrays import number, one_of
from acfem.atomistics import keys
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import points
from acfem.errors import InputError
from acfem.meshing.domain import Domain
from acfem.reuse import reused
from acfem.solvers.terms import Term
from .discrete_setup import DiscreteSetup
from .engine_terms.blended_forces import BlendedForces
from .ghost_forces import force_blend, ghost_correction
from .layout import Layout
from .region import Region
from .scheme import Scheme
from .smooth_solution import continuum_inputs


def blended_energy(discrete: DiscreteSetup, layout: Layout) -> list[Term]:
    """The terms of `sum_l w_l V_l + sum_T mean_T(1 - w) integral_T W`.

    `w = 1 - beta` are the layout's weights, `V_l` is the energy of the site `l`, and `W` the
    Cauchy-Born energy density on the element `T`.
    """
    return [*discrete.atoms(layout.sites, layout.weights), *_elements(discrete, layout)]


def corrected_energy(discrete: DiscreteSetup, layout: Layout) -> list[Term]:
    """The blended energy, less the work of the ghost forces of the crystal without defects."""
    sites, weights, elements = layout.sites, layout.weights, _elements(discrete, layout)
    atoms = discrete.atoms(sites, weights)
    perfect = discrete.perfect

    def dead_load() -> Term:
        own = atoms if perfect is discrete else perfect.atoms(sites, weights)
        return ghost_correction(perfect, [*own, *elements], sites, weights)

    # Longer lists at a point defect or a notch leave the crystal without defects as it is.
    lists = perfect.defects.wide, np.array(perfect.defects.wide_cutoff), discrete.defects.vacant
    correction = reused("dead load", (*continuum_inputs(perfect), *lists), dead_load)
    return [*atoms, *elements, correction]


def _elements(discrete: DiscreteSetup, layout: Layout) -> list[Term]:
    """The continuum's terms, with the weight that the atoms leave to each element."""
    return discrete.elements(1 - discrete.space.mean(discrete.nodal(layout.sites, layout.weights)))


@dataclass(frozen=True)
class QCE(Scheme):
    """The energy-based quasicontinuum method: a sharp interface, with its ghost forces.

    It does not converge, and serves to show what ghost forces do.

    Attributes
    ----------
    degree : int
        The degree of the elements, which is 1.
    """

    energy = staticmethod(blended_energy)

    def layout(self, host: HostCrystal, region: Region, domain: Domain) -> Layout:
        sites = region.sites()
        return Layout.of(host, sites, np.ones(len(sites)), np.ones(len(sites), bool))


@dataclass(frozen=True)
class _Blended(Scheme):
    blend: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        number("blend", self.blend, 0.01, 100)

    @property
    def extent(self) -> float:
        return 1 + self.blend

    def layout(self, host: HostCrystal, region: Region, domain: Domain) -> Layout:
        sites = region.sites(self.extent)
        x = points(host.lattice, keys.decode(sites, host.lattice.dim))
        beta = np.ones(len(sites))
        for distance in region.relative_distances(x):
            t = np.clip((distance - 1) / self.blend, 0, 1)
            beta *= t**3 * (10 - 15 * t + 6 * t**2)
        used = beta < 1 - 1e-12
        weights = np.where(beta < 1e-12, 1.0, 1 - beta)[used]
        return Layout.of(host, sites[used], weights, weights == 1)


@dataclass(frozen=True)
class BQCE(_Blended):
    """Blended energies. The ghost forces fall as the blend widens, but never vanish.

    Parameters
    ----------
    blend : float, default 1
        The width of the blend, in multiples of the atomistic radius; from 0.01 to 100.

    Attributes
    ----------
    degree : int
        The degree of the elements, which is 1.

    Raises
    ------
    InputError
        If `blend` is out of range.
    """

    energy = staticmethod(blended_energy)


@dataclass(frozen=True)
class BGFC(_Blended):
    """Blended energies, with the ghost forces removed by a dead load.

    The load gives the crystal without point defects the forces of `BQCF` at its smooth solution.
    With `degree=2` this coupling has the least error for a given number of nodes `N`: in 2D the H1
    error falls like `N^(-3/2)`, against `1 / N` with linear elements.

    Parameters
    ----------
    degree : {1, 2}, default 1
        The polynomial degree of the elements.
    blend : float, default 1
        The width of the blend, in multiples of the atomistic radius; from 0.01 to 100.

    Raises
    ------
    InputError
        If `degree` or `blend` is out of range.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> model = acfem.discretise(problem, acfem.BGFC(degree=2), atomistic_radius=5)
    >>> print(f"{acfem.solve(model).formation_energy:.2f}")
    6.44
    """

    degree: int = 1
    seamless = True
    energy = staticmethod(corrected_energy)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("degree", self.degree, (1, 2))


@dataclass(frozen=True)
class BQCF(_Blended):
    """Blended forces: each node feels `1 - beta` of the atoms' force and `beta` of the elements'.

    They have no ghost forces, and no energy either. They need only the atoms' total forces, so this
    is the coupling for `LammpsPotential` and `AsePotential`. `solution.energy` is then the work of
    the forces.

    With a pair functional, the energy of `BGFC` gives the start of a solve, the stability, the
    estimate and `solution.energy`. `discretise` then raises `InputError` for a `Surface`.

    Parameters
    ----------
    degree : {1, 2}, default 1
        The polynomial degree of the elements.
    blend : float, default 1
        The width of the blend, in multiples of the atomistic radius; from 0.01 to 100.

    Raises
    ------
    InputError
        If `degree` or `blend` is out of range.
    """

    degree: int = 1
    seamless = True
    takes_engines = True

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("degree", self.degree, (1, 2))

    def energy(self, discrete: DiscreteSetup, layout: Layout) -> list[Term]:
        if discrete.calls_engine:
            return [BlendedForces(discrete, layout)]
        return corrected_energy(discrete, layout)

    def forces(self, discrete: DiscreteSetup, layout: Layout) -> list[Term] | None:
        if isinstance(discrete.host, EngineHost):
            return None
        return force_blend(discrete, layout.sites, layout.weights)

    def admit(self, discrete: DiscreteSetup) -> None:
        if discrete.space.strip.boundary.open.any() and not isinstance(discrete.host, EngineHost):
            raise InputError(
                "BQCF cannot take a Surface: its blended forces would pull on it where the atoms "
                "end; use BGFC() or GRAC()"
            )


def best_scheme(host: HostCrystal, blend: float = 1.0) -> Scheme:
    """The coupling with the least error for its cost, among those that can take the `host`."""
    return (BQCF if isinstance(host, EngineHost) else BGFC)(degree=2, blend=blend)

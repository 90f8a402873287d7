"""Schemes that weigh atoms against the continuum: QCE, BQCE, BGFC and BQCF.

The continuum has the weight `beta`. It is zero in the atomistic region and rises to one along the
quintic `t^3 (10 - 15 t + 6 t^2)` over `blend` times the region's radius.
"""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import number, one_of
from ..atomistics import keys
from ..atomistics.lattice import points
from ..atomistics.medium import Medium
from ..errors import InputError
from ..meshing.domain import Domain
from ..solvers.terms import Term
from .ghosts import force_blend, ghost_correction
from .layout import Layout
from .parts import Parts
from .region import Region
from .scheme import Scheme


def blended_energy(parts: Parts, layout: Layout) -> list[Term]:
    """`sum_l (1 - beta_l) V_l + sum_T mean_T(beta) |T| W`."""
    return [*parts.atoms(layout.sites, layout.weights), *_elements(parts, layout)]


def corrected_energy(parts: Parts, layout: Layout) -> list[Term]:
    """The blended energy, less the work of the ghost forces of the crystal without defects."""
    sites, weights, elements = layout.sites, layout.weights, _elements(parts, layout)
    atoms = parts.atoms(sites, weights)
    perfect = atoms if parts.perfect is parts else parts.perfect.atoms(sites, weights)
    return [
        *atoms,
        *elements,
        ghost_correction(parts.perfect, [*perfect, *elements], sites, weights),
    ]


def _elements(parts: Parts, layout: Layout) -> list[Term]:
    return parts.elements(1 - parts.space.mean(parts.nodal(layout.sites, layout.weights)))


@dataclass(frozen=True)
class QCE(Scheme):
    """The energy-based quasicontinuum method: a sharp interface, with its ghost forces."""

    energy = staticmethod(blended_energy)

    def layout(self, medium: Medium, region: Region, domain: Domain) -> Layout:
        sites = region.sites()
        return Layout.of(medium, sites, np.ones(len(sites)), np.ones(len(sites), bool))


@dataclass(frozen=True)
class _Blended(Scheme):
    blend: float = field(default=1.0, kw_only=True)

    def __post_init__(self) -> None:
        number("blend", self.blend, 0.01, 100)

    @property
    def extent(self) -> float:
        return 1 + self.blend

    def layout(self, medium: Medium, region: Region, domain: Domain) -> Layout:
        sites = region.sites(self.extent)
        x = points(medium.lattice, keys.decode(sites, medium.lattice.dim))
        beta = np.ones(len(sites))
        for distance in region.relative_distances(x):
            t = np.clip((distance - 1) / self.blend, 0, 1)
            beta *= t**3 * (10 - 15 * t + 6 * t**2)
        used = beta < 1 - 1e-12
        weights = np.where(beta < 1e-12, 1.0, 1 - beta)[used]
        return Layout.of(medium, sites[used], weights, weights == 1)


@dataclass(frozen=True)
class BQCE(_Blended):
    """Blended energies. Its ghost forces fall as the blend widens, but never vanish."""

    energy = staticmethod(blended_energy)


@dataclass(frozen=True)
class BGFC(_Blended):
    """Blended energies with the ghost forces removed by a dead load; `degree` is 1 or 2."""

    degree: int = 1
    seamless = True
    energy = staticmethod(corrected_energy)

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("degree", self.degree, (1, 2))


@dataclass(frozen=True)
class BQCF(_Blended):
    """Blended forces. They have no energy: BGFC's serves to start, judge and value their root."""

    seamless = True
    energy = staticmethod(corrected_energy)

    def forces(self, parts: Parts, layout: Layout) -> list[Term]:
        return force_blend(parts, layout.sites, layout.weights)

    def admit(self, parts: Parts) -> None:
        if parts.space.rim.contact.open.any():
            raise InputError(
                "BQCF cannot take a Surface: its blended forces would pull on it where the atoms "
                "end; use BGFC() or GRAC()"
            )

"""A material: atoms on a lattice, with a potential and a range of interaction.

`Material` gives the energy, stress and moduli of the perfect crystal under any uniform deformation
gradient `F`, in the axes of its lattice. The public `Crystal` is a thin layer over it.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, finite, in_rows
from acfem.atomistics.lattice import Lattice, count_within, points, rounding_drift, shape, within
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.atomistics.potentials.density_range import require_defined, warn_outside_table
from acfem.atomistics.potentials.kernel import BondSpecies, SiteEnergy
from acfem.atomistics.potentials.pair_functionals import Potential, check_derivatives
from acfem.atomistics.potentials.tabulated import TabulatedEAM
from acfem.errors import InputError, warn
from .ground_state import Dilation

LIST_MARGIN = 0.05
"""How far the default neighbour lists reach past a potential's own cut-off, in spacings. It covers
a small relaxation without adding a shell that lies well outside. It changes the cost and not the
result, because a solve extends the lists of atoms that come nearer."""
SECANT_STRAIN = 5e-3
"""The strain over which moduli are taken by differences. It changes a bond by about 0.01 Å, which
spans several grid steps of a usual table and so averages its noise. A smooth potential's moduli
change only in proportion to its square."""
ROUGH_MODULUS_SHARE = 0.03
"""A table is called rough if a secant modulus differs from the tangent one by this share of the
largest modulus. That is far above the `(10 SECANT_STRAIN)^2 = 0.25%` or so of a smooth potential.
It decides only a message."""
VOIGT = {2: ([0, 1, 0], [0, 1, 1]), 3: ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])}
"""By dimension, the row and the column of each Voigt component: 11, 22, 33, 23, 13, 12 in 3D."""


@dataclass(frozen=True, eq=False)
class Material:
    """Atoms of the species `host_species` on `lattice`, which interact by `potential`.

    A site's neighbours are those within `cutoff` in the reference lattice, and all that a
    deformation brings within the potential's own cut-off. With a basis, which only an
    `EngineMaterial` has, the further atoms are of the `basis_species`, a site is a whole cell, and
    two sites are as near as their nearest atoms.
    """

    lattice: Lattice
    potential: AnyPotential
    host_species: int
    cutoff: float
    basis_species: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        lattice: Lattice,
        potential: AnyPotential,
        host_species: int,
        cutoff: float | None,
        basis_species: tuple[int, ...] = (),
    ) -> Material:
        """Build a material after checking that it has neighbours and that its potential is sound.

        The default `cutoff` is the potential's reach plus `LIST_MARGIN` spacings.
        """
        if cutoff is None:
            cutoff = potential.reach + LIST_MARGIN * lattice.spacing
        # A shell that the rounding of the cell has moved past the cut-off still counts.
        rho = bond_vectors(lattice, cutoff + rounding_drift(lattice, cutoff))
        r = np.linalg.norm(shortest_links(lattice, rho), axis=1)
        if len(r) == 0:
            raise InputError(
                f"no neighbour lies within the cutoff {cutoff:g}: the nearest is "
                f"{lattice.spacing:g} away; raise the cutoff or check the units of length"
            )
        cutoff = r.max() if r.max() > cutoff * (1 + 1e-12) else cutoff
        material = cls(lattice, potential, host_species, cutoff, basis_species)
        material.check_potential(r)
        return material

    def check_potential(self, lengths: Array) -> None:
        """Raise `InputError` unless the potential suits a site with bonds of the `lengths`."""
        potential, species = self._functional, self.host_species
        if not isinstance(potential, TabulatedEAM):
            rho = potential.density(lengths, species, species)[0].sum(keepdims=True)
            require_defined(potential, rho, species, "in the reference lattice")
            check_derivatives(potential, lengths, species)

    def range_under(self, F: Array) -> float:
        """The reference radius that holds every bond which `F` brings within the potential's reach
        plus `LIST_MARGIN` spacings. It is at least `cutoff`."""
        if self.potential.cutoff is None:
            return self.cutoff
        reach = self.potential.reach + LIST_MARGIN * self.lattice.spacing
        stretches = np.linalg.svd(F, compute_uv=False)
        _require_few(count_within(self.lattice, reach) / stretches.prod(), 4 * limits.NEIGHBOURS)
        x = shortest_links(self.lattice, bond_vectors(self.lattice, reach / stretches[-1], np.inf))
        near = x[np.linalg.norm(x @ F.T, axis=1) <= reach]
        _require_few(len(near), limits.NEIGHBOURS)
        return float(np.linalg.norm(near, axis=1).max(initial=self.cutoff))

    def ground_state(self) -> Array:
        """The dilation `s I`, (d, d), at the minimum of the energy downhill from `s = 1`."""

        def lengths(s: float) -> Array:
            reach = self.cutoff if self.potential.cutoff is None else self.potential.cutoff / s
            vectors = bond_vectors(self.lattice, max(reach, self.cutoff), 4 * limits.NEIGHBOURS)
            return np.linalg.norm(vectors, axis=1)

        size = Dilation(self._functional, self.host_species, lengths).minimum_downhill()
        F0 = size * np.eye(self.lattice.dim)
        if self.potential.elements and self.energy(F0) > 0:
            raise InputError(
                f"near the spacing {self.lattice.spacing:g} the atoms do not bind; give the "
                "lattice about its true size, in the potential's units"
            )
        return F0

    @property
    def edge(self) -> float:
        """The cube edge of a cubic reference lattice; else the nearest-neighbour distance."""
        found = shape(self.lattice)
        return float(self.lattice.spacing * (found.edge if found else 1.0))

    def energy(self, F: Array) -> float:
        """The energy of one site under `F`; `InputError` if the potential has no value there."""
        return float(self._site(F)[0].energy[0])

    def virial(self, F: Array) -> Array:
        """The Cauchy stress times the deformed volume of a site, (d, d)."""
        site, bonds = self._site(F)
        return site.forces()[..., 0] @ bonds

    def stress(self, F: Array) -> Array:
        """The Cauchy stress, (d, d)."""
        return self.virial(F) / self._volume(F)

    def moduli(self, F: Array) -> Array:
        """The Voigt matrix of `d2 V((I + e) F) / de2`, per deformed volume."""
        site, bonds = self._site(F)
        C = site.moduli(bonds)[..., 0] / self._volume(F)
        C = (C + C.transpose(1, 0, 2, 3)) / 2
        C = (C + C.transpose(0, 1, 3, 2)) / 2
        i, j = VOIGT[self.lattice.dim]
        return C[i, j][:, i, j]

    def secant_moduli(self, F: Array, width: float = SECANT_STRAIN) -> Array:
        """`moduli` by central differences of `dV/de` over the strain `width`."""
        strains = unit_strains(self.lattice.dim)

        def slopes(strain: Array) -> Array:
            step = np.eye(len(F)) + strain
            return np.tensordot(strains, self.virial(step @ F) @ np.linalg.inv(step))

        C = np.array([slopes(e) - slopes(-e) for e in width * strains])
        return (C + C.T) / (4 * width * self._volume(F))

    def roughness(self, F: Array) -> str:
        """A sentence on the modulus that a rough table spoils most; empty if it spoils none."""
        if not isinstance(self.potential, TabulatedEAM):
            return ""
        tangent, secant = self.moduli(F), self.secant_moduli(F)
        miss = np.abs(tangent - secant)  # of those that symmetry makes equal, the first is named
        i, j = sorted(divmod(int(np.argmax(miss >= (1 - 1e-6) * miss.max())), len(secant)))
        if abs(tangent[i, j] - secant[i, j]) <= ROUGH_MODULUS_SHARE * np.abs(secant).max():
            return ""
        return (
            "the potential's table is rough here, or neighbours lie at its cut-off: its second "
            f"derivatives give C{i + 1}{j + 1} = {tangent[i, j]:.3g} eV/Å^{len(F)}, but strains of "
            f"{SECANT_STRAIN:.1%} give {secant[i, j]:.3g}"
        )

    def warn_if_rough(self, F: Array) -> None:
        """Warn if the noise in a table's second derivatives spoils `moduli(F)`."""
        if sentence := self.roughness(F):
            warn(f"{sentence}. For moduli at such strains, take differences of energy_per_atom")

    def warn_outside_table(self, F: Array) -> None:
        """Warn if the density under `F` has left the embedding table."""
        rho = self._site(F)[0].density
        warn_outside_table(self._functional, rho, self.host_species, "of the perfect crystal")

    @property
    def _functional(self) -> Potential:
        return cast(Potential, self.potential)

    def _volume(self, F: Array) -> float:
        return float(self.lattice.volume * np.linalg.det(F))

    def _site(self, F: Array) -> tuple[SiteEnergy, Array]:
        """A site under `F`, and its deformed bonds (k, d)."""
        g = (F @ bond_vectors(self.lattice, self.range_under(F)).T)[:, :, None]
        with np.errstate(all="ignore"):
            site = SiteEnergy(BondSpecies(self._functional, self.host_species), g, np.zeros_like(g))
        where = "under this deformation"
        require_defined(self._functional, site.density, self.host_species, where)
        finite(f"the potential {where}", site.energy + site.axial)
        return site, g[..., 0].T


def unit_strains(dim: int) -> Array:
    """The symmetric strains (n, d, d) that have one Voigt component, of size one."""
    first, second = (np.eye(dim)[index] for index in VOIGT[dim])
    dyads = first[:, :, None] * second[:, None, :]
    return (dyads + dyads.transpose(0, 2, 1)) / 2


def deformation_gradient(F: ArrayLike, dim: int) -> Array:
    """`F` as a checked (dim, dim) array."""
    F = finite("the deformation", F)
    if F.shape != (dim, dim):
        raise InputError(f"the deformation must have the shape ({dim}, {dim}), not {F.shape}")
    stretches = np.linalg.svd(F, compute_uv=False)
    if stretches[-1] <= 1e-3 * stretches[0] or np.linalg.slogdet(F)[0] <= 0:
        raise InputError(
            "the deformation is singular or inverts the crystal; give the whole gradient with a "
            "positive determinant, such as (I + strain) @ crystal.ground_state()"
        )
    if not 1e-3 < stretches[0] < 1e3:
        raise InputError(f"the deformation stretches by {stretches[0]:g}; it should be near 1")
    return F


def bond_vectors(lattice: Lattice, cutoff: float, most: float = limits.NEIGHBOURS) -> Array:
    """The vectors (k, d) to the other sites within `cutoff`; `rho[k - 1 - i] = -rho[i]`."""
    _require_few(count_within(lattice, cutoff), 4 * most)  # before they are listed
    width = float(np.linalg.norm(_differences(lattice), axis=1).max())
    z = within(lattice, cutoff + width)
    rho = points(lattice, z[z.any(axis=1)])
    if width:
        lengths = np.linalg.norm(shortest_links(lattice, rho), axis=1)
        rho = rho[np.minimum(lengths, lengths[::-1]) <= cutoff + 1e-9 * lattice.spacing]
    _require_few(len(rho), most)
    return rho


def shortest_links(lattice: Lattice, rho: Array) -> Array:
    """The shortest vector (k, d) from an atom of one cell to an atom of the cell at each `rho`."""
    if len(lattice.offsets) == 1:
        return rho
    links = rho[:, None] + _differences(lattice)
    return links[np.arange(len(rho)), np.linalg.norm(links, axis=2).argmin(axis=1)]


def _differences(lattice: Lattice) -> Array:
    """The vectors (n n, d) between the atoms of one cell."""
    return in_rows(lattice.offsets[:, None] - lattice.offsets)


def _require_few(neighbours: float, most: float) -> None:
    """Refuse a site with more than `most` neighbours.

    An estimate of their number, or a trial size, is allowed four times the limit in the message.
    """
    advice = "lower the cutoff, or check that lattice and potential have the same units of length"
    if neighbours > most:
        limits.require("the number of neighbours of a site", neighbours, limits.NEIGHBOURS, advice)

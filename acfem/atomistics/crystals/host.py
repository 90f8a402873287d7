"""The host: the perfect crystal under its far-field deformation `B`, in which the defects lie.

It gives the bonds of a site, their offsets on the lattice of the mesh, and the stress and moduli of
the Cauchy-Born density `W`. Every scheme and estimator takes the crystal in this form.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import cast

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import (
    Lattice,
    box,
    completed_basis,
    coordinates,
    kuhn_edges,
    nearest,
    points,
)
from acfem.atomistics.laws.law import Law
from acfem.atomistics.laws.taylor_expansion import Expansion
from acfem.atomistics.laws.uniform_strain import UniformStrainEnergy
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.atomistics.potentials.kernel import BondSpecies, SiteEnergy
from acfem.atomistics.potentials.pair_functionals import Potential
from acfem.atomistics.potentials.tabulated import compiles
from acfem.errors import InstabilityError
from .material import bond_vectors, shortest_links

SPRING_DECAY, LONGEST_SPRING = 6.0, 1.25
"""A preconditioner's springs fall like `exp(-SPRING_DECAY r / a)` with their length `r`, as bonds
about do, and end at `LONGEST_SPRING` shortest bonds `a`. That takes in the second shell of BCC,
without which it has no shear stiffness."""


@dataclass(frozen=True, eq=False)
class HostCrystal:
    """Atoms on the `p`-dimensional `atomic_lattice`, deformed by `B` (p, p).

    The displacement is a field on the `d`-dimensional `lattice`, and moves the last
    `m = components` coordinates. In a 2D or 3D crystal the two lattices are one. In plane strain
    `lattice` holds the columns: it is `atomic_lattice` projected on the first two coordinates, and
    `period` is the distance between the atoms of a column. A site's neighbours are those within
    `cutoff` in the reference lattice. With a basis a site is a cell, whose further atoms are of
    the `basis_species`.
    """

    lattice: Lattice
    atomic_lattice: Lattice
    potential: AnyPotential
    host_species: int
    B: Array
    cutoff: float
    components: int
    period: float | None = None
    basis_species: tuple[int, ...] = ()

    @property
    def species(self) -> tuple[int, ...]:
        """The species of each atom of a cell."""
        return self.host_species, *self.basis_species

    @property
    def thickness(self) -> float:
        """The period in plane strain, else 1. Inside the package, stresses are multiplied by it."""
        return self.period or 1.0

    @cached_property
    def reference_bonds(self) -> Array:
        """The bonds (k, p) of a site in `atomic_lattice`."""
        return bond_vectors(self.atomic_lattice, self.cutoff, most=np.inf)

    @cached_property
    def bonds(self) -> Array:
        """The deformed bonds `B rho`, (p, k, 1)."""
        return (self.B @ self.reference_bonds.T)[:, :, None]

    @cached_property
    def vectors(self) -> Array:
        """The bonds (k, d) as vectors of `lattice`."""
        return self.reference_bonds[:, : self.lattice.dim]

    @cached_property
    def offsets(self) -> Array:
        """The distinct non-zero bonds and canonical edges (K, d); `offsets[::-1] = -offsets`."""
        dim = self.lattice.dim
        found = keys.union(self._bond_keys, keys.encode(kuhn_edges(dim)))
        return keys.decode(found[found != 0], dim)

    @cached_property
    def selection(self) -> Array | None:
        """The 0/1 matrix (k, K) that gives each bond its offset; None if it is the identity."""
        matrix = self._bond_keys[:, None] == keys.encode(self.offsets)
        return None if np.array_equal(matrix, np.eye(len(matrix))) else matrix.astype(float)

    @cached_property
    def reach(self) -> float:
        """The length of the longest offset."""
        return float(np.linalg.norm(points(self.lattice, self.offsets), axis=1).max())

    @cached_property
    def bond_length(self) -> float:
        """The reference distance of the nearest atoms. Without a basis it is the atoms' spacing."""
        lattice = self.atomic_lattice
        links = np.vstack([shortest_links(lattice, self.reference_bonds), lattice.offsets[1:]])
        return min(lattice.spacing, float(np.linalg.norm(links, axis=1).min()))

    @cached_property
    def _bond_keys(self) -> Array:
        return keys.encode(nearest(self.lattice, self.vectors)[0])

    def chemistry(self, count: Array | None = None) -> BondSpecies:
        """The pair functional, for bonds between the host's atoms that each have a `count`."""
        return BondSpecies(cast(Potential, self.potential), self.host_species, count)

    @cached_property
    def site(self) -> SiteEnergy:
        """One site of the perfect crystal."""
        rest = np.zeros((self.components, *self.bonds.shape[1:]))
        return SiteEnergy(self.chemistry(), self.bonds, rest)

    @property
    def energy(self) -> float:
        """The energy of one site."""
        return float(self.site.energy[0])

    def law(self, background: Array | None = None) -> Law:
        """The Cauchy-Born law about `B`, with any fixed `background` (m, d, n or 1) on top."""
        shape = self.components, self.lattice.dim
        return UniformStrainEnergy(
            self.chemistry(), self.reference_bonds, self.B, shape, background
        )

    @cached_property
    def expansion(self) -> Expansion:
        """The Taylor expansion of the law, which all models of a problem share."""
        return Expansion(self.law())

    def compiles(self, nodes: int) -> bool:
        """Whether the law is a compiled loop on so many `nodes`. Then other loops are worth it."""
        return self.components == 3 and compiles(self.potential, nodes * len(self.vectors) / 2)

    def extended_like(self, other: "HostCrystal") -> "HostCrystal":
        """This host with what solves have added to an `other`, which is a longer range."""
        return replace(self, cutoff=max(self.cutoff, other.cutoff))

    @cached_property
    def stress(self) -> Array:
        """The first Piola-Kirchhoff stress `dW(B)`, (m, d)."""
        return self.site.forces()[..., 0] @ self.vectors / self.lattice.volume

    @cached_property
    def moduli(self) -> Array:
        """The tangent moduli `d2W(B)`, (m, d, m, d)."""
        return self.site.moduli(self.vectors)[..., 0] / self.lattice.volume

    def acoustic_tensor(self, v: Array, w: Array) -> Array:
        """The matrices `C_iajb v_a w_b`, (n, m, m), for the directions `v` and `w` (n, d)."""
        return np.einsum("iajb,na,nb->nij", self.moduli, v, w)

    @cached_property
    def wave_moduli(self) -> Array:
        """The eigenvalues (n, m) of the acoustic tensor `C_iajb n_a n_b` in `n` directions.

        The directions are those of the integer points in a ball of radius 6 in 2D and 4 in 3D. They
        include the axes and the diagonals, along which a cubic crystal has its extremes.
        """
        dim = self.lattice.dim
        grid = box(np.full(dim, 12 // dim))
        radius = np.linalg.norm(grid, axis=1)
        inside = (radius > 0) & (radius <= 12 // dim)
        n = grid[inside] / radius[inside, None]
        return np.linalg.eigvalsh(self.acoustic_tensor(n, n))

    @cached_property
    def modulus(self) -> float:
        """One modulus that turns a stress into a strain: the harmonic mean of the wave moduli."""
        return float(1 / np.mean(1 / self.wave_moduli))

    def heights(self, x: Array) -> Array:
        """The reference z (n, p - d), within one period, of each column at `x` (n, d)."""
        if self.period is None:
            return x[:, :0]
        # A period along the line changes the first coordinate in this basis by one, and no other.
        line = np.rint(coordinates(self.atomic_lattice, np.array([0, 0, self.period])))
        dual = np.rint(np.linalg.inv(completed_basis(line))[0])
        phase = -coordinates(self.atomic_lattice, np.pad(x, ((0, 0), (0, 1)))) @ dual
        return self.period * (phase - np.floor(phase + 1e-6))[:, None]

    def wrapped(self, heights: Array) -> Array:
        """Reduce differences of `heights` (..., p - d) to those of the nearest periodic images."""
        return (heights + self.thickness / 2) % self.thickness - self.thickness / 2

    def images(self, reach: float) -> Array:
        """The shifts (n, p - d) along the line that may bring a wrapped height within `reach`."""
        if self.period is None:
            return np.zeros((1, 0))
        most = int(reach / self.period + 0.5 + 1e-9)
        return self.period * np.arange(-most, most + 1.0)[:, None]

    def positions(self, x: Array, u: Array) -> Array:
        """`Bx + u`, (n, p), of the atoms at the reference points `x` (n, p)."""
        still = len(self.B) - self.components
        return x @ self.B.T + np.pad(u, ((0, 0), (still, 0)))

    @property
    def periods(self) -> Array:
        """The deformed period along z as a row (1, 3) in plane strain; else there is no row."""
        return self.thickness * self.B.T[self.lattice.dim :]

    def near_pairs(self, y: Array, reach: float) -> tuple[Array, Array, Array]:
        """The ordered pairs `i`, `j` (k,) of atoms at `y` (n, 3) within `reach`, and their bonds.

        The bonds (k, 3) lead to any periodic image, so a pair may occur several times.
        """
        y, others, owners = self.with_images(y, reach)
        i, j = proximity.pairs(others, y, reach)
        bonds = others[j] - y[i]
        apart = bonds.any(axis=1)
        return i[apart], owners[j[apart]], bonds[apart]

    def with_images(self, y: Array, reach: float) -> tuple[Array, Array, Array]:
        """The atoms `y` (n, p) within one period, all their images in `reach`, and whose those are.

        The atoms themselves are among the images, and without a period there are no others.
        """
        if self.period is None:
            return y, y, np.arange(len(y))
        period, length = self.periods[0], float(np.linalg.norm(self.periods))
        turns, phase = np.divmod(y @ period / length**2, 1)
        y, most = y - np.outer(turns, period), reach / length * (1 + 1e-9)
        lifts = np.arange(-np.ceil(most), np.ceil(most) + 1)
        lift, owners = np.nonzero(np.abs(phase + lifts[:, None] - 0.5) <= most + 0.5)
        return y, y[owners] + np.outer(lifts[lift], period), owners

    @cached_property
    def spring_range(self) -> float:
        """The deformed length at which `springs` ends. They span the cell in each direction."""
        edges = np.linalg.norm(self.B @ self.atomic_lattice.cell, axis=0)
        shortest = np.linalg.norm(self.bonds, axis=0).min()
        return float(max(LONGEST_SPRING * shortest, 1.01 * edges.max()))

    def springs(self, r: Array) -> Array:
        """The stiffnesses of springs of the lengths `r` that give about the crystal's moduli."""
        lengths = np.linalg.norm(self.bonds[..., 0], axis=0)
        own, given = (
            np.exp(-SPRING_DECAY * each / lengths.min()) * (each <= self.spring_range)
            for each in (lengths, r)
        )
        trace = own @ np.sum(self.vectors**2, axis=1) / (2 * self.lattice.volume)
        return given * np.einsum("iaia", self.moduli) / trace

    def dynamical_matrices(self) -> Array:
        """The matrices (n, m, m) of the lattice waves on a grid of the Brillouin zone, but zero."""
        dim, site = self.lattice.dim, self.site
        side = {2: 36, 3: 12}[dim]  # multiples of 6 hit the corners of the Brillouin zone
        waves = 2 * np.pi / side * np.indices([side] * dim).reshape(dim, -1).T[1:]
        phase = waves @ keys.decode(self._bond_keys, dim).T
        e = site.direction[..., 0]
        stiffness = np.einsum("k,ik,jk->kij", site.axial[:, 0], e, e)
        stiffness += site.transverse[..., None] * np.eye(len(e))
        density = np.sin(phase) @ (site.slope[:, 0] * e).T
        dynamical = np.tensordot(2 - 2 * np.cos(phase), stiffness, 1)
        return dynamical + site.curvature * density[:, :, None] * density[:, None, :]

    def require_stable(self) -> None:
        """Raise `InstabilityError` if a long wave or a sampled phonon lowers the energy."""
        dynamical = self.dynamical_matrices()
        if not np.isfinite(dynamical).all() or not (
            self.wave_moduli.min() > 1e-9 * np.abs(self.wave_moduli).max()
            and np.linalg.eigvalsh(dynamical).min() > 0
        ):
            raise InstabilityError(
                "the perfect crystal is unstable under this deformation: a lattice wave lowers "
                "its energy. The deformation is (I + strain) @ crystal.ground_state(): lower the "
                "strain. If there is none, the potential cannot hold this lattice"
            )

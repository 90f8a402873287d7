"""The host of an engine, with its moduli and lattice waves by differences and its fitted law."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.engines.engine import Engine, Evaluation
from acfem.atomistics.engines.remembered import evaluate_cell, evaluate_once
from acfem.atomistics.lattice import points
from acfem.atomistics.laws.fitted import EngineLaw
from acfem.atomistics.laws.fitting import NO_SAMPLES, StrainedCells
from .engine_material import TANGENT_STRAIN, EngineMaterial
from .host import HostCrystal
from .material import Material

SUPERCELL_SIDES = {2: 12, 3: 6}
"""By dimension, the cells along each side of the supercell whose lattice waves are tested.
Multiples of 6 hit the corners of the Brillouin zone, and these have about 200 atoms."""
SPRING_DECAY, LONGEST_SPRING = 3.0, 1.25
"""A preconditioner's springs fall like `exp(-SPRING_DECAY r / a)` with their length `r`, as bonds
about do, and end at `LONGEST_SPRING` shortest bonds `a`. That takes in the second shell of BCC,
without which it has no shear stiffness."""


@dataclass(frozen=True, eq=False)
class EngineHost(HostCrystal):
    """A `HostCrystal` without bond energies, so it has no `site` and no `chemistry`."""

    potential: Engine
    law_samples: Array = field(default_factory=NO_SAMPLES.copy)
    """The samples (n, 7) by which solves have extended the law; see `laws/fitting.py`."""

    @cached_property
    def cells(self) -> StrainedCells:
        """The strained cells to which the law is fitted."""
        cell, dim = self.atomic_lattice.cell, self.lattice.dim
        return StrainedCells(self.potential, cell, self.host_species, self.B, dim)

    @cached_property
    def energy(self) -> float:
        return self._cell(self.B)[0]

    @cached_property
    def stress(self) -> Array:
        return self._piola(self.B)

    @cached_property
    def moduli(self) -> Array:
        m, d, step = self.components, self.lattice.dim, TANGENT_STRAIN * np.abs(self.B).max()
        changes = step * np.eye(9).reshape(3, 3, 3, 3)[-m:, :d].reshape(-1, 3, 3)
        slopes = np.array([self._piola(self.B + H) - self._piola(self.B - H) for H in changes])
        C = slopes.reshape(m * d, m * d) / (2 * step)
        return ((C + C.T) / 2).reshape(m, d, m, d)

    def law(self, background: Array | None = None) -> EngineLaw:
        return EngineLaw(self.cells, self.law_samples, self.components, background)

    def law_strains(self, gradient: Array) -> Array:
        """The law's strains `x` (6, n) at the displacement gradients `gradient` (m, d, n)."""
        m, d = gradient.shape[:2]
        return self.cells.strains(np.pad(gradient, ((3 - m, 0), (0, 3 - d), (0, 0))))

    def extended_like(self, other: HostCrystal) -> HostCrystal:
        assert isinstance(other, EngineHost)
        return replace(self, cutoff=max(self.cutoff, other.cutoff), law_samples=other.law_samples)

    def deformed(self, x: Array) -> Array:
        """The positions (n, 3) under `B` of the atoms, or the columns, at the sites `x` (n, d)."""
        return np.c_[x, self.heights(x)] @ self.B.T

    @property
    def periods(self) -> Array:
        """The deformed period along z as a row (1, 3) in plane strain; else there is no row."""
        return self.thickness * self.B.T[self.lattice.dim :]

    def evaluate(self, y: Array, periods: Array, per_site: bool = False) -> Evaluation:
        """Evaluate a few of the host's atoms at `y` (n, 3), which repeat in the mesh's directions.

        `periods` (k, d) are those lattice vectors; a column repeats along z besides.
        """
        repeats = np.vstack([self.deformed(periods), self.periods])
        return evaluate_once(self.potential, y, self.host_species, repeats, per_site)

    def near_pairs(self, y: Array, reach: float) -> tuple[Array, Array, Array]:
        """The ordered pairs `i`, `j` (k,) of atoms at `y` (n, 3) within `reach`, and their bonds.

        The bonds (k, 3) lead to any periodic image, so a pair may occur several times.
        """
        for period in self.periods:  # a screw lifts the atoms by whole periods
            y = y - np.outer(np.floor(y @ period / (period @ period)), period)
        lifts = self.images(reach + self.thickness) / self.thickness @ self.periods
        others = (y + lifts[:, None]).reshape(-1, 3)
        i, j = proximity.pairs(others, y, reach)
        bonds = others[j] - y[i]
        apart = bonds.any(axis=1)
        return i[apart], j[apart] % len(y), bonds[apart]

    @cached_property
    def spring_range(self) -> float:
        """The deformed length at which `springs` ends."""
        return LONGEST_SPRING * float(np.linalg.norm(self.bonds, axis=0).min())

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
        """The Fourier transform of the forces that one displaced atom causes in a supercell."""
        dim, m = self.lattice.dim, self.components
        shape = (SUPERCELL_SIDES[dim],) * dim
        y = self.deformed(points(self.lattice, np.indices(shape).reshape(dim, -1).T))
        periods, step = points(self.lattice, np.diag(shape)), TANGENT_STRAIN * self.lattice.spacing
        moved = np.repeat(y[None], m, axis=0)
        moved[:, 0] += step * np.eye(3)[-m:]
        constants = np.array([self.evaluate(each, periods).gradient[:, -m:] for each in moved])
        waves = np.fft.fftn(constants.reshape(m, *shape, m) / step, axes=range(1, dim + 1))
        matrices = waves.real.reshape(m, -1, m).swapaxes(0, 1)[1:]
        return (matrices + matrices.swapaxes(1, 2)) / 2

    def _cell(self, F: Array) -> tuple[float, Array]:
        return evaluate_cell(self.potential, F @ self.atomic_lattice.cell, self.host_species)

    def _piola(self, F: Array) -> Array:
        """The first Piola-Kirchhoff stress (m, d) under `F`, times the thickness."""
        stress = self._cell(F)[1] @ np.linalg.inv(F).T / self.lattice.volume
        return stress[-self.components :, : self.lattice.dim]


def host_of(material: Material, B: Array) -> HostCrystal:
    """The `material` on its own lattice under `B`, without a check of its stability."""
    kind: type[HostCrystal] = EngineHost if isinstance(material, EngineMaterial) else HostCrystal
    lattice, cutoff = material.lattice, material.range_under(B)
    return kind(lattice, lattice, material.potential, material.host_species, B, cutoff, len(B))

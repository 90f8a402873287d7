"""The host of an engine, with its moduli and lattice waves by differences and its fitted law."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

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

"""The host of an engine, with its moduli and lattice waves by differences and its fitted law."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.engines.engine import Engine, Evaluation
from acfem.atomistics.engines.remembered import evaluate_once
from acfem.atomistics.engines.unit_cell import UnitCell
from acfem.atomistics.lattice import points
from acfem.atomistics.laws.fitted import EngineLaw
from acfem.atomistics.laws.fitting import NO_SAMPLES, StrainedCells
from acfem.atomistics.laws.shifts import ShiftLaw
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
        unit = UnitCell.of(self.potential, self.atomic_lattice, self.species)
        return StrainedCells(unit, self.B, self.lattice.dim)

    @cached_property
    def energy(self) -> float:
        return self.cells.unit.under(self.B).energy

    @cached_property
    def shift_law(self) -> ShiftLaw:
        """Where the atoms of a basis lie in a strained cell."""
        return ShiftLaw(self.cells, self.law_samples)

    @cached_property
    def shift_stiffness(self) -> float:
        """The mean stiffness of an atom against a shift within its cell."""
        return float(self.cells.unit.shift_stiffnesses(self.B).mean())

    @cached_property
    def centroid(self) -> Array:
        """The centroid (3,) of the atoms of the cell at the origin, under `B`."""
        return self.B @ self.atomic_lattice.offsets.mean(axis=0)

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
        """The positions (n, 3) under `B` of the sites, or the columns, at `x` (n, d)."""
        return np.c_[x, self.heights(x)] @ self.B.T

    def atoms_of(self, x: Array) -> Array:
        """The positions (k n, 3) under `B` of the `n` atoms of the cells at `x` (k, d)."""
        offsets = self.centroid + self.cells.unit.under(self.B).offsets
        return (self.deformed(x)[:, None] + offsets).reshape(-1, 3)

    def evaluate(self, y: Array, periods: Array, per_site: bool = False) -> Evaluation:
        """Evaluate a few whole cells with their atoms at `y` (n, 3), which repeat in the mesh.

        `periods` (k, d) are those lattice vectors; a column repeats along z besides.
        """
        repeats = np.vstack([self.deformed(periods), self.periods])
        return evaluate_once(self.potential, y, self.species, repeats, per_site)

    def dynamical_matrices(self) -> Array:
        """The Fourier transform of the forces that each displaced atom causes in a supercell.

        With `n` atoms in a cell the matrices are Hermitian, of the size `m n`. The wave number zero
        is among them, with springs against the rigid translations.
        """
        dim, m, n = self.lattice.dim, self.components, len(self.species)
        shape = (SUPERCELL_SIDES[dim],) * dim
        y = self.atoms_of(points(self.lattice, np.indices(shape).reshape(dim, -1).T))
        periods, step = points(self.lattice, np.diag(shape)), TANGENT_STRAIN * self.lattice.spacing
        moved = np.repeat(y[None], m * n, axis=0)
        moved[:, :n] += step * np.kron(np.eye(n), np.eye(3)[-m:]).reshape(-1, n, 3)
        constants = np.array([self.evaluate(each, periods).gradient[:, -m:] for each in moved])
        waves = np.fft.fftn(constants.reshape(m * n, *shape, -1) / step, axes=range(1, dim + 1))
        matrices = waves.reshape(m * n, -1, m * n).swapaxes(0, 1)
        matrices[0] += np.abs(matrices).max() * np.tile(np.eye(m), (n, n))
        return (matrices + matrices.conj().swapaxes(1, 2)) / 2

    def _piola(self, F: Array) -> Array:
        """The first Piola-Kirchhoff stress (m, d) under `F`, times the thickness."""
        stress = self.cells.unit.under(F).virial @ np.linalg.inv(F).T / self.lattice.volume
        return stress[-self.components :, : self.lattice.dim]


def host_of(material: Material, B: Array) -> HostCrystal:
    """The `material` on its own lattice under `B`, without a check of its stability."""
    kind: type[HostCrystal] = EngineHost if isinstance(material, EngineMaterial) else HostCrystal
    lattice, cutoff = material.lattice, material.range_under(B)
    host = kind(lattice, lattice, material.potential, material.host_species, B, cutoff, len(B))
    return replace(host, basis_species=material.basis_species)

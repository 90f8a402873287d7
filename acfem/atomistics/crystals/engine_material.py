"""A material whose potential is an engine, which answers for it on its periodic cell."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.engines.engine import Engine
from acfem.atomistics.engines.unit_cell import CellState, UnitCell
from acfem.errors import InputError, InstabilityError
from .ground_state import DILATION_FACTOR
from .material import Material

TANGENT_STRAIN = 2e-4
"""The strain over which an engine's moduli are taken by central differences. They then err by about
`(10 TANGENT_STRAIN)^2`, or by under 0.1% if the engine computes in single precision."""
LARGEST_DILATION = 1.5
"""The factor, up or down, within which the ground state is sought. A learned potential knows
nothing of a crystal that is compressed further, and may have a false minimum there."""


@dataclass(frozen=True, eq=False)
class EngineMaterial(Material):
    """A `Material` without bond energies. Its `cutoff` only says which sites interact."""

    potential: Engine

    @property
    def unit(self) -> UnitCell:
        """The cell that the engine evaluates."""
        return UnitCell.of(self.potential, self.lattice, (self.host_species, *self.basis_species))

    def check_potential(self, lengths: Array) -> None:
        if self.lattice.dim != 3:
            raise InputError(
                "an engine needs a 3D lattice; for a plane mesh, use crystal.plane_strain(x, y)"
            )

    def ground_state(self) -> Array:
        from scipy.optimize import brentq

        def tension(s: float) -> float:
            return float(np.trace(self._cell(s * np.eye(3)).virial))

        s, sign = 1.0, np.sign(tension(1.0))
        while np.sign(tension(beyond := s * DILATION_FACTOR**-sign)) == sign != 0:
            if not 1 / LARGEST_DILATION < (s := beyond) < LARGEST_DILATION:
                break
        else:
            s = brentq(tension, s, beyond, xtol=1e-15) if sign else s
            # Atoms that are out of each other's range have no pressure either.
            if tension(s * (1 + TANGENT_STRAIN)) > 0:
                return (1.0 if abs(s - 1) < 1e-12 else s) * np.eye(3)
        raise InputError(
            f"the energy has no minimum near the spacing {self.lattice.spacing:g}; give the "
            "lattice about its true size, in Å"
        )

    def energy(self, F: Array) -> float:
        return self._cell(F).energy

    def virial(self, F: Array) -> Array:
        return self._cell(F).virial

    def moduli(self, F: Array) -> Array:
        if self.basis_species and not self.unit.shift_stiffnesses(F)[0] > 0:
            raise InstabilityError(
                "the perfect crystal is unstable under this deformation: a shift of the atoms "
                "within the cell lowers its energy, so it has no moduli; lower the strain"
            )
        return self.secant_moduli(F, TANGENT_STRAIN)

    def warn_outside_table(self, F: Array) -> None:
        return

    def _cell(self, F: Array) -> CellState:
        self.range_under(F)  # refuses a cell so small that its neighbours would fill the memory
        return self.unit.under(F)

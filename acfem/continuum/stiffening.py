"""A penalty on large strains, which keeps the smooth solution bounded at a notch or a punch.

The Cauchy-Born energy softens under the strains that a fine mesh finds there. Only
The smooth solution alone has this term: in the coupled model, atoms take such places.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.meshing.spaces.quadrature import Gradient
from acfem.meshing.spaces.space import Space
from acfem.solvers.terms import TermState

STIFFENING_ONSET = 0.1
"""The norm of the Green strain from which the penalty acts.

Metals begin to fail about there. A later onset would let the continuum fail first, and an earlier
one would change strains that the crystal can bear.
"""
STIFFENING_STRENGTH = 20.0
"""The penalty's factor `kappa`, over the host's modulus.

It adds the stiffness `6 kappa (|E| - onset)`, which so doubles the modulus within a strain of 0.01.
"""


class StrainStiffening:
    """The energy density `kappa max(0, |E| - onset)^3` on the `elements` (a mask).

    `E` is the Green strain counted from `Bx`, and `|E|` its Frobenius norm.
    """

    def __init__(self, host: HostCrystal, space: Space, elements: Array) -> None:
        self.B, self.scale = host.B, 2 * np.abs(host.B.T @ host.B).max()
        gradient = Gradient(space.points, elements)
        self.measure = STIFFENING_STRENGTH * host.modulus * gradient.measure
        self.derivative = gradient.matrix

    def at(self, u: Array) -> TermState:
        return _StiffeningState(self, u)


class _StiffeningState(TermState):
    """The penalty at one displacement. Its arrays hold only the points past the onset."""

    def __init__(self, term: StrainStiffening, u: Array) -> None:
        F = term.B + _gradient(term.derivative, u)
        strain = (F.swapaxes(1, 2) @ F - term.B.T @ term.B) / term.scale
        size = np.linalg.norm(strain, axis=(1, 2))
        past = size > STIFFENING_ONSET
        self.derivative, self.scale = term.derivative[np.tile(past, 2)], term.scale
        self.F, self.size = F[past], size[past, None, None]
        self.measure = term.measure[past, None, None]
        self.direction, self.excess = strain[past] / self.size, self.size - STIFFENING_ONSET
        self.second_piola = 3 * self.excess**2 * self.direction

    def _forces(self, stress: Array) -> Array:
        """The nodal forces (nodes, m) of a first Piola-Kirchhoff `stress` (n, m, m)."""
        weighted = (2 / self.scale * self.measure * stress)[..., :2].transpose(2, 0, 1)
        return self.derivative.T @ weighted.reshape(-1, stress.shape[1])

    @property
    def energy(self) -> float:
        return float(np.sum(self.measure * self.excess**3))

    @cached_property
    def gradient(self) -> Array:
        return self._forces(self.F @ self.second_piola)

    def apply(self, v: Array) -> Array:
        dF = _gradient(self.derivative, v)
        strain = self.F.swapaxes(1, 2) @ dF
        strain = (strain + strain.swapaxes(1, 2)) / self.scale
        radial = np.sum(self.direction * strain, axis=(1, 2), keepdims=True) * self.direction
        change = 6 * self.excess * radial + 3 * self.excess**2 / self.size * (strain - radial)
        return self._forces(dF @ self.second_piola + self.F @ change)


def _gradient(derivative: sparse.csr_matrix, u: Array) -> Array:
    """`grad u` as (n, m, m), with no derivative along z."""
    m = u.shape[1]
    gradient = (derivative @ u).reshape(2, derivative.shape[0] // 2, m).transpose(1, 2, 0)
    return np.pad(gradient, ((0, 0), (0, 0), (0, m - 2)))

"""The interface of a Cauchy-Born law, which is evaluated at many uniform strains `H` at once.

A law gives the energy `V(B + H)` of one site. Divided by the volume of a cell, that is the energy
density which `continuum/cauchy_born.py` integrates.
"""

from abc import ABC, abstractmethod

import numpy as np

from acfem.arrays import Array


class UniformResponse:
    """The energy of a site and its derivatives at `n` strains.

    `energy` (n,) counts from zero strain, `stress` (m, d, n) is `dV/dF`, and `moduli`
    (m, d, m, d, n) is `d2V/dF2`. None is divided by a volume.
    """

    stress: Array

    @property
    def energy(self) -> Array:
        raise NotImplementedError

    def energy_exact_at(self, chosen: Array) -> Array:
        """The `energy`, with more round-off if need be where it is not `chosen` (a mask)."""
        return self.energy

    @property
    def moduli(self) -> Array:
        raise NotImplementedError

    def change(self, strain: Array) -> Array:
        """The linearised change (m, d, n) of the stress for a further `strain` (m, d, n)."""
        return np.einsum("iajbn,jbn->ian", self.moduli, strain)


class Law(ABC):
    """The energy of a site as a function of displacement gradients of the `shape` (m, d).

    A fixed `background` (m, d, n or 1), such as the gradient of a far field, adds to each strain.
    """

    expects_moduli = False
    """A hint that responses will be asked for their moduli, which changes no result."""

    def __init__(self, shape: tuple[int, int], background: Array | None) -> None:
        self.shape = shape
        self.background = np.zeros((*shape, 1)) + (0.0 if background is None else background)

    @abstractmethod
    def at(self, strain: Array) -> UniformResponse:
        """The energy, stress and moduli at the displacement gradients `strain` (m, d, n)."""

    @abstractmethod
    def virial(self, F: Array) -> Array:
        """A site's Cauchy stress times its volume, (n, p, p), under each whole `F` (n, p, p)."""

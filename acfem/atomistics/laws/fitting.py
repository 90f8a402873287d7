"""Fit the Cauchy-Born law of an engine to the stresses of strained cells, and check it.

With `F = B + H`, the law is a function of the Green strain `E = (F' F - B' B) / (2 s^2)`, where `s`
is the mean stretch of `B`. Here a strain is `x = E / STRAIN_UNIT`, as six components in an
orthonormal basis, and a stress is the change of `dV/dx` from `x = 0`. A `DampedPolynomial` is
fitted to the engine's stresses by weighted least squares.

A *sample* is a row of seven numbers: `x`, and the relative misfit that is expected there, whose
inverse is its weight. The first samples are random, and cover all strains that a crystal bears. A
solution fills only a small part of that range, so there `further_samples` can ask for far more.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy.linalg

from acfem.arrays import Array
from acfem.atomistics.engines.engine import Engine
from acfem.atomistics.engines.remembered import evaluate_cell
from .polynomial import DampedPolynomial, Terms

STRAIN_UNIT = 0.3
"""The strain from which the law turns into its quadratic part. No crystal bears as much."""
LAW_DEGREE = 6
"""The degree of the polynomial."""
SAMPLES_PER_TERM = 0.6
"""The number of first samples for each coefficient. A sample gives five or six equations, so there
are over three for each unknown."""
SMALLEST_SAMPLE, LARGEST_SAMPLE = 2e-3, 0.25
"""The norms of the Green strain between which the first samples lie. Below the one a crystal is
linear to about a percent, and at the other it has failed."""
SMALL_STRAIN_MISFIT, MISFIT_GROWTH = 1e-4, 3.0
"""A first sample at the strain `E` may be missed by `SMALL_STRAIN_MISFIT + MISFIT_GROWTH |E|^2` of
its stress, which is 3% at a strain of a tenth. Most of a solution lies at small strains."""
LARGEST_COEFFICIENT = 10.0
"""The size, in moduli, that is expected of a coefficient past the quadratic ones. A penalty of its
inverse keeps the fit from following the noise in a table."""
NO_SAMPLES = np.zeros((0, 7))
"""The further samples of a law that has not been extended."""

_AXES = np.eye(3)[[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]]
_DYADS = _AXES[0, :, :, None] * _AXES[1, :, None, :]
_BASIS = _DYADS + _DYADS.swapaxes(1, 2)
_BASIS /= np.linalg.norm(_BASIS, axis=(1, 2), keepdims=True)


@dataclass(frozen=True, eq=False)
class StrainedCells:
    """The cells of a crystal about `B` (3, 3), as an `engine` evaluates them.

    The reference `cell` (3, 3) has the lattice vectors as columns. In plane strain `dim` is 2.
    """

    engine: Engine
    cell: Array
    species: int
    B: Array
    dim: int

    @cached_property
    def slope(self) -> Array:
        """`dx / d(F' F / 2)`, (6, 3, 3)."""
        return _BASIS / (STRAIN_UNIT * np.linalg.det(self.B) ** (2 / 3))

    def strains(self, H: Array) -> Array:
        """`x` (6, n) under `B + H`, for `H` (3, 3, n). A small `H` loses no digits."""
        return np.tensordot(self.slope, np.einsum("ian,ibn->abn", self.B[..., None] + H / 2, H))

    def stresses(self, x: Array) -> Array:
        """The engine's stresses (6, n) at the strains `x` (6, n), from one call for each."""
        return self._derivatives(x) - self.prestress

    @cached_property
    def prestress(self) -> Array:
        """`dV/dx` (6, 1) under `B`."""
        return self._derivatives(np.zeros((6, 1)))

    def fitted(self, samples: Array) -> DampedPolynomial:
        """The fit to the first samples and these further `samples` (n, 7)."""
        arrays = (np.ascontiguousarray(each).tobytes() for each in (self.cell, self.B, samples))
        return _fit(self.engine, self.species, self.dim, *arrays)

    def _derivatives(self, x: Array) -> Array:
        scale = 1 / np.sum(self.slope[0] ** 2)
        squares = self.B.T @ self.B + 2 * scale * np.tensordot(x.T, self.slope, 1)
        F = np.linalg.cholesky(squares).swapaxes(1, 2)
        virials = [evaluate_cell(self.engine, each @ self.cell, self.species)[1] for each in F]
        inverse = np.linalg.inv(F)
        return scale * np.tensordot(self.slope, (inverse @ virials @ inverse.swapaxes(1, 2)).T)


@lru_cache(maxsize=16)
def _fit(
    engine: Engine, species: int, dim: int, cell: bytes, B: bytes, further: bytes
) -> DampedPolynomial:
    """The least squares fit, remembered because each load has a host of its own.

    The arrays come as bytes, so that they can be hashed.
    """
    lattice, deformation = (np.frombuffer(each).reshape(3, 3) for each in (cell, B))
    cells = StrainedCells(engine, lattice, species, deformation, dim)
    terms = Terms((0, 1, 2, 3, 4, 5) if dim == 3 else (0, 1, 3, 4, 5), LAW_DEGREE)
    samples = np.vstack([_first_samples(terms), np.frombuffer(further).reshape(-1, 7)])
    x, misfit = samples[:, :6].T, samples[:, 6]
    stress, size = cells.stresses(x), np.linalg.norm(x, axis=0)
    modulus = np.median(np.linalg.norm(stress, axis=0) / size)
    weights = 1 / (misfit * size)
    rows = (weights[:, None, None] * terms.gradients(x)).reshape(-1, len(terms.degrees))
    penalty = np.diag((terms.degrees > 2) / LARGEST_COEFFICIENT)
    target = np.r_[(weights * stress).T.ravel() / modulus, np.zeros(len(penalty))]
    projected, R = scipy.linalg.qr_multiply(np.vstack([rows, penalty]), target)
    return DampedPolynomial(terms, modulus * scipy.linalg.solve_triangular(R, projected))


def _first_samples(terms: Terms) -> Array:
    """Samples in random directions, with a fixed seed. Half lie in the inner quarter of sizes."""
    count = int(SAMPLES_PER_TERM * len(terms.degrees))
    x = np.zeros((6, count))
    x[list(terms.varying)] = np.random.default_rng(0).standard_normal((len(terms.varying), count))
    size = SMALLEST_SAMPLE + (LARGEST_SAMPLE - SMALLEST_SAMPLE) * np.linspace(0, 1, count) ** 2
    x *= size / STRAIN_UNIT / np.linalg.norm(x, axis=0)
    return np.c_[x.T, SMALL_STRAIN_MISFIT + MISFIT_GROWTH * size**2]

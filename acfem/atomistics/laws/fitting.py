"""Fit the Cauchy-Born law of an engine to the stresses of strained cells, and check it.

With `F = B + H`, the law is a function of the Green strain `E = (F' F - B' B) / (2 s^2)`, where `s`
is the mean stretch of `B`. Here a strain is `x = E / STRAIN_UNIT`, as six components in an
orthonormal basis, and a stress is the change of `dV/dx` from `x = 0`. The sum of `BondSplines` and
a `DampedPolynomial` is fitted to the engine's stresses by weighted least squares.

A *sample* is a row of seven numbers: `x`, and the relative misfit that is expected there, whose
inverse is its weight. The first samples are random, and cover all strains that a crystal bears. A
solution fills only a small part of that range, and `model/law_check.py` adds further samples there,
which ask for far more.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy.linalg

from acfem.arrays import Array, in_rows
from acfem.atomistics.engines.unit_cell import UnitCell
from acfem.atomistics.lattice import Lattice, points, within
from .bond_splines import BondFunction, BondSplines
from .polynomial import DampedPolynomial, Terms

STRAIN_UNIT = 0.3
"""The strain from which the law turns into its quadratic part. No crystal bears as much."""
LAW_DEGREE = 4
"""The degree of the polynomial, which takes what the splines leave. The fifth fits no better."""
LONGEST_SPLINE_BOND = 2.6
"""Bonds get a spline if they are within a tenth past the cut-off, and within this many spacings.
That is six shells of FCC. Longer bonds are weak, and each costs time at every quadrature point."""
MOST_SPLINE_BONDS = 72
"""A bound on the directions of those bonds. HCP has fewer, but a large basis has hundreds."""
SAMPLES_PER_COMPONENT = 80
"""The number of first samples for each component of the strain that varies. Each gives five or six
equations, so there are about five for each coefficient."""
SMALLEST_SAMPLE, LARGEST_SAMPLE = 2e-3, 0.25
"""The norms of the Green strain between which the first samples lie. Below the one a crystal is
linear to about a percent, and at the other it has failed."""
SMALL_STRAIN_MISFIT = 1e-4
"""A first sample at the strain `E` may be missed by `SMALL_STRAIN_MISFIT + |E|^2` of its stress,
which is 1% at a strain of a tenth. Most of a solution lies at small strains."""
LARGEST_COEFFICIENT, LARGEST_SPLINE_CHANGE = 10.0, 1.0
"""The sizes, in moduli, that are expected of a coefficient of the polynomial past the quadratic
ones, and of the change of a spline's stiffness between two knots. Penalties of their inverses
decide what the samples leave open. Ten times either value changes the fit little."""
WALL_STRENGTH = 5.0
"""The factor of the wall past the samples, in moduli. It adds one modulus within a strain of 0.01,
and so outweighs whatever the fit does there."""
NO_SAMPLES = np.zeros((0, 7))
"""The further samples of a law that has not been extended."""


def _strain_basis() -> Array:
    """The orthonormal basis (6, 3, 3) of symmetric matrices, in Voigt's order."""
    first, second = np.eye(3)[[[0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1]]]
    dyads = first[:, :, None] * second[:, None, :]
    basis = dyads + dyads.swapaxes(1, 2)
    return basis / np.linalg.norm(basis, axis=(1, 2), keepdims=True)


@dataclass(frozen=True, eq=False)
class StrainedCells:
    """The `unit` cell of a crystal under strains about `B` (3, 3). In plane strain `dim` is 2."""

    unit: UnitCell
    B: Array
    dim: int

    @property
    def varying(self) -> tuple[int, ...]:
        """The components of `x` that a displacement can change."""
        return (0, 1, 2, 3, 4, 5) if self.dim == 3 else (0, 1, 3, 4, 5)

    @cached_property
    def slope(self) -> Array:
        """`dx / d(F' F / 2)`, (6, 3, 3)."""
        return _strain_basis() / (STRAIN_UNIT * np.linalg.det(self.B) ** (2 / 3))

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

    def fitted(self, samples: Array) -> "StrainFunction":
        """The fit to the first samples and these further `samples` (n, 7)."""
        return _fit(self.unit, self.dim, self.B.tobytes(), samples.tobytes())

    def deformations(self, x: Array) -> Array:
        """Deformation gradients (n, 3, 3) that have the strains `x` (6, n)."""
        change = 2 * np.tensordot(x.T, self.slope, 1) / np.sum(self.slope[0] ** 2)
        return np.linalg.cholesky(self.B.T @ self.B + change).swapaxes(1, 2)

    def _derivatives(self, x: Array) -> Array:
        F = self.deformations(x)
        inverse, virials = np.linalg.inv(F), [self.unit.under(each).virial for each in F]
        second_piola = inverse @ virials @ inverse.swapaxes(1, 2)
        return np.tensordot(self.slope, second_piola.T) / np.sum(self.slope[0] ** 2)


class StrainFunction(NamedTuple):
    """The fitted energy as a function of `x`: a part for the `bonds`, plus the `rest`.

    Past the samples, `wall * (|x| - LARGEST_SAMPLE / STRAIN_UNIT)^3` is added. An element that
    fails comes to rest there, where it is seen to be out of range, and does not fall without end.
    """

    bonds: BondFunction
    rest: DampedPolynomial
    wall: float

    def jet(self, x: Array) -> tuple[Array, Array]:
        """The value (n,) and the gradient (6, n) at the strains `x` (6, n)."""
        one, other, (size, past) = self.bonds.jet(x), self.rest.jet(x), _past_samples(x)
        value = one[0] + other[0] + self.wall * past**3
        return value, one[1] + other[1] + 3 * self.wall * past**2 / size * x

    def hessian(self, x: Array) -> Array:
        """The second derivatives (6, 6, n)."""
        size, past = _past_samples(x)
        radial = x[:, None] * x / size**2
        wall = 6 * past * radial + 3 * past**2 / size * (np.eye(6)[..., None] - radial)
        return self.bonds.hessian(x) + self.rest.hessian(x) + self.wall * wall


def _past_samples(x: Array) -> tuple[Array, Array]:
    """The norms (n,) of the strains `x`, but at least the samples' largest, and their excess."""
    size = np.maximum(np.sqrt(np.einsum("kn,kn->n", x, x)), LARGEST_SAMPLE / STRAIN_UNIT)
    return size, size - LARGEST_SAMPLE / STRAIN_UNIT


class _LeastSquares(NamedTuple):
    """The problem `min |R c - target|` for the coefficients `c` of the `splines` and the `terms`.

    `R` is triangular, and stresses are in units of the `modulus`.
    """

    splines: BondSplines
    terms: Terms
    modulus: float
    R: Array
    target: Array

    def with_samples(self, samples: Array, stress: Array) -> "_LeastSquares":
        """The problem with the equations of further `samples` (n, 7) and their `stress` (6, n)."""
        if len(samples) == 0:
            return self
        x = samples[:, :6].T
        weights = 1 / (samples[:, 6] * np.linalg.norm(x, axis=0))
        rows = np.dstack([self.splines.gradients(x), self.terms.gradients(x)])
        matrix = np.vstack([in_rows(weights[:, None, None] * rows), self.R])
        target = np.r_[(weights * stress).T.ravel() / self.modulus, self.target]
        projected, R = scipy.linalg.qr_multiply(matrix, target)
        return self._replace(R=R, target=projected)

    def solution(self) -> StrainFunction:
        both = self.modulus * scipy.linalg.solve_triangular(self.R, self.target)
        of_bonds, of_terms = np.split(both, [-len(self.terms.degrees)])
        parts = BondFunction(self.splines, of_bonds), DampedPolynomial(self.terms, of_terms)
        return StrainFunction(*parts, WALL_STRENGTH * self.modulus)


@lru_cache(maxsize=16)
def _fit(unit: UnitCell, dim: int, B: bytes, further: bytes) -> StrainFunction:
    """The least squares fit, remembered because each load has a host of its own.

    The arrays come as bytes, so that they can be hashed.
    """
    cells, first = _first_fit(unit, dim, B)
    samples = np.frombuffer(further).reshape(-1, 7)
    stress = cells.stresses(samples[:, :6].T) if len(samples) else samples.T
    return first.with_samples(samples, stress).solution()


@lru_cache(maxsize=16)
def _first_fit(unit: UnitCell, dim: int, B: bytes) -> tuple[StrainedCells, _LeastSquares]:
    """The cells, and the problem of the penalties and the first samples."""
    cells = StrainedCells(unit, np.frombuffer(B).reshape(3, 3), dim)
    splines, terms = _bond_splines(cells), Terms(cells.varying, LAW_DEGREE)
    samples = all_samples(cells, NO_SAMPLES)
    stress = cells.stresses(samples[:, :6].T)
    modulus = np.median(np.linalg.norm(stress, axis=0) / np.linalg.norm(samples[:, :6], axis=1))
    penalty = scipy.linalg.block_diag(
        splines.roughness() * STRAIN_UNIT**2 / LARGEST_SPLINE_CHANGE,
        np.diag((terms.degrees > 2) / LARGEST_COEFFICIENT),
    )
    penalised = _LeastSquares(splines, terms, float(modulus), penalty, np.zeros(len(penalty)))
    return cells, penalised.with_samples(samples, stress)


def _bond_splines(cells: StrainedCells) -> BondSplines:
    """The splines of the short bonds. Of those along one line, the shortest stands for all.

    The mean strain of the nearest bonds gets one too, for the features of an embedding energy.
    """
    unit, stretch = cells.unit, np.linalg.det(cells.B) ** (1 / 3)
    lattice, inner = Lattice(unit.cell), in_rows(unit.offsets[:, None] - unit.offsets)
    longest = 1.1 * unit.engine.reach / stretch
    z = within(lattice, max(longest, lattice.spacing) + np.linalg.norm(inner, axis=1).max())
    rho = in_rows(points(lattice, z)[:, None] + inner)
    rho = rho[rho @ [1, np.pi, np.pi**2] < -1e-9]  # one of each two opposite bonds
    lengths = np.linalg.norm(rho, axis=1)
    order = np.argsort(lengths, kind="stable")
    order = order[
        lengths[order]
        <= np.clip(longest / lengths.min(), 1, LONGEST_SPLINE_BOND) * lengths.min() + 1e-9
    ]
    along = (rho[order] / lengths[order, None]).round(4) + 0.0
    order = order[np.sort(np.unique(along, axis=0, return_index=True)[1])][:MOST_SPLINE_BONDS]
    rho, lengths = rho[order], lengths[order] / lengths.min()
    shells = np.unique(lengths.round(3), return_inverse=True)[1]
    squares = np.sum((rho @ cells.B.T) ** 2, axis=1)
    mean = (np.bincount(shells, squares) / np.bincount(shells))[shells]
    directions = np.einsum("ka,iab,kb->ki", rho, cells.slope, rho) / np.sum(cells.slope[0] ** 2)
    directions /= mean[:, None]
    dilation = directions[shells == 0].mean(axis=0)
    offsets = np.r_[(squares / mean - 1) / 2, 0]
    return BondSplines(offsets, np.vstack([directions, dilation]), np.r_[shells, shells.max() + 1])


def all_samples(cells: StrainedCells, further: Array) -> Array:
    """The first samples, and the `further` ones.

    The first lie in random directions, with a fixed seed, and half in the inner quarter of sizes.
    """
    varying = cells.varying
    count = SAMPLES_PER_COMPONENT * len(varying)
    x = np.zeros((6, count))
    x[list(varying)] = np.random.default_rng(0).standard_normal((len(varying), count))
    size = SMALLEST_SAMPLE + (LARGEST_SAMPLE - SMALLEST_SAMPLE) * np.linspace(0, 1, count) ** 2
    x *= size / STRAIN_UNIT / np.linalg.norm(x, axis=0)
    return np.vstack([np.c_[x.T, SMALL_STRAIN_MISFIT + size**2], further])

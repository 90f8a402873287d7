"""Where the atoms of a basis lie in a uniformly strained cell, as a fit to an engine's own cells.

Under `F` an atom is at `F (d + s(x))` from the cell's centroid. `d` is its place under `B`, taken
back to the reference, and its *shift* `s` is a polynomial in the strain `x` of `fitting.py`. So a
rotation turns the cell rigidly. The samples and their weights are those of the energy's fit.
"""

import itertools
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from .fitting import LARGEST_SAMPLE, LAW_DEGREE, STRAIN_UNIT, StrainedCells, all_samples


class ShiftLaw:
    """The offsets of the atoms of the `cells` from their centroid, with the further `samples`."""

    def __init__(self, cells: StrainedCells, samples: Array) -> None:
        self.cells, self.rest = cells, cells.unit.under(cells.B).offsets
        """The offsets (n, 3) under `B`."""
        self._places = np.linalg.solve(cells.B, self.rest.T).T
        # With 6 for the factor one, each row lists the components whose product is a monomial.
        factors = itertools.combinations_with_replacement([*cells.varying, 6], LAW_DEGREE)
        self._factors = np.array(list(factors))[:-1]
        samples = all_samples(cells, samples)
        x = samples[:, :6].T
        shifts = [
            np.linalg.solve(F, cells.unit.under(F).offsets.T).T for F in cells.deformations(x)
        ]
        weights = 1 / (samples[:, 6] * np.linalg.norm(x, axis=0))[:, None]
        targets = weights * (np.array(shifts) - self._places).reshape(len(samples), -1)
        self._coefficients = np.linalg.lstsq(weights * self._monomials(x), targets, rcond=1e-15)[0]

    def __call__(self, H: Array) -> Array:
        """The offsets (k, n, 3) under `B + H`, for `H` (3, 3, k). Past the samples `s` stays."""
        x = self.cells.strains(H)
        x /= np.maximum(np.linalg.norm(x, axis=0) * STRAIN_UNIT / LARGEST_SAMPLE, 1)
        shifts = (self._monomials(x) @ self._coefficients).reshape(H.shape[2], *self.rest.shape)
        return (self._places + shifts) @ (self.cells.B.T + H.T)

    @cached_property
    def slope(self) -> Array:
        """The derivative (3, 3, n, 3) of the offsets by `H`, at `H = 0`."""
        steps = 1e-5 * np.eye(9).reshape(3, 3, 9)
        return (self(steps) - self(-steps)).reshape(3, 3, -1, 3) / 2e-5

    def _monomials(self, x: Array) -> Array:
        """The monomials (k, terms) of the strains `x` (6, k), without the constant."""
        padded = np.vstack([x, np.ones(x.shape[1])])
        return np.prod([padded[column] for column in self._factors.T], axis=0).T

"""A function of the strain `x` that is a sum of splines in the strains of single bonds.

It is `f(x) = sum_k phi_k(t_k)`, where `t_k = offset_k + direction_k . x` is the Green strain along
the bond `k`, and the bonds of one shell share their `phi`. The value and the gradient at `x = 0`
are taken off. Most potentials have sharp features in a bond's length, such as a cut-off or a knot,
and no polynomial in `x` of a usable degree follows those.
"""

from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.potentials.tabulated import Table

KNOTS = 0.0075 * np.sinh(0.2 * np.arange(-22, 23))
"""The strains between which `phi''` is linear. They are 0.0015 apart at rest and a fifth of the
strain further out, so a feature is resolved in proportion to the stress around it. They end at
0.3, beyond which `phi''` is zero."""
SPLINE_TABLE = np.linspace(-0.5, 0.5, 10_001)
"""The strains at which each `phi` is tabulated, to be evaluated quickly. They are far closer than
the knots, and a bond of no length has the strain -0.5."""
SPLINE_BATCH_BONDS = 30_000
"""How many bonds are evaluated at a time, so that the arrays stay in the cache."""


class BondSplines:
    """The terms of `f`, one for each shell and inner knot.

    `offsets` (k,) and `directions` (k, 6) give the bonds' strains, and `shells` (k,) numbers their
    shells from zero.
    """

    def __init__(self, offsets: Array, directions: Array, shells: Array) -> None:
        from scipy.interpolate import make_interp_spline

        self.offsets, self.directions, self.shells = offsets[:, None], directions, shells
        knots = np.r_[-1, KNOTS, 1]
        self.hats = make_interp_spline(knots, np.eye(len(knots))[:, 2:-2], k=1)
        """The second derivatives of one shell's terms."""
        self.members = 1.0 * (shells[:, None] == np.arange(shells.max() + 1))

    def gradients(self, x: Array) -> Array:
        """The gradient (n, 6, terms) of each term at the points `x` (6, n)."""
        slope = self.hats.antiderivative()
        slopes = slope(self.offsets + self.directions @ x) - slope(self.offsets)
        terms = np.einsum("ks,ki,knj->nisj", self.members, self.directions, slopes, optimize=True)
        return terms.reshape(*terms.shape[:2], -1)

    def roughness(self) -> Array:
        """The matrix that takes coefficients to the changes of `phi''` from knot to knot."""
        changes = np.diff(np.eye(len(KNOTS))[:, 1:-1], axis=0)
        return np.kron(np.eye(self.members.shape[1]), changes)


class BondFunction:
    """The function `f` of the `splines` with the `coefficients` (terms,)."""

    def __init__(self, splines: BondSplines, coefficients: Array) -> None:
        self.splines, twice = splines, splines.hats.antiderivative(2)
        values = twice(SPLINE_TABLE) - twice(0.0) - np.outer(SPLINE_TABLE, twice(0.0, 1))
        shells = coefficients.reshape(splines.members.shape[1], -1) @ values.T
        step = np.ptp(SPLINE_TABLE) / (len(SPLINE_TABLE) - 1)
        self._table = Table(shells.ravel(), step)  # one shell after the other
        self._zero = splines.shells[:, None] * len(SPLINE_TABLE) * step - SPLINE_TABLE[0]

    def jet(self, x: Array) -> tuple[Array, Array]:
        """The value (n,) and the gradient (6, n) at the points `x` (6, n)."""
        directions, (value, slope, _) = self.splines.directions, self._at_rest
        values, gradients = [], []
        for batch in self._batches(x):
            t = directions @ batch
            phi, first, _ = self._bonds(t)
            values.append(np.sum(phi - value - slope * t, axis=0))
            gradients.append(directions.T @ (first - slope))
        return np.hstack(values), np.hstack(gradients)

    def hessian(self, x: Array) -> Array:
        """The second derivatives (6, 6, n)."""
        directions = self.splines.directions
        dyads = np.einsum("ki,kj->ijk", directions, directions)
        return np.dstack([dyads @ self._bonds(directions @ each)[2] for each in self._batches(x)])

    @cached_property
    def _at_rest(self) -> tuple[Array, Array, Array]:
        return self._bonds(np.zeros(1))

    def _bonds(self, change: Array) -> tuple[Array, Array, Array]:
        """`phi` and its two derivatives (k, n), for a `change` of the bonds' strains."""
        t = self.splines.offsets + change
        inside = np.clip(t, *SPLINE_TABLE[[10, -10]])  # clear of the next shell's table
        phi, first, second = self._table(inside + self._zero)
        return phi + first * (t - inside), first, second

    def _batches(self, x: Array) -> list[Array]:
        count = 1 + x.shape[1] * len(self.splines.shells) // SPLINE_BATCH_BONDS
        return np.array_split(x, count, axis=1)

"""A function of the six components `x` of a strain, which is linear in its coefficients.

With a quadratic `q` and a polynomial `p` whose terms have the degrees 3 to `D`, it is::

    f(x) = q(x) + p(x) / (1 + |x|^2)^(D / 2).

For small `x` that is any polynomial of the degree `D`. For large `x` the second part is bounded, so
the quadratic is left. A bare polynomial could fall without limit there, and a solver would find
that.
"""

import itertools
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array

POLYNOMIAL_BATCH_POINTS = 512
"""How many points are evaluated at a time. Their monomials take 1 MB, which stays in the cache. It
changes no result."""


@cache
class Terms:
    """The terms of `f`, for strains in which only the components `varying` differ from zero.

    The derivative with respect to the others is wanted too, so a term may hold one of them once.
    A sample gives only one equation for those terms, so they end one degree earlier.

    Attributes
    ----------
    degrees : (terms,) int array
        The degree of each term, in ascending order.
    slopes : sparse matrix (6 monomials, terms)
        It takes coefficients to those of the six derivatives, in the basis of `monomials`.
    """

    def __init__(self, varying: tuple[int, ...], degree: int) -> None:
        self.varying, self.degree = varying, degree
        powers = [t for k in range(degree) for t in _products(varying, k)]
        self._place = {term: index for index, term in enumerate(powers)}
        self._terms = [
            term
            for k in range(2, degree + 1)
            for term in _products(tuple(range(6)), k)
            if sum(i not in varying for i in term) <= (k < degree)
        ]
        self.degrees = np.array([len(term) for term in self._terms])
        self.slopes = self.derivatives(1)

    def derivatives(self, order: int) -> sparse.csr_matrix:
        """The matrix (6^order monomials, terms) that gives all derivatives of this `order`."""
        rows, columns = [], []
        for column, term in enumerate(self._terms):
            for taken in itertools.permutations(range(len(term)), order):
                rest = tuple(i for k, i in enumerate(term) if k not in taken)
                if rest in self._place:
                    axes = np.ravel_multi_index([term[k] for k in taken], (6,) * order)
                    rows.append(axes * len(self._place) + self._place[rest])
                    columns.append(column)
        shape = (6**order * len(self._place), len(self._terms))
        return sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), shape)

    @cached_property
    def curvatures(self) -> sparse.csr_matrix:
        """The matrix (36 monomials, terms) of the second derivatives."""
        return self.derivatives(2)

    def monomials(self, x: Array) -> Array:
        """All products (monomials, n) of fewer than `degree` varying components of `x` (6, n)."""
        values, end = np.ones((len(self._place), x.shape[1])), 1
        # The last degree's products that have no factor before the i-th begin at `starts[i]`.
        starts = [0] * len(self.varying)
        for _ in range(self.degree - 1):
            stop = end
            for i, component in enumerate(self.varying):
                start, starts[i], end = starts[i], end, end + stop - starts[i]
                np.multiply(x[component], values[start:stop], out=values[starts[i] : end])
        return values

    def damping(self, x: Array) -> tuple[Array, Array, Array]:
        """`g = (1 + |x|^2)^(-D / 2)`, (n,), and its two derivatives with respect to `|x|^2 / 2`."""
        base, D = 1 + np.einsum("kn,kn->n", x, x), self.degree
        g = base ** (-D / 2)
        return g, -D * g / base, D * (D + 2) * g / base**2

    def gradients(self, x: Array) -> Array:
        """The gradient (n, 6, terms) of each term of `f` at the points `x` (6, n)."""
        monomials, size = self.monomials(x), len(self._place)
        slopes = np.array([monomials.T @ self.slopes[k * size : (k + 1) * size] for k in range(6)])
        values = np.einsum("kn,knt->nt", x, slopes) / self.degrees  # by Euler's theorem
        g, first, _ = self.damping(x)
        damped = g[:, None] * slopes + (first * x)[..., None] * values
        return np.where(self.degrees > 2, damped, slopes).swapaxes(0, 1)


@dataclass(frozen=True, eq=False)
class DampedPolynomial:
    """The function `f` with the `coefficients` (terms,)."""

    terms: Terms
    coefficients: Array

    def jet(self, x: Array) -> tuple[Array, Array]:
        """The value (n,) and the gradient (6, n) at the points `x` (6, n)."""
        (p, slope), (g, first, _), linear = self._upper(x), self.terms.damping(x), self._matrix @ x
        return np.einsum("kn,kn->n", x, linear) / 2 + g * p, linear + g * slope + first * p * x

    def hessian(self, x: Array) -> Array:
        """The second derivatives (6, 6, n). Those between two fixed components are zero."""
        (p, slope), (g, first, second) = self._upper(x), self.terms.damping(x)
        rows = (self.terms.curvatures @ self._upper_coefficients).reshape(36, -1)
        cross = first * slope[:, None] * x
        radial = p * (second * x[:, None] * x + first * np.eye(6)[..., None])
        upper = g * self._combined(rows, x).reshape(6, 6, -1) + cross + cross.swapaxes(0, 1)
        return self._matrix[..., None] + upper + radial

    @cached_property
    def _upper_coefficients(self) -> Array:
        return self.coefficients * (self.terms.degrees > 2)

    @cached_property
    def _matrix(self) -> Array:
        """The Hessian (6, 6) of `q`."""
        return (self.terms.curvatures @ self.coefficients).reshape(6, 6, -1)[..., 0]

    def _upper(self, x: Array) -> tuple[Array, Array]:
        """The value (n,) of `p`, which Euler's theorem gives, and its gradient (6, n)."""
        both = [self._upper_coefficients / self.terms.degrees, self._upper_coefficients]
        rows = np.vstack([(self.terms.slopes @ each).reshape(6, -1) for each in both])
        values = self._combined(rows, x)
        return np.einsum("kn,kn->n", x, values[:6]), values[6:]

    def _combined(self, rows: Array, x: Array) -> Array:
        """The combinations `rows` (k, monomials) of the monomials at `x` (6, n), as (k, n)."""
        batches = np.array_split(x, 1 + x.shape[1] // POLYNOMIAL_BATCH_POINTS, axis=1)
        return np.hstack([rows @ self.terms.monomials(batch) for batch in batches])


def _products(components: tuple[int, ...], degree: int) -> list[tuple[int, ...]]:
    """The monomials of one `degree` as sorted tuples of their factors, in lexicographic order."""
    return list(itertools.combinations_with_replacement(components, degree))

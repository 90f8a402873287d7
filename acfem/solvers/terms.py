"""The interface between energies and solvers: terms, their states, and ways to combine them.

A model's energy is a `Sum` of terms. `term.at(u)` gives a `TermState`, from which solvers and
estimators take the energy, its derivatives and the stress. Displacements and forces are arrays
(nodes, m). Flattened, they are in scikit-fem's order.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.threads import Result, side_by_side

Operator = Callable[[Array], Array]


class TermState:
    """A term at one displacement `u`. Subclasses compute each quantity when it is asked for."""

    costly = False
    """Whether the forces, and each product with their derivative, take a call to an engine."""

    @property
    def energy(self) -> float:
        """The energy, counted from `u = 0`."""
        raise NotImplementedError

    @property
    def gradient(self) -> Array:
        """The derivative (nodes, m) of the energy with respect to `u`."""
        raise NotImplementedError

    def apply(self, v: Array) -> Array:
        """The derivative of `gradient` in the direction `v`; large terms need no matrix for it."""
        return (self.hessian() @ v.ravel()).reshape(v.shape)

    def product(self, frame: sparse.csr_matrix) -> Operator | None:
        """The function `v -> frame' apply(frame v)`, or None if it is zero.

        It is for a linear solver, which takes many such products with the `frame` (nodes, kept) of
        its unknowns. It may be inexact by about a percent where that makes it quicker.
        """
        transposed = frame.T
        return lambda v: transposed @ self.apply(frame @ v)

    def hessian(self) -> sparse.csr_matrix:
        """The derivative of `gradient` as a matrix on flattened fields."""
        raise NotImplementedError

    def positive_hessian(self) -> sparse.csr_matrix:
        """A positive semidefinite matrix near `hessian`, for a preconditioner.

        Only the terms of loads and conditions need to provide it.
        """
        raise NotImplementedError

    def stress(self) -> Array | float:
        """The stress `sigma` with `gradient . v = integral of sigma : grad v`; zero for a load.

        It broadcasts to (m, d, elements, quadrature points).
        """
        return 0.0

    def site_energy(self) -> Array | float:
        """The energy (nodes,) of the atom at each node, or zero if the term has no atoms."""
        return 0.0


class Term(Protocol):
    """One summand of the energy."""

    def at(self, u: Array) -> TermState:
        """The term at the displacement `u`."""


def per_component(matrix: sparse.spmatrix, m: int) -> sparse.csr_matrix:
    """The matrix that applies a scalar `matrix` to each component of a flattened field."""
    matrix = sparse.csr_matrix(matrix)
    spread = matrix.data, m * matrix.indices, matrix.indptr
    shape, order = (matrix.shape[0], m * matrix.shape[1]), np.arange(matrix.shape[0]).repeat(m)
    result = sparse.csr_matrix(spread, shape, dtype=float)[order]
    result.indices += np.tile(np.arange(m), matrix.shape[0]).repeat(np.diff(result.indptr))
    return result


class Framed:
    """A `matrix` (rows, nodes) that keeps its product with the last `frame` of a solver."""

    def __init__(self, matrix: sparse.csr_matrix) -> None:
        self.matrix, self._last = matrix, (None, matrix)

    def __matmul__(self, frame: sparse.csr_matrix) -> sparse.csr_matrix:
        last = self._last
        if last[0] is not frame:
            last = self._last = frame, self.matrix @ frame
        return last[1]


@dataclass(frozen=True, eq=False)
class Sum:
    """The sum of the `terms`, each evaluated at `ties @ u` if there are ties.

    `ties` (nodes, nodes) gives the nodes without unknowns their values. If the sum is `threaded`,
    its terms are evaluated side by side.
    """

    terms: Sequence[Term]
    ties: sparse.csr_matrix | None = None
    threaded: bool = False

    def at(self, u: Array) -> TermState:
        return _SumState(self, u)

    @cached_property
    def framed_ties(self) -> Framed | None:
        return None if self.ties is None else Framed(self.ties)


class _SumState(TermState):
    def __init__(self, term: Sum, u: Array) -> None:
        self.term, self.ties, self.m = term, term.ties, u.shape[1]
        tied = self._tie(u)
        self.parts = side_by_side([partial(part.at, tied) for part in term.terms], term.threaded)
        self.costly = any(part.costly for part in self.parts)

    def _tie(self, u: Array) -> Array:
        return u if self.ties is None else self.ties @ u

    def _of_parts(self, quantity: Callable[[TermState], Result]) -> list[Result]:
        return side_by_side([partial(quantity, part) for part in self.parts], self.term.threaded)

    def _collect(self, forces: list[Array]) -> Array:
        """The sum of the `forces`, with those on tied nodes passed to the nodes they follow."""
        total = sum(forces[1:], forces[0])
        return total if self.ties is None else self.ties.T @ total

    @cached_property
    def energy(self) -> float:
        return sum(part.energy for part in self.parts)

    @cached_property
    def gradient(self) -> Array:
        return self._collect(self._of_parts(lambda part: part.gradient))

    def apply(self, v: Array) -> Array:
        tied = self._tie(v)
        return self._collect([part.apply(tied) for part in self.parts])

    def product(self, frame: sparse.csr_matrix) -> Operator | None:
        tied = frame if self.term.framed_ties is None else self.term.framed_ties @ frame
        products = list(filter(None, (part.product(tied) for part in self.parts)))
        threaded = self.term.threaded
        if not products:
            return None

        def total(v: Array) -> Array:
            first, *others = side_by_side([partial(each, v) for each in products], threaded)
            return sum(others, first)

        return total

    def hessian(self) -> sparse.csr_matrix:
        return self._tied_sum([part.hessian() for part in self.parts])

    def positive_hessian(self) -> sparse.csr_matrix:
        return self._tied_sum([part.positive_hessian() for part in self.parts])

    def _tied_sum(self, matrices: list[sparse.csr_matrix]) -> sparse.csr_matrix:
        """`T' A T`, for the sum `A` of the `matrices` and the ties `T`."""
        total = sparse.csr_matrix(sum(matrices))
        if self.ties is None:
            return total
        ties = per_component(self.ties, self.m)
        return (ties.T @ total @ ties).tocsr()

    def stress(self) -> Array | float:
        return sum(self._of_parts(lambda part: part.stress()))

    def site_energy(self) -> Array | float:
        return sum(part.site_energy() for part in self.parts)


@dataclass(frozen=True, eq=False)
class ScaledForces:
    """The forces of `term` times `weights` (nodes,), as in BQCF. They derive from no energy.

    The stress is scaled by `element_weights` (elements,), so it misses the work of
    `stress . grad weights`.
    """

    term: Term
    weights: Array
    element_weights: Array

    def at(self, u: Array) -> TermState:
        return _ScaledState(self, self.term.at(u))


@dataclass(frozen=True, eq=False)
class _ScaledState(TermState):
    term: ScaledForces
    inner: TermState

    @property
    def gradient(self) -> Array:
        return self.term.weights[:, None] * self.inner.gradient

    def apply(self, v: Array) -> Array:
        return self.term.weights[:, None] * self.inner.apply(v)

    def hessian(self) -> sparse.csr_matrix:
        matrix = self.inner.hessian()
        rows = np.repeat(self.term.weights, matrix.shape[0] // len(self.term.weights))
        return (sparse.diags(rows) @ matrix).tocsr()

    def stress(self) -> Array | float:
        return self.term.element_weights[:, None] * self.inner.stress()

    def site_energy(self) -> Array | float:
        return self.inner.site_energy()


@dataclass(frozen=True, eq=False)
class Quadratic:
    """The energy `u . matrix u / 2 + load . u + constant`; without a `matrix` it is a dead load.

    `prestress()` gives its stress, which does not depend on `u`. A `matrix` that may be indefinite
    comes with a `positive` semidefinite part, for `positive_hessian`.
    """

    load: Array
    matrix: sparse.csr_matrix | None = None
    prestress: Callable[[], Array | float] = lambda: 0.0
    positive: sparse.csr_matrix | None = None
    constant: float = 0.0

    def at(self, u: Array) -> TermState:
        return _QuadraticState(self, u)

    @cached_property
    def support(self) -> tuple[Framed, sparse.csr_matrix]:
        """The rows of the identity at the nodes that the `matrix` acts on, and its part there."""
        matrix, (size, m) = sparse.csr_matrix(self.matrix), self.load.shape
        nodes = np.unique(np.concatenate(matrix.nonzero()) // m)
        dofs = (m * nodes[:, None] + np.arange(m)).ravel()
        return Framed(sparse.identity(size, format="csr")[nodes]), matrix[dofs][:, dofs]


@dataclass(frozen=True, eq=False)
class _QuadraticState(TermState):
    term: Quadratic
    u: Array

    @property
    def energy(self) -> float:
        return float(np.vdot(self.term.load + self.apply(self.u) / 2, self.u)) + self.term.constant

    @property
    def gradient(self) -> Array:
        return self.term.load + self.apply(self.u)

    def apply(self, v: Array) -> Array:
        return np.zeros_like(v) if self.term.matrix is None else super().apply(v)

    def product(self, frame: sparse.csr_matrix) -> Operator | None:
        if self.term.matrix is None:
            return None
        rows, matrix = self.term.support
        back = (forward := rows @ frame).T
        return lambda v: back @ (matrix @ (forward @ v).ravel()).reshape(-1, v.shape[1])

    def hessian(self) -> sparse.csr_matrix:
        matrix = self.term.matrix
        return sparse.csr_matrix((self.u.size,) * 2) if matrix is None else matrix

    def positive_hessian(self) -> sparse.csr_matrix:
        return self.hessian() if self.term.positive is None else self.term.positive

    def stress(self) -> Array | float:
        return self.term.prestress()

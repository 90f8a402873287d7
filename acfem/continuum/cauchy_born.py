"""The Cauchy-Born energy `sum_T omega_T W(B + grad u)`, with `W(F) = V(F R) / det A`."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem

from ..arrays import Array
from ..atomistics.kernel import Chemistry, SiteEnergy
from ..atomistics.medium import Medium
from ..meshing.space import ELEMENTS, Space
from ..solvers.terms import State

SMALL_STRAIN = 1e-3
"""Below it, the round-off of `W(F) - W(B)` over a huge element would swamp the difference."""


@skfem.LinearForm
def residual(v: Any, w: Any) -> Array:
    """`P_ia dv/dx_a` for one row `i` of the stress."""
    return np.einsum("aeq,aeq->eq", w.row, v.grad)


@skfem.BilinearForm
def tangent(u: Any, v: Any, w: Any) -> Array:
    """`dv/dx_a C_iajb du/dx_b` for one pair `i, j` of components."""
    return np.einsum("aeq,abeq,beq->eq", v.grad, w.block, u.grad)


class CauchyBorn:
    """The continuum, with the fraction `weights` (elements,) of each element's volume.

    `background` is a fixed gradient on top of `B`; it broadcasts to (m, d, elements, points).
    The elements are strained by `u - origin`.
    """

    def __init__(
        self, medium: Medium, space: Space, weights: Array, background: Array, origin: Array
    ) -> None:
        self.space, self.m, self.origin = space, medium.components, origin
        flat, dx = background.reshape(*background.shape[:2], -1), space.basis.dx
        # The ties make `u` linear on an atomic element, so there one point stands for all.
        alike = space.atomic & (flat.shape[2] == 1)
        evaluated = (weights != 0)[:, None] & (~alike[:, None] | (np.arange(dx.shape[1]) == 0))
        self.active = np.flatnonzero(evaluated)
        self.weighted = np.flatnonzero(np.repeat(weights, dx.shape[1]))
        self.source = (np.cumsum(evaluated) - 1)[self.weighted]
        # A bond and its opposite are equally long under any F, so half the bonds do.
        half = len(medium.vectors) // 2
        self.vectors = medium.vectors[:half]
        self.chemistry = Chemistry(medium.potential, medium.host, np.array([[2.0]]))
        self.bonds = medium.bonds[:, :half]
        self.background = flat if flat.shape[2] == 1 else flat[..., self.active]
        self.scale = weights[self.weighted // dx.shape[1]] / medium.lattice.volume
        self.measure = np.bincount(self.source, self.scale * dx.ravel()[self.weighted])
        rows = self.active + space.basis.dx.size * np.arange(space.dim)[:, None]
        self.derivative = space.derivative[rows.ravel()]
        self.divergence = self.derivative.T

    def at(self, u: Array) -> State:
        return _CauchyBornState(self, self.strain(u - self.origin))

    def strain(self, u: Array) -> Array:
        """`grad u` at the active points, (m, d, n)."""
        rows = np.stack([self.derivative @ part for part in u.T])
        return rows.reshape(self.m, self.space.dim, -1)

    def forces(self, stress: Array) -> Array:
        """The nodal forces (nodes, m) of the site values `stress` (m, d, n)."""
        return np.column_stack([self.divergence @ (row * self.measure).ravel() for row in stress])

    def sites(self, strain: Array, chosen: Array | slice = slice(None)) -> SiteEnergy:
        """The site energies at the `chosen` active points."""
        change = self.vectors @ (strain + self.background)[..., chosen]
        return SiteEnergy(self.chemistry, self.bonds, change)

    @cached_property
    def rest(self) -> tuple[Array, Array]:
        """`V` (n,) and `dV/dF` (m, d, n) at `u = 0`."""
        shape = (self.m, self.space.dim, len(self.active))
        sites = self.sites(np.zeros((*shape[:2], 1)))
        stress = self.vectors.T @ sites.forces()
        return np.broadcast_to(sites.energy, shape[2:]), np.broadcast_to(stress, shape)

    def spread(self, values: Array) -> Array:
        """Weighted densities (..., elements, points) from site values (..., n)."""
        field = np.zeros((*values.shape[:-1], self.space.basis.dx.size))
        field[..., self.weighted] = values.take(self.source, axis=-1) * self.scale
        return field.reshape(*values.shape[:-1], *self.space.basis.dx.shape)


class _CauchyBornState(State):
    def __init__(self, term: CauchyBorn, strain: Array) -> None:
        self.term, self.strain = term, strain
        self.sites = term.sites(strain)
        self.first = term.vectors.T @ self.sites.forces()

    @cached_property
    def energy(self) -> float:
        term, strain = self.term, self.strain
        energy, stress = term.rest
        change = self.sites.energy - energy
        small = np.flatnonzero(np.abs(strain).max(axis=(0, 1)) < SMALL_STRAIN)
        middle = term.vectors.T @ term.sites(strain / 2, small).forces()
        simpson = (stress[..., small] + 4 * middle + self.first[..., small]) / 6
        change[small] = np.einsum("ian,ian->n", simpson, strain[..., small])
        return float(term.measure @ change)

    @cached_property
    def gradient(self) -> Array:
        return self.term.forces(self.first)

    @cached_property
    def moduli(self) -> Array:
        return self.sites.moduli(self.term.vectors)

    def apply(self, v: Array) -> Array:
        return self.term.forces(np.einsum("iajbn,jbn->ian", self.moduli, self.term.strain(v)))

    def hessian(self) -> sparse.csr_matrix:
        term = self.term
        return stiffness(term.space, lambda i, j: term.spread(self.moduli[i, :, j]), term.m)

    def stress(self) -> Array:
        return self.term.spread(self.first)


def stiffness(space: Space, block: Callable[[int, int], Array], m: int) -> sparse.csr_matrix:
    """The matrix of `grad v : C : grad u`; `block(i, j)` is `C[i, :, j]` at the points."""
    total = sparse.csr_matrix((m * space.size,) * 2)
    for i, j in np.ndindex(m, m):
        unit = sparse.coo_matrix(([1.0], ([i], [j])), shape=(m, m))
        total += sparse.kron(tangent.assemble(space.basis, block=block(i, j)), unit, format="csr")
    return total


def projected(space: Space, field: Callable[[Array], Array]) -> Array:
    """The L2 projection of `field(x)` on the gradients of the space, at its quadrature points.

    A divergence-free stress stays so in the discrete sense. Merely sampled, it would leave forces
    that outweigh the discretisation error of a dislocation's corrector.
    """
    X, W = skfem.quadrature.get_quadrature(space.mesh.refdom, 12)
    fine, coarse = (gradient_shapes(space, points) for points in (X, space.basis.X))
    operator = coarse.T @ np.linalg.solve((fine * W) @ fine.T, fine * W)
    return field(np.moveaxis(space.mesh.mapping().F(X), 0, -1)) @ operator.T


def gradient_shapes(space: Space, X: Array) -> Array:
    """The shape functions (k, n) of one degree less than the space, at the local points `X`."""
    element = ELEMENTS[space.dim][space.degree - 1]()
    return np.array([element.lbasis(X, k)[0] for k in range(len(element.doflocs))])


def green_strain(B: Array, gradient: Array) -> Array:
    """The plane part (d, d, ...) of the strain that a `gradient` (m, d, ...) adds to `B`."""
    m, d = gradient.shape[:2]
    rest = B[:, :d].reshape(len(B), d, *[1] * (gradient.ndim - 2))
    F = rest + np.pad(gradient, [(len(B) - m, 0), *[(0, 0)] * (gradient.ndim - 1)])
    squares = [np.einsum("ia...,ib...->ab...", each, each) for each in (F, rest)]
    return (squares[0] - squares[1]) / (2 * np.abs(B.T @ B).max())

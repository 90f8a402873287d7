"""The continuum's energy, by the Cauchy-Born rule, as a term on a finite element space.

The energy density `W(F) = V(F R) / det A` is that of a site whose bonds `R` are all deformed by
`F`, in a lattice with the cell `A`. The term is `sum_T weight_T integral_T W(B + grad u)` over the
elements `T`. Schemes get it from `DiscreteSetup.continuum`.
"""

import math
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.laws.law import UniformResponse
from acfem.atomistics.laws.taylor_expansion import ExpandedResponse, Expansion
from acfem.meshing.spaces.patches import PatchGradient
from acfem.meshing.spaces.quadrature import Gradient
from acfem.meshing.spaces.space import ELEMENTS, Space
from acfem.reuse import reused
from acfem.solvers.compiled_products import moduli_product
from acfem.solvers.terms import Framed, Operator, TermState, per_component
from .slip_jumps import SlipJumps


@skfem.LinearForm
def stress_form(v: Any, w: Any) -> Array:
    """`P_ia dv/dx_a` for one row `i` of the stress."""
    return np.einsum("aeq,aeq->eq", w.row, v.grad)


@skfem.BilinearForm
def tangent_form(u: Any, v: Any, w: Any) -> Array:
    """`dv/dx_a C_iajb du/dx_b` for one pair `i, j` of components."""
    return np.einsum("aeq,abeq,beq->eq", v.grad, w.block, u.grad)


class CauchyBorn:
    """The Cauchy-Born energy of the fraction `weights` (elements,) of each element's volume.

    `background` is a fixed gradient on top of `B`, such as a dislocation's; it broadcasts to
    (m, d, elements, points). The elements are strained by `u - origin`, less any `jumps` of plastic
    slip. If an `expansion` is given, that Taylor polynomial replaces the host's law at small
    strains.

    The law is evaluated at the `n` quadrature points of the elements with a weight. Its values are
    per site, so `measure` (n,) is the number of sites that each point stands for.
    """

    def __init__(
        self,
        host: HostCrystal,
        space: Space,
        weights: Array,
        background: Array,
        origin: Array,
        expansion: Expansion | None = None,
        jumps: SlipJumps | None = None,
    ) -> None:
        self.space, self.m, self.origin = space, host.components, origin
        self.host, self.weights = host, weights
        self.points = space.points if background[0, 0].size == 1 else space.all_points
        self.gradient, fractions = self._sampled(weights)
        self.scale = fractions / host.lattice.volume
        self.measure = self.scale * self.gradient.measure
        at_points = self.points.gathered(background, self.gradient.chosen)
        self.uniform = host.law(at_points)
        self.law, self.plastic = expansion or self.uniform, None
        if jumps is not None and len(jumps.slip):
            self.plastic = self.gradient.sampled(np.asarray(jumps.at_points))

    def _sampled(self, weights: Array) -> tuple[Gradient, Array]:
        """The gradient operator at the `n` points that count, and the weight (n,) of each."""
        gradient = Gradient(self.points, weights != 0)
        return gradient, weights[gradient.elements]

    def at(self, u: Array) -> TermState:
        return _CauchyBornState(self, self.law.at(self.elastic_gradient(u - self.origin)))

    def elastic_gradient(self, u: Array) -> Array:
        """The gradient (m, d, n) of `u` at the points that count, without the plastic slip."""
        return self.gradient(u) if self.plastic is None else self.gradient(u) - self.plastic

    @cached_property
    def framed(self) -> Framed:
        """The matrix of the `gradient`, for a solver's products."""
        return Framed(self.gradient.matrix)

    @cached_property
    def at_rest(self) -> Operator:
        """The product with the Hessian under `B` on the space's kept nodes, in single precision."""
        assembler = self.space.assembler
        if self.host.compiles(len(self.space.kept)):
            return assembler.compiled_product(self.weights, self.host.moduli)
        matrix = assembler.stiffness(self.weights, self.host.moduli.astype(np.float32))
        return lambda v: (matrix @ v.astype(np.float32).ravel()).reshape(v.shape).astype(float)

    def forces(self, stress: Array) -> Array:
        """The nodal forces (nodes, m) of a `stress` (m, d, n) that is given per site."""
        return self.gradient.transposed(stress * self.measure)

    def spread(self, values: Array) -> Array:
        """`values` (..., n) per site, as weighted values per volume (..., elements, points)."""
        points = self.points
        field = np.zeros((*values.shape[:-1], len(points.elements)))
        field[..., self.gradient.chosen] = values * self.scale
        return field.take(points.index, axis=-1)

    def tangent(self, moduli: Array) -> sparse.csr_matrix:
        """The Hessian matrix for `moduli` (m, d, m, d, n) that are given per site."""
        total = sparse.csr_matrix((self.m * self.space.size,) * 2)
        for i, j in np.ndindex(self.m, self.m):
            unit = sparse.coo_matrix(([1.0], ([i], [j])), shape=(self.m, self.m))
            block = tangent_form.assemble(self.space.basis, block=self.spread(moduli[i, :, j]))
            total += sparse.kron(block, unit, format="csr")
        return total


class PatchedCauchyBorn(CauchyBorn):
    """The Cauchy-Born energy on a mesh that has a surface strip.

    The strip's triangles are too thin to have a gradient of their own. The law is evaluated on the
    patches of `meshing/spaces/surface_strip.py`, which take their volume.
    """

    gradient: PatchGradient

    def _sampled(self, weights: Array) -> tuple[Gradient, Array]:
        points, counted = self.points, weights != 0
        make = partial(PatchGradient, points, self.space.strip.patches, counted)
        gradient = reused("patch gradient", (points, counted), make, most=2)
        return gradient, gradient.volumes(weights) / gradient.measure

    def spread(self, values: Array) -> Array:
        rows = (values * self.scale).reshape(math.prod(values.shape[:-1]), -1)
        field = (rows @ self.gradient.shares).reshape(*values.shape[:-1], -1)
        return field.take(self.points.index, axis=-1)

    def tangent(self, moduli: Array) -> sparse.csr_matrix:
        return hessian_from_blocks(self.gradient.matrix, moduli * self.measure)


class _CauchyBornState(TermState):
    def __init__(self, term: CauchyBorn, response: UniformResponse) -> None:
        self.term, self.response = term, response

    @cached_property
    def energy(self) -> float:
        return float(self.term.measure @ self.response.energy)

    @cached_property
    def gradient(self) -> Array:
        return self.term.forces(self.response.stress)

    def apply(self, v: Array) -> Array:
        return self.term.forces(self.response.change(self.term.gradient(v)))

    def product(self, frame: sparse.csr_matrix) -> Operator:
        term, response = self.term, self.response
        product = moduli_product if term.host.compiles(len(term.space.kept)) else _product
        if not isinstance(response, ExpandedResponse):
            term.uniform.expects_moduli = True  # Newton's method asks at each step
            return product(term.framed @ frame, response.moduli * term.measure)
        points, gain = response.stiffened()
        if len(points) == 0:
            return term.at_rest
        elements = np.bincount(term.gradient.elements[points], minlength=len(term.weights))
        strained = Gradient(term.space.points, elements > 0)
        places = np.searchsorted(strained.chosen, term.gradient.chosen[points])
        rows = (len(strained.chosen) * np.arange(term.space.dim)[:, None] + places).ravel()
        large = product(strained.matrix[rows] @ frame, gain * term.measure[points])
        return lambda v: term.at_rest(v) + large(v)

    def hessian(self) -> sparse.csr_matrix:
        return self.term.tangent(self.response.moduli)

    def stress(self) -> Array:
        return self.term.spread(self.response.stress)


def _product(derivative: sparse.csr_matrix, moduli: Array) -> Operator:
    """`v -> D^T moduli D v`, where `D` applies the scalar `derivative` to each component."""
    transposed, shape = derivative.T, (*moduli.shape[:2], moduli.shape[-1])

    def product(v: Array) -> Array:
        strain = np.reshape([derivative @ part for part in v.T], shape)
        stress = np.einsum("iajbn,jbn->ian", moduli, strain)
        return np.column_stack([transposed @ row.ravel() for row in stress])

    return product


def hessian_from_blocks(derivative: sparse.csr_matrix, moduli: Array) -> sparse.csr_matrix:
    """The matrix `D^T moduli D` on flattened fields, for weighted `moduli` (m, d, m, d, n).

    `D` applies the scalar `derivative` (d n, nodes), whose rows run over the `n` points for one
    direction after the other, to each component.
    """
    m, d, n = *moduli.shape[:2], moduli.shape[-1]
    by_point = per_component(derivative[np.arange(d * n).reshape(d, n).T.ravel()], m)
    blocks = moduli.transpose(4, 1, 0, 3, 2).reshape(n, m * d, m * d)
    matrix = sparse.bsr_matrix((blocks, np.arange(n), np.arange(n + 1)), (m * d * n,) * 2)
    return (by_point.T @ matrix @ by_point).tocsr()


def projected(space: Space, field: Callable[[Array], Array]) -> Array:
    """The L2 projection of `field(x)` on the gradients of the space, at its quadrature points.

    A divergence-free stress stays so in the discrete sense. Merely sampled, it would leave forces
    that outweigh the discretisation error of a dislocation's corrector.
    """
    parts = []
    # A far field like 1 / r varies most over the large elements, which get the higher order.
    for chosen, order in (space.atomic, 6), (~space.atomic, 12):
        X, W = skfem.quadrature.get_quadrature(space.mesh.refdom, order)
        fine, coarse = (gradient_shapes(space, points) for points in (X, space.points.X))
        operator = coarse.T @ np.linalg.solve((fine * W) @ fine.T, fine * W)
        x = space.mesh.mapping().F(X, tind=np.flatnonzero(chosen))
        parts.append(field(np.moveaxis(x, 0, -1)) @ operator.T)
    values = np.empty((*parts[0].shape[:-2], *space.points.index.shape))
    values[..., space.atomic, :], values[..., ~space.atomic, :] = parts
    return values


def gradient_shapes(space: Space, X: Array) -> Array:
    """The shape functions (k, n) of one degree less than the space, at the local points `X`."""
    element = ELEMENTS[space.dim][space.degree - 1]()
    return np.array([element.lbasis(X, k)[0] for k in range(len(element.doflocs))])


def green_strain(B: Array, gradient: Array) -> Array:
    """The in-plane Green strain (d, d, ...) that a `gradient` (m, d, ...) adds to `B`.

    It is `(F^T F - B^T B) / (2 max|B^T B|)` with `F = B + gradient`. The divisor makes it
    independent of the size of the reference lattice.
    """
    m, d = gradient.shape[:2]
    rest = B[:, :d].reshape(len(B), d, *[1] * (gradient.ndim - 2))
    F = rest + np.pad(gradient, [(len(B) - m, 0), *[(0, 0)] * (gradient.ndim - 1)])
    squares = [np.einsum("ia...,ib...->ab...", each, each) for each in (F, rest)]
    return (squares[0] - squares[1]) / (2 * np.abs(B.T @ B).max())

"""The weighted sum of site energies, as a term on the nodes of a finite element space.

Full atoms, blended atoms and GRAC's interface sites are all a `SiteTerm`. They differ only in their
weights and in how their bonds depend on the differences of `u`.
"""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import nearest
from acfem.atomistics.neighbours import Neighbours, Stencils
from acfem.atomistics.potentials.kernel import SiteEnergy
from acfem.atomistics.potentials.tabulated import compiles
from acfem.continuum.conditions.crystal_beyond import SiteSampling
from acfem.meshing.spaces.space import Space
from acfem.solvers.compiled_products import scalar_product
from acfem.solvers.terms import Framed, Operator, TermState, per_component
from .bond_hessian import assembled_product, mixed_product
from .compiled_atoms import CompiledAtoms, SiteLists
from .differences import Differences


class SiteTerm:
    """The term `sum_l weights_l V(base_l + mixing_l D u(l))`, counted from `u = 0`.

    The `stencils` give each site's bonds `base` at `u = 0`, and the `mixing` that turns its `K`
    differences `D u` into the changes of its `k` bonds. `sampled` gives `u` at their points.
    If `counted_from` makes another term of the same sites, those in the mesh count from its `rest`.
    """

    def __init__(
        self,
        space: Space,
        stencils: Stencils,
        weights: Array,
        sampled: SiteSampling,
        counted_from: "Callable[[], SiteTerm] | None" = None,
    ) -> None:
        self.stencils, self.weights, self.sampled = stencils, weights, sampled
        self.differences = Differences(space, stencils.neighbours, sampled.matrix)
        self.base, self.framed = self._stretched(sampled.offset, True), Framed(sampled.matrix)
        self.counted_from = counted_from

    def _stretched(self, field: Array, chosen: Array | bool) -> Array:
        """The stencils' bonds, at the `chosen` sites with a `field` (points, m) on top."""
        (_, start, end, _), base = self.stencils.neighbours, self.stencils.base
        if not field.any():
            return base
        return base + chosen * _mix(self.stencils.mixing, field.T[:, end] - field.T[:, None, start])

    def at(self, u: Array) -> TermState:
        if self._lists is None:
            return _SiteState(self, u)
        return _CompiledState(self, u, self.compiled(u))

    @cached_property
    def _lists(self) -> SiteLists | None:
        """The lists for compiled loops, if those can evaluate this term and are worth it."""
        mixing, bonds = self.stencils.mixing, self.base.shape[1] * len(self.weights)
        selects = mixing is None or (mixing.ndim == 2 and np.array_equal(mixing, mixing == 1))
        if selects and compiles(self.stencils.chemistry.potential, bonds):
            return SiteLists.of(self.stencils, self.base, self.weights)
        return None

    def compiled(self, u: Array, count: int = 0) -> CompiledAtoms:
        """The sites at `u` from the compiled loops, with the forces on `count` differences."""
        assert self._lists is not None
        return CompiledAtoms(self._lists, self.sampled.matrix @ u, count)

    def densities(self, u: Array) -> Array:
        """The electron densities (n,) at `u`."""
        return (self.sites(u) if self._lists is None else self.compiled(u)).density

    def lengths(self, u: Array) -> Array:
        """The lengths (k, n) of the bonds at `u`; infinite for those that are absent."""
        bonds, count = self.bonds(u), self.stencils.chemistry.count
        bonds += self.base[len(self.base) - len(bonds) :]
        fixed = self.base[: len(self.base) - len(bonds)]
        squares = np.einsum("ikn,ikn->kn", bonds, bonds) + np.sum(fixed**2, axis=0)
        return np.sqrt(squares) if count is None else np.where(count, np.sqrt(squares), np.inf)

    def in_range(self, u: Array) -> "SiteTerm":
        """This term without the bonds that are beyond the cut-off at `u`.

        A wide list must last while atoms slip, so at any one `u` many of its bonds add nothing.
        """
        stencils, chemistry = self.stencils, self.stencils.chemistry
        x, start, end, offsets = stencils.neighbours
        if offsets is not None or chemistry.potential.cutoff is None or chemistry.count is None:
            return self
        # NaN stays in range, so that it shows in the energy.
        live = ~(self.lengths(u) > chemistry.potential.cutoff)
        order = np.argsort(~live, axis=0, kind="stable")[: max(1, live.sum(axis=0).max())]
        live, end = np.take_along_axis(live, order, 0), np.take_along_axis(end, order, 0)
        other = None if chemistry.other is None else np.take_along_axis(chemistry.other, order, 0)
        near = copy.copy(self)
        near.base = np.take_along_axis(self.base, order[None], 1)
        neighbours = Neighbours(x, start, np.where(live, end, start), None)
        species = replace(chemistry, count=live, other=other)
        near.stencils = Stencils(neighbours, species, near.base, None)
        near.differences = Differences(self.differences.space, neighbours, self.sampled.matrix)
        return near

    @property
    def reconstructed(self) -> bool:
        """Whether these are interface sites, each with its own mixing."""
        return self.stencils.mixing is not None and self.stencils.mixing.ndim == 3

    def nodes(self) -> tuple[Array, Array]:
        """The nodes of the sites that have one, and a mask (n,) of those sites.

        Sites outside the mesh have none.
        """
        space, (x, start, _, _) = self.differences.space, self.stencils.neighbours
        z, gap = nearest(space.lattice, x[start])
        node = np.where(space.domain.beyond(x[start]), -1, space.nodes_at(keys.encode(z)))
        extra = gap > 1e-7 * space.lattice.spacing
        node[extra] = space.extra_nodes[: extra.sum()]
        return node[node >= 0], node >= 0

    def bonds(self, u: Array) -> Array:
        """How `u` changes the bond vectors, (m, k, n)."""
        return _mix(self.stencils.mixing, self.differences(u))

    def unmixed(self, forces: Array) -> Array:
        """The weighted forces (m, K, n) on the differences, from those on the bonds."""
        mixing = self.stencils.mixing
        forces *= self.weights
        return forces if mixing is None else _mix(mixing.swapaxes(-1, -2), forces)

    def sites(self, u: Array) -> SiteEnergy:
        """The site energies at `u`."""
        return SiteEnergy(self.stencils.chemistry, self.base, self.bonds(u))

    def excess(self, perfect: float) -> float:
        """`sum_l weights_l (V_l - perfect)` at `u = 0`, over the sites in the mesh."""
        return float((self.weights * (self.rest - perfect)).sum(where=self.nodes()[1]))

    @cached_property
    def rest(self) -> Array:
        """The site energies (n,) at `u = 0`; beyond a held boundary, under its data."""
        outside = np.isin(self.stencils.neighbours.start, self.sampled.outside)
        if self.counted_from is None:
            return self._energies_at_rest(outside)
        other = self.counted_from().rest
        return np.where(outside, self._energies_at_rest(outside), other) if outside.any() else other

    def _energies_at_rest(self, outside: Array) -> Array:
        base = self._stretched(self.sampled.data, outside)
        chemistry = self.stencils.chemistry
        alike = base.shape[2] == 1 and chemistry.count is None and chemistry.site is None
        if not alike and self._lists is not None:
            same = np.array_equal(base, self.base)
            lists = self._lists if same else SiteLists.of(self.stencils, base, self.weights)
            return CompiledAtoms(lists, np.zeros((len(self.stencils.neighbours.x), 3))).energy
        change = np.zeros((1, base.shape[1], 1 if alike else len(outside)))
        return np.broadcast_to(SiteEnergy(chemistry, base, change).energy, outside.shape)


class _SiteState(TermState):
    def __init__(self, term: SiteTerm, u: Array) -> None:
        self.whole, self.term = term, term.in_range(u)
        self.sites = self.term.sites(u)
        self.energies = self.sites.energy

    @cached_property
    def energy(self) -> float:
        return float(self.term.weights @ (self.energies - self.whole.rest))

    @cached_property
    def gradient(self) -> Array:
        return self.term.differences.transposed(self.term.unmixed(self.sites.forces()))

    def apply(self, v: Array) -> Array:
        term = self.term
        return term.differences.transposed(term.unmixed(self.sites.apply(term.bonds(v))))

    def product(self, frame: sparse.csr_matrix) -> Operator | None:
        term, own = self.term, self.term.differences
        if term.stencils.mixing is None or not term.reconstructed:
            return assembled_product(self.sites, term.stencils, term.weights, term.framed @ frame)
        differences = Differences(own.space, own.neighbours, term.framed @ frame)
        return mixed_product(self.sites, term.stencils.mixing, term.weights, differences)

    def hessian(self) -> sparse.csr_matrix:
        sites, weights = self.sites, self.term.weights
        m, k, n = sites.direction.shape
        bonds = self.term.differences.matrix()
        if self.term.stencils.mixing is not None:
            bonds = _mixing_matrix(self.term.stencils.mixing, n) @ bonds
        along = _summing(sites.direction.reshape(m, -1).T, np.arange(k * n).repeat(m))
        stretch = along @ per_component(bonds, m)
        density = _summing(sites.slope, np.tile(np.arange(n), k)) @ stretch

        def square(matrix: sparse.spmatrix, stiffness: Array) -> sparse.spmatrix:
            return matrix.T @ (sparse.diags((weights * stiffness).ravel()) @ matrix)

        transverse = per_component(square(bonds, sites.transverse), m)
        axial, embedding = square(stretch, sites.axial), square(density, sites.curvature)
        return (transverse + axial + embedding).tocsr()

    def stress(self) -> Array:
        return self.term.differences.stress(self.term.unmixed(self.sites.forces()))

    def site_energy(self) -> Array:
        nodes, at_node = self.term.nodes()
        return np.bincount(nodes, self.energies[at_node], self.term.differences.space.size)


class _CompiledState(_SiteState):
    """The same state from compiled loops over the `atoms`. Only the matrix comes from NumPy."""

    def __init__(self, term: SiteTerm, u: Array, atoms: CompiledAtoms) -> None:
        self.term = self.whole = term
        self.u, self.atoms, self.energies = u, atoms, atoms.energy

    @cached_property
    def gradient(self) -> Array:
        return self.term.sampled.matrix.T @ self.atoms.gradient

    def apply(self, v: Array) -> Array:
        sampling = self.term.sampled.matrix
        return sampling.T @ self.atoms.apply(sampling @ v)

    def product(self, frame: sparse.csr_matrix) -> Operator:
        matrix = self.term.framed @ frame
        product = scalar_product if self.atoms.m == 3 else lambda each: each.dot
        sample, spread = product(matrix), product(matrix.T)
        return lambda v: spread(self.atoms.apply(sample(v)))

    def hessian(self) -> sparse.csr_matrix:
        return _SiteState(self.term, self.u).hessian()

    def stress(self) -> Array:
        count = len(self.term.stencils.neighbours.end)
        return self.term.differences.stress(self.term.compiled(self.u, count).forces)


def _mix(mixing: Array | None, values: Array) -> Array:
    """Apply a `mixing`, (k, K) or (n, k, K), to `values` (m, K, n). None is the identity."""
    if mixing is None:
        return values
    if mixing.ndim == 2:
        return mixing @ values
    return np.ascontiguousarray((mixing @ np.ascontiguousarray(values.T)).T)


def _mixing_matrix(mixing: Array, n: int) -> sparse.csr_matrix:
    """`_mix` for `n` sites as a scalar matrix (k n, K n)."""
    full = np.broadcast_to(mixing, (n, *mixing.shape[-2:]))
    site, row, column = np.nonzero(full)
    entries = full[site, row, column], (row * n + site, column * n + site)
    return sparse.csr_matrix(entries, shape=(full.shape[1] * n, full.shape[2] * n))


def _summing(values: Array, rows: Array) -> sparse.csr_matrix:
    """The matrix that adds `values_j x_j` to the entry `rows_j`."""
    return sparse.csr_matrix((values.ravel(), (rows, np.arange(len(rows)))))

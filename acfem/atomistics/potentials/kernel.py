"""The site energy and its derivatives: one kernel for atoms, interface sites and Cauchy-Born.

`SiteEnergy` takes the bond vectors of many sites at once, and gives their energies, the forces on
the bonds and products with the Hessian. `BondSpecies` says which functions each bond uses.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.compiled import formula
from .pair_functionals import Jet, Potential

KERNEL_BATCH_BONDS = 16384
"""How many bonds are evaluated at a time. An array of them takes 128 kB, so that the temporaries
stay in the cache while NumPy's cost per call is small. It changes no result."""


def _at_sites(values: Array, sites: slice) -> Array:
    """Slice the last axis of `values` (..., n), unless it has one entry that serves all sites."""
    return values if values.shape[-1] == 1 else values[..., sites]


@dataclass(frozen=True)
class BondSpecies:
    """The potential and the species of `n` sites with `k` bonds each.

    `count` (k, n) is how often a bond counts, 0 where it is absent; None means once. If some atoms
    differ from `host_species`, then `site` (n,) holds the species of the sites, and `other` (k, n)
    those of their neighbours.
    """

    potential: Potential
    host_species: int = 0
    count: Array | None = None
    site: Array | None = None
    other: Array | None = None

    def of(self, sites: slice) -> "BondSpecies":
        """Restrict the arrays to a slice of the sites."""
        arrays = self.count, self.site, self.other
        parts = (None if array is None else _at_sites(array, sites) for array in arrays)
        return BondSpecies(self.potential, self.host_species, *parts)

    def bond_jets(self, r: Array) -> tuple[Jet, Jet]:
        """The pair energy and the density of the bonds with the lengths `r` (k, n)."""
        pair = self._by_species(self.potential.pair, r, self.site, self.other)
        density = self._by_species(self.potential.density, r, self.site, self.other)
        if self.count is not None:
            for part in (*pair, *density):
                part *= self.count
        return pair, density

    def embedding(self, rho: Array) -> Jet:
        """The embedding energy in the densities `rho` (n,)."""
        return self._by_species(self.potential.embedding, rho, self.site)

    def _by_species(self, function: Callable[..., Jet], x: Array, *species: Array | None) -> Jet:
        """Evaluate `function(x, *species)`, with one call for each combination of species."""
        if self.site is None:
            return function(x, *[self.host_species] * len(species))
        shape = (len(self.potential.elements),) * len(species)
        code = np.ravel_multi_index(np.broadcast_arrays(*species), shape)  # type: ignore[arg-type]
        jet = np.empty((3, *x.shape))
        for kind in np.unique(code):
            chosen = code == kind
            jet[:, chosen] = function(x[chosen], *map(int, np.unravel_index(kind, shape)))
        return jet[0], jet[1], jet[2]


@formula
def bond_stiffness(
    dphi: Any, ddphi: Any, dpsi: Any, ddpsi: Any, dF: Any, inverse: Any
) -> tuple[Any, Any]:
    """The `transverse` and `axial` stiffness of a bond whose length is `1 / inverse`.

    The other arguments are derivatives of its pair energy `phi`, of its density `psi`, and of its
    site's embedding energy `F`. They may be numbers or arrays.
    """
    transverse = (dphi + dF * dpsi) * inverse
    return transverse, ddphi + dF * ddpsi - transverse


class SiteEnergy:
    """`V(g) = sum_k pair(|g_k|) + embedding(sum_k density(|g_k|))` at `n` sites.

    The bond vectors are `g = base + change`. `base` is (p, k, n) or (p, k, 1), and `change`
    (m, k, n) acts on its last `m` components; derivatives are with respect to those. With
    `e = g / |g|`, the Hessian of a site is::

        d2V / dg_k dg_l = delta_kl (transverse_k I + axial_k e_k e_k)
                          + curvature (slope_k e_k) (slope_l e_l).

    Here `slope` (k, n) is the derivative of a bond's density, and `curvature` (n,) the second
    derivative of the embedding energy. `energy` and `density` are (n,), the bonds' `length` is
    (k, n), and `direction` (m, k, n) holds the last `m` components of `e`.
    """

    def __init__(self, chemistry: BondSpecies, base: Array, change: Array) -> None:
        fixed = len(base) - len(change)
        k, n = np.broadcast_shapes(base.shape[1:], change.shape[1:])
        self.direction = np.empty((len(change), k, n))
        self.length, self.transverse, self.axial, self.slope = np.empty((4, k, n))
        self.density, self.energy, self.curvature = np.empty((3, n))
        step = max(64, KERNEL_BATCH_BONDS // max(1, k))
        for s in (slice(first, first + step) for first in range(0, n, step)):
            part, own = chemistry.of(s), _at_sites(base, s)
            g = own[fixed:] + _at_sites(change, s)
            square = np.einsum("ikn,ikn->kn", g, g)
            if fixed:
                square += np.sum(own[:fixed] ** 2, axis=0)
            r = self.length[:, s] = np.sqrt(square, out=square)
            (phi, dphi, ddphi), (psi, dpsi, ddpsi) = part.bond_jets(r)
            self.density[s], self.slope[:, s] = psi.sum(axis=0), dpsi
            embedding, first, self.curvature[s] = part.embedding(self.density[s])
            self.energy[s] = phi.sum(axis=0) + embedding
            inverse = 1 / r
            stiffness = bond_stiffness(dphi, ddphi, dpsi, ddpsi, first, inverse)
            self.transverse[:, s], self.axial[:, s] = stiffness
            np.multiply(g, inverse, out=self.direction[..., s])

    @property
    def tension(self) -> Array:
        """`dV/d|g|`, (k, n)."""
        return self.transverse * self.length

    def forces(self) -> Array:
        """`dV/dg`, (m, k, n)."""
        return self.tension * self.direction

    def apply(self, dg: Array) -> Array:
        """The Hessian applied to `dg` (m, k, n), which is overwritten."""
        stretch = np.einsum("ikn,ikn->kn", self.direction, dg)
        density = self.curvature * np.einsum("kn,kn->n", self.slope, stretch)
        stretch *= self.axial
        stretch += self.slope * density
        dg *= self.transverse
        dg += self.direction * stretch
        return dg

    def moduli(self, vectors: Array) -> Array:
        """`d2V / dF_ia dF_jb`, (m, d, m, d, n), for `dg_k = dF vectors_k`; `vectors` is (k, d)."""
        m, (k, d) = len(self.direction), vectors.shape
        dyads = (vectors[:, :, None] * vectors[:, None, :]).reshape(k, d * d).T
        density = vectors.T @ (self.slope * self.direction)
        result = np.einsum("ian,jbn->iajbn", density * self.curvature, density)
        for i in range(m):
            pull = self.axial * self.direction[i]
            for j in range(i + 1):
                stiffness = pull * self.direction[j] + (self.transverse if i == j else 0.0)
                block = (dyads @ stiffness).reshape(d, d, -1)
                result[i, :, j] += block
                if i != j:
                    result[j, :, i] += block
        return result

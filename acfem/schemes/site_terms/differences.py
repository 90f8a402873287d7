"""Differences of a field along bonds, and the stress that does the work of forces on them."""

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array, ranked
from acfem.atomistics import keys
from acfem.atomistics.lattice import nearest
from acfem.atomistics.neighbours import Neighbours
from acfem.meshing.spaces.bond_stress import lattice_stress, segment_stress
from acfem.meshing.spaces.space import Space


class Differences:
    """`D u = u(end) - u(start)` for a list of neighbours, and its transpose.

    `sampling` gives the values at the neighbours' points from those at the nodes.
    """

    def __init__(self, space: Space, neighbours: Neighbours, sampling: sparse.csr_matrix) -> None:
        self.space, self.neighbours, self.sampling = space, neighbours, sampling
        self._spreading = self.sampling.T

    def __call__(self, u: Array) -> Array:
        """The differences (m, K, n) of the field `u` (nodes, m) along `K` bonds of `n` sites."""
        values = np.ascontiguousarray((self.sampling @ u).T)
        result = values.take(self.neighbours.end, axis=1)
        result -= values.take(self.neighbours.start, axis=1)[:, None]
        return result

    def transposed(self, forces: Array) -> Array:
        """Nodal forces (nodes, m) from bond `forces` (m, K, n)."""
        start, end, size = self.neighbours.start, self.neighbours.end, len(self.neighbours.x)
        total = np.column_stack([np.bincount(end.ravel(), f.ravel(), size) for f in forces])
        total[start] -= forces.sum(axis=1).T
        return self._spreading @ total

    def matrix(self) -> sparse.csr_matrix:
        """`D` as a scalar matrix (K n, nodes), whose row `k n + l` is bond `k` of site `l`."""
        end = self.neighbours.end
        start = np.broadcast_to(self.neighbours.start, end.shape)
        return self.sampling[end.ravel()] - self.sampling[start.ravel()]

    def stress(self, forces: Array) -> Array:
        """The stress (m, d, elements, 1) that does the work of the bond `forces`."""
        x, start, end, offsets = self.neighbours
        if offsets is not None:
            sites = keys.encode(nearest(self.space.lattice, x[start])[0])
            return lattice_stress(self.space, sites, offsets, forces)[..., None]
        bond, site = np.nonzero((end != start) & forces.any(axis=0))
        one, other = start[site], end[bond, site]
        # Both atoms of a pair list it, and two columns have several bonds: one segment serves all.
        pairs = np.minimum(one, other) * len(x) + np.maximum(one, other)
        pairs, index, _ = ranked(pairs)
        directed = forces[:, bond, site] * np.sign(other - one)
        total = np.array([np.bincount(index, f, len(pairs)) for f in directed], dtype=float)
        return segment_stress(self.space, x[pairs // len(x)], x[pairs % len(x)], total)[..., None]

"""The sums over bonds of `uniform_strain.py` as a compiled loop, for a tabulated potential.

It takes a small batch of quadrature points at a time, and keeps nothing for each bond.
"""

from functools import partial

import numpy as np

from acfem import compiled, threads
from acfem.arrays import Array
from acfem.atomistics.potentials.compiled_site import (
    AXIAL,
    BATCH,
    CURVATURE,
    ENERGY,
    SLOPE,
    TRANSVERSE,
    batch_arrays,
    copy,
    site_energies,
)
from acfem.atomistics.potentials.tabulated import PackedTables


class CompiledSums:
    """The site energy and its derivatives under each `B + total`, where `total` is (m, d, n).

    The site is of the `species`. Its `bonds` (p, k, 1) under `B` each count twice, and `vectors`
    (k, d) are their reference vectors on the mesh. The moduli take a second pass over the bonds,
    unless the first is made `with_moduli`.
    """

    def __init__(
        self,
        tables: PackedTables,
        species: int,
        bonds: Array,
        vectors: Array,
        total: Array,
        with_moduli: bool,
    ) -> None:
        self.total = np.ascontiguousarray(total, float)
        base = np.pad(bonds[..., 0].T, ((0, 0), (3 - len(bonds), 0)))
        padded = np.pad(vectors, ((0, 0), (0, 3 - vectors.shape[1])))
        self._bonds = len(base) * total.shape[2]
        arrays = np.ascontiguousarray(base), np.ascontiguousarray(padded), self.total
        self._sum = partial(_sum_bonds, tables, species, *arrays)
        self.energy, self.stress = np.empty(total.shape[2]), np.empty(total.shape)
        m, d, n = total.shape
        self._moduli = np.empty((m, d, m, d, n * with_moduli))
        self._run(self._moduli)

    def moduli(self) -> Array:
        """`d2V / dF2`, (m, d, m, d, n)."""
        if self._moduli.size == 0:
            self._moduli = np.empty((*self._moduli.shape[:4], len(self.energy)))
            self._run(self._moduli)
        return self._moduli

    def _run(self, moduli: Array) -> None:
        run = partial(self._sum, self.energy, self.stress, moduli)
        pieces = threads.pieces(len(self.energy), self._bonds)
        threads.side_by_side([partial(run, *piece) for piece in pieces])


@compiled.loop
def _sum_bonds(
    tables: PackedTables,
    species: int,
    base: Array,
    vectors: Array,
    total: Array,
    energy: Array,
    stress: Array,
    moduli: Array,
    first: int,
    last: int,
) -> None:
    """Fill `energy`, `stress` and `moduli` (m, d, m, d, n or 0) at the points `first:last`.

    All vectors have three components, of which the displacement moves the last `m`.
    """
    m, d, count = len(total), total.shape[1], len(base)
    bonds, others, own, sites, work = batch_arrays(count)
    others[:], own[:] = species, species
    H, P, C = np.zeros((3, 3, BATCH)), np.empty((3, 3, BATCH)), np.empty((3, 3, 3, 3, BATCH))
    for start in range(first, last, BATCH):
        size = min(BATCH, last - start)
        for i, a in np.ndindex(m, d):
            copy(total[i, a, start:], H[3 - m + i, a], size)
        for k, i in np.ndindex(count, 3):
            g, x, y, z = base[k, i], vectors[k, 0], vectors[k, 1], vectors[k, 2]
            for n in range(BATCH):
                bonds[k, i, n] = g + (H[i, 0, n] * x + H[i, 1, n] * y + H[i, 2, n] * z)
        site_energies(tables, count, 2.0, bonds, others, own, sites, work)
        copy(sites[ENERGY], energy[start:], size)
        _virial(bonds, TRANSVERSE, vectors, P)
        for i, a in np.ndindex(m, d):
            copy(P[3 - m + i, a], stress[i, a, start:], size)
        if moduli.size == 0:
            continue
        _virial(bonds, SLOPE, vectors, P)
        _springs(bonds, vectors, d, C)
        for i, a, j, b in np.ndindex(m, d, m, d):
            row, column = 3 - m + i, 3 - m + j
            springs = C[min(row, column), max(row, column), min(a, b), max(a, b)]
            one, other, result = P[row, a], P[column, b], moduli[i, a, j, b, start:]
            for n in range(size):
                result[n] = springs[n] + sites[CURVATURE, n] * one[n] * other[n]


@compiled.formula
def _virial(bonds: Array, factor: int, vectors: Array, P: Array) -> None:
    """Set `P_ia = sum_k c_k g_ki R_ka`, where `c` is the row `factor` of the `bonds`."""
    P[:] = 0.0
    for k, i in np.ndindex(len(bonds), 3):
        x, y, z = vectors[k, 0], vectors[k, 1], vectors[k, 2]
        for n in range(BATCH):
            force = bonds[k, factor, n] * bonds[k, i, n]
            P[i, 0, n] += force * x
            P[i, 1, n] += force * y
            P[i, 2, n] += force * z


@compiled.formula
def _springs(bonds: Array, vectors: Array, d: int, C: Array) -> None:
    """Set `C_ijab = sum_k (transverse delta_ij + axial g_i g_j) R_a R_b`, for `i <= j, a <= b`."""
    C[:] = 0.0
    for k, i, j in np.ndindex(len(bonds), 3, 3):
        if i > j:
            continue
        x, y, z, delta = vectors[k, 0], vectors[k, 1], vectors[k, 2], 1.0 if i == j else 0.0
        for n in range(BATCH):
            spring = bonds[k, AXIAL, n] * bonds[k, i, n] * bonds[k, j, n]
            spring += delta * bonds[k, TRANSVERSE, n]
            C[i, j, 0, 0, n] += spring * (x * x)
            C[i, j, 0, 1, n] += spring * (x * y)
            C[i, j, 1, 1, n] += spring * (y * y)
            if d == 3:
                C[i, j, 0, 2, n] += spring * (x * z)
                C[i, j, 1, 2, n] += spring * (y * z)
                C[i, j, 2, 2, n] += spring * (z * z)

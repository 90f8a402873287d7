"""The site energy of a tabulated potential, for compiled loops.

It is what `SiteEnergy` does in NumPy, with the same formulas. It takes a batch of sites, and each
inner loop runs over these, so that the processor works on several at a time. The bonds of a batch
are an array (k, 8, BATCH). The first three rows of a bond hold its vector `g`, and the next three
the numbers with which the derivatives of the site energy are::

    dV / dg_k       = transverse_k g_k,
    d2V / dg_k dg_l = delta_kl (transverse_k I + axial_k g_k g_k)
                      + curvature (slope_k g_k) (slope_l g_l).

So `axial` is that of `SiteEnergy` over `|g|^2`, and `slope` is its one over `|g|`.
"""

import numpy as np

from acfem.arrays import Array
from acfem.compiled import formula
from .kernel import bond_stiffness
from .tabulated import PackedTables, cubic_jet, divided_jet, interval

BATCH = 48
"""The sites of a batch. With 80 bonds each they take 250 kB, which stays in the cache."""
TRANSVERSE, AXIAL, SLOPE = 3, 4, 5
"""The rows of a bond that follow its vector. Two more are for `site_energies` alone."""
ENERGY, DENSITY, CURVATURE = 0, 1, 2
"""The rows of the results for the sites."""


@formula
def batch_arrays(count: int) -> tuple[Array, Array, Array, Array, Array]:
    """The last five arguments of `site_energies`, for sites with up to `count` bonds."""
    bonds, sites, work = np.zeros((count, 8, BATCH)), np.zeros((4, BATCH)), np.zeros((10, BATCH))
    return bonds, np.zeros((count, BATCH), np.int32), np.zeros(BATCH, np.int32), sites, work


@formula
def site_energies(
    tables: PackedTables,
    count: int,
    times: float,
    bonds: Array,
    others: Array,
    own: Array,
    sites: Array,
    work: Array,
) -> None:
    """Complete the first `count` of the `bonds` from their vectors, and fill in the `sites`.

    The sites have the species `own` (BATCH,) and their neighbours the `others` (k, BATCH). Each
    bond counts so many `times`. `work` is overwritten.
    """
    species, rows = tables.bonds.shape[1:3]
    cubics = tables.bonds.reshape(-1, 8)
    for n in range(BATCH):
        sites[ENERGY, n], sites[DENSITY, n] = 0.0, 0.0
    for k in range(count):
        for n in range(BATCH):
            r = np.sqrt(bonds[k, 0, n] ** 2 + bonds[k, 1, n] ** 2 + bonds[k, 2, n] ** 2)
            row, work[8, n] = interval(r, tables.step, rows - 2)
            first_row = float(np.int32(own[n] * species + others[k, n])) * rows
            work[9, n] = first_row + (rows - 1 if r >= tables.cutoff else row)
            bonds[k, 7, n] = 1 / r
        for n in range(BATCH):
            place = np.uint32(work[9, n])
            for power in range(8):
                work[power, n] = cubics[place, power]
        for n in range(BATCH):
            value, first, second = cubic_jet(
                work[0, n], work[1, n], work[2, n], work[3, n], work[8, n]
            )
            phi, dphi, ddphi = divided_jet(value, first, second, bonds[k, 7, n])
            psi, dpsi, ddpsi = cubic_jet(work[4, n], work[5, n], work[6, n], work[7, n], work[8, n])
            sites[ENERGY, n] += times * phi
            sites[DENSITY, n] += times * psi
            bonds[k, 3, n], bonds[k, 4, n], bonds[k, 5, n], bonds[k, 6, n] = (
                dphi,
                ddphi,
                dpsi,
                ddpsi,
            )
    for n in range(BATCH):
        rho, last = sites[DENSITY, n], tables.embeddings.shape[1] - 2
        row, t = interval(rho, tables.density_step, last)
        c = tables.embeddings[own[n], int(row)]
        t += max(rho - tables.linear_from[own[n]], 0.0)
        embedding, sites[3, n], sites[CURVATURE, n] = cubic_jet(c[0], c[1], c[2], c[3], t)
        sites[ENERGY, n] += embedding
    for k in range(count):
        for n in range(BATCH):
            dphi, ddphi, dpsi, ddpsi = (
                bonds[k, 3, n],
                bonds[k, 4, n],
                bonds[k, 5, n],
                bonds[k, 6, n],
            )
            inverse = bonds[k, 7, n]
            transverse, axial = bond_stiffness(dphi, ddphi, dpsi, ddpsi, sites[3, n], inverse)
            bonds[k, TRANSVERSE, n] = times * transverse
            bonds[k, AXIAL, n] = times * axial * inverse**2
            bonds[k, SLOPE, n] = times * dpsi * inverse


@formula
def copy(source: Array, target: Array, count: int) -> None:
    """Copy `count` entries. Numba compiles this much faster than an assignment to a slice."""
    for n in range(count):
        target[n] = source[n]

"""The centrosymmetry parameter of Kelchner, Plimpton and Hamilton.

Of the `N (N - 1) / 2` pairs of an atom's `N` nearest neighbours, it sums `|g_i + g_j|^2` over the
`N / 2` with the least. A uniform strain leaves it zero; cores, faults and surfaces do not.
HCP and diamond have no such symmetry, and so a constant value at rest.
"""

import numpy as np

from acfem.arrays import Array, in_rows
from acfem.atomistics.crystals.host import HostCrystal

SHELL_LENGTH_RATIO = 1.05
"""Reference bonds whose lengths differ by less than this factor belong to one shell. It lets a
lattice be slightly distorted, and is well below 1.155, the ratio of the first two shells of BCC."""


def shell_size(host: HostCrystal) -> int:
    """The number `N` of neighbours that count: 12 for FCC, 8 for BCC, 6 if triangular.

    They fill the fewest whole shells that have at least two bonds for each dimension. With a basis
    they are those of its first atom, and the four of diamond are enough.
    """
    bonds, least = host.reference_bonds, 2 * len(host.B)
    if host.basis_species:
        cells = np.vstack([np.zeros(3), bonds])
        bonds, least = in_rows(cells[:, None] + host.atomic_lattice.offsets)[1:], 4
    length = np.sort(np.linalg.norm(bonds, axis=1))
    ends = 1 + np.flatnonzero(length[1:] > SHELL_LENGTH_RATIO * length[:-1])
    return int(ends[ends >= least].min(initial=len(length)))


def centrosymmetry(bonds: Array, present: Array, size: int) -> Array:
    """The parameter (n,) with `N = size`, from the deformed `bonds` (p, k, n) that are `present`.

    If an atom lists fewer than `N`, the rest count as zero vectors.
    """
    squares = np.where(present, np.einsum("ikn,ikn->kn", bonds, bonds), np.inf)
    nearest = np.argpartition(squares, size - 1, axis=0)[None, :size]
    g = np.take_along_axis(bonds * present, nearest, axis=1)
    i, j = np.triu_indices(size, 1)
    pairs = sum((part[i] + part[j]) ** 2 for part in g)
    return np.sort(pairs, axis=0)[: size // 2].sum(axis=0)

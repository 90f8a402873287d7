"""The relaxation of one flat surface of a 2D or plane-strain crystal.

A surface along a primitive lattice vector has one column a period in each row, so the half space is
a chain of rows with one displacement each. The outer rows relax, and the deep ones are held.
"""

from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import nearest
from acfem.atomistics.potentials.kernel import BondSpecies, SiteEnergy
from acfem.solvers.linear import Metric, factorise
from acfem.solvers.newton import Tolerance, minimise
from acfem.solvers.terms import TermState

RELAXED_DEPTH = 3.0
"""The depth down to which the rows relax, in interaction ranges. Only those within one range have
lost bonds, and only those within two feel a force before they relax. Below them the relaxation
decays exponentially, for which the third range leaves space."""


class RelaxedSurface(NamedTuple):
    """A relaxed flat surface. Energies are per length, and in excess of the perfect crystal's.

    `cleaving` is the energy before the atoms move, and `relaxation` its change as the rows shift by
    `u` (rows, m), the outermost first. `tension` (m,) is `d energy / d(du/ds)`, with the arc length
    `s`. Its part along the surface is spread over the outer rows; `moment` is that part times its
    mean depth, which counts from half a row outside the first. With a basis `u` has the further
    columns of `Faces.shifts`.
    """

    cleaving: float
    relaxation: float
    u: Array
    tension: Array
    moment: float


class RowChain:
    """The rows of the `host` under the surface along the primitive lattice vector `period` (2,),
    which has the crystal on its left.

    The rows are `row` apart, and the outer `free` ones may move. Each of the `k` bonds of a site
    leads `inward` (k,) by so many rows. The rows `start` (n,) feel the moving ones, and have the
    bonds that are `present` (k, n). The sparse matrix `differences` (k n, free) takes the rows'
    shifts to the changes of those bonds.
    """

    def __init__(self, host: HostCrystal, period: Array) -> None:
        lattice, self.host = host.lattice, host
        (p, q), bonds = nearest(lattice, period)[0], nearest(lattice, host.vectors)[0]
        self.inward = np.sign(np.linalg.det(lattice.cell)).astype(int) * (bonds @ [-q, p])
        self.row = lattice.volume / float(np.linalg.norm(period))
        self.free = int(np.ceil(RELAXED_DEPTH * host.reach / self.row))
        start = self.start = np.arange(self.free + self.inward.max())
        self.present = start + self.inward[:, None] >= 0
        end = np.where(self.present, start + self.inward[:, None], start)
        pick = sparse.eye(end.max() + 1, self.free, format="csr")
        self.differences = pick[end.ravel()] - pick[np.broadcast_to(start, end.shape).ravel()]

    def metric(self, springs: Array) -> Metric:
        """The metric of the chain whose bonds have the stiffnesses `springs` (k,)."""
        differences, host = self.differences, self.host
        matrix = differences.T @ sparse.diags(np.repeat(springs, len(self.start))) @ differences

        def strain(v: Array) -> float:
            return float(np.abs(differences @ v).max()) / host.atomic_lattice.spacing

        diagonal = np.repeat(matrix.diagonal()[:, None], host.components, axis=1)
        return Metric(factorise(matrix), np.arange(self.free), diagonal, strain, lambda v: v)

    def tolerance(self, tested: bool = True) -> Tolerance:
        """The stiffness is a difference of two solves, so each needs many digits where it can."""
        unit = self.host.atomic_lattice.spacing * np.sqrt(self.host.modulus)
        return Tolerance(1e-8 * unit, 1e-2 * unit, tested)


def relax_surface(host: HostCrystal, period: Array) -> RelaxedSurface:
    """Relax the surface of a pair functional along the `period` of a `RowChain`."""
    chain, length = RowChain(host, period), float(np.linalg.norm(period))
    chain_at = partial(_ChainState, host, host.chemistry(chain.present), chain.differences)
    metric = chain.metric(np.abs(host.site.axial + host.site.transverse) / host.components)
    rest = np.zeros((chain.free, host.components))
    u, _ = minimise(chain_at, rest, metric, chain.tolerance())

    cleaved, relaxed = chain_at(rest), chain_at(u)
    forces = relaxed.sites.forces() - host.site.forces()
    tensions = forces * (host.vectors @ period)[:, None] / length**2
    along = host.B[:, :2] @ period / length
    depths = chain.row * (chain.start + (1 + chain.inward[:, None]) / 2)
    moment = np.einsum("m,mkn,kn", along, tensions, depths)
    energies = cleaved.energy / length, (relaxed.energy - cleaved.energy) / length
    return RelaxedSurface(*energies, u, tensions.sum(axis=(1, 2)), float(moment))


class _ChainState(TermState):
    """The energy of the chain with the rows' shifts `u` (rows, m), and its derivatives.

    The sparse matrix `differences` (bonds, rows) takes the shifts to the changes of the bonds.
    """

    def __init__(self, host: HostCrystal, species: BondSpecies, differences: Any, u: Array) -> None:
        self.host, self.differences = host, differences
        self.sites = SiteEnergy(species, host.bonds, self._bonds(u))

    def _bonds(self, u: Array) -> Array:
        return (self.differences @ u).T.reshape(u.shape[1], len(self.host.vectors), -1)

    def _row_forces(self, forces: Array) -> Array:
        return self.differences.T @ forces.reshape(len(forces), -1).T

    @cached_property
    def energy(self) -> float:
        return float(np.sum(self.sites.energy - self.host.site.energy))

    @cached_property
    def gradient(self) -> Array:
        return self._row_forces(self.sites.forces())

    def apply(self, v: Array) -> Array:
        return self._row_forces(self.sites.apply(self._bonds(v)))

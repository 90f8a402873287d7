"""What is computed from bonds for a pair functional, from the totals of a cluster for an engine.

That is the energy of the defects before they relax, their dipole tensor, and the virial and the
centrosymmetry of each atom.
"""

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.errors import InputError
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.engine_terms.basis_cluster import cluster_of
from acfem.schemes.engine_terms.cluster import Cluster
from .centrosymmetry import centrosymmetry, shell_size


def point_defect_energy(discrete: DiscreteSetup) -> float:
    """What the point defects add to the energy at `u = 0`, less that of as many host atoms.

    It is the difference of two clusters with the same edge, so it needs no energy of single atoms.
    """
    host, affected = discrete.host, discrete.defects.affected(discrete.host)
    if len(affected) == 0:
        return 0.0
    clusters = (cluster_of(each, affected, ranges=1) for each in (discrete, discrete.perfect))
    defective, perfect = (
        each.rest_energy() - len(each.species) * _per_atom(host) for each in clusters
    )
    return defective - perfect


def _per_atom(host: HostCrystal) -> float:
    """The mean energy of the host's atoms."""
    return host.energy / len(host.species)


def excess_of_sites(discrete: DiscreteSetup, sites: Array, weights: Array | float) -> float:
    """`sum_l weights_l (V_l - V)` at `u = 0` over the `sites`, with the host's site energy `V`."""
    if len(sites) == 0:
        return 0.0
    cluster = cluster_of(discrete, sites, ranges=1)
    energies = cluster.evaluate(cluster.rest, detailed=True).site_energies
    if energies is None:
        raise InputError(
            "the formation energy of surfaces or of a dipole of dislocations needs the energies "
            "of single atoms, which this potential does not give; use solution.energy"
        )
    return float(cluster.spread(sites, weights) @ (energies - _per_atom(discrete.host)))


def excess_virial(discrete: DiscreteSetup, sites: Array, weights: Array, u: Array) -> Array:
    """The sum in the dipole tensor, for the atoms at `sites` with their `weights`.

    The cluster takes `w = weights u`, which vanishes in its buffer, so that its edge adds nothing
    and the linear part of the virial sums to zero. The continuum adds what `u` has and `w` lacks.
    """
    host, share = discrete.host, discrete.nodal(sites, weights)
    w, total = discrete.space.tied(share[:, None] * u), np.zeros((3, 3))
    for sign, setup in (1, discrete), (-1, discrete.perfect):
        cluster = cluster_of(setup, sites)
        y = cluster.positions(w) if sign > 0 else cluster.rest
        result = cluster.evaluate(y, detailed=True)
        total += sign * (result.virial - result.gradient.T @ (y - cluster.rest))
    continuum = discrete.continuum(1.0 * (discrete.space.mean(share) < 1))

    def piola(strain: Array) -> Array:
        """`dV/dF B'`, (n, 3, 3)."""
        F = host.B + np.pad(strain, ((0, 0), (0, 3 - strain.shape[1]), (0, 0))).transpose(2, 0, 1)
        return continuum.uniform.virial(F) @ np.linalg.inv(F).swapaxes(1, 2) @ host.B.T

    # The linear parts cancel, since `u - w` vanishes on both sides of these elements.
    difference = piola(continuum.gradient(u)) - piola(continuum.gradient(w))
    return total + np.tensordot(continuum.measure, difference, 1)


def atomic_measures(discrete: DiscreteSetup, atoms: Array, u: Array) -> tuple[Array | None, Array]:
    """The virial (n, 3, 3) and the centrosymmetry (n,) at the nodes `atoms`.

    The virial is None if the engine gives none for single atoms.
    """
    if len(atoms) == 0:
        return None, np.zeros(0)
    cluster = cluster_at(discrete, atoms)
    virials, count = cluster.site_virials(u), cluster.on_sites(np.ones(len(cluster.species)))
    symmetry = cluster.at_nodes(cluster.on_sites(symmetry_of(cluster, u)) / count)
    return None if virials is None else virials[atoms], symmetry[atoms]


def cluster_at(discrete: DiscreteSetup, nodes: Array) -> Cluster:
    """The cluster of the sites among the `nodes`."""
    return cluster_of(discrete, discrete.space.sites[np.isin(discrete.space.site_nodes, nodes)])


def symmetry_of(cluster: Cluster, u: Array) -> Array:
    """The centrosymmetry (atoms,) of the atoms of the `cluster` at the field `u`."""
    host, size = cluster.host, shell_size(cluster.host)
    i, _, bonds = host.near_pairs(cluster.positions(u), host.potential.reach)
    order = np.lexsort([np.linalg.norm(bonds, axis=1), i])
    i, bonds = i[order], bonds[order]
    rank = np.arange(len(i)) - np.searchsorted(i, i)
    nearest, kept = np.zeros((3, size, len(cluster.species))), rank < size
    nearest[:, rank[kept], i[kept]] = bonds[kept].T
    return centrosymmetry(nearest, np.abs(nearest).sum(axis=0) > 0, size)

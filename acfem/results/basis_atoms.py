"""The atoms of a basis as points of their own in an export, after the nodes of the mesh.

An atom has its own displacement, species, energy and centrosymmetry. Its other fields, such as the
stress, are those of its cell's node.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.io.exports.grid import Grid
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.engine_terms.basis_cluster import cluster_of
from acfem.schemes.engine_terms.cluster import Cluster
from .engine_results import symmetry_of


def weighted_atoms(discrete: DiscreteSetup) -> tuple[Cluster, Array]:
    """A cluster about the model's atoms, and which of its own atoms those are."""
    cluster = cluster_of(discrete, discrete.layout.sites, 1)
    return cluster, np.flatnonzero(_nodes_of(cluster) >= 0)


def _nodes_of(cluster: Cluster) -> Array:
    """The node (atoms,) of each of the model's atoms, be it clamped or free; else -1."""
    space, own = cluster.discrete.space, keys.contains(cluster.discrete.layout.sites, cluster.sites)
    nodes = np.r_[np.where(own, space.nodes_at(cluster.sites), -1), space.extra_nodes]
    return nodes[cluster.owners]


def with_basis_atoms(grid: Grid, discrete: DiscreteSetup, u: Array) -> Grid:
    """The `grid` of the field `u`, with a point for each atom in place of one for each cell."""
    host, dim = discrete.host, discrete.space.dim
    data = dict(grid.point_data)
    data["site_energy"] = data["site_energy"] / len(host.species)
    if len(grid.atoms) == 0:
        return replace(grid, point_data=data)
    cluster, chosen = weighted_atoms(discrete)
    y, nodes = cluster.positions(u), _nodes_of(cluster)[chosen]
    x, energies = cluster.reference[chosen], cluster.evaluate(y, detailed=True).site_energies
    # As at a node, the total displacement is that of the atom's image in the plane z = 0.
    total = y[chosen] - np.pad(x[:, :dim], ((0, 0), (0, 3 - dim))) - x[:, dim:] @ host.B.T[dim:]
    own = {
        "displacement": (y - cluster.rest)[chosen],
        "total_displacement": total,
        "species": cluster.species[chosen],
        "site_energy": np.full(len(x), np.nan) if energies is None else energies[chosen],
        "centrosymmetry": symmetry_of(cluster, u)[chosen],
    }
    data = {name: np.concatenate([v, own.get(name, v[nodes])]) for name, v in data.items()}
    points = np.vstack([grid.points, x[:, :dim]])
    return replace(
        grid, points=points, atoms=np.arange(len(grid.points), len(points)), point_data=data
    )

"""Take the net force and moment out of the blended forces of an engine, as a body needs it.

Where the blend cuts through a part, the atoms pass one force through it and the elements a slightly
different one. Blended forces turn that difference into a load, under which a slender part bends.
It is measured for each connected piece of the blend, and taken off there.

The forces `g_a` of the cluster alone have no sum and no moment, and neither have the forces `g_c`
of the elements around one piece. So the load `sum chi g_a + (1 - chi) g_c` on a piece and what it
encloses is `-sum (1 - chi) g_a + chi g_c`, which has terms only in that piece and its buffer.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.schemes.balanced_dead_load import (
    SUPPORT_CORRECTION_WEIGHT,
    least_forces,
    linked_labels,
    moments_about_z,
)
from .cluster import Cluster

LINKING_RANGES = 1.5
"""Pieces of the blend count as one if they are less than twice this many interaction ranges apart.
A force passes between atoms that are up to two ranges apart, and along a surface's chords."""


class Resultants:
    """The pieces of the blend of a `cluster` whose atoms have the weights `share` (nodes,).

    `labels` (nodes,) gives each node's nearest piece.
    """

    def __init__(self, cluster: Cluster, share: Array) -> None:
        discrete, space = cluster.discrete, cluster.discrete.space
        self.share, dofs = share, space.dofs.element_dofs
        reached = np.abs(space.collected(abs(cluster.sampled.matrix).T @ np.ones(len(cluster.x))))
        inside = index_mask(space.size, dofs[:, (reached > 0)[dofs].any(axis=0)])
        untied = True if space.ties is None else space.ties.diagonal() != 0
        outer = np.flatnonzero(inside & untied & (share < 1))
        gap = proximity.distance(space.x[outer], space.x[inside])
        inside[inside] = gap <= LINKING_RANGES * discrete.host.reach
        nearest = proximity.closest(space.x[outer], space.x)[1][:, 0]
        pieces = np.unique(linked_labels(space, inside)[outer], return_inverse=True)[1]
        self.labels = pieces[nearest]
        self.slipped = inside & (discrete.slip.distance(space.x) <= discrete.host.reach)
        held = discrete.supported[0].all(axis=1)
        weights = share * (1 - share) * np.where(held, SUPPORT_CORRECTION_WEIGHT, 1.0)
        self.weights = weights * untied + 1e-100 * index_mask(space.size, outer)

    def imbalance(self, cluster: Cluster, u: Array, atoms: Array, continuum: Array) -> Array:
        """The forces (nodes, m) in the blend that have the load's sum and moment on each piece.

        `atoms` and `continuum` are the `cluster`'s `g_a` and `g_c` at `u`.
        """
        discrete, beta = cluster.discrete, 1 - self.share[:, None]
        y = discrete.space.x @ discrete.host.B[:2, :2].T + u[:, :2]
        elements = -(1 - beta) * continuum
        load = elements - beta * atoms
        # Elements are strained by `u` less the relaxation of a surface, which shortens their arms.
        moments = moments_about_z(y, load) - moments_about_z(discrete.relaxed, elements)
        moments -= beta[:, 0] * (cluster.sampled.matrix.T @ cluster.couples(u))
        if len(outside := cluster.sampled.outside):  # their forces act on the boundary's nodes
            spread, result = cluster.sampled.matrix[outside], cluster.evaluate(cluster.positions(u))
            forces = cluster.site_gradient(result.gradient)[outside]
            arms = cluster.site_positions(u)[outside, :2] - spread @ y
            moments -= beta[:, 0] * (spread.T @ moments_about_z(arms, forces))
        return least_forces(load, moments, y, self.weights, self.labels, self.slipped)

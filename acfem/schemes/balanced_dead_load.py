"""Remove the net force and moment from a coupling's dead load, as a body needs it.

Blended forces are the divergence of the blended stress, plus the remainder
`(sigma^a - sigma^c) grad beta`. The stress has no net force on any part of the body, and the
remainder has. Inside the crystal the remainder is slight, but a beam bends under a millionth of the
force between two atoms, so it is dropped. It is dropped on a stepped surface too, where it is the
force of single steps. Where the blend crosses a flat surface or a held boundary it is kept: without
it neither that surface nor a uniform strain would be at rest. The net force and moment that are
then left are taken out of each connected atomistic region.

The remainder is also kept where plastic slip crosses the blend. Such a region keeps its moment,
since the elements' tractions on the two sides of that slip have one.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.continuum.cauchy_born import stress_form
from acfem.meshing.bond_footprint import footprint_radius
from acfem.meshing.spaces.space import Space
from acfem.meshing.topology import component_labels
from .discrete_setup import DiscreteSetup

SUPPORT_CORRECTION_WEIGHT = 1e12
"""How many times more of the correction a held node takes than a free one.

It applies where the blend crosses a support. Any large number does: what a support takes does not
strain the body.
"""


def balanced_load(
    discrete: DiscreteSetup, u: Array, share: Array, forces: Array, stress: Array, blended: Array
) -> Array:
    """The balanced load (nodes, m) at the displacement `u`.

    `forces` (nodes, m) is the load that gives the coupling the `blended` forces, and `stress`
    (m, 2, elements, points) the one that gives it the blended stress. `share` (nodes,) is
    `1 - beta`.
    """
    space = discrete.space
    share = np.r_[share[space.strip.anchor], share[len(space.strip.anchor) :]]
    divergence = [stress_form.assemble(space.basis, row=row) for row in stress]
    load = space.collected(np.column_stack(divergence))
    remainder = forces - load
    kept, on_supports = _at_crossings(discrete, share)
    halo = footprint_radius(space.lattice, discrete.host.offsets)
    slipped = discrete.slip.distance(space.x) <= 2 * halo
    load += remainder * (kept | slipped)[:, None]
    nodes = np.flatnonzero(load.any(axis=1))
    atoms = np.flatnonzero(share > 0)
    if len(nodes) == 0:
        return load
    distance, nearest, others = np.zeros(space.size), np.arange(space.size), share <= 0
    gaps, index = proximity.closest(space.x[atoms], space.x[others])
    distance[others], nearest[others] = gaps[:, 0], atoms[index[:, 0]]
    # The load reaches two halos: to the sites that feel an atom, and on along their bonds.
    regions = linked_labels(space, distance <= 2 * halo)[nearest[nodes]]
    y = space.x[nodes] @ discrete.host.B[:2, :2].T + u[nodes, :2]
    # The imbalance arises at nodes with a remainder that are out of equilibrium, so it goes there.
    sizes = np.linalg.norm([remainder, blended * discrete.constraints[0]], axis=2)
    weights = np.where(on_supports, SUPPORT_CORRECTION_WEIGHT * sizes[0], sizes.min(axis=0))
    own, weights = load[nodes], weights[nodes] + 1e-100
    load[nodes] -= least_forces(own, moments_about_z(y, own), y, weights, regions, slipped[nodes])
    return load


def _at_crossings(discrete: DiscreteSetup, share: Array) -> tuple[Array, Array]:
    """Two masks (nodes,) of the places where the blend crosses a flat surface or a held boundary.

    The first marks the nodes that feel `share` (nodes,) change along such a boundary. The second
    marks those among them that a support holds.
    """
    space, boundary = discrete.space, discrete.space.strip.boundary
    changes = np.flatnonzero(np.diff(share[boundary.edges])[:, 0])
    if len(changes) == 0:
        return np.zeros(space.size, bool), np.zeros(space.size, bool)
    distance, nearest = proximity.closest(space.x[boundary.edges[changes].ravel()], space.x)
    near = distance[:, 0] <= 2 * footprint_radius(space.lattice, discrete.host.offsets)
    # The chords of a surface carry its forces further along the boundary.
    surface = np.zeros(space.size)
    surface[space.facet_nodes(boundary.facets[boundary.open])] = 1.0
    near |= (surface if space.ties is None else abs(space.ties).T @ surface) > 0
    edge = changes[nearest[:, 0] // 2]
    near &= ~discrete.surroundings.stepped_lines[boundary.lines[edge]]
    return near, near & ~boundary.open[edge] & discrete.supported[0].all(axis=1)


def linked_labels(space: Space, chosen: Array) -> Array:
    """A label (nodes,) that the `chosen` nodes (a mask) share if elements link them."""
    nodes = space.dofs.element_dofs
    nodes = nodes[:, chosen[nodes].any(axis=0)]
    ends = nodes[np.array(np.triu_indices(len(nodes), 1))].reshape(2, -1)
    return component_labels(space.size, *ends[:, chosen[ends].all(axis=0)])


def moments_about_z(arms: Array, forces: Array) -> Array:
    """The moments (n,) of the `forces` (n, m) with the `arms` (n, 2 or more)."""
    return arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]


def least_forces(
    forces: Array, moments: Array, y: Array, weights: Array, labels: Array, slipped: Array
) -> Array:
    """Forces (n, m) at the points `y` (n, 2) whose resultants are those given, for each label.

    Those are the sums of the `forces` (n, m) and of the `moments` (n,) about the origin. The result
    is the least one in the norm `sum |force|^2 / weights`. A label with a point among the `slipped`
    (a mask) gets the sum alone.
    """

    def sums(values: Array) -> Array:
        return np.column_stack([np.bincount(labels, column)[labels] for column in values.T])

    shares = weights[:, None] / sums(weights[:, None])
    centre = sums(shares * y)
    turn = np.pad((y - centre)[:, ::-1] * [-1, 1], ((0, 0), (0, forces.shape[1] - 2)))
    moment = sums((moments - moments_about_z(centre, forces))[:, None])
    moment *= sums(1.0 * slipped[:, None]) == 0
    inertia = sums(shares * turn**2).sum(axis=1, keepdims=True)
    return shares * (sums(forces) + moment / (inertia + 1e-300) * turn)

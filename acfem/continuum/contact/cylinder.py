"""The contact of an `Indenter` with atoms and with elements, and the mesh that resolves it.

Where the boundary has atoms, they are the points of the penalty. Elsewhere its nodes are, each
moved to where the outermost atoms lie and weighted by their number.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.surfaces.faces import Faces
from acfem.continuum.conditions.narrow_loads import LOAD_BISECTION_ROUNDS, Field
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.spaces.space import Space
from .indenter import Indenter, lines_of, nearest_point
from .penalty import (
    Contact,
    Overlap,
    hard_stiffness,
    nodal_rule,
    site_length,
    springs,
)

CONTACT_FACETS = 32
"""The least number of facets across a contact, unless they are as short as the lattice allows.

The nodes of quadratic elements are then about 3% of the half-width apart, or less, which is the
accuracy of the width. A third as many would do for the force.
"""
APPROACH_STIFFNESS = 1e-3
"""The spring by which the metric holds a body at each indenter, over the host's modulus.

A bar that rests on rollers needs it while one of them does not touch. It is no part of the energy,
and is about as stiff as a bar that is ten times as long as thick.
"""


@dataclass(frozen=True, eq=False)
class Cylinder(Contact):
    """A rigid cylinder of this `radius`. At `u = 0` the points lie at `arms` (n, 2) from its axis.

    `approach` is a spring at the nearest point of the boundary, as a matrix on flattened fields.
    """

    radius: float
    arms: Array
    approach: sparse.csr_matrix

    def overlap(self, moved: Array) -> Overlap:
        before, after = (np.linalg.norm(each, axis=1) for each in (self.arms, self.arms + moved))
        # This is `after - before`, without the round-off of a large radius.
        change = np.sum((2 * self.arms + moved) * moved, axis=1) / (before + after + 1e-300)
        after = np.maximum(after, 1e-9 * self.radius)
        return Overlap(
            self.radius - before - change, (self.arms + moved) / after[:, None], 1 / after
        )

    def least_stiffness(self, m: int) -> sparse.csr_matrix:
        return self.approach


def cylinder_term(
    indenter: Indenter, space: Space, host: HostCrystal, faces: Faces | None, vacant: Array
) -> Cylinder:
    """The term of the `indenter` on the `space` of a body, whose nodes `vacant` have no atom.

    The atoms of a basis keep their places in the cell, which takes the force as a whole.
    """
    body, boundary, B = space.domain, space.strip.boundary, host.B[:2, :2]
    assert isinstance(body, BodyDomain)
    chosen = np.flatnonzero(lines_of(indenter, body)[boundary.lines])
    nodes, lengths = nodal_rule(space, boundary.facets[chosen])
    lines = np.broadcast_to(boundary.lines[chosen], nodes.shape)
    followers = index_mask(space.size, np.r_[space.strip.tied, boundary.atoms])
    own = ~(followers | space.edges.tied)[nodes]
    nodes, lengths, lines = nodes[own], lengths[own], lines[own]
    y = space.x[nodes] @ B.T + outermost_offsets(body, host, faces)[lines]
    per_length = np.full(len(body.outline.open), 1 / site_length(host))
    if faces is not None:
        per_length = np.where(faces.row > 0, faces.row / host.lattice.volume, per_length)
    k, point = indenter.stiffness or hard_stiffness(host), nearest_point(indenter, body, host.B)
    atoms, cell = np.setdiff1d(boundary.atoms, vacant), _cell_offsets(host)
    y = np.vstack([y, ((space.x[atoms] @ B.T)[:, None] + cell).reshape(-1, 2)])
    count = np.r_[lengths * per_length[lines], np.ones(len(atoms) * len(cell))]
    lengths = np.r_[lengths, np.full(len(atoms) * len(cell), 1 / per_length[point.line])]
    nodes = np.r_[nodes, atoms.repeat(len(cell))]
    matrix = sparse.identity(space.size, format="csr")[nodes]
    nearest = space.sampling(point.x[None], (point.x - body.outline.tolerance * point.normal)[None])
    soft = np.array([APPROACH_STIFFNESS * host.modulus])
    approach = springs(nearest[0], point.normal[None], soft, host.components)
    arms = y - indenter.centre
    return Cylinder(
        matrix, k * count, nodes, lengths, host.modulus, indenter.radius, arms, approach
    )


def outermost_offsets(body: BodyDomain, host: HostCrystal, faces: Faces | None) -> Array:
    """The vectors (lines, 2) from each line of the outline to the outermost atoms, once relaxed.

    They are zero unless the line is a `Surface`. The steps of one across the rows reach up to it.
    """
    outline = body.outline
    if faces is None:
        return np.zeros(outline.normal.shape)
    cell = _cell_offsets(host)
    sites = (faces.layer - faces.row / 2)[:, None] * outline.normal @ host.B[:2, :2].T
    furthest = cell[(outline.normal @ cell.T).argmax(axis=1)]
    return outline.open[:, None] * (sites + furthest + faces.shift[:, :2])


def _cell_offsets(host: HostCrystal) -> Array:
    """Where (n, 2) the atoms of a cell lie against its site, in the plane and under `B`."""
    return (host.atomic_lattice.offsets @ host.B.T)[:, :2]


def coarse_contact(
    indenter: Indenter, body: BodyDomain, host: HostCrystal, faces: Faces | None, u: Field | None
) -> Array:
    """The indices of the boundary's facets that touch the `indenter` at `u`, and are too long.

    A facet touches if its chord comes within its own sagitta of the cylinder. So one that is much
    longer than the contact does, and as it is halved those beside the contact cease to.
    """
    boundary = body.boundary
    chosen = np.flatnonzero(lines_of(indenter, body)[boundary.lines])
    x, lines = body.mesh.p.T[boundary.edges[chosen].T], boundary.lines[chosen]
    y = x @ host.B[:2, :2].T + outermost_offsets(body, host, faces)[lines]
    if u is not None:
        inside = x - body.outline.tolerance * body.outline.normal[lines]
        y += u(((1 - 1e-3) * inside + 1e-3 * inside[::-1]).reshape(-1, 2))[:, :2].reshape(y.shape)
    length = np.linalg.norm(x[1] - x[0], axis=1)
    gap = proximity.from_segments(indenter.centre, y[0], y[1]) - indenter.radius
    touching = gap < np.minimum(length**2 / (8 * indenter.radius), length / 2)
    return chosen[touching & (CONTACT_FACETS * length > length[touching].sum() * (1 + 1e-9))]


def refine_for_indenter(
    indenter: Indenter, body: BodyDomain, host: HostCrystal, faces: Faces | None, u: Field | None
) -> BodyDomain:
    """The `body`, bisected until it resolves the contact at the displacement `u`, or at none."""
    for _ in range(LOAD_BISECTION_ROUNDS):
        facets = body.boundary.facets[coarse_contact(indenter, body, host, faces, u)]
        elements = np.unique(body.mesh.f2t[0, facets])
        elements = elements[body.refinable()[elements]]
        finer = body.refined(elements) if len(elements) else body
        if finer.mesh.nelements == body.mesh.nelements:
            break
        body = finer
    return body

"""The contact of a body with itself, where the faces of a slit or a notch meet.

Each node of a face is paired with the point opposite it, and the gap is measured along a fixed
normal. That makes the penalty convex. The pairs belong to one displacement, and a solve finds them
anew if the faces have slid or turned since.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np
import scipy.sparse as sparse

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.surfaces.faces import Faces
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.spaces.space import Space
from .penalty import Contact, Overlap, hard_stiffness, nodal_rule, site_length

OPPOSED_COSINE = -0.5
"""Two facets can touch if the cosine between their normals is below this. Faces that press on each
other have -1, and the two sides of a right-angled corner have 0."""
PAIRING_ERROR, PAIRING_TURN = 0.01, 0.02
"""Pairs are found anew if that would change an overlap by the first, in spacings, or turn a force
by the second, in radians. The first is the overlap of a hard contact itself."""


@dataclass(frozen=True, eq=False)
class FaceContact(Contact):
    """Pairs of a node and the point opposite, whose relative displacement is `matrix @ u`.

    At `u = 0` they overlap by `depth` (n,) along the `normal` (n, 2). `points` (n,) are sorted
    labels of the nodes, which another pairing on the same space shares.
    """

    points: Array
    normal: Array
    depth: Array
    sides = 2

    def overlap(self, moved: Array) -> Overlap:
        depth = self.depth - np.sum(self.normal * moved, axis=1)
        return Overlap(depth, self.normal, np.zeros(len(depth)))


def face_contact(
    space: Space, host: HostCrystal, faces: Faces | None, u: Array, relaxed: Array, skipped: Array
) -> FaceContact | None:
    """The contact of the faces that are near each other at the field `u`, if there are any.

    The gap does not count the `relaxed` (nodes, m) state of a surface. Two facets are not paired
    if both are `skipped` (a mask of the boundary's).
    """
    body, boundary, B = space.domain, space.strip.boundary, host.B[:2, :2]
    assert isinstance(body, BodyDomain)
    nodes, lengths = nodal_rule(space, boundary.facets)
    nodes[:2], own = boundary.edges.T, np.indices(nodes.shape)[1].ravel()
    following = sparse.identity(space.size, format="csr")
    following = following if space.load_transfer is None else space.load_transfer
    moved = (following @ space.tied(u - relaxed))[:, :2]
    y = space.x @ B.T + moved
    point, facet, along, normal = _opposite_points(space, y, nodes, np.ptp(moved, axis=0).max())
    wanted = ~(skipped[own[point]] & skipped[facet])
    point, facet, along, normal = (each[wanted] for each in (point, facet, along, normal))
    if len(point) == 0:
        return None
    bubble = along * (1 - along)
    shapes = [1 - along, along]
    shapes = shapes if space.degree == 1 else [*(shapes - 2 * bubble), 4 * bubble]
    columns, rows = np.r_[nodes.ravel()[point], nodes[:, facet].ravel()], np.arange(len(point))
    entries = (
        np.r_[np.ones(len(point)), -np.ravel(shapes)],
        (np.tile(rows, len(nodes) + 1), columns),
    )
    apart = sparse.csr_matrix(entries, (len(point), space.size))
    # The crystal ends a `layer` outside each line, but faces that are drawn apart do not overlap.
    layer = (0.0 if faces is None else faces.layer) * (body.outline.open & ~body.outline.slit)
    drawn = np.sum(apart @ space.x * body.outline.normal[boundary.lines[facet]], axis=1)
    layers = layer[boundary.lines[own[point]]] + layer[boundary.lines[facet]]
    matrix = (apart @ following).tocsr()
    gap = np.sum(normal * (apart @ space.x @ B.T - matrix @ relaxed[:, :2]), axis=1)
    depth = np.minimum(layers, np.maximum(drawn, 0)) - gap
    nodes, lengths = nodes.ravel()[point], lengths.ravel()[point]
    k = hard_stiffness(host) * lengths / site_length(host)
    return FaceContact(matrix, k, nodes, lengths, host.modulus, point, normal, depth)


def _opposite_points(
    space: Space, y: Array, nodes: Array, furthest: float
) -> tuple[Array, Array, Array, Array]:
    """The nearest point of an opposite facet, for each of the `nodes` (k, s) that has one.

    The nodes are at `y`, and are sought up to the distance `furthest`. The results are the indices
    into `nodes.ravel()`, the facets, the fractions of the way along them, and the normals (n, 2).
    Two facets are opposite if they face each other now and as drawn. The faces of a thin wall face
    away from each other.
    """
    boundary, outline = space.strip.boundary, cast(BodyDomain, space.domain).outline
    start, side = y[nodes[0]], y[nodes[1]] - y[nodes[0]]
    length = np.linalg.norm(side, axis=1) + 1e-300
    normal, drawn = side[:, ::-1] * [1, -1] / length[:, None], outline.normal[boundary.lines]
    reach = length / 2 + furthest + outline.tolerance
    facet, point = proximity.pairs(y[nodes.ravel()], start + side / 2, reach)
    own = point % len(start)
    opposed = np.sum(normal[own] * normal[facet], axis=1) < OPPOSED_COSINE
    facet, point, own = facet[opposed], point[opposed], own[opposed]
    arm = y[nodes.ravel()[point]] - start[facet]
    along = np.sum(arm * side[facet], axis=1) / length[facet] ** 2
    first, second = space.x[nodes[:2, facet]]
    between = space.x[nodes.ravel()[point]] - first - along[:, None] * (second - first)
    facing = np.sum(between * (drawn[facet] - drawn[own]), axis=1) >= -4 * outline.tolerance
    # A node in the hollow between two facets lies a little beyond both.
    beyond = np.maximum(np.abs(along - 0.5) - 0.5, 0)
    distance = np.abs(np.sum(arm * normal[facet], axis=1)) + beyond * length[facet]
    order = np.lexsort([distance, point])
    order = order[(facing & (beyond < 0.1))[order]]
    best = order[np.unique(point[order], return_index=True)[1]]
    mean = normal[facet[best]] - normal[own[best]]
    mean /= np.linalg.norm(mean, axis=1, keepdims=True)
    return point[best], facet[best], along[best], mean


def forced_overlap(pairs: FaceContact | None, held: Array, values: Array) -> float:
    """The largest overlap of the `pairs` that supports prescribe, with `values` where `held`.

    Both are (nodes, m).
    """
    if pairs is None:
        return 0.0
    freedom = np.sum(np.abs(pairs.normal) * (abs(pairs.matrix) @ ~held[:, :2]), axis=1)
    return float(
        pairs.overlap(pairs.matrix @ values[:, :2]).depth.max(where=freedom < 1e-6, initial=0)
    )


def pairs_differ(old: FaceContact | None, new: FaceContact | None, u: Array, unit: float) -> bool:
    """Whether the `new` pairs touch otherwise than the `old` at the tied field `u`.

    `unit` is the spacing of the atoms.
    """
    count = max((pairs.points[-1] + 1 for pairs in (old, new) if pairs is not None), default=0)
    depth, normal = np.zeros((2, count)), np.zeros((2, count, 2))
    for row, pairs in enumerate((old, new)):
        if pairs is not None:
            depth[row, pairs.points] = np.maximum(pairs.overlap(pairs.matrix @ u[:, :2]).depth, 0)
            normal[row, pairs.points] = pairs.normal
    turn = np.linalg.norm(normal[1] - normal[0], axis=1)[depth.all(axis=0)]
    change = np.abs(depth[1] - depth[0]).max(initial=0)
    return bool(change > PAIRING_ERROR * unit or turn.max(initial=0) > PAIRING_TURN)

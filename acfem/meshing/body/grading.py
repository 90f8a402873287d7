"""Refine a body's triangles by longest-edge bisection, keeping their shapes and avoiding its atoms.

New nodes move to lattice sites where they can, so that repeated refinement ends in the lattice.
"""

from dataclasses import replace

import numpy as np
import skfem

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.atomistics import keys
from acfem.atomistics.lattice import (
    Lattice,
    delaunay_frame,
    kuhn_edges,
    longest_edge,
    nearest,
    points,
)
from acfem.meshing.spaces.space import NODE_ON_SITE
from acfem.meshing.spaces.surface_strip import STRIP_WIDTH
from acfem.meshing.user_meshes.validation import edge_keys
from .constrained_mesh import ATOM, GIVEN, MIDPOINT, ConstrainedMesh, Meshed, facet_index

SHORTEST_BISECTED_EDGE = 1.9
"""Only longer edges are bisected, in units of the longest canonical edge.

An edge of length 2 has a site as its midpoint, and must be split. One of length `sqrt(3)`, between
second neighbours of the triangular lattice, has none, and its halves would be finer than the atoms.
"""
ATOM_CLEARANCE = 0.75
"""The least distance of other nodes from the atoms, in units of the longest canonical edge.

A node in the circumcircle of a canonical triangle would break that triangle. That circle stays
within 0.58 of a vertex in the triangular lattice, and within 0.71 in the square one.
"""
SMALLEST_ANGLE = np.radians(20)
"""New triangles with a smaller angle are refined further.

Asking for more can go on without end: Delaunay refinement is known to stop only up to 20.7 degrees.
"""


def long_enough(length: Array, lattice: Lattice) -> Array:
    """Which of the edges with this `length` (n,) are long enough to be bisected."""
    return length > SHORTEST_BISECTED_EDGE * longest_edge(lattice)


def bisectable(mesh: skfem.MeshTri, lattice: Lattice) -> Array:
    """Which triangles (a mask) have an edge that is long enough to be bisected."""
    return long_enough(edge_lengths(mesh)[mesh.t2f].max(axis=0), lattice)


def too_near_atoms(body: ConstrainedMesh, atoms: Array, x: Array) -> Array:
    """Which points `x` (n, 2) are too near the `atoms` (k, 2) to be nodes.

    Near the boundary the clearance is `STRIP_WIDTH`, so that the surface strip gets no further
    nodes.
    """
    side = longest_edge(body.lattice)
    distance = proximity.distance(atoms, x) / side
    close = np.flatnonzero((distance >= ATOM_CLEARANCE) & (distance < STRIP_WIDTH))
    distance[close[body.outline.near(x[close], side).point]] = 0.0
    return distance < ATOM_CLEARANCE


def bisect(body: Meshed, elements: Array) -> Meshed:
    """`body` with the long edges of these `elements` of its triangulation halved.

    An edge is long if it has over 0.75 of the length of its triangle's longest. That takes all
    edges of an equilateral triangle, but only the hypotenuse of a right isosceles one, whose legs
    have 0.71.
    """
    mesh = body.triangulation
    lengths, sides = edge_lengths(mesh), mesh.t2f[:, elements]
    long = np.unique(sides[lengths[sides] > 0.75 * lengths[sides].max(axis=0)])
    edges = mesh.facets.T[long[long_enough(lengths[long], body.lattice)]]
    return grade(body, edges) if len(edges) else body


def grade(body: Meshed, edges: Array) -> Meshed:
    """Split the `edges` (k, 2), and refine thin new triangles, by Rivara's longest-edge paths.

    A path leads from a triangle over longest edges to an edge that is the longest of both its
    triangles. Splitting only such edges keeps the angles bounded. Each pass splits the ends of all
    paths, until none can be split; the bound of 500 passes only guards against an endless loop.
    """
    # Each pass triangulates anew, so the atoms that lie deep among others sit the passes out.
    inner, deep = _inner_atoms(body)
    if not deep.any():
        return _graded(body, edges, inner)
    kept, number = np.flatnonzero(~deep), np.cumsum(~deep) - 1
    arrays = {name: getattr(body, name)[kept] for name in ("nodes", "nudge", "kind")}
    hollow = replace(body, segments=number[body.segments], braces=number[body.braces], **arrays)
    graded = _graded(hollow, number[edges.astype(int)], inner[kept])
    if graded is hollow:
        return body
    number = np.r_[kept, len(deep) + np.arange(len(graded.nodes) - len(kept))]
    for name in arrays:
        arrays[name] = np.r_[getattr(body, name), getattr(graded, name)[len(kept) :]]
    return replace(body, segments=number[graded.segments], origin=graded.origin, **arrays)


def _inner_atoms(body: ConstrainedMesh) -> tuple[Array, Array]:
    """Two masks (nodes,) of atoms: those with atoms all around them, and those with such around.

    Neither has any that are near the boundary or on a segment.
    """
    z, gap = nearest(body.lattice, body.nodes)
    sites, hops = keys.encode(z), keys.encode(kuhn_edges(2))[:, None]
    layer = (body.kind == ATOM) & (gap < NODE_ON_SITE * body.lattice.spacing)
    extra = body.nodes[(body.kind == ATOM) & ~layer]
    layer[: len(body.given)], layer[body.segments], layer[body.braces] = False, False, False
    clearance = STRIP_WIDTH * longest_edge(body.lattice)
    layer[layer] = ~body.outline.within(body.nodes[layer], clearance)
    layer[layer] = proximity.distance(extra, body.nodes[layer]) > clearance
    layers = [layer]
    for _ in range(2):
        layers.append(layers[-1] & keys.contains(np.sort(sites[layers[-1]]), sites + hops).all(0))
    return layers[1], layers[2]


def _graded(body: Meshed, edges: Array, inner: Array) -> Meshed:
    """`grade`, which leaves the triangles among the `inner` nodes (a mask) as they are."""
    atoms = body.nodes[body.kind == ATOM]
    for _ in range(500):
        mesh = body.triangulation
        # Shapes are judged in the frame in which the triangulation is Delaunay.
        lengths = edge_lengths(mesh, delaunay_frame(body.lattice))
        longest = mesh.t2f[lengths[mesh.t2f].argmax(axis=0), np.arange(mesh.nelements)]
        short, middle, long = np.sort(lengths[mesh.t2f], axis=0)
        thin = middle**2 + long**2 - short**2 > 2 * middle * long * np.cos(SMALLEST_ANGLE)
        # Between two long lines of the user's a triangle may have to stay thin.
        thin &= (body.kind[mesh.t] != GIVEN).any(axis=0) & bisectable(mesh, body.lattice)
        thin &= np.isin(mesh.t2f, body.segment_facets).sum(axis=0) < 2
        thin &= ~np.r_[inner, np.zeros(len(body.nodes) - len(inner), bool)][mesh.t].all(axis=0)
        wanted = facet_index(mesh, edges)
        path = np.r_[longest[thin], wanted[wanted >= 0]]
        sides = longest[np.where(mesh.f2t >= 0, mesh.f2t, mesh.f2t[0])]
        onward = np.where(lengths[sides[0]] >= lengths[sides[1]], sides[0], sides[1])
        onward = np.where(lengths[onward] > lengths, onward, np.arange(len(lengths)))
        while (onward[path] != path).any():
            path = onward[path]
        last = np.unique(path)
        middle, on_site = _midpoints(body, last)
        clear = on_site | ~too_near_atoms(body, atoms, middle)
        if not clear.any():
            break
        body = split_edges(body, mesh.facets.T[last[clear]], middle[clear])
    return body


def _midpoints(body: ConstrainedMesh, facets: Array) -> tuple[Array, Array]:
    """Where to split the `facets`, and which of these points are lattice sites.

    Away from the segments they move to a free site, so that refinement ends in the lattice.
    """
    mesh = body.triangulation
    middle = body.nodes[mesh.facets[:, facets]].mean(axis=0)
    z = nearest(body.lattice, middle)[0]
    sites = points(body.lattice, z)
    on_site = index_mask(len(facets), np.unique(keys.encode(z), return_index=True)[1])
    on_site &= ~np.isin(mesh.t[:, mesh.f2t[:, facets]], body.segments).any(axis=(0, 1))
    on_site &= mesh.f2t[1, facets] >= 0
    on_site &= proximity.distance(body.nodes, sites) > body.lattice.spacing / 2
    return np.where(on_site[:, None], sites, middle), on_site


def split_edges(body: Meshed, edges: Array, middles: Array) -> Meshed:
    """Add the `middles` (k, 2) of the `edges` (k, 2)."""
    size = len(body.nodes)
    code = edge_keys(edges, size)
    order = np.argsort(code)
    edges, hit = edges[order], keys.find(code[order], edge_keys(body.segments, size))
    cut, middle = hit >= 0, size + hit[hit >= 0]
    halves = [np.c_[end, middle] for end in body.segments[cut].T]
    nudge = np.zeros((len(edges), 2))
    nudge[hit[cut]] = body.nudge[body.segments[cut]].mean(axis=1)
    return replace(
        body,
        nodes=np.vstack([body.nodes, middles[order]]),
        nudge=np.vstack([body.nudge, nudge]),
        kind=np.r_[body.kind, np.full(len(edges), MIDPOINT)],
        segments=np.vstack([body.segments[~cut], *halves]),
        origin=np.r_[body.origin[~cut], body.origin[cut], body.origin[cut]],
    )


def edge_lengths(mesh: skfem.MeshTri, frame: Array | None = None) -> Array:
    """The lengths (facets,) of the mesh's edges, after the linear map `frame` if one is given."""
    sides = mesh.p[:, mesh.facets[0]] - mesh.p[:, mesh.facets[1]]
    return np.linalg.norm(sides if frame is None else frame @ sides, axis=0)

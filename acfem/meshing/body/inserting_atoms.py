"""Insert atoms into a body's mesh as nodes, and grade the mesh towards them.

Nodes that are too near the atoms are removed, and the boundary gains the atoms' projections.
"""

from dataclasses import replace

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import kuhn_edges, kuhn_simplices, longest_edge, points
from .boundary_projection import MERGE_RANGE, chain_segments, project_on_boundary, protected_edges
from .constrained_mesh import ATOM, GIVEN, PROJECTION, Meshed
from .drawn_outline import DrawnOutline
from .grading import ATOM_CLEARANCE, grade, long_enough, split_edges, too_near_atoms

HOP_TEST_POINTS = np.arange(1, 8) / 8
"""The fractions of a hop at which it is tested for lying inside the body.

They detect any gap that is wider than an eighth of the hop.
"""


def insert_atoms(body: Meshed, x: Array) -> Meshed:
    """`body` with atoms at the points `x` (n, 2) too, and graded towards them."""
    atoms, same = body.nodes[body.kind == ATOM], MERGE_RANGE * body.outline.tolerance
    if (proximity.distance(atoms, x) <= same).all():
        return body
    x = np.vstack([x, atoms[proximity.distance(x, atoms) > same]])
    clearance = ATOM_CLEARANCE * longest_edge(body.lattice)
    while True:  # subdomain borders give way to the atoms, over as short a stretch as possible
        start, end = body.nodes[body.segments.T]
        length = np.linalg.norm(end - start, axis=1)
        crossing = proximity.distance(x, (start + end) / 2) < length / 2 + clearance
        long = crossing & long_enough(length, body.lattice)
        if not long.any():
            return grade(_with_atoms(body, x, crossing), np.zeros((0, 2)))
        body = split_edges(body, body.segments[long], (start + end)[long] / 2)


def sites_with_nodes(outline: DrawnOutline, sites: Array) -> Array:
    """Those of the `sites` (keys) that get a node: all in the body, except for isolated ones.

    A site is isolated if it is near a surface, lacks a neighbour among the `sites`, and no hop
    inside the body takes it to a triangle of sites. That happens on the far face of a notch, where
    no surface strip could absorb the slivers between the site and its projection.
    """
    lattice, hops = outline.lattice, kuhn_edges(2)
    x = points(lattice, keys.decode(sites, 2))
    kept = outline.holds_sites(lattice, sites)
    fringe = kept & ~keys.contains(sites, keys.encode(hops)[:, None] + sites).all(axis=0)
    fringe[fringe] = outline.near_surface(x[fringe], longest_edge(lattice))
    if fringe.any():
        triangles = sites[kept, None, None] + keys.encode(kuhn_simplices(2))
        corners = keys.union(triangles[keys.contains(sites[kept], triangles).all(axis=2)])
        samples = x[fringe, None, None] + points(lattice, hops)[:, None] * HOP_TEST_POINTS[:, None]
        clear = outline.holds(samples.reshape(-1, 2)).reshape(samples.shape[:3]).all(axis=2)
        leads = keys.contains(corners, sites[fringe, None] + keys.encode(hops))
        kept[fringe] = (clear & leads).any(axis=1)
    return sites[kept]


def _with_atoms(body: Meshed, x: Array, crossing: Array) -> Meshed:
    """The body whose atoms are `x` (n, 2), and whose boundary has nodes at their projections.

    Nodes too near the atoms are removed, except for the user's nodes on the boundary. So are the
    inner segments that are `crossing` (a mask). The new nodes are, in order, the ones that remain,
    the atoms off the boundary, and the projections.
    """
    outline, (on, line) = body.outline, body.on_outline()
    projections, on_line, drawn = project_on_boundary(outline, x)
    corners = np.searchsorted(body.given, outline.ends)
    keep, kind = ~too_near_atoms(body, x, body.nodes), body.kind.copy()
    keep[corners], kind[corners] = True, GIVEN
    kind[np.searchsorted(body.given, drawn[on_line & (drawn >= 0)])] = ATOM
    inside = np.setdiff1d(np.arange(len(x)), projections.point[on_line])
    projections, on_line = projections.only(drawn < 0), on_line[drawn < 0]
    share = (projections.along / outline.length[projections.line])[:, None]
    first, second = corners[:, projections.line]

    def extended(values: Array, at_atoms: Array) -> Array:
        at_projections = values[first] + share * (values[second] - values[first])
        return np.vstack([values[keep], at_atoms, at_projections])

    nodes, number = extended(body.nodes, x[inside]), np.cumsum(keep) - 1
    kind = np.r_[kind[keep], np.full(len(inside), ATOM), np.where(on_line, ATOM, PROJECTION)]
    ends = body.segments[on]
    line = np.r_[np.c_[line, line][keep[ends]], projections.line]
    node = np.r_[number[ends[keep[ends]]], np.arange(len(nodes) - len(share), len(nodes))]
    edges, line = chain_segments(line, outline.along(nodes[node], line), node)
    inner, atoms = ~on & ~crossing & keep[body.segments].all(axis=1), np.flatnonzero(kind == ATOM)
    return replace(
        body,
        nodes=nodes,
        nudge=extended(body.nudge, 0 * x[inside]),
        kind=kind,
        segments=np.vstack([edges, number[body.segments[inner]]]),
        origin=np.r_[outline.facets[line], body.origin[inner]],
        given=body.given[keep[: len(body.given)]],
        braces=atoms[protected_edges(outline, nodes[atoms], longest_edge(body.lattice))],
    )

"""The named points, lines and areas of a file, in whichever way it marks them."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...meshing.cleaning import edge_keys
from .cells import (
    BOUNDARY,
    SKFEM_BOUNDARY,
    SKFEM_SUBDOMAIN,
    SUBDOMAIN,
    TAGS,
    TRIANGLE,
    Cells,
    integers,
    numbered,
)


class Names(NamedTuple):
    """By name: nodes (k,), node pairs (f, 2), and indices of triangles (e,)."""

    points: dict[str, Array]
    boundaries: dict[str, Array]
    subdomains: dict[str, Array]


def names_of(cells: Cells, triangles: Array, parents: Array) -> Names:
    """The names on the `triangles` (e, 3), which are parts of the cells `parents` (e,)."""
    groups, size = _tagged(cells) | cells.groups, len(cells.points)
    for d, prefix in ((1, BOUNDARY), (2, SUBDOMAIN), (2, SKFEM_SUBDOMAIN)):
        for name, values in _prefixed(cells, prefix).items():
            groups[d, name] = np.flatnonzero((values != 0) & (cells.dimension == d))
    lines = {name: cells.corners[i, :2] for (d, name), i in groups.items() if d == 1}
    lines |= _skfem_lines(cells)
    sides = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    if cells.has_beams:
        edges = np.unique(edge_keys(sides, size))
        lines = {k: v for k, v in lines.items() if _among(edge_keys(v, size), edges).all()}
    lines = _filled(lines)
    # Each dimension numbers its groups anew, and a condition on "1" means the line.
    points = {k: cells.corners[i, 0] for (d, k), i in groups.items() if d == 0 and k not in lines}
    areas = {k: _children(parents, i) for (d, k), i in groups.items() if d == 2}
    if cells.node_sets:
        found = _from_node_sets(cells.node_sets, lines, triangles, sides, size)
        points, lines = points | found.points, lines | found.boundaries
        areas = found.subdomains | areas
    return Names(_filled(points), _filled(lines), _filled(areas))


def _filled(named: dict[str, Array]) -> dict[str, Array]:
    """A condition on an empty name would do nothing, whereas an unknown name is reported."""
    return {name: members for name, members in named.items() if len(members)}


def _prefixed(cells: Cells, prefix: str) -> dict[str, Array]:
    return {k.removeprefix(prefix): v for k, v in cells.fields.items() if k.startswith(prefix)}


def _tagged(cells: Cells) -> dict[tuple[int, str], Array]:
    fields = {name.lower(): values for name, values in cells.fields.items()}
    for name in TAGS:
        # A "material" may also be a modulus.
        if name in fields and (fields[name] == np.rint(fields[name])).all():
            return numbered(cells.dimension, fields[name])
    return {}


def _skfem_lines(cells: Cells) -> dict[str, Array]:
    """scikit-fem sets bit k of an element if its side k belongs to the boundary."""
    found = {}
    for name, values in _prefixed(cells, SKFEM_BOUNDARY).items():
        rows = np.flatnonzero((values != 0) & (cells.dimension == 2))
        bits, corners = integers(values[rows]), cells.corners[rows]
        # A triangle's last side runs from its first corner, like a quadrilateral's.
        bits = np.where(cells.shape[rows] == TRIANGLE, bits & 3 | (bits & 4) << 1, bits)
        sides = enumerate([[0, 1], [1, 2], [2, 3], [0, 3]])
        found[name] = np.vstack([corners[bits >> k & 1 == 1][:, side] for k, side in sides])
    return found


def _among(values: Array, ascending: Array) -> Array:
    return ascending[np.searchsorted(ascending, values).clip(max=len(ascending) - 1)] == values


def _children(parents: Array, members: Array) -> Array:
    """Where the ascending `parents` are among `members`; a cell has one or two triangles."""
    first, stop = (np.searchsorted(parents, members, side) for side in ("left", "right"))
    return np.r_[first[stop > first], stop[stop > first + 1] - 1]


def _from_node_sets(
    node_sets: dict[str, Array], lines: dict[str, Array], triangles: Array, sides: Array, size: int
) -> Names:
    """A set that fills an area is a subdomain. Any other is the boundary edges between its nodes,
    and the nodes that are left over."""
    _, first, count = np.unique(edge_keys(sides, size), return_index=True, return_counts=True)
    outline = sides[first[count == 1]]
    inner = np.zeros(size, bool)
    inner[triangles] = True
    inner[outline] = False
    found = Names({}, {}, {})
    for name, nodes in node_sets.items():
        if name in lines:
            continue
        member = np.zeros(size, bool)
        member[nodes] = True
        if (member & inner).any():
            covered = member[triangles].all(axis=1)
            if np.isin(triangles[member[triangles]], triangles[covered]).all():
                found.subdomains[name] = np.flatnonzero(covered)
                continue
        found.boundaries[name] = outline[member[outline].all(axis=1)]
        found.points[name] = np.setdiff1d(nodes, found.boundaries[name])
    return found

"""Read Medit's text format, and FreeFem's, which is the same without the keywords."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...meshing.cleaning import require_nodes
from .cells import LINE, QUADRILATERAL, TRIANGLE, Cells, integers, positions, stacked, unsupported
from .streams import numbers

# Keyword, less its order: shape, and the numbers of nodes that it may have.
_SHAPES = {
    "edges": (LINE, (2, 3, 4, 5)),
    "triangles": (TRIANGLE, (3, 6, 10, 15)),
    "quadrilaterals": (QUADRILATERAL, (4, 8, 9, 16, 25)),
    "quadrangles": (QUADRILATERAL, (4,)),
}
_SOLIDS = ("tetrahedra", "hexahedra", "hexaedra", "prisms", "pentahedra", "pyramids")
_KEYWORD = re.compile(rb"(?<!\S)([A-Za-z]\w\w+)")


def read_medit(content: bytes, path: Path) -> Cells:
    if content.lstrip().startswith(b"MFEM"):
        raise InputError("it is MFEM's format, not Medit's; save it from MFEM with PrintVTK")
    words = _KEYWORD.split(re.sub(rb'#[^\r\n]*|"[^"\r\n]*"', b" ", content))
    vertices, blocks = None, []
    for word, text in zip(words[1::2], words[2::2]):
        keyword = re.sub(r"[pq]\d$", "", word.decode().lower())
        if keyword == "end":
            break
        if keyword == "vertices":
            vertices = _table(keyword, text, (2, 3))
        elif keyword in _SHAPES:
            shape, sizes = _SHAPES[keyword]
            blocks.append((shape, _table(keyword, text, sizes)))
        elif keyword in _SOLIDS and numbers(text)[:1].any():
            raise unsupported(keyword)
    if vertices is None:
        raise ValueError("it has no Vertices")
    return _cells(vertices, blocks)


def is_freefem(content: bytes) -> bool:
    """Whether `content` starts with FreeFem's counts of vertices, triangles and edges."""
    return bool(re.match(rb"\s*\d+[ \t]+\d+[ \t]+\d+[ \t]*[\r\n]", content)) and b"$" not in content


def read_freefem(content: bytes) -> Cells:
    values = numbers(content)
    sizes = integers(values[:3]) * [3, 4, 3]
    if sizes.sum() != len(values) - 3:
        raise ValueError("it does not hold the plane FreeFem mesh that its first line states")
    vertices, triangles, edges = np.split(values[3:], np.cumsum(sizes)[:2])
    blocks = [(TRIANGLE, triangles.reshape(-1, 4)), (LINE, edges.reshape(-1, 3))]
    return _cells(vertices.reshape(-1, 3), blocks)


def _table(keyword: str, text: bytes, widths: tuple[int, ...]) -> Array:
    """The rows that follow a count. Each has one of the `widths`, and then a reference."""
    values = numbers(text)
    if len(values) == 0:
        raise ValueError(f"its {keyword} have no count")
    count = int(integers(values[:1])[0])
    for width in widths:
        if count * (width + 1) == len(values) - 1:
            return values[1:].reshape(count, width + 1)
    raise ValueError(f"it does not have the {count} {keyword} that it states")


def _cells(vertices: Array, blocks: list[tuple[int, Array]]) -> Cells:
    """The cells of tables whose last column is the reference, with nodes counted from 1."""
    require_nodes(len(vertices))
    shape, corners = stacked(blocks)
    tags = np.concatenate([np.empty(0), *(rows[:, -1] for _, rows in blocks)])
    labels, node_sets = integers(vertices[:, -1]), {}
    # Without edges the vertices mark the boundary, unless all have a label: Gmsh's mean nothing.
    if not tags[shape == LINE].any() and not labels.all():
        node_sets = {str(label): nodes for label, nodes in positions(labels).items() if label}
    fields = {"medit:ref": integers(tags)}
    return Cells(vertices[:, :-1], shape, corners - 1, fields, {}, node_sets, has_beams=True)

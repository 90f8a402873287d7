"""The sections of a Gmsh file, in formats 2.2 and 4.1."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...meshing.cleaning import require_nodes
from .cells import corners_of, integers, unsupported
from .gmsh_scanner import Scanner
from .streams import run_of

# Element type: dimension and number of nodes.
_SHAPES = {15: (0, 1), 1: (1, 2), 8: (1, 3), 26: (1, 4), 27: (1, 5), 28: (1, 6)}
_SHAPES |= {2: (2, 3), 9: (2, 6), 20: (2, 9), 21: (2, 10), 22: (2, 12), 23: (2, 15), 25: (2, 21)}
_REFUSED = dict.fromkeys((3, 10, 16, 36, 37), "quadrilaterals")
_REFUSED |= dict.fromkeys((4, 11, 29, 30), "tetrahedra")


class Block(NamedTuple):
    """Elements of one dimension: their tags (c,), corner node tags (c, 3) and owners (c,).

    The owner is the physical group in format 2.2, and the geometric entity in format 4.1.
    """

    dimension: int
    tags: Array
    corners: Array
    owners: Array


def physical_names(file: Scanner) -> dict[tuple[int, int], str]:
    """Names by dimension and physical tag."""
    names = {}
    for _ in range(int(file.line())):
        dimension, tag, name = file.line().split(maxsplit=2)
        names[int(dimension), int(tag)] = name.removeprefix('"').removesuffix('"')
    return names


def entities(file: Scanner) -> dict[tuple[int, int], list[int]]:
    """Physical tags by dimension and entity tag."""
    groups = {}
    for dimension, count in enumerate(file.header()):
        for _ in range(count):
            tag = int(file.ints(1)[0])
            file.floats(6 if dimension else 3)
            # The sign of a physical tag only gives the entity's orientation in the group.
            groups[dimension, tag] = np.abs(file.ints(int(file.sizes(1)[0]))).tolist()
            if dimension:
                file.ints(int(file.sizes(1)[0]))
    return groups


def nodes_2(file: Scanner) -> tuple[Array, Array]:
    """Node tags (n,) and coordinates (n, 3)."""
    count = int(file.line())
    require_nodes(count)
    tags, points = file.take(count, ("i4", 1), ("f8", 3))
    return integers(tags.ravel()), points


def nodes_4(file: Scanner) -> tuple[Array, Array]:
    """Node tags (n,) and coordinates (n, 3)."""
    blocks, total, _, _ = file.header()
    require_nodes(total)
    tags, points = [np.empty(0, dtype=int)], [np.empty((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric = file.ints(3).tolist()
        count = int(file.sizes(1)[0])
        width = 3 + dimension if parametric else 3
        tags.append(file.sizes(count))
        points.append(file.floats(count * width).reshape(count, width)[:, :3])
    _require_total("nodes", sum(map(len, tags)), total)
    return np.concatenate(tags), np.vstack(points)


def elements_2(file: Scanner) -> list[Block]:
    total, stream, blocks = int(file.line()), file.remaining_ints(), []
    while len(stream):
        if len(stream) < 3:
            raise ValueError("the list of elements ends early")
        head = stream[:3].tolist()
        kind, n_labels = head[0 if file.binary else 1], head[2]
        dimension, n_nodes = _shape(kind)
        if n_labels < 0 or head[1] < 1:
            raise ValueError("$Elements states an impossible count")
        width = 1 + n_labels + n_nodes
        if file.binary:
            run = run_of(stream, 3 + head[1] * width, slice(0, 3))
            rows = run[:, 3:].reshape(-1, width)
        else:
            rows = run = run_of(stream, 2 + width, slice(1, 3))
        owners = np.abs(rows[:, -n_nodes - n_labels]) if n_labels else np.zeros(len(rows), int)
        blocks.append(
            Block(dimension, rows[:, 0], corners_of(rows[:, -n_nodes:], dimension), owners)
        )
        stream = stream[run.size :]
    _require_total("elements", sum(len(block.tags) for block in blocks), total)
    return blocks


def elements_4(file: Scanner) -> list[Block]:
    n_blocks, total, _, _ = file.header()
    blocks = []
    for _ in range(n_blocks):
        _, entity, kind = file.ints(3).tolist()
        count = int(file.sizes(1)[0])
        dimension, n_nodes = _shape(kind)
        rows = file.sizes(count * (1 + n_nodes)).reshape(count, 1 + n_nodes)
        corners = corners_of(rows[:, 1:], dimension)
        blocks.append(Block(dimension, rows[:, 0], corners, np.full(count, entity)))
    _require_total("elements", sum(len(block.tags) for block in blocks), total)
    return blocks


def element_values(file: Scanner) -> tuple[Array, Array]:
    """Element tags (k,) and values (k,) of an $ElementData section, after its strings."""
    for _ in range(int(file.line())):
        float(file.line())
    _, components, count, *_ = [int(file.line()) for _ in range(int(file.line()))]
    tags, values = file.take(count, ("i4", 1), ("f8", components))
    return integers(tags.ravel()), values[:, 0]


def _shape(kind: int) -> tuple[int, int]:
    if kind not in _SHAPES:
        raise unsupported(_REFUSED.get(kind, f"elements of Gmsh type {kind}"))
    return _SHAPES[kind]


def _require_total(what: str, found: int, stated: int) -> None:
    if found != stated:
        raise ValueError(f"it has {found} {what} where its header says {stated}")

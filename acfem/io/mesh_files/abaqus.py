"""Read the plane mesh of an Abaqus or CalculiX input file, with its sets and surfaces."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...meshing.cleaning import require_nodes
from .abaqus_cards import Card, placed, read_cards
from .abaqus_sets import Labels, faces_of
from .cells import (
    LINE,
    QUADRILATERAL,
    TRIANGLE,
    Cells,
    dimension_of,
    integers,
    stacked,
    unsupported,
    with_groups,
)
from .streams import numbers

_FACE = re.compile(
    r"(?:CPS|CPEG?|CG?AX|[AD]CC?(?:2D|AX)|EMC2D|COH(?:2D|AX)|(?:SF)?M3D|R3D|STRI|D?S)([34689])"
)
_ROD = re.compile(r"(?:T[23]D|R2D|RAX|DC1D)([23])")
_BEAM = re.compile(r"B[23]([123])")
_SOLID = re.compile(r"[ADEMQ]*[CF]C?3D|SC[68]|COH3D")
_GENERATORS = ("ngen", "nfill", "ncopy", "nmap", "elgen", "elcopy")


def read_abaqus(content: bytes, path: Path) -> Cells:
    cards = read_cards(content, path)
    for card in cards:
        local = card.keyword == "node" and card.options.get("system", "R").upper() != "R"
        if card.keyword in _GENERATORS or local or (card.keyword == "system" and card.rows()):
            raise InputError(
                f"*{card.keyword.upper()} generates or moves a part of the mesh; import the file "
                "in Abaqus/CAE and write it again, which lists every node and element"
            )
    nodes, elements = Labels("node", "nset"), Labels("element", "elset")
    points = _read_nodes(cards, nodes)
    shape, corners = stacked(_read_elements(cards, nodes, elements))
    surfaces: dict[tuple[str, str], tuple[str, Array]] = {}
    for card in cards:
        if card.keyword in ("nset", "elset"):
            (nodes if card.keyword == "nset" else elements).read_set(card)
    for card in cards:
        kind = card.options.get("type", "element").lower() if card.keyword == "surface" else ""
        if kind == "node":
            listed = [nodes.find(card.instance, row[0]) for row in card.rows()]
            nodes.add_to_set(card.instance, card.options["name"], listed)
        elif kind == "element":
            name, sides = card.options["name"], faces_of(card, elements, shape, corners)
            surfaces[card.instance, name.lower()] = name, sides

    # A name that several instances use is prefixed, as Abaqus does.
    uses = Counter(name for _, name in {*nodes.sets, *elements.sets, *surfaces})
    prefixes = {c.instance: c.options["name"] + "." for c in cards if c.keyword == "instance"}

    def shown(key: tuple[str, str], name: str) -> str:
        return prefixes.get(key[0], "") + name if uses[key[1]] > 1 else name

    groups, dimension = {}, dimension_of(shape)
    for key, (name, members) in elements.sets.items():
        for d in (1, 2):
            part = members[dimension[members] == d]
            # For a set of edges Abaqus/CAE lists the nodes, and also every element that they touch.
            beside = key in nodes.sets and not np.isin(corners[part], nodes.sets[key][1]).all()
            if not beside and not (name.startswith("_") and key not in nodes.sets):
                groups[d, shown(key, name)] = part
    node_sets = {
        shown(key, name): members
        for key, (name, members) in nodes.sets.items()
        if not len(groups.get((2, shown(key, name)), ()))
    }
    cells = Cells(points, shape, corners, {}, groups, node_sets, has_beams=True)
    return with_groups(cells, [(shown(k, name), LINE, v) for k, (name, v) in surfaces.items()])


def _read_nodes(cards: list[Card], nodes: Labels) -> Array:
    instances = {card.instance: card for card in cards if card.keyword == "instance"}
    points = []
    for card in cards:
        if card.keyword == "node" and card.data.strip():
            require_nodes(nodes.count + card.data.count(b"\n") // 2)
            table = _node_table(card.data)
            nodes.add(card, integers(table[:, 0]))
            x = table[:, 1:]
            points.append(placed(x, instances[card.instance]) if card.instance in instances else x)
    if not points:
        raise ValueError("it has no *Node")
    return np.vstack(points)


def _node_table(data: bytes) -> Array:
    """Labels and coordinates (n, 4). A coordinate that is left out is 0."""
    rows = [(line + b",,,").split(b",")[:4] for line in data.splitlines() if line.strip()]
    text = b" ".join(entry.strip() or b"0" for row in rows for entry in row)
    values = numbers(text)
    if len(values) != 4 * len(rows):
        raise ValueError("a node's numbers are not parted by commas")
    return values.reshape(-1, 4)


def _read_elements(cards: list[Card], nodes: Labels, elements: Labels) -> list[tuple[int, Array]]:
    """Blocks of corners. Springs, masses, connectors and the like are passed over."""
    blocks, others = [], set()
    for card in cards:
        if card.keyword != "element":
            continue
        kind = card.options["type"].upper()
        if _SOLID.match(kind):
            raise unsupported(f"solid elements ({kind})")
        if match := _FACE.match(kind):
            size = int(match[1])
            shape = TRIANGLE if size in (3, 6) else QUADRILATERAL
        elif match := _ROD.match(kind):
            shape, size = LINE, int(match[1])
        elif match := _BEAM.match(kind):
            shape, size = LINE, 3 if match[1] == "2" else 2
        else:
            others.add(kind)
            continue
        values = integers(card.values())
        if len(values) % (1 + size):
            raise ValueError(f"an element of type {kind} does not have {size} nodes")
        table = values.reshape(-1, 1 + size)
        elements.add(card, table[:, 0])
        # A line has its middle node between its ends.
        corners = table[:, [1, size]] if shape == LINE else table[:, 1 : 1 + shape]
        blocks.append((shape, nodes.require(card.instance, corners)))
    if others and all(shape == LINE for shape, _ in blocks):
        raise unsupported(f"elements of type {', '.join(sorted(others))}")
    return blocks

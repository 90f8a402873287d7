"""Read Gmsh's formats 2.2 and 4.1, ASCII and binary."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from . import gmsh_sections as sections
from .cells import Cells, Groups, carries_names, positions
from .gmsh_scanner import Scanner
from .streams import unmarked

_SECTIONS: dict[int, dict[str, Any]] = {
    2: {"Nodes": sections.nodes_2, "Elements": sections.elements_2},
    4: {"Nodes": sections.nodes_4, "Elements": sections.elements_4, "Entities": sections.entities},
}
_REFUSED = {
    "PartitionedEntities": "the mesh is partitioned; save it without partitions",
    "ParametricNodes": "the nodes are parametric; save with Mesh.SaveParametric = 0",
}


def read_gmsh(path: Path) -> Cells:
    version, found, data = _read_sections(unmarked(path.read_bytes()))
    node_tags, points = found["Nodes"]
    blocks = [sections.Block(0, np.empty(0, int), np.empty((0, 3), int), np.empty(0, int))]
    blocks += found["Elements"]
    dimension = np.concatenate([np.full(len(block.tags), block.dimension) for block in blocks])
    corners = _indices("node", node_tags, np.vstack([block.corners for block in blocks]))
    owners = np.concatenate([block.owners for block in blocks])

    fields = {name: np.zeros(len(owners)) for name in data}
    for name, (tags, values) in data.items():
        fields[name][_indices("element", np.concatenate([b.tags for b in blocks]), tags)] = values

    first = _first_copies(dimension, corners, owners) if version == 2 else np.arange(len(owners))
    kept = first == np.arange(len(first))
    number = (np.cumsum(kept) - 1)[first]
    groups = _groups(version, found, dimension, owners)
    return Cells(
        points,
        dimension[kept],
        corners[kept],
        {name: values[kept] for name, values in fields.items()},
        {key: number[members] for key, members in groups.items()},
    )


def _read_sections(content: bytes) -> tuple[int, dict[str, Any], dict[str, tuple[Array, Array]]]:
    """The major version, the sections by name, and the element data that carries names."""
    if b"$MeshFormat" not in content:
        raise InputError("the file has no $MeshFormat; save it from Gmsh in format 4.1 or 2.2")
    file, version, found, data = Scanner(content), 0, {}, {}
    while file.open():
        readers = {"PhysicalNames": sections.physical_names, **_SECTIONS.get(version, {})}
        if file.section in _REFUSED:
            raise InputError(_REFUSED[file.section])
        if file.section in found:
            raise InputError(f"the file has ${file.section} twice; save one mesh per file")
        if file.section == "MeshFormat":
            version = file.read_format()
        elif file.section in readers:
            found[file.section] = readers[file.section](file)
        elif file.section == "ElementData" and carries_names(name := _field_name(file)):
            data[name] = sections.element_values(file)
        else:
            file.skip()
            continue
        file.close()
    for name in ("Nodes", "Elements"):
        if name not in found:
            raise ValueError(f"it has no ${name}")
    return version, found, data


def _field_name(file: Scanner) -> str:
    strings = []
    for _ in range(min(int(file.line()), 8)):
        strings.append(file.line().strip('"'))
    return strings[0] if strings else ""


def _groups(version: int, found: dict[str, Any], dimension: Array, owners: Array) -> Groups:
    names, entities = found.get("PhysicalNames", {}), found.get("Entities")
    parts: dict[tuple[int, str], list[Array]] = {}
    for d in (1, 2):
        cells = np.flatnonzero(dimension == d)
        for owner, members in positions(owners[cells]).items():
            tags = [owner] if version == 2 else (entities or {}).get((d, owner), [])
            for tag in filter(None, tags):
                parts.setdefault((d, names.get((d, tag)) or str(tag)), []).append(cells[members])
    return {key: np.concatenate(members) for key, members in parts.items()}


def _indices(what: str, tags: Array, wanted: Array) -> Array:
    """Where `wanted` stand in `tags`, which may have gaps and any order."""
    order = np.argsort(tags)
    ascending = tags[order]
    if (ascending[1:] == ascending[:-1]).any():
        raise ValueError(f"two {what}s have the same number")
    at = np.searchsorted(ascending, wanted)
    missing = (at == len(tags)) | (np.append(ascending, 0)[at] != wanted)
    if missing.any():
        raise ValueError(f"{what} {wanted[missing][0]} is used but not listed")
    return order[at]


def _first_copies(dimension: Array, corners: Array, groups: Array) -> Array:
    """For each cell, its first copy: format 2.2 repeats an element for each physical group."""
    cells = np.flatnonzero(dimension == 2)
    nodes = np.sort(corners[cells], axis=1)
    order = np.lexsort((groups[cells], *nodes.T))
    cells, nodes = cells[order], nodes[order]
    # A repeat within one group is a fault of the mesh, and stays to be reported.
    copy = np.zeros(len(cells), dtype=bool)
    copy[1:] = (nodes[1:] == nodes[:-1]).all(axis=1) & (np.diff(groups[cells]) != 0)
    first = np.arange(len(corners))
    first[cells] = cells[~copy][np.cumsum(~copy) - 1]
    return first

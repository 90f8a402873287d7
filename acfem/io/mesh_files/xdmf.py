"""Read XDMF, with its arrays in the file itself or in HDF5 or binary files beside it."""

from __future__ import annotations

import math
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ... import limits
from ...arrays import Array
from ...errors import InputError
from ...meshing.cleaning import require_nodes
from .cells import Cells, carries_names, corners_of, integers, unsupported
from .markup import child, parse_xml
from .streams import numbers, run_of, unmarked

# Cell type: dimension and number of nodes.
_SHAPES = {1: (0, 1), 2: (1, 2), 34: (1, 3), 4: (2, 3), 36: (2, 6)}
_TYPES = {
    "polyvertex": 1,
    "polyline": 2,
    "edge_3": 34,
    "triangle": 4,
    "triangle_6": 36,
    "tri_6": 36,
}
_REFUSED = dict.fromkeys((5, 35, 37), "quadrilaterals") | dict.fromkeys((6, 38), "tetrahedra")


def read_xdmf(path: Path) -> Cells:
    grid = _only_grid(parse_xml(unmarked(path.read_bytes()), "Xdmf"))
    geometry, topology = child(grid, "Geometry"), child(grid, "Topology")
    layout = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
    if layout not in ("XY", "XYZ"):
        raise InputError(f"the geometry type is {layout}; save an unstructured grid, XY or XYZ")
    require_nodes(_size(child(geometry, "DataItem")) // len(layout))
    points = _values(geometry, path).reshape(-1, len(layout))

    blocks = _blocks(topology, integers(_values(topology, path)))
    dimension = np.concatenate([np.full(len(nodes), d) for d, nodes in blocks])
    stated = topology.get("NumberOfElements", topology.get("Dimensions"))
    if stated and int(stated.split()[0]) != len(dimension):
        raise ValueError(f"it has {len(dimension)} cells where its header says {stated}")
    corners = np.vstack([corners_of(nodes, d) for d, nodes in blocks])
    fields = {
        field.attrib["Name"]: _values(field, path)
        for field in grid.findall("Attribute[@Center='Cell']")
        if carries_names(field.get("Name", ""))
    }
    return Cells(points, dimension, corners, fields, {})


def _only_grid(root: Element) -> Element:
    """The grid that has the mesh. Time steps and tags that only refer to it are passed over."""
    grids = root.findall(".//Grid[Geometry][Topology]")
    if not grids:
        raise ValueError("it has no <Grid> with <Geometry> and <Topology>")
    later = set(root.findall(".//Grid[@CollectionType='Temporal']/Grid")[1:])
    parts = root.findall(".//Grid[@CollectionType='Spatial']/Grid")
    if len(set(grids) - later) > 1 or len(parts) > 1:
        raise InputError("the file has several grids; save the mesh as one grid")
    return grids[0]


def _blocks(topology: Element, stream: Array) -> list[tuple[int, Array]]:
    """Runs of cells of one kind, as their dimension and nodes (c, k)."""
    name = topology.get("TopologyType", topology.get("Type", "")).lower()
    stream = stream - int(topology.get("BaseOffset", "0")) * (name != "mixed")
    if name in _TYPES:
        dimension, n_nodes = _SHAPES[_TYPES[name]]
        return [(dimension, stream.reshape(-1, n_nodes))]
    if name != "mixed":
        known = {"qua": "quadrilaterals", "tet": "tetrahedra"}
        raise unsupported(known.get(name[:3], f"cells of XDMF type {name!r}"))
    blocks = [(0, np.empty((0, 1), dtype=int))]
    while len(stream):
        kind = int(stream[0])
        if kind not in _SHAPES:
            raise unsupported(_REFUSED.get(kind, f"cells of XDMF type {kind}"))
        dimension, n_nodes = _SHAPES[kind]
        # Vertices and lines state their number of nodes after their type.
        head = 2 if kind in (1, 2) else 1
        run = run_of(stream, head + n_nodes, slice(0, head))
        if head == 2 and run[0, 1] != n_nodes:
            raise unsupported("polylines or groups of vertices")
        blocks.append((dimension, run[:, head:]))
        stream = stream[run.size :]
    return blocks


def _size(item: Element) -> int:
    return math.prod(int(word) for word in item.attrib["Dimensions"].split())


def _values(parent: Element, path: Path) -> Array:
    """The numbers of the <DataItem> in `parent`, flat."""
    item = child(parent, "DataItem")
    size, text, form = _size(item), (item.text or "").strip(), item.get("Format", "XML")
    limits.require("the count of numbers", size, limits.MESH_FILE_BYTES / 8, "use a coarser mesh")
    if form == "XML":
        values = numbers(text.encode())
    elif form == "HDF":
        name, _, dataset = text.rpartition(":")
        values = _dataset(_companion(path, name), dataset, size)
    elif form == "Binary":
        kind = item.get("DataType", item.get("NumberType", "Float"))
        code = {"Float": "f", "Int": "i", "UInt": "u", "Char": "i", "UChar": "u"}[kind]
        width = {"1": 1, "2": 2, "4": 4, "8": 8}[item.get("Precision", "4")]
        dtype = f"{'>' if item.get('Endian') == 'Big' else '<'}{code}{width}"
        values = np.fromfile(_companion(path, text), dtype, size, offset=int(item.get("Seek", "0")))
    else:
        raise ValueError(f"{form!r} is no XDMF data format")
    if values.size != size:
        raise ValueError(f"<{parent.tag}> has {values.size} values, not {size}")
    return values.ravel()


def _companion(path: Path, name: str) -> Path:
    companion = path.parent / name
    if not companion.is_file():
        raise InputError(f"its data file {name} is missing; keep it beside {path.name}")
    return companion


def _dataset(path: Path, name: str, size: int) -> Array:
    import h5py

    with h5py.File(path, "r") as file:
        data = file.get(name)
        if not isinstance(data, h5py.Dataset) or data.size != size or data.dtype.kind not in "iufb":
            raise ValueError(f"{path.name} has no array {name} of {size} numbers")
        return np.asarray(data)

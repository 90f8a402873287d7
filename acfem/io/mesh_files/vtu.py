"""Read VTK's XML format for unstructured grids."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from ...errors import InputError
from ...meshing.cleaning import require_nodes
from .cells import Cells, carries_names, integers, unsupported
from .markup import child
from .streams import unmarked
from .vtu_arrays import VtuFile

# Cell type: dimension, and number of nodes where the type fixes it.
_SHAPES = {1: (0, 1), 2: (0, 0), 3: (1, 2), 21: (1, 3), 68: (1, 0)}
_SHAPES |= {5: (2, 3), 22: (2, 6), 34: (2, 7), 69: (2, 0), 7: (2, 3), 4: (1, 2)}
_REFUSED = dict.fromkeys((8, 9, 23, 28, 70), "quadrilaterals")
_REFUSED |= dict.fromkeys((10, 24, 71), "tetrahedra")


def read_vtu(path: Path) -> Cells:
    file = VtuFile(unmarked(path.read_bytes()))
    pieces = child(file.root, "UnstructuredGrid").findall("Piece")
    if len(pieces) > 1:
        raise InputError(
            f"the grid is in {len(pieces)} pieces; join them, in ParaView with Clean to Grid"
        )
    return _cells(file, child(file.root, "UnstructuredGrid/Piece"))


def _cells(file: VtuFile, piece: Element) -> Cells:
    n_points, n_cells = int(piece.attrib["NumberOfPoints"]), int(piece.attrib["NumberOfCells"])
    require_nodes(n_points)
    if n_cells == 0:
        return Cells(np.empty((0, 2)), np.empty(0, int), np.empty((0, 3), int), {}, {})
    coordinates = child(piece, "Points/DataArray")
    width = int(coordinates.get("NumberOfComponents", "3"))
    points = file.array(coordinates, n_points * width).reshape(n_points, width)

    types = integers(file.array(child(piece, "Cells/DataArray[@Name='types']"), n_cells))
    stops = integers(file.array(child(piece, "Cells/DataArray[@Name='offsets']"), n_cells))
    sizes = np.diff(stops, prepend=0)
    dimension = np.zeros(n_cells, dtype=int)
    for kind in np.unique(types)[::-1].tolist():
        if kind not in _SHAPES:
            raise unsupported(_REFUSED.get(kind, f"cells of VTK type {kind}"))
        d, n_nodes = _SHAPES[kind]
        dimension[types == kind], found = d, sizes[types == kind]
        if kind in (4, 7) and (found > n_nodes).any():
            raise unsupported("polygons" if d == 2 else "polylines")
        if (found != n_nodes if n_nodes else found <= d).any():
            raise ValueError(f"a cell of VTK type {kind} has the wrong number of nodes")
    nodes = file.array(child(piece, "Cells/DataArray[@Name='connectivity']"), int(stops[-1]))
    corners = nodes[(stops - sizes)[:, None] + np.minimum(np.arange(3), dimension[:, None])]

    fields = {
        array.attrib["Name"]: file.array(array, n_cells)
        for array in piece.findall("CellData/DataArray")
        if carries_names(array.get("Name", ""))
    }
    return Cells(points, dimension, integers(corners), fields, {})

"""Describe a mesh with atoms and named fields as a `Grid`, and write it for ParaView.

`results.export` builds the `Grid` of a solution, and `field_plots` can draw it too. Boundaries and
subdomains are written as 0/1 cell arrays, from which `read_mesh` recovers their names.
"""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from acfem.arrays import Array, finite, instance
from acfem.errors import InputError
from acfem.io.files import PathLike
from acfem.io.mesh_files.cells import BOUNDARY, SUBDOMAIN
from acfem.meshing.user_meshes.validation import edge_keys
from .cell_blocks import CELL_SHAPES, cells_at_lines, cells_at_points, distinct_lines, orient_cells
from .grid_formats import WRITERS


@dataclass(frozen=True, eq=False)
class Grid:
    """The content of one exported file.

    A field has one row for each point or cell. It is a scalar (n,), a vector (n, k) or a tensor (n,
    k, l), with k and l at most 3.
    """

    points: Array
    """The coordinates (n, 2) or (n, 3)."""
    cells: Array
    """(e, 3|6|4|10): triangles or tetrahedra in VTK's node order, of either orientation."""
    atoms: Array = field(default_factory=lambda: np.empty(0, dtype=int))
    """Indices of the points that are atoms."""
    point_data: Mapping[str, Array] = field(default_factory=dict)
    cell_data: Mapping[str, Array] = field(default_factory=dict)
    boundaries: Mapping[str, Array] = field(default_factory=dict)
    """The segments of each named boundary, as (f, 2) point indices."""
    subdomains: Mapping[str, Array] = field(default_factory=dict)
    """The indices of the cells in each named subdomain."""
    active: Sequence[str] = ()
    """The point fields that a viewer starts with: at most one scalar, vector and tensor."""


def write_grid(path: PathLike, grid: Grid) -> None:
    """Write `grid` as .vtu or .xdmf: the elements, then boundary lines, then a vertex per atom.

    The cell array "dimension" tells the three apart. Lines and vertices repeat the cell values of
    an element that touches them, so that colour ranges are those of the elements.
    """
    instance("path", path, (str, os.PathLike), "the name of a file")
    suffix = Path(path).suffix.lower()
    if suffix not in WRITERS:
        raise InputError(f"cannot write {path}: unknown extension {suffix!r}; use .vtu or .xdmf")
    WRITERS[suffix](Path(path), _as_meshio(grid), grid.active)


def _as_meshio(grid: Grid) -> Any:
    """Check the `grid`, and convert it to a `meshio.Mesh` with 3D points and up to three blocks."""
    import meshio

    points = finite("points", grid.points)
    n, cells = len(points), _checked_indices("cells", grid.cells, len(points))
    if points.shape[1:] not in ((2,), (3,)) or cells.ndim != 2 or cells.shape[1] not in CELL_SHAPES:
        raise InputError(
            "a grid needs points (n, 2|3) and cells (e, 3|6|4|10), "
            f"not {points.shape} and {cells.shape}"
        )
    points, shape = _vtk_field("points", points, n), CELL_SHAPES[cells.shape[1]]
    atoms = _checked_indices("atoms", grid.atoms, n).ravel()
    boundaries = {
        name: _checked_indices(f"boundary {name!r}", pairs, n).reshape(-1, 2)
        for name, pairs in grid.boundaries.items()
    }
    lines = distinct_lines(boundaries, n)
    blocks = {shape.name: orient_cells(points, cells), "line": lines, "vertex": atoms[:, None]}
    sizes = np.array([len(block) for block in blocks.values()])
    if not sizes.any():
        raise InputError("the grid has no cells and no atoms; there is nothing to write")

    cell_data = _element_fields(grid, points, cells, lines, atoms) if len(cells) else {}
    marks = {"dimension": np.repeat(np.array([shape.dimension, 1, 0], np.uint8), sizes)}
    for name, pairs in boundaries.items():
        member = np.isin(edge_keys(lines, n), edge_keys(pairs, n))
        marks[BOUNDARY + name] = np.pad(member.astype(np.uint8), (len(cells), len(atoms)))
    if taken := set(marks) & set(cell_data):
        raise InputError(f"the name {min(taken)!r} is taken; give the cell field another")
    stops = np.cumsum(sizes[sizes > 0])[:-1]
    return meshio.Mesh(
        points,
        [(name, block) for name, block in blocks.items() if len(block)],
        {name: _vtk_field(name, values, n) for name, values in grid.point_data.items()},
        {name: np.split(values, stops) for name, values in (cell_data | marks).items()},
    )


def _element_fields(
    grid: Grid, points: Array, cells: Array, lines: Array, atoms: Array
) -> dict[str, Array]:
    """The cell data and the subdomains' 0/1 arrays, with a row for every element, line and atom."""
    every = np.arange(len(cells))
    fields = dict(grid.cell_data)
    for name, members in grid.subdomains.items():
        members = _checked_indices(f"subdomain {name!r}", members, len(cells))
        fields[SUBDOMAIN + name] = np.isin(every, members)
    at_lines, at_atoms = cells_at_lines(points, cells, lines), cells_at_points(points, cells, atoms)
    rows = np.concatenate([every, at_lines, at_atoms])
    return {name: _vtk_field(name, values, len(cells))[rows] for name, values in fields.items()}


def _checked_indices(what: str, values: Array, size: int) -> Array:
    """Return `values` as int64, or raise `InputError` unless they are indices below `size`."""
    values = np.asarray(values)
    if values.size and (values.dtype.kind not in "iu" or values.min() < 0 or values.max() >= size):
        raise InputError(f"{what} must hold indices from 0 to {size - 1}")
    return values.astype(np.int64)


def _vtk_field(name: str, values: Array, rows: int) -> Array:
    """Pad a field with zeros to (rows,), (rows, 3) or (rows, 9), the shapes that VTK knows."""
    values = np.asarray(values)
    inner, kind = values.shape[1:], values.dtype.kind
    shaped = values.shape[:1] == (rows,) and len(inner) <= 2 and max(inner, default=0) <= 3
    if not shaped or kind not in "biuf":
        raise InputError(
            f"the field {name!r} must be real, of shape ({rows},), ({rows}, k) or ({rows}, k, l) "
            f"with k and l at most 3, not {values.shape} of {values.dtype}"
        )
    values = values.astype({"b": np.uint8, "f": np.float64}.get(kind, np.int64), copy=False)
    if not inner:
        return values
    return np.pad(values, [(0, 0), *((0, 3 - k) for k in inner)]).reshape(rows, 3 ** len(inner))

"""Read further formats with meshio's reader for each. `meshio.read` would exit on an error."""

from __future__ import annotations

import contextlib
import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...meshing.cleaning import require_nodes
from .cells import (
    LINE,
    QUADRILATERAL,
    TRIANGLE,
    VERTEX,
    Cells,
    carries_names,
    dimension_of,
    numbered,
    stacked,
    unsupported,
)
from .streams import extension

FORMATS = {".meshb": "medit", ".xml": "dolfin", ".su2": "su2", ".stl": "stl", ".obj": "obj"}
"""meshio's modules by extension. Those that can loop for ever on a truncated file are left out."""
_SHAPES = {"vertex": VERTEX, "line": LINE, "triangle": TRIANGLE, "quad": QUADRILATERAL}


def read_foreign(content: bytes, path: Path) -> Cells:
    suffix = extension(path)
    if suffix == ".xml":
        _require_dolfin_counts(content)
    content, markers = _numbered_markers(content) if suffix == ".su2" else (content, {})
    mesh = _meshio_mesh(content, suffix)
    require_nodes(len(mesh.points))
    kinds = [block.type.rstrip("0123456789") for block in mesh.cells]
    for kind in sorted(set(kinds) - set(_SHAPES)):
        raise unsupported("tetrahedra" if kind == "tetra" else f"cells of type {kind}")
    shape, corners = stacked((_SHAPES[kind], block.data) for kind, block in zip(kinds, mesh.cells))
    fields = {k: np.concatenate(v) for k, v in mesh.cell_data.items() if carries_names(k) and v}
    tagged = numbered(dimension_of(shape), fields.pop("su2:tag")) if markers and fields else {}
    groups = {(d, markers[number]): cells for (d, number), cells in tagged.items()}
    return Cells(mesh.points, shape, corners, fields, groups, has_beams=True)


def _meshio_mesh(content: bytes, suffix: str) -> Any:
    import meshio

    # The copy is unpacked, has no byte-order mark, and no neighbours that meshio would read too.
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        copy = Path(folder) / f"mesh{suffix}"
        copy.write_bytes(content)
        try:
            with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return getattr(meshio, FORMATS[suffix]).read(str(copy))
        except MemoryError:
            raise ValueError("it holds less than its header says") from None
        except Exception as error:  # meshio asserts, indexes and unpacks whatever it finds
            raise ValueError(f"meshio stopped at {error!r}") from None


def _require_dolfin_counts(content: bytes) -> None:
    """meshio leaves the rows that a DOLFIN file lacks uninitialised."""
    for whole, item in ((b"vertices", b"<vertex "), (b"cells", b"<(?:triangle|tetrahedron) ")):
        stated = re.search(rb"<%s\s+size\s*=\s*.(\d+)" % whole, content)
        if not stated or int(stated[1]) != len(re.findall(item, content)):
            raise ValueError(f"it is no DOLFIN mesh with as many {whole.decode()} as it states")


def _numbered_markers(content: bytes) -> tuple[bytes, dict[str, str]]:
    """An SU2 file with numbers for its markers' names, which meshio drops, and those names."""
    lines, names = [line for line in content.splitlines() if not line.startswith(b"%")], {}
    for index, line in enumerate(lines):
        if line.lstrip().startswith(b"MARKER_TAG"):
            names[str(index)] = line.partition(b"=")[2].decode().strip()
            lines[index] = b"MARKER_TAG= %d" % index
    return b"\n".join([*lines, b""]), names

"""Read a triangle mesh with its named boundaries and subdomains."""

from __future__ import annotations

import os
from pathlib import Path

from skfem import MeshTri

from ... import limits
from ...arrays import instance
from ...errors import InputError
from ...meshing.cleaning import checked_mesh
from .cells import Cells
from .gmsh import read_gmsh
from .vtu import read_vtu
from .xdmf import read_xdmf

_READERS = {".msh": read_gmsh, ".vtu": read_vtu, ".xdmf": read_xdmf, ".xmf": read_xdmf}


def read_mesh(path: str | os.PathLike[str]) -> MeshTri:
    """The plane triangle mesh in a Gmsh (2.2 or 4.1), VTU or XDMF file.

    Physical curves become `mesh.boundaries`, also inside the body, and physical surfaces become
    `mesh.subdomains`; a group without a name is named by its number. Names that acfem or
    scikit-fem saved are read as well. Unused nodes and mid-side nodes are dropped.
    """
    instance("path", path, (str, os.PathLike), "the name of a mesh file")
    try:
        cells = _read_cells(Path(path))
        if not (cells.dimension == 2).any():
            raise InputError(
                "the file has no triangles; mesh the surface, and in Gmsh add a Physical Surface, "
                "since it saves only the elements of physical groups"
            )
        triangles = cells.corners[cells.dimension == 2]
        return checked_mesh(cells.points, triangles, cells.boundaries(), cells.subdomains())
    except InputError as error:
        raise InputError(f"cannot read the mesh {path}: {error}") from None


def _read_cells(path: Path) -> Cells:
    try:
        if path.is_dir():
            raise InputError("it is a folder; give the mesh file in it")
        if path.suffix.lower() not in _READERS:
            raise InputError(
                f"unknown extension {path.suffix!r}; save the mesh as .msh (Gmsh), .vtu or .xdmf"
            )
        if not path.is_file():
            raise InputError(f"there is no such file; check the path {path.absolute()}")
        size = path.stat().st_size
        limits.require("the size in bytes", size, limits.MESH_FILE_BYTES, "use a coarser mesh")
        if size == 0:
            raise InputError("the file is empty; save the mesh again")
        return _READERS[path.suffix.lower()](path)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error}; check that the file is whole and readable") from None
    except MemoryError:
        raise InputError("it does not fit in memory; use a coarser mesh") from None
    except (ValueError, LookupError, ArithmeticError, SyntaxError) as error:
        detail = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"the file is truncated or malformed ({detail}); copy or save it again"
        ) from None

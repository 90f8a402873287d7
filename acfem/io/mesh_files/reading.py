"""Read a plane mesh with its named points, boundaries and subdomains."""

from __future__ import annotations

import os
from pathlib import Path

from skfem import MeshTri

from ...arrays import Array, instance
from ...errors import InputError
from ...meshing.cleaning import checked_mesh
from .abaqus import read_abaqus
from .cells import Cells
from .foreign import FORMATS, read_foreign
from .gmsh import read_gmsh
from .med import read_med
from .medit import is_freefem, read_freefem, read_medit
from .names import Names, names_of
from .nastran import read_nastran
from .streams import content_of, extension
from .surface import triangles_of, welded
from .vtk_legacy import read_vtk
from .vtu import read_vtu
from .xdmf import read_xdmf

_READERS = {
    **dict.fromkeys([".msh", ".msh2", ".msh22", ".msh4", ".msh41", ".gmsh"], read_gmsh),
    **dict.fromkeys([".vtu", ".pvtu", ".vtp"], read_vtu),
    **dict.fromkeys([".xdmf", ".xmf"], read_xdmf),
    **dict.fromkeys([".bdf", ".nas", ".fem"], read_nastran),
    ".vtk": read_vtk,
    ".mesh": read_medit,
    ".med": read_med,
    ".inp": read_abaqus,
    **dict.fromkeys(FORMATS, read_foreign),
}


def read_mesh(path: str | os.PathLike[str]) -> MeshTri:
    """The plane mesh in a Gmsh, VTK, XDMF, Medit, Abaqus, Nastran or other file, as triangles.

    Physical curves become `mesh.boundaries`, also inside the body, and physical surfaces become
    `mesh.subdomains`; a group without a name is named by its number. Other formats' sets and tags
    are read alike, and so are names that acfem or scikit-fem saved. Quadrilaterals are split.
    Physical points become names for `Dirichlet`. Unused nodes and mid-side nodes are dropped.
    """
    instance("path", path, (str, os.PathLike), "the name of a mesh file")
    try:
        points, triangles, names = _read(Path(path))
        return checked_mesh(points, triangles, names.boundaries, names.subdomains, names.points)
    except InputError as error:
        raise InputError(f"cannot read the mesh {path}: {error}") from None


def _read(path: Path) -> tuple[Array, Array, Names]:
    try:
        cells = welded(_cells(path))
        if not (cells.dimension == 2).any():
            raise InputError(
                "the file has no triangles or quadrilaterals; mesh the surface, and in Gmsh add a "
                "Physical Surface, since it saves only the elements of physical groups"
            )
        triangles, parents = triangles_of(cells)
        return cells.points, triangles, names_of(cells, triangles, parents)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{error}; check that the file is whole and readable") from None
    except MemoryError:
        raise InputError("it does not fit in memory; use a coarser mesh") from None
    except UnicodeDecodeError as error:
        text = error.object[max(error.start - 20, 0) : error.end + 20].decode(errors="replace")
        raise InputError(f"{text!r} is damaged or not UTF-8; save the file as UTF-8") from None
    except (ValueError, LookupError, ArithmeticError, SyntaxError) as error:
        detail = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise InputError(
            f"the file is truncated or malformed ({detail}); copy or save it again"
        ) from None


def _cells(path: Path) -> Cells:
    if path.is_dir():
        raise InputError("it is a folder; give the mesh file in it")
    if extension(path) not in _READERS:
        raise InputError(
            f"unknown extension {path.suffix!r}; save the mesh as one of {' '.join(_READERS)}"
        )
    if not path.is_file():
        raise InputError(f"there is no such file; check the path {path.absolute()}")
    content = content_of(path)
    if extension(path) == ".msh" and is_freefem(content):
        return read_freefem(content)
    return _READERS[extension(path)](content, path)

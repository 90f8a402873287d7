"""Delaunay triangulation, and scikit-fem meshes from points and simplices."""

import itertools
from typing import Any

import numpy as np
import pythoncdt
import scipy.sparse as sparse
import skfem
from scipy.sparse.csgraph import connected_components

from ..arrays import Array


def delaunay(x: Array, segments: Array | None = None) -> Array:
    """The Delaunay simplices (e, d + 1) of the points `x` (n, d), in a fixed order.

    In 2D the `segments` (s, 2) are kept as edges, and the predicates are exact: a graded mesh
    spans more orders of magnitude than Qhull resolves.
    """
    if x.shape[1] == 3:
        from scipy.spatial import Delaunay

        cells = Delaunay(x).simplices
    else:
        crossings = pythoncdt.IntersectingConstraintEdges.NOT_ALLOWED
        cdt: Any = pythoncdt.Triangulation(pythoncdt.VertexInsertionOrder.AUTO, crossings, 0.0)
        cdt.insert_vertices(np.ascontiguousarray(x))
        if segments is not None:
            cdt.insert_edges(np.ascontiguousarray(segments, dtype=np.uintc))
        cdt.erase_super_triangle()
        cells = cdt.triangles_array()["vertices"]
    cells = np.sort(cells.astype(np.int32), axis=1)
    return cells[np.lexsort(cells.T[::-1])]


def solid(x: Array, cells: Array) -> Array:
    """Which `cells` have a volume; points on a flat boundary leave some that have none."""
    edges = (x[cells[:, 1:]] - x[cells[:, :1]]).T
    if x.shape[1] == 2:
        volume = edges[0, 0] * edges[1, 1] - edges[0, 1] * edges[1, 0]
    else:
        volume = np.sum(edges[:, 0] * np.cross(edges[:, 1], edges[:, 2], axis=0), axis=0)
    return np.abs(volume) > 1e-9 * np.abs(edges).max(axis=(0, 1)) ** x.shape[1]


def simplex_mesh(x: Array, cells: Array) -> skfem.Mesh:
    """A `MeshTri` or `MeshTet` of the points `x` (n, d) and the sorted `cells` (e, d + 1)."""
    kind = skfem.MeshTri if x.shape[1] == 2 else skfem.MeshTet
    return kind(np.ascontiguousarray(x.T), np.ascontiguousarray(cells.T))


def with_facets(mesh: skfem.Mesh) -> skfem.Mesh:
    """`mesh` with its facet tables filled in: scikit-fem's own, by a sort ten times quicker."""
    if not hasattr(mesh, "_facets") and float(mesh.nvertices) ** mesh.dim() < 2**63:
        facets = np.sort(np.hstack([mesh.t[local] for local in mesh.refdom.facets]), axis=0)
        code = np.ravel_multi_index(tuple(facets), (mesh.nvertices,) * mesh.dim())
        _, first, inverse = np.unique(code, return_index=True, return_inverse=True)
        tables = np.ascontiguousarray(facets[:, first]), inverse.reshape(-1, mesh.nelements)
        mesh._facets, mesh._t2f = tables  # noqa: SLF001 - scikit-fem has no setter for them
    return mesh


def components(count: int, first: Array, second: Array) -> Array:
    """A label (count,) that is shared by all items that the pairs `first`, `second` link."""
    links = sparse.coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def cell_edges(cells: Array) -> tuple[Array, Array]:
    """The two ends, each (e, d (d + 1) / 2), of all edges of the `cells` (e, d + 1)."""
    first, second = np.array(list(itertools.combinations(range(cells.shape[1]), 2))).T
    return cells[:, first], cells[:, second]

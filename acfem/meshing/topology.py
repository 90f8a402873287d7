"""Triangulate points, and compute the geometry and connectivity of scikit-fem's simplex meshes.

The tables are those that scikit-fem would compute, but take less time and memory on large meshes.
"""

import itertools
import math
from typing import Any

import numpy as np
import pythoncdt
import scipy.sparse as sparse
import skfem
from scipy.sparse.csgraph import connected_components

from acfem.arrays import Array, ranked

GEOMETRY_BATCH = 8192
"""The elements that are mapped at a time. Their Jacobians take 0.6 MB in 3D, and stay in the cache.
"""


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
    return cells[np.lexsort([*cells.T[:1:-1], cells[:, 0].astype(np.int64) * len(x) + cells[:, 1]])]


def has_volume(x: Array, cells: Array) -> Array:
    """Which `cells` (e, d + 1) of the points `x` (n, d) have a volume above round-off.

    The triangulation of points on a flat boundary has some that have none.
    """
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


def geometry(mesh: skfem.Mesh) -> tuple[Array, Array]:
    """The elements' inverse Jacobians (d, d, elements), as scikit-fem's `invA`, and their volumes.

    They are kept with the mesh. scikit-fem's own mapping would keep twice as much.
    """
    if "geometry" not in vars(mesh):
        dim, count = mesh.dim(), mesh.nelements
        inverse, volumes = np.empty((dim, dim, count)), np.empty(count)
        for first in range(0, count, GEOMETRY_BATCH):
            batch = slice(first, first + GEOMETRY_BATCH)
            mapping = skfem.MappingAffine(mesh, np.arange(*batch.indices(count)))
            inverse[..., batch], volumes[batch] = mapping.invA, np.abs(mapping.detA)
        vars(mesh)["geometry"] = inverse, volumes / math.factorial(dim)
    return vars(mesh)["geometry"]


def centroids(mesh: skfem.Mesh) -> Array:
    """The centroids (elements, d) of the elements of `mesh`."""
    sums = [sum(axis.take(corner) for corner in mesh.t) for axis in mesh.p]
    return np.column_stack(sums) / len(mesh.t)


def with_facets(mesh: skfem.Mesh) -> skfem.Mesh:
    """Fill in the tables `facets`, `t2f` and `f2t` of `mesh` and return it.

    They equal scikit-fem's own, but come from a sort that is ten times quicker.
    """
    if "_facets" not in vars(mesh) and float(mesh.nvertices) ** mesh.dim() < 2**63:
        facets, t2f, f2t = _entities(mesh, mesh.refdom.facets)
        vars(mesh).update(_facets=facets, _t2f=t2f, _f2t=f2t)  # scikit-fem has no setter for them
    return mesh


def with_edges(mesh: skfem.Mesh) -> skfem.Mesh:
    """Fill in the edge tables of `mesh` and return it. In 2D the edges are the facets."""
    if mesh.dim() == 3 and "_edges" not in vars(mesh):
        vars(mesh).update(zip(("_edges", "_t2e"), _entities(mesh, mesh.refdom.edges)))
    return with_facets(mesh) if mesh.dim() == 2 else mesh


def _entities(mesh: skfem.Mesh, local: list[list[int]]) -> tuple[Array, Array, Array]:
    """Number the `n` facets or edges of `mesh`, whose `k` vertices in an element are `local`.

    Returns their sorted vertices (k, n), the numbers (len(local), elements) of those of each
    element, and two elements (2, n) at each, of which the second is -1 if there is only one.
    """
    size, count = mesh.p.shape[1], mesh.nelements
    corners = np.hstack([mesh.t[sorted(part)] for part in local])
    if (corners[1:] < corners[:-1]).any():
        corners.sort(axis=0)
    code = corners[0].astype(np.int64)
    for row in corners[1:]:
        code = code * size + row
    _, number, order = ranked(code)
    counts = np.bincount(number)
    ends = np.cumsum(counts)
    first, last = order[ends - counts], order[ends - 1]
    sides = np.array([first % count, np.where(last > first, last % count, -1)], np.int32)
    return corners.take(first, axis=1), number.reshape(-1, count), sides


def component_labels(count: int, first: Array, second: Array) -> Array:
    """The connected component (count,) of each vertex of the graph with edges `first`, `second`."""
    links = sparse.coo_matrix((np.ones(len(first)), (first, second)), (count, count))
    return connected_components(links, directed=False)[1]


def cell_edges(cells: Array) -> tuple[Array, Array]:
    """The two ends, each (e, d (d + 1) / 2), of all edges of the `cells` (e, d + 1)."""
    first, second = np.array(list(itertools.combinations(range(cells.shape[1]), 2))).T
    return cells[:, first], cells[:, second]

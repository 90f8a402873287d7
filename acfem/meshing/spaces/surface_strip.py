"""The strip between the outermost atoms and the boundary that the user drew.

Its triangles may be as thin as one likes, so they have no strain of their own. Each joins the
*patches* of the nearest canonical triangles, and the continuum takes a patch's mean gradient. A
uniform stress then does its exact work on any field. At a surface the strip's boundary nodes have
no unknowns either: they follow the nearest atom with the gradient of those triangles.
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
import skfem
from scipy.sparse.csgraph import dijkstra

from acfem.arrays import Array, index_mask
from acfem.atomistics.lattice import Lattice, longest_edge
from acfem.meshing.domain import Domain
from acfem.meshing.topology import geometry

STRIP_WIDTH = 1.5
"""Boundary nodes this near an atom belong to the strip, in units of the longest canonical edge.

An outermost atom lies up to one such edge below the boundary, and a node between two projections is
up to half an edge from one of them.
"""
SLIVER_HEIGHT = 0.25
"""A triangle at the strip's end joins it if it is flatter than this fraction of a canonical one.

A triangle's stiffness grows like the inverse of its least height, so those that remain elements are
at most about four times as stiff as a canonical one of their length.
"""


class SurfaceStrip:
    """The surface strip of a `domain`'s mesh. It is empty unless atoms reach the outline.

    `canonical` is a mask of the lattice's own triangles, and `full` lists the vertices of full
    atoms.

    Attributes
    ----------
    elements : (elements,) bool array
        The triangles of the strip.
    fine : (elements,) bool array
        Those, and the other triangles of atomic size at an outermost atom or its projection.
    tied : int array
        The vertices that have no unknowns.
    anchor : (vertices,) int array
        The atom that each vertex follows, or the vertex itself.
    """

    def __init__(self, domain: Domain, lattice: Lattice, canonical: Array, full: Array) -> None:
        mesh, boundary = domain.mesh, domain.boundary
        self.mesh, self.boundary, size = mesh, boundary, mesh.nvertices
        self.anchor, self.tied = np.arange(size), np.zeros(0, int)
        self.elements, self.fine = np.zeros((2, mesh.nelements), bool)
        atom = index_mask(size, boundary.atoms)
        self._lattice_triangles = canonical & atom[mesh.t].all(axis=0)
        if len(boundary.projections) == 0 or not self._lattice_triangles.any():
            return
        self._edges, self._side = _graph(mesh.p.T, mesh.facets.T), longest_edge(lattice)
        inner = np.unique(mesh.t[:, self._lattice_triangles])
        _, _, nearest = dijkstra(self._edges, False, inner, True, min_only=True)
        gap = dijkstra(self._edges, False, np.union1d(inner, full), min_only=True)
        near_atom = (gap < STRIP_WIDTH * self._side) & (nearest >= 0)
        beside = index_mask(size, boundary.edges) & ~atom & near_atom
        corners = mesh.p.T[mesh.t]
        longest = np.linalg.norm(corners - corners[[1, 2, 0]], axis=2).max(axis=0)
        sliver = 2 * geometry(mesh)[1] / longest < SLIVER_HEIGHT * lattice.volume / self._side
        resolved = (atom | beside)[mesh.t].all(axis=0)
        self.elements = beside[mesh.t].any(axis=0) & (resolved | sliver)
        at_projection = index_mask(size, boundary.projections)[mesh.t].any(axis=0)
        self.fine = self.elements | (resolved & at_projection)
        # A blended atom that no element holds would hang on its own small weight.
        loose = ~index_mask(size, np.append(mesh.t[:, ~self.elements], full)) & (nearest >= 0)
        closed = index_mask(size, boundary.edges[~boundary.open])
        self.tied = np.flatnonzero((beside | loose) & ~closed)
        self.anchor, self._nearest = np.where(beside | loose, nearest, self.anchor), nearest

    @property
    def on_supports(self) -> Array:
        """The strip's vertices on the boundary where that is no surface, and so must be held."""
        closed = self.boundary.edges[~self.boundary.open]
        return np.intersect1d(closed, self.mesh.t[:, self.elements])

    def ties(self) -> sparse.csr_matrix:
        """The projection (vertices, vertices) that gives the tied vertices their values."""
        return self._extrapolation(self.tied)

    def detached_offsets(self) -> sparse.csr_matrix:
        """The matrix (k, vertices) that gives `k` atoms' offsets from where ties would put them.

        These are the untied atoms that are in no element outside the strip, as at a sharp corner.
        """
        attached = np.append(self.mesh.t[:, ~self.elements], self.tied)
        atoms = np.setdiff1d(self.boundary.atoms, attached)
        atoms = atoms[self._nearest[atoms] >= 0]
        return (sparse.identity(self.mesh.nvertices) - self._extrapolation(atoms)).tocsr()[atoms]

    def _extrapolation(self, vertices: Array) -> sparse.csr_matrix:
        """The matrix (vertices, vertices) that sets `u(x) = u(a) + G (x - a)` at the `vertices`.

        Here `a` is the nearest vertex of a canonical triangle, and `G` the mean gradient of those
        at `a`.
        """
        size, slopes = self.mesh.nvertices, geometry(self.mesh)[0]
        slopes = np.concatenate([-slopes.sum(axis=0, keepdims=True), slopes])
        source = np.arange(size)
        source[vertices] = self._nearest[vertices]
        lever, means = self.mesh.p[:, :size] - self.mesh.p[:, source], self._means[source]
        return sparse.identity(size, format="csr")[source] + sum(
            sparse.diags(lever[axis]) @ means @ _by_element(self.mesh, slopes[:, axis])
            for axis in range(2)
        )

    def load_transfer(self) -> sparse.csr_matrix:
        """The matrix (vertices, vertices) by which a boundary load acts on the outermost atoms.

        A projection takes the value of its atom. A tied node between two projections interpolates
        them linearly, by its distances along the boundary.
        """
        size, edges = self.mesh.nvertices, self.boundary.edges
        atom, projection = self.boundary.projections.T
        tied = index_mask(size, self.tied)
        own = np.flatnonzero(~tied | index_mask(size, self.boundary.atoms))
        passed_on = tied[projection]
        rows, columns = np.r_[own, projection[passed_on]], np.r_[own, atom[passed_on]]
        known = _averaging(rows, columns, np.ones(len(rows)), (size, size))
        graph, sources = _graph(self.mesh.p.T, edges), np.intersect1d(rows, edges)
        nodes = np.tile(np.arange(size), 2)
        both_ways = [dijkstra(way, True, sources, True, min_only=True) for way in (graph, graph.T)]
        distance, _, source = map(np.concatenate, zip(*both_ways))
        weights = 1 / (distance + 1e-12 * self._side) + 1e-30  # finite and positive at any distance
        return _averaging(nodes, np.where(source < 0, nodes, source), weights, (size, size)) @ known

    def holding(self, nodes: Array) -> Array:
        """What a support on the boundary `nodes` holds: those nodes, and the atoms behind them."""
        atom, projection = self.boundary.projections.T
        tied = np.intersect1d(nodes, self.tied)
        if len(tied) == 0:
            return nodes
        atoms = atom[np.isin(projection, tied)]
        # A pin between two projections holds the nearest atom; the end of a held stretch does not.
        # Such an end is within two edges of a held node.
        held = np.r_[atoms, np.setdiff1d(nodes[nodes < self.mesh.nvertices], tied)]
        if len(held):
            reach = dijkstra(self._edges, False, held, min_only=True, limit=2 * self._side)
            tied = tied[np.isinf(reach[tied])]
        return np.union1d(nodes, np.r_[atoms, self.anchor[tied]])

    @cached_property
    def patches(self) -> sparse.csr_matrix:
        """The part (elements, elements) of each column's element that is in each row's patch."""
        thirds = _by_element(self.mesh, np.full(self.mesh.t.shape, 1 / 3))
        strip = sparse.diags(1.0 * self.elements)
        given = strip @ thirds @ self._means[np.maximum(self._nearest, 0)]
        return (sparse.diags(1.0 * ~self.elements) + given.T).tocsr()

    @cached_property
    def _means(self) -> sparse.csr_matrix:
        """The mean (vertices, elements) over the canonical triangles at each vertex."""
        triangles = np.flatnonzero(self._lattice_triangles)
        corners = self.mesh.t[:, triangles].ravel()
        shape = (self.mesh.nvertices, self.mesh.nelements)
        return _averaging(corners, np.tile(triangles, 3), np.ones(len(corners)), shape)


def _graph(x: Array, edges: Array) -> sparse.csr_matrix:
    """The lengths of the directed `edges` (s, 2) between the points `x`."""
    lengths = np.linalg.norm(x[edges[:, 1]] - x[edges[:, 0]], axis=1)
    return sparse.csr_matrix((lengths, tuple(edges.T.astype(np.int32))), (len(x), len(x)))


def _by_element(mesh: skfem.Mesh, values: Array) -> sparse.csr_matrix:
    """The matrix (elements, vertices) with the `values` (3, elements) at each one's corners."""
    entries = values.ravel(), (np.tile(np.arange(mesh.nelements), 3), mesh.t.ravel())
    return sparse.csr_matrix(entries, (mesh.nelements, mesh.nvertices))


def _averaging(
    rows: Array, columns: Array, weights: Array, shape: tuple[int, int]
) -> sparse.csr_matrix:
    """The matrix of the `weights`, with each row scaled to sum to one."""
    total = np.bincount(rows, weights, shape[0])
    return sparse.csr_matrix((weights / total[rows], (rows, columns)), shape)

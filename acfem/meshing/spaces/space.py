"""The scalar Lagrange space on a mesh, and how its nodes and elements sit on the lattice.

Atoms and elements share this one space: an atom's displacement is the value at its node. Every term
of the energy, and every estimator, takes its nodes, gradients and interpolation from here.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse
import skfem

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.atomistics import keys
from acfem.atomistics.lattice import Lattice, kuhn_simplices, nearest, points
from acfem.meshing.domain import Domain
from acfem.meshing.search import Locator
from acfem.meshing.topology import centroids, geometry, with_edges
from acfem.reuse import reused
from .assembly import Assembler
from .edge_nodes import EdgeNodes, edge_ends
from .multigrid_levels import halved_edges, prolongations
from .quadrature import QuadraturePoints, quadrature
from .surface_strip import SurfaceStrip

ELEMENTS = {
    2: (skfem.ElementTriP0, skfem.ElementTriP1, skfem.ElementTriP2),
    3: (skfem.ElementTetP0, skfem.ElementTetP1, skfem.ElementTetP2),
}
"""scikit-fem's Lagrange elements, as `ELEMENTS[dimension][degree]`."""
NO_SITES = np.zeros(0, np.int64)
"""The empty set of keys."""
NODE_ON_SITE = 1e-7
"""A point this near a site, in spacings, is that site.

It exceeds the round-off of coordinates out to `limits.BODY` hops, which is about 1e-8 spacings.
"""
BOUNDARY_PROBE_SHIFT = 0.01
"""A boundary node is sought in another mesh at this fraction of the way to its element's centroid.

The shift picks the right face of a slit. It is far above round-off, and small enough that the
element that is found holds the node or nearly so.
"""

Missed = Callable[[sparse.csr_matrix, Array, Array], Array]


class Space:
    """Continuous elements of `degree` 1 or 2 on the mesh of a `domain`.

    A node is a scalar degree of freedom; the mesh's vertices come first. Fields are arrays
    (nodes, m), and gradients and stresses are (m, d, elements, quadrature points).

    Attributes
    ----------
    size : int
        The number of nodes.
    x : (nodes, d) array
        Their positions.
    volumes : (elements,) array
        The volumes of the elements.
    sites, site_nodes : int array
        The sorted keys of the lattice sites that are vertices, and the node of each.
    extra_nodes : int array
        The node of each interstitial.
    canonical : (elements,) bool array
        The elements that are simplices of the lattice's own triangulation.
    strip : SurfaceStrip
        The triangles between the outermost atoms and the outline.
    edges : EdgeNodes
        The nodes on edges, and which of them are tied.
    """

    def __init__(
        self, domain: Domain, lattice: Lattice, degree: int, extra: Array, full: Array = NO_SITES
    ) -> None:
        """`extra` (n, d) are the interstitials, and the sites `full` have a whole atom's energy."""
        self._arguments = domain, lattice, degree, extra, full
        self.domain, self.lattice, self.degree = domain, lattice, degree
        self.mesh = mesh = with_edges(domain.mesh) if degree > 1 else domain.mesh
        self.dim, boundary = lattice.dim, domain.boundary
        self.element = ELEMENTS[self.dim][degree]()
        self.dofs = skfem.assembly.Dofs(mesh, self.element)
        self.size = int(self.dofs.N)
        midpoints = sum(mesh.p.take(end, 1).T for end in edge_ends(self.dofs)) / 2
        self.x = np.vstack([mesh.p.T, midpoints])
        self.volumes = geometry(mesh)[1]

        z, gap = nearest(lattice, mesh.p.T)
        # On the boundary only atoms are sites. Their nodes may be off by the outline's tolerance.
        on_outline = np.intersect1d(boundary.atoms, boundary.edges)
        # Any bound far above that tolerance and below half a spacing picks the same nodes.
        on_outline = on_outline[gap[on_outline] < 0.1 * lattice.spacing]
        on_site = gap < NODE_ON_SITE * lattice.spacing
        on_site[boundary.edges], on_site[on_outline] = False, True
        self.x[on_outline] = points(lattice, z[on_outline])
        vertex_keys = keys.encode(z)
        self.site_nodes = np.flatnonzero(on_site)[np.argsort(vertex_keys[on_site])]
        self.sites = vertex_keys[self.site_nodes]
        self._find_canonical(vertex_keys, on_site)
        off_site, self.extra_nodes = np.flatnonzero(~on_site), np.zeros(0, int)
        if len(extra):
            self.extra_nodes = off_site[proximity.closest(mesh.p.T[off_site], extra)[1][:, 0]]
        nodes = np.r_[self.nodes_at(full), self.extra_nodes]
        self.strip = SurfaceStrip(domain, lattice, self.canonical, nodes[nodes >= 0])
        self.atomic = self.canonical | self.touching(self.extra_nodes) | self.strip.fine
        """Which elements are as fine as the crystal."""
        self.edges = EdgeNodes(self.dofs, self.atomic)
        self.kept = self.edges.kept
        """The nodes that the solver's vectors have."""

    def __reduce__(self) -> tuple[type, tuple[Domain, Lattice, int, Array, Array]]:
        return Space, self._arguments

    def fits(
        self, domain: Domain, lattice: Lattice, degree: int, extra: Array, full: Array
    ) -> bool:
        """Whether these arguments would make this very space."""
        arrays = zip((lattice.cell, extra, full), (self.lattice.cell, *self._arguments[3:]))
        same = domain is self.domain and degree == self.degree
        return same and all(np.array_equal(*pair) for pair in arrays)

    def _find_canonical(self, vertex_keys: Array, on_site: Array) -> None:
        """Find the canonical elements, and tabulate them by their lowest site and their kind.

        `vertex_keys` are the sites nearest to the vertices, and the mask `on_site` says which are
        on them.
        """
        corners = np.sort(vertex_keys[self.mesh.t], axis=0)
        shapes = keys.encode(kuhn_simplices(self.dim))
        kind = np.full(self.mesh.nelements, -1)
        for index, shape in enumerate(shapes):
            kind[(corners[1:] - corners[0] == shape[1:, None]).all(axis=0)] = index
        self.canonical = (kind >= 0) & on_site[self.mesh.t].all(axis=0)
        chosen = np.flatnonzero(self.canonical)
        self._cell_elements = np.full((len(self.sites) + 1, len(shapes)), -1, dtype=np.int32)
        self._cell_elements[keys.find(self.sites, corners[0, chosen]), kind[chosen]] = chosen

    def nodes_at(self, sites: Array) -> Array:
        """The node at each of the `sites` (keys), or -1."""
        return np.r_[self.site_nodes, -1][keys.find(self.sites, sites)]

    def elements_at(self, cells: Array) -> Array:
        """The elements (n, d!) that are the canonical simplices of the `cells` (keys), or -1."""
        return self._cell_elements[keys.find(self.sites, cells)]

    def mean(self, field: Array) -> Array:
        """The mean (elements,) of a nodal `field` over the anchors of the elements' vertices."""
        return field[self.strip.anchor][self.mesh.t].mean(axis=0)

    def touching(self, nodes: Array) -> Array:
        """Which elements have a vertex among `nodes`."""
        return index_mask(self.size, nodes)[self.mesh.t].any(axis=0)

    @cached_property
    def locator(self) -> Locator:
        """The search structure that finds points and segments in the mesh."""
        return Locator(self.mesh)

    @cached_property
    def centroids(self) -> Array:
        """The centroids (elements, d) of the elements."""
        return centroids(self.mesh)

    @cached_property
    def ties(self) -> sparse.csr_matrix | None:
        """The projection that gives the nodes without unknowns their values, if there are any."""
        ties = self._on_all_nodes(self.strip.ties()) if len(self.strip.tied) else self.edges.linear
        if ties is not None:  # SciPy would do this at some later use, and so reorder the sums
            ties.sum_duplicates()
        return ties

    @cached_property
    def load_transfer(self) -> sparse.csr_matrix | None:
        """`SurfaceStrip.load_transfer` on all nodes, or None if the strip ties no node."""
        return self._on_all_nodes(self.strip.load_transfer()) if len(self.strip.tied) else None

    def _on_all_nodes(self, matrix: sparse.csr_matrix) -> sparse.csr_matrix:
        """Extend a `matrix` on the vertices to the edge nodes, of which the tied ones follow it."""
        if self.edges.linear is None:
            return matrix.tocsr()
        edges = sparse.identity(self.size - self.mesh.nvertices)
        return (self.edges.linear @ sparse.block_diag([matrix, edges])).tocsr()

    @cached_property
    def assembler(self) -> Assembler:
        """The assembler of stiffness matrices on the `kept` nodes."""
        return Assembler(self.points, self.kept, self.volumes)

    @cached_property
    def prolongations(self) -> list[sparse.csr_matrix]:
        """Interpolations from ever coarser meshes; the first one's rows are the `kept` nodes."""
        number, ends = np.r_[np.cumsum(~self.edges.tied) - 1, -1], self.edges.ends
        parents = np.full((2, self.size), -1)
        parents[:, self.site_nodes] = self.nodes_at(halved_edges(self.sites, self.dim))
        parents[:, self.size - ends.shape[1] :] = ends
        return prolongations(number[parents[:, self.kept]])

    def tied(self, u: Array) -> Array:
        """`ties @ u`: the field `u` (nodes, m) with its values filled in at the tied nodes."""
        return u if self.ties is None else self.ties @ u

    def collected(self, forces: Array) -> Array:
        """`ties' @ forces`: the forces on tied nodes are passed to the nodes that they follow."""
        return forces if self.ties is None else self.ties.T @ forces

    @cached_property
    def points(self) -> QuadraturePoints:
        """The quadrature points. The ties make `u` linear on an atomic element, so it has one."""
        return QuadraturePoints(self.dofs, self.edges.tied)

    @cached_property
    def all_points(self) -> QuadraturePoints:
        """The quadrature points with the whole rule in each element, even in an atomic one."""
        return QuadraturePoints(self.dofs, self.edges.tied, merged=False)

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """scikit-fem's basis, with the whole rule in each element."""
        rule = quadrature(self.dim, self.degree)
        return skfem.Basis(self.mesh, self.element, quadrature=rule, dofs=self.dofs)

    @property
    def dx(self) -> Array:
        """The volume (elements, points) of each point of the rule."""
        shape = self.points.index.shape
        return np.broadcast_to((self.volumes / shape[1])[:, None], shape)

    def gradient(self, u: Array) -> Array:
        """The gradient (m, d, elements, points) of the field `u` (nodes, m)."""
        return self.points.all(u).take(self.points.index, axis=2)

    def squares(self, u: Array) -> Array:
        """The integral (elements,) of `|grad u|^2` over each element."""
        gradient, points = self.points.all(u), self.points
        density = np.einsum("man,man->n", gradient, gradient)
        return np.bincount(points.elements, density * points.measure)

    def at_points(self, stress: Array | float, m: int) -> Array:
        """A new array (m, d, elements, points) of a `stress` that broadcasts to that."""
        return np.zeros((m, self.dim, *self.points.index.shape)) + stress

    @cached_property
    def x_off_slits(self) -> Array:
        """The nodes `x`, with those on a slit moved to their own side by 1e-12 of the mesh size.

        A user's function of position can then tell the two faces apart.
        """
        x, boundary = self.x.copy(), self.strip.boundary
        on_slit = np.flatnonzero(boundary.slit)
        if len(on_slit) == 0:
            return x
        tangent = np.diff(self.mesh.p.T[boundary.edges[on_slit]], axis=1)[:, 0]
        inward = tangent[:, ::-1] * [-1, 1] / np.linalg.norm(tangent, axis=1, keepdims=True)
        for nodes in self.facet_nodes(boundary.facets[on_slit]):
            x[nodes] += 1e-12 * np.abs(self.x).max() * inward
        return x

    def facet_nodes(self, facets: Array) -> Array:
        """The nodes (degree + 1, n) on the `facets` of a plane mesh."""
        middles = self.dofs.facet_dofs[:, facets] if self.degree > 1 else ()
        return np.vstack([self.mesh.facets[:, facets], *middles])

    def carried(self, other: "Space", u: Array, missed: Missed | None = None) -> Array:
        """Interpolate the field `u` of an `other` space. A node on a slit uses its own face.

        `missed(matrix, x, probes)` may add what the other's `sampling(x, probes)` lacks of `u`.
        """
        values, matrix = np.zeros((self.size, u.shape[1])), self._sampling_of(other)
        values[self.kept] = matrix @ u
        if missed is not None:
            values[self.kept] += missed(matrix, self.x[self.kept], self._probes)
        return values if self.edges.linear is None else self.edges.linear @ values

    def carrying(self, other: "Space") -> sparse.csr_matrix:
        """The matrix (nodes, other's nodes) that does what `carried` does."""
        matrix = sparse.identity(self.size, format="csr")[self.kept].T @ self._sampling_of(other)
        return (matrix if self.edges.linear is None else self.edges.linear @ matrix).tocsr()

    def _sampling_of(self, other: "Space") -> sparse.csr_matrix:
        """The matrix that evaluates the `other` space's fields at the `kept` nodes of this one."""
        return other.sampling(self.x[self.kept], self._probes)[0]

    @cached_property
    def _probes(self) -> Array:
        """The points of the `kept` nodes, with those on the boundary moved into their elements."""
        facets, edges, probes = self.strip.boundary.facets, self.strip.boundary.edges, self.x.copy()
        if len(facets):
            probes[edges], owners = self.mesh.p.T[edges], self.mesh.f2t[0, facets]
            for nodes in self.facet_nodes(facets):
                probes[nodes] += BOUNDARY_PROBE_SHIFT * (self.centroids[owners] - probes[nodes])
        return probes[self.kept]

    def function(self, u: Array) -> Callable[[Array], Array]:
        """The field `u` as a function of points (n, d)."""
        return lambda x: self.sampling(x)[0] @ u

    def sampling(self, x: Array, probes: Array | None = None) -> tuple[sparse.csr_matrix, Array]:
        """The matrix that evaluates fields at the points `x` (n, d), and the points it misses.

        Rows are zero in the clamped far field, and for missed points: those outside a body. The
        elements are those that hold the `probes`, by default the points themselves.
        """
        return reused("sampling", (self, x, probes), partial(self._sampling, x, probes), most=6)

    def _sampling(self, x: Array, probes: Array | None) -> tuple[sparse.csr_matrix, Array]:
        inside = ~self.domain.beyond(x)
        z, gap = nearest(self.lattice, x * inside[:, None])
        on_site = inside & (gap < 1e-12 * self.lattice.spacing * (1 + np.abs(z).max(initial=0)))
        node = np.where(on_site, self.nodes_at(keys.encode(z)), -1)
        direct, rest = np.flatnonzero(node >= 0), np.flatnonzero(inside & (node < 0))
        rows, columns, values = [direct], [node[direct]], [np.ones(len(direct))]
        missed = rest
        if len(rest):
            element = self.locator.locate((x if probes is None else probes)[rest])
            missed, rest, element = rest[element < 0], rest[element >= 0], element[element >= 0]
            local = self.locator.barycentric(x[rest], element)[1:]
            for index, dofs in enumerate(self.dofs.element_dofs):
                rows.append(rest)
                columns.append(dofs[element])
                values.append(self.element.lbasis(local, index)[0])
        entries = np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))
        return sparse.csr_matrix(entries, shape=(len(x), self.size)), missed

"""The domain of a finite body: a user's 2D mesh with lattice sites inserted as nodes.

The user's boundary is kept through insertion and refinement, and so are the names of boundaries,
subdomains and points.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skfem
from numpy.typing import ArrayLike

from acfem import limits, proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import Lattice, coordinates, points
from acfem.meshing.outline_facets import OutlineFacets
from acfem.meshing.search import Locator
from acfem.meshing.topology import geometry, with_facets
from acfem.meshing.user_meshes.named_points import named_points, renumbered, with_named_points
from .boundary_projection import find_projections
from .constrained_mesh import ATOM, GIVEN, ConstrainedMesh, facet_index
from .drawn_outline import DrawnOutline
from .grading import bisect, bisectable
from .inserting_atoms import insert_atoms, sites_with_nodes
from .slits import opening_steps


@dataclass(frozen=True, eq=False)
class BodyDomain(ConstrainedMesh):
    """A user's body as a `Domain`, which says what the methods do.

    Atoms keep away from the `pins` (k, 2), the named points that are held, and from the `outline`
    where it is neither open nor held.
    """

    pins: Array
    radius: None = None
    decay = 0.0

    @classmethod
    def of(cls, mesh: skfem.MeshTri, lattice: Lattice, surfaces: ArrayLike = ()) -> BodyDomain:
        """The body that `mesh` fills. Atoms may reach the boundary facets `surfaces`."""
        lines = [_named_or_boundary_facets(with_facets(mesh))]
        for elements in (mesh.subdomains or {}).values():
            inside = np.isin(mesh.f2t, elements)
            lines.append(np.flatnonzero(inside[0] != inside[1]))
        origin = np.unique(np.concatenate(lines)).astype(int)
        x, locator = mesh.p.T, Locator(mesh)
        kind = np.full(len(x), GIVEN)
        segments, given = mesh.facets.T[origin], np.arange(len(x))
        outline = DrawnOutline(mesh, locator, lattice, np.asarray(surfaces))
        nudge = opening_steps(mesh, locator, outline.tolerance / 2)
        rest = segments, origin, given, outline, segments[:0], x[:0]
        return cls(lattice, mesh, locator, x, nudge, kind, *rest)

    @cached_property
    def mesh(self) -> skfem.MeshTri:
        """The triangulation with the user's names; the user's own mesh until a node is added."""
        if (self.kind == GIVEN).all():
            return self.original
        mesh = self.triangulation
        parents = self.locator.locate(mesh.p[:, mesh.t].mean(axis=1).T)
        facets = self.segment_facets
        boundaries = {
            name: np.sort(facets[np.isin(self.origin, named)])
            for name, named in (self.original.boundaries or {}).items()
        }
        subdomains = {
            name: np.flatnonzero(np.isin(parents, named))
            for name, named in (self.original.subdomains or {}).items()
        }
        mesh = mesh.with_boundaries(boundaries) if boundaries else mesh
        mesh = mesh.with_subdomains(subdomains) if subdomains else mesh
        number = np.full(self.original.p.shape[1], -1)
        number[self.given] = np.arange(len(self.given))
        return with_facets(with_named_points(mesh, renumbered(named_points(self.original), number)))

    def pinned(self, names: Container[object]) -> BodyDomain:
        """The body whose `pins` are its named points among `names`, unless on a reachable line."""
        nodes = [v for name, v in named_points(self.original).items() if name in names]
        reached = self.outline.ends[:, self.outline.reachable]
        pins = np.setdiff1d(np.concatenate([self.given[:0], *nodes]), reached)
        return replace(self, pins=self.original.p.T[pins])

    def holding(self, facets: Array) -> BodyDomain:
        """The body that is held on the original mesh's `facets`, so that atoms may reach them."""
        return replace(self, outline=self.outline.holding(facets))

    @cached_property
    def boundary(self) -> OutlineFacets:
        outline, (on, line) = self.outline, self.on_outline()
        edges, atoms = self.segments[on], np.flatnonzero(self.kind == ATOM)
        start, end = outline.along(self.nodes[edges.T], line)
        edges = np.where((end > start)[:, None], edges, edges[:, ::-1])
        projections = find_projections(outline, self.nodes, atoms, edges, line)
        facets, open_, slit = facet_index(self.mesh, edges), outline.open[line], outline.slit[line]
        return OutlineFacets(facets, edges, line, open_, slit, atoms, projections)

    def depth(self, x: Array) -> Array:
        """The distance of the points `x` (n, 2) from what atoms must avoid; < 0 beyond that.

        That is the boundary where it is neither open nor held, the named lines inside and the pins.
        """
        original, outline, allowed = self.original, self.outline, self.outline.reachable
        avoided = np.setdiff1d(_named_or_boundary_facets(original), outline.facets[allowed])
        distance = proximity.to_segments(x, *original.p.T[original.facets[:, avoided]])
        distance = np.minimum(distance, proximity.distance(self.pins, x))
        to_allowed = proximity.to_segments(x, outline.start[allowed], outline.end[allowed])
        on_inner_side = (self.locator.locate(x) >= 0) | (to_allowed < distance)
        return np.where(on_inner_side, distance, -distance)

    def room(self, x: Array, halo: float) -> Array:
        """The `depth` (n,) of the points `x`, less a margin of twice the `halo` and one spacing."""
        # One halo holds the nodes that the atoms need, and the rest the elements graded from them.
        return self.depth(x) - 2 * halo - self.lattice.spacing

    def beyond(self, x: Array) -> Array:
        return np.zeros(len(x), bool)

    largest_room, in_outer_half = room, beyond

    def sites(self, bonds: int) -> Array:
        count = geometry(self.original)[1].sum() / self.lattice.volume
        advice = "use a smaller body, or a coupling such as BGFC()"
        limits.require("the number of bonds", count * bonds, limits.BONDS, advice)
        z = coordinates(self.lattice, self.original.p.T)
        low, high = np.floor(z.min(axis=0)).astype(int), np.ceil(z.max(axis=0)).astype(int)
        limits.require("the search box for sites", np.prod(high - low + 1.0), limits.SITES, advice)
        z = np.indices(high - low + 1).reshape(2, -1).T + low
        return keys.union(keys.encode(z[self.outline.holds(points(self.lattice, z))]))

    def resolved(self, sites: Array, extra: Array) -> BodyDomain:
        x = points(self.lattice, keys.decode(sites_with_nodes(self.outline, sites), 2))
        return insert_atoms(self, np.vstack([x, extra]))

    def refinable(self) -> Array:
        return bisectable(self.mesh, self.lattice)

    def refined(self, elements: Array) -> BodyDomain:
        if self.mesh is self.original:  # whose edges need not be Delaunay
            centroids = self.nodes[self.mesh.t[:, elements]].mean(axis=0)
            elements = Locator(self.triangulation).locate(centroids)
        return bisect(self, elements)

    def growths(self, factor: float, largest: float) -> int:
        return 0

    def grown(self, factor: float) -> BodyDomain:
        return self


def _named_or_boundary_facets(mesh: skfem.MeshTri) -> Array:
    """The facets of the boundary and of the named lines."""
    return np.unique(np.concatenate([mesh.boundary_facets(), *(mesh.boundaries or {}).values()]))

"""A user's 2D mesh with lattice sites carved into it."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skfem

from .. import proximity
from ..arrays import Array
from ..atomistics import keys
from ..atomistics.lattice import Lattice, delaunay_frame, kuhn_edges, nearest, points
from ..errors import InputError
from .cleaning import edge_keys
from .named_points import named_points, renumbered, with_named_points
from .search import Locator
from .slits import parting
from .topology import components, delaunay, simplex_mesh, solid, with_facets

SHORTEST = 1.9
"""Shorter edges, in lattice spacings, are not bisected: below that there is no continuum."""
CLEARANCE = 0.75
"""Other nodes keep this far from the atoms, so none is in a canonical triangle's circumcircle."""
GIVEN, ATOM, MIDPOINT = range(3)
SMALLEST_ANGLE = np.radians(25)
"""New triangles with a smaller angle are refined further."""


@dataclass(frozen=True, eq=False)
class Body:
    """The constrained Delaunay triangulation of `nodes` (n, 2) inside the mesh `original`.

    The `segments` (s, 2) are pieces of the facets `origin` (s,) of that mesh: its boundary, its
    named lines and the borders of its subdomains. `kind` tells where each node came from. `nudge`
    parts the two faces of a slit while triangulating. The first nodes are the nodes `given` of that
    mesh. Atoms keep away from the `pins` (k, 2), the named points that are held. See `Domain` for
    the methods.
    """

    lattice: Lattice
    original: skfem.MeshTri
    locator: Locator
    nodes: Array
    nudge: Array
    kind: Array
    segments: Array
    origin: Array
    given: Array
    pins: Array
    radius: None = None
    decay = 0.0

    @classmethod
    def of(cls, mesh: skfem.MeshTri, lattice: Lattice) -> Body:
        """The body that `mesh` fills."""
        lines = [_lines(with_facets(mesh))]
        for elements in (mesh.subdomains or {}).values():
            inside = np.isin(mesh.f2t, elements)
            lines.append(np.flatnonzero(inside[0] != inside[1]))
        origin = np.unique(np.concatenate(lines)).astype(int)
        x, locator = mesh.p.T, Locator(mesh)
        nudge = parting(mesh, locator)
        kind = np.full(len(x), GIVEN)
        segments, given = mesh.facets.T[origin], np.arange(len(x))
        return cls(lattice, mesh, locator, x, nudge, kind, segments, origin, given, x[:0])

    @cached_property
    def mesh(self) -> skfem.MeshTri:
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

    def pinned(self, names: Container[object]) -> Body:
        """The body whose `pins` are its named points among `names`."""
        nodes = [v for name, v in named_points(self.original).items() if name in names]
        return replace(self, pins=self.original.p.T[np.concatenate([self.given[:0], *nodes])])

    def depth(self, x: Array) -> Array:
        """The distance of points `x` (n, 2) from boundary, named lines and pins; < 0 outside."""
        original = self.original
        start, end = original.p.T[original.facets[:, _lines(original)]]
        side = end - start
        distance = np.empty(len(x))
        batch = max(1, 2_000_000 // len(side))
        for first in range(0, len(x), batch):
            offset = x[first : first + batch, None] - start
            along = np.clip(np.sum(offset * side, axis=2) / np.sum(side**2, axis=1), 0, 1)
            gap = np.linalg.norm(offset - along[..., None] * side, axis=2)
            distance[first : first + batch] = gap.min(axis=1)
        distance = np.minimum(distance, proximity.distance(self.pins, x))
        return np.where(self.locator.locate(x) >= 0, distance, -distance)

    def room(self, x: Array, halo: float) -> Array:
        return self.depth(x) - 2 * halo - self.lattice.spacing

    def beyond(self, x: Array) -> Array:
        return np.zeros(len(x), bool)

    utmost_room, outskirts = room, beyond

    def sites(self, bonds: int) -> Array:
        raise InputError("Atomistic() clamps an infinite crystal; with a mesh use GRAC()")

    def resolved(self, sites: Array, extra: Array) -> Body:
        x = np.vstack([points(self.lattice, keys.decode(sites, 2)), extra])
        if len(x) == 0 or not proximity.distance(self.nodes, x).any():
            return self
        body, gap = self, self._side
        while True:  # subdomain borders give way to the atoms, over as short a stretch as possible
            start, end = body.nodes[body.segments.T]
            length = np.linalg.norm(end - start, axis=1)
            crossing = proximity.distance(x, (start + end) / 2) < length / 2 + CLEARANCE * gap
            long = crossing & self._long_enough(length)
            if not long.any():
                break
            body = body.split(body.segments[long], (start + end)[long] / 2)
        crossing &= self.original.f2t[1, body.origin] >= 0
        keep = proximity.distance(x, body.nodes) >= CLEARANCE * gap
        body = replace(
            body,
            nodes=np.vstack([body.nodes[keep], x]),
            nudge=np.vstack([body.nudge[keep], 0 * x]),
            kind=np.r_[body.kind[keep], np.full(len(x), ATOM)],
            segments=(np.cumsum(keep) - 1)[body.segments[~crossing]],
            origin=body.origin[~crossing],
            given=body.given[keep[: len(body.given)]],
        )
        return body.graded(np.zeros((0, 2)))

    def refinable(self) -> Array:
        return self._long_enough(_lengths(self.mesh)[self.mesh.t2f].max(axis=0))

    def refined(self, elements: Array) -> Body:
        mesh = self.triangulation
        if self.mesh is self.original:  # whose edges need not be Delaunay
            elements = Locator(mesh).locate(self.nodes[self.mesh.t[:, elements]].mean(axis=0))
        lengths = _lengths(mesh)
        sides = mesh.t2f[:, elements]
        long = np.unique(sides[lengths[sides] > 0.75 * lengths[sides].max(axis=0)])
        edges = mesh.facets.T[long[self._long_enough(lengths[long])]]
        return self.graded(edges) if len(edges) else self

    def growths(self, factor: float, largest: float) -> int:
        return 0

    def grown(self, factor: float) -> Body:
        return self

    @cached_property
    def _side(self) -> float:
        """The longest side of a canonical triangle."""
        return float(np.linalg.norm(points(self.lattice, kuhn_edges(2)), axis=1).max())

    def _long_enough(self, length: Array) -> Array:
        return length > SHORTEST * self._side

    def graded(self, edges: Array) -> Body:
        """Split `edges`, and mend thin new triangles, by Rivara's longest-edge paths.

        A path leads from a triangle over longest edges to one that is longest on both its sides.
        Splitting only those edges keeps the angles.
        """
        body, atoms = self, self.nodes[self.kind == ATOM]
        for _ in range(500):
            mesh = body.triangulation
            lengths = _lengths(mesh)
            longest = _longest(mesh, lengths)
            short, middle, long = np.sort(lengths[mesh.t2f], axis=0)
            thin = middle**2 + long**2 - short**2 > 2 * middle * long * np.cos(SMALLEST_ANGLE)
            # Between two long lines of the user's a triangle may have to stay thin.
            thin &= (body.kind[mesh.t] != GIVEN).any(axis=0) & self._long_enough(long)
            thin &= np.isin(mesh.t2f, body.segment_facets).sum(axis=0) < 2
            wanted = _facet_index(mesh, edges)
            path = np.r_[longest[thin], wanted[wanted >= 0]]
            sides = longest[np.where(mesh.f2t >= 0, mesh.f2t, mesh.f2t[0])]
            onward = np.where(lengths[sides[0]] >= lengths[sides[1]], sides[0], sides[1])
            onward = np.where(lengths[onward] > lengths, onward, np.arange(len(lengths)))
            while (onward[path] != path).any():
                path = onward[path]
            last = np.unique(path)
            middle, on_site = body.midpoints(last)
            clear = on_site | (proximity.distance(atoms, middle) >= CLEARANCE * self._side)
            if not clear.any():
                break
            body = body.split(mesh.facets.T[last[clear]], middle[clear])
        return body

    def midpoints(self, facets: Array) -> tuple[Array, Array]:
        """Where to split the `facets`, and which of these points are lattice sites.

        Away from the segments they move to a free site, so that refinement ends in the lattice.
        """
        mesh = self.triangulation
        middle = self.nodes[mesh.facets[:, facets]].mean(axis=0)
        z = nearest(self.lattice, middle)[0]
        sites = points(self.lattice, z)
        on_site = np.zeros(len(facets), bool)
        on_site[np.unique(keys.encode(z), return_index=True)[1]] = True
        on_site &= ~np.isin(mesh.t[:, mesh.f2t[:, facets]], self.segments).any(axis=(0, 1))
        on_site &= mesh.f2t[1, facets] >= 0
        on_site &= proximity.distance(self.nodes, sites) > self.lattice.spacing / 2
        return np.where(on_site[:, None], sites, middle), on_site

    def split(self, edges: Array, middles: Array) -> Body:
        """Add the `middles` (k, 2) of the `edges` (k, 2)."""
        size = len(self.nodes)
        code = edge_keys(edges, size)
        order = np.argsort(code)
        edges, hit = edges[order], keys.find(code[order], edge_keys(self.segments, size))
        cut, middle = hit >= 0, size + hit[hit >= 0]
        halves = [np.c_[end, middle] for end in self.segments[cut].T]
        nudge = np.zeros((len(edges), 2))
        nudge[hit[cut]] = self.nudge[self.segments[cut]].mean(axis=1)
        return replace(
            self,
            nodes=np.vstack([self.nodes, middles[order]]),
            nudge=np.vstack([self.nudge, nudge]),
            kind=np.r_[self.kind, np.full(len(edges), MIDPOINT)],
            segments=np.vstack([self.segments[~cut], *halves]),
            origin=np.r_[self.origin[~cut], self.origin[cut], self.origin[cut]],
        )

    @cached_property
    def triangulation(self) -> skfem.MeshTri:
        """The mesh without names."""
        try:
            x = (self.nodes + self.nudge) @ delaunay_frame(self.lattice).T
            cells = delaunay(x, self.segments)
        except RuntimeError as error:
            raise InputError(f"the mesh overlaps itself; mesh the body anew ({error})") from None
        cells = cells[solid(self.nodes, cells)]
        # The segments part the hull into pieces; one triangle tells where its whole piece lies.
        hull = with_facets(simplex_mesh(self.nodes, cells))
        joined = hull.f2t[1] >= 0
        joined[_facet_index(hull, self.segments)] = False
        piece = components(len(cells), *hull.f2t[:, joined])
        first = np.unique(piece, return_index=True)[1]
        inside = self.locator.locate(self.nodes[cells[first]].mean(axis=1))[piece] >= 0
        return hull if inside.all() else with_facets(simplex_mesh(self.nodes, cells[inside]))

    @cached_property
    def segment_facets(self) -> Array:
        return _facet_index(self.triangulation, self.segments)


def _lines(mesh: skfem.MeshTri) -> Array:
    """The facets of the boundary and of the named lines."""
    return np.unique(np.concatenate([mesh.boundary_facets(), *(mesh.boundaries or {}).values()]))


def _facet_index(mesh: skfem.MeshTri, edges: Array) -> Array:
    size = mesh.p.shape[1]
    return keys.find(edge_keys(mesh.facets.T, size), edge_keys(edges, size))


def _lengths(mesh: skfem.MeshTri) -> Array:
    return np.linalg.norm(mesh.p[:, mesh.facets[0]] - mesh.p[:, mesh.facets[1]], axis=0)


def _longest(mesh: skfem.MeshTri, lengths: Array) -> Array:
    return mesh.t2f[lengths[mesh.t2f].argmax(axis=0), np.arange(mesh.nelements)]

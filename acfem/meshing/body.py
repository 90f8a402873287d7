"""A user's 2D mesh with lattice sites carved into it."""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import skfem
from numpy.typing import ArrayLike

from .. import limits, proximity
from ..arrays import Array
from ..atomistics import keys
from ..atomistics.lattice import (
    Lattice,
    coordinates,
    delaunay_frame,
    longest_edge,
    nearest,
    points,
)
from ..errors import InputError
from .cleaning import edge_keys
from .footing import Contact, braces, chained, feet_among, new_feet
from .named_points import named_points, renumbered, with_named_points
from .outline import DrawnOutline
from .rim import BESIDE
from .search import Locator
from .slits import in_slit, parting
from .topology import components, delaunay, simplex_mesh, solid, with_facets

SHORTEST = 1.9
"""Shorter edges, in lattice spacings, are not bisected: below that there is no continuum."""
CLEARANCE = 0.75
"""Other nodes keep this far from the atoms, so none is in a canonical triangle's circumcircle."""
GIVEN, ATOM, MIDPOINT, FOOT = range(4)
SMALLEST_ANGLE = np.radians(20)
"""New triangles with a smaller angle are refined further. Asking for more can go on without end."""


@dataclass(frozen=True, eq=False)
class Body:
    """The constrained Delaunay triangulation of `nodes` (n, 2) inside the mesh `original`.

    The `segments` (s, 2) are pieces of the facets `origin` (s,) of that mesh: its boundary, its
    named lines and the borders of its subdomains. `kind` tells where each node came from. `nudge`
    parts the two faces of a slit while triangulating. The first nodes are the nodes `given` of that
    mesh. Atoms keep away from the `pins` (k, 2), the named points that are held, and from the
    `outline` where it is closed. Where they reach it, the `braces` (b, 2) are edges that must be
    kept; see `footing.py`. See `Domain` for the methods.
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
    outline: DrawnOutline
    braces: Array
    radius: None = None
    decay = 0.0

    @classmethod
    def of(cls, mesh: skfem.MeshTri, lattice: Lattice, surfaces: ArrayLike = ()) -> Body:
        """The body that `mesh` fills. Atoms may reach the boundary facets `surfaces`."""
        lines = [_lines(with_facets(mesh))]
        for elements in (mesh.subdomains or {}).values():
            inside = np.isin(mesh.f2t, elements)
            lines.append(np.flatnonzero(inside[0] != inside[1]))
        origin = np.unique(np.concatenate(lines)).astype(int)
        x, locator = mesh.p.T, Locator(mesh)
        nudge = parting(mesh, locator)
        kind = np.full(len(x), GIVEN)
        segments, given = mesh.facets.T[origin], np.arange(len(x))
        outline = DrawnOutline(mesh, locator, lattice, np.asarray(surfaces))
        return cls(
            lattice,
            mesh,
            locator,
            x,
            nudge,
            kind,
            segments,
            origin,
            given,
            x[:0],
            outline,
            segments[:0],
        )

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
        pins = np.setdiff1d(
            np.concatenate([self.given[:0], *nodes]), self.outline.ends[:, self.outline.open]
        )
        return replace(self, pins=self.original.p.T[pins])

    @cached_property
    def contact(self) -> Contact:
        outline, (on, line) = self.outline, self._on_outline()
        edges, atoms = self.segments[on], np.flatnonzero(self.kind == ATOM)
        forward = (
            np.sum(np.diff(self.nodes[edges], axis=1)[:, 0] * outline.tangent[line], axis=1) > 0
        )
        edges = np.where(forward[:, None], edges, edges[:, ::-1])
        feet = feet_among(outline, self.nodes, atoms, edges, line)
        return Contact(
            _facet_index(self.mesh, edges),
            edges,
            line,
            outline.open[line],
            outline.slit[line],
            atoms,
            feet,
        )

    def depth(self, x: Array) -> Array:
        """The distance of the points `x` (n, 2) from what atoms must avoid; < 0 beyond that.

        That is the boundary where it is closed, the named lines inside, and the pins.
        """
        original, outline = self.original, self.outline
        closed = np.setdiff1d(_lines(original), outline.facets[outline.open])
        distance = proximity.to_segments(x, *original.p.T[original.facets[:, closed]])
        distance = np.minimum(distance, proximity.distance(self.pins, x))
        to_open = proximity.to_segments(x, outline.start[outline.open], outline.end[outline.open])
        return np.where((self.locator.locate(x) >= 0) | (to_open < distance), distance, -distance)

    def room(self, x: Array, halo: float) -> Array:
        return self.depth(x) - 2 * halo - self.lattice.spacing

    def beyond(self, x: Array) -> Array:
        return np.zeros(len(x), bool)

    utmost_room, outskirts = room, beyond

    def sites(self, bonds: int) -> Array:
        count = np.abs(self.original.mapping().detA).sum() / 2 / self.lattice.volume
        mend = "use a smaller body, or a coupling such as BGFC()"
        limits.require("the number of bonds", count * bonds, limits.BONDS, mend)
        z = coordinates(self.lattice, self.original.p.T)
        low, high = np.floor(z.min(axis=0)).astype(int), np.ceil(z.max(axis=0)).astype(int)
        limits.require("the search box for sites", np.prod(high - low + 1.0), limits.SITES, mend)
        z = np.indices(high - low + 1).reshape(2, -1).T + low
        return keys.union(keys.encode(z[self.outline.holds(points(self.lattice, z))]))

    def resolved(self, sites: Array, extra: Array) -> Body:
        x = points(self.lattice, keys.decode(sites, 2))
        x, atoms = np.vstack([x[self.outline.holds(x)], extra]), self.nodes[self.kind == ATOM]
        if (proximity.distance(atoms, x) <= 4 * self.outline.tolerance).all():
            return self
        x = np.vstack([x, atoms[proximity.distance(x, atoms) > 4 * self.outline.tolerance]])
        body, gap = self, self._side
        while True:  # subdomain borders give way to the atoms, over as short a stretch as possible
            start, end = body.nodes[body.segments.T]
            length = np.linalg.norm(end - start, axis=1)
            crossing = proximity.distance(x, (start + end) / 2) < length / 2 + CLEARANCE * gap
            long = crossing & self._long_enough(length)
            if not long.any():
                break
            body = body.split(body.segments[long], (start + end)[long] / 2)
        return body.with_atoms(x, crossing).graded(np.zeros((0, 2)))

    def with_atoms(self, x: Array, crossing: Array) -> Body:
        """The body whose atoms are `x` (n, 2), with the boundary linked through their feet.

        Nodes among the atoms go, but for the boundary's drawn ones, and so do the inner segments
        that are `crossing`.
        """
        outline, (on, line) = self.outline, self._on_outline()
        feet, standing, drawn = new_feet(outline, x)
        corners = np.searchsorted(self.given, outline.ends)
        keep = ~self._covered(x, self.nodes)
        keep[corners] = True
        kind = self.kind.copy()
        kind[corners], kind[np.searchsorted(self.given, drawn[standing & (drawn >= 0)])] = (
            GIVEN,
            ATOM,
        )
        inside = np.setdiff1d(np.arange(len(x)), feet.point[standing])
        feet, standing = feet.only(drawn < 0), standing[drawn < 0]
        share = (feet.along / outline.length[feet.line])[:, None]
        first, second = corners[:, feet.line]

        def extended(values: Array, new: Array) -> Array:
            return np.vstack(
                [values[keep], new, values[first] + share * (values[second] - values[first])]
            )

        nodes, number = extended(self.nodes, x[inside]), np.cumsum(keep) - 1
        kind = np.r_[kind[keep], np.full(len(inside), ATOM), np.where(standing, ATOM, FOOT)]
        old = keep[self.segments[on]]
        line = np.r_[np.c_[line, line][old], feet.line]
        node = np.r_[
            number[self.segments[on][old]], len(nodes) - len(share) + np.arange(len(share))
        ]
        edges, line = chained(
            line, np.sum((nodes[node] - outline.start[line]) * outline.tangent[line], axis=1), node
        )
        inner = ~on & ~crossing & keep[self.segments].all(axis=1)
        atoms = np.flatnonzero(kind == ATOM)
        return replace(
            self,
            nodes=nodes,
            nudge=extended(self.nudge, 0 * x[inside]),
            kind=kind,
            segments=np.vstack([edges, number[self.segments[inner]]]),
            origin=np.r_[outline.facets[line], self.origin[inner]],
            given=self.given[keep[: len(self.given)]],
            braces=atoms[braces(outline, nodes[atoms], self._side)],
        )

    def _on_outline(self) -> tuple[Array, Array]:
        """Which segments lie on the boundary, and on which of its lines."""
        line = keys.find(self.outline.facets, self.origin)
        return line >= 0, line[line >= 0]

    def _covered(self, atoms: Array, x: Array) -> Array:
        """Which points `x` are too near the `atoms` to be nodes; the gap is wider at the rim."""
        distance = proximity.distance(atoms, x) / self._side
        close = np.flatnonzero((distance >= CLEARANCE) & (distance < BESIDE))
        distance[close[self.outline.near(x[close], self._side).point]] = 0.0
        return distance < CLEARANCE

    def refinable(self) -> Array:
        return self.coarse(self.mesh)

    def coarse(self, mesh: skfem.MeshTri) -> Array:
        """Which triangles of `mesh` have an edge that is long enough to be bisected."""
        return self._long_enough(_lengths(mesh)[mesh.t2f].max(axis=0))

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
        return longest_edge(self.lattice)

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
            # Shapes are judged in the frame in which the triangulation is Delaunay.
            lengths = _lengths(mesh, delaunay_frame(self.lattice))
            longest = _longest(mesh, lengths)
            short, middle, long = np.sort(lengths[mesh.t2f], axis=0)
            thin = middle**2 + long**2 - short**2 > 2 * middle * long * np.cos(SMALLEST_ANGLE)
            # Between two long lines of the user's a triangle may have to stay thin.
            thin &= (body.kind[mesh.t] != GIVEN).any(axis=0) & self.coarse(mesh)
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
            clear = on_site | ~self._covered(atoms, middle)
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
            cells = delaunay(x, np.vstack([self.segments, self.braces]))
        except RuntimeError as error:
            raise InputError(f"the mesh overlaps itself; mesh the body anew ({error})") from None
        cells = cells[solid(self.nodes, cells) & ~in_slit(self.nodes, self.nudge, cells)]
        # The segments part the hull into pieces; one triangle tells where its whole piece lies.
        hull = with_facets(simplex_mesh(self.nodes, cells))
        joined = hull.f2t[1] >= 0
        joined[_facet_index(hull, self.segments)] = False
        piece = components(len(cells), *hull.f2t[:, joined])
        first = np.unique(piece, return_index=True)[1]
        inside = self.locator.locate(self.nodes[cells[first]].mean(axis=1))[piece] >= 0
        # A sliver outside a rounded edge may seem inside, but segments do not enclose it.
        rim = np.setdiff1d(hull.boundary_facets(), _facet_index(hull, self.segments))
        inside &= ~np.isin(piece, piece[hull.f2t[0, rim]])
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


def _lengths(mesh: skfem.MeshTri, frame: Array | None = None) -> Array:
    sides = mesh.p[:, mesh.facets[0]] - mesh.p[:, mesh.facets[1]]
    return np.linalg.norm(sides if frame is None else frame @ sides, axis=0)


def _longest(mesh: skfem.MeshTri, lengths: Array) -> Array:
    return mesh.t2f[lengths[mesh.t2f].argmax(axis=0), np.arange(mesh.nelements)]

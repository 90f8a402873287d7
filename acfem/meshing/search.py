"""Locate points and segments in a simplex mesh, however graded or non-convex it is.

A point is found by walking from a nearby element towards it. The walks of all points advance
together, as array operations.
"""

from functools import cached_property

import numpy as np
import skfem

from acfem import proximity
from acfem.arrays import Array
from .topology import centroids, geometry, with_facets

BARYCENTRIC_SLACK = 1e-9
"""How far below zero a barycentric coordinate may be for a point that counts as inside.

Its round-off is 1e-16 times the distance from the origin over the element's size, so this covers
elements of atomic size out to some million spacings.
"""
ELEMENTS_PER_START = 3
"""One in so many elements is a start for walks. More would shorten the walks but lengthen the sort.
"""
ELEMENTS_PER_STEP = 400
"""One step of a few walks takes about as long as an exhaustive search among so many elements."""


class Locator:
    """Finds the elements of a `mesh` that hold points or segments."""

    def __init__(self, mesh: skfem.Mesh) -> None:
        self._mesh = mesh

    def barycentric(self, x: Array, elements: Array) -> Array:
        """Coordinates (d + 1, n) of the points `x` (n, d) in their `elements` (n,)."""
        mesh, coordinates = self._mesh, np.empty((x.shape[1] + 1, len(x)))
        offset = x.T - mesh.p.take(mesh.t[0].take(elements), axis=1)
        inverse = geometry(mesh)[0].take(elements, axis=2)
        np.einsum("ijn,jn->in", inverse, offset, out=coordinates[1:])
        coordinates[0] = 1 - coordinates[1:].sum(axis=0)
        return coordinates

    def locate(self, x: Array) -> Array:
        """An element (n,) that holds each of the points `x` (n, d), or -1 for a point outside.

        An exhaustive search replaces a walk that leaves the mesh or takes over 200 steps. If it is
        needed anyway, it also replaces the others once they have cost as much.
        """
        codes, order = self._starts
        element = order[np.minimum(np.searchsorted(codes, self._z_order(x)), len(order) - 1)]
        found, todo = np.full(len(x), -1), np.arange(len(x))
        # Start at a neighbour along the Z-order curve, and walk through the facet that hides x.
        patience, has_left = 10 + self._mesh.nelements // ELEMENTS_PER_STEP, False
        for step in range(200):
            coordinates = self.barycentric(x[todo], element)
            inside = coordinates.min(axis=0) >= -BARYCENTRIC_SLACK
            found[todo[inside]] = element[inside]
            element = self._opposite[coordinates.argmin(axis=0), element]
            going = np.flatnonzero(~inside & (element >= 0))
            has_left |= len(going) + int(inside.sum()) < len(todo)
            todo, element = todo[going], element[going]
            if len(todo) == 0 or (has_left and step > patience):
                break
        lost = np.flatnonzero(found < 0)
        if len(lost):  # a walk may end at a hole; an element's bounding sphere cannot miss
            element, hit = self._near(x[lost], 0.0)
            inside = self.barycentric(x[lost[hit]], element).min(axis=0) >= -BARYCENTRIC_SLACK
            found[lost[hit[inside]]] = element[inside]
        return found

    def cut(self, start: Array, end: Array) -> tuple[Array, Array, Array]:
        """Cut the segments from `start` to `end` (n, d) with the elements.

        Returns `(segment, element, weight)` with `v(end) - v(start) = sum weight grad v . (end -
        start)` for each P1 function `v`. A piece on a facet or an edge is shared equally by the
        elements around it.
        """
        pad = np.linalg.norm(end - start, axis=1).max(initial=0) / 2
        element, segment = self._near((start + end) / 2, pad)
        first = self.barycentric(start[segment], element)
        change = self.barycentric(end[segment], element) - first
        parallel = np.abs(change) < BARYCENTRIC_SLACK
        crossing = -first / np.where(parallel, 1.0, change)
        low = np.where(~parallel & (change > 0), crossing, 0.0).max(axis=0, initial=0.0)
        high = np.where(~parallel & (change < 0), crossing, 1.0).min(axis=0, initial=1.0)
        outside = (parallel & (first < -BARYCENTRIC_SLACK)).any(axis=0)
        keep = (high - low > BARYCENTRIC_SLACK) & ~outside
        segment, element, low, high = segment[keep], element[keep], low[keep], high[keep]
        # Elements that share a piece have the same interval, up to round-off.
        order = np.lexsort([low + high, segment])
        step = np.diff((2 * segment + (low + high) / 2)[order], prepend=-1.0)
        piece = np.cumsum(step > BARYCENTRIC_SLACK / 2)
        return segment[order], element[order], (high - low)[order] / np.bincount(piece)[piece]

    def _near(self, x: Array, pad: float) -> tuple[Array, Array]:
        """Pairs (element, point) where the point is within `pad` of the bounding sphere."""
        centres, radii = self._spheres
        radii = radii * (1 + 1e-6) + pad
        low, high = x.min(axis=0, initial=np.inf), x.max(axis=0, initial=-np.inf)
        gaps = np.maximum(low - centres, centres - high)  # from the box about the points
        chosen = np.flatnonzero((gaps <= radii[:, None]).all(axis=1))
        element, point = proximity.pairs(x, centres[chosen], radii[chosen])
        return chosen[element], point

    @cached_property
    def _spheres(self) -> tuple[Array, Array]:
        """The centres (elements, d) and the radii of spheres that enclose the elements."""
        centres = centroids(self._mesh)
        arms = self._mesh.p[:, self._mesh.t] - centres.T[:, None]
        return centres, np.sqrt((arms**2).sum(axis=0).max(axis=0))

    @cached_property
    def _opposite(self) -> Array:
        """The element (d + 1, elements) behind the facet opposite each vertex, or -1."""
        mesh = with_facets(self._mesh)
        facing = np.argsort([sum(range(mesh.dim() + 1)) - sum(f) for f in mesh.refdom.facets])
        both_sides = (mesh.f2t[0] + mesh.f2t[1])[mesh.t2f[facing]]
        return both_sides - np.arange(mesh.nelements, dtype=np.int32)

    @cached_property
    def _starts(self) -> tuple[Array, Array]:
        """The sorted Z-order positions of the elements at which walks start, and those elements."""
        chosen = np.arange(0, self._mesh.nelements, ELEMENTS_PER_START)
        codes = self._z_order(self._mesh.p[:, self._mesh.t[:, chosen]].mean(axis=1).T)
        return np.sort(codes), chosen[np.argsort(codes)]

    def _z_order(self, x: Array) -> Array:
        """The position along the Z-order curve: the coordinates' bits, interleaved."""
        dim, low, high = x.shape[1], self._mesh.p.min(), self._mesh.p.max()
        bits = 60 // dim
        # The odd scale keeps the curve's long jumps away from the mesh's lines of symmetry.
        cell = (np.clip((x.T - low) / (high - low), 0, 1) * 0.83 * 2**bits).astype(np.int64)
        spread = (np.arange(1024)[:, None] >> np.arange(10) & 1) @ (1 << dim * np.arange(10))
        code = sum(spread[cell >> shift & 1023] << dim * shift for shift in range(0, bits, 10))
        return (1 << np.arange(dim)) @ code

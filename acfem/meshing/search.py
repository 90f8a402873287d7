"""Find points and segments in a simplex mesh, however graded or non-convex."""

from __future__ import annotations

import itertools

import numpy as np
import skfem
from scipy.spatial import cKDTree

from ..arrays import Array

TOLERANCE = 1e-9
"""How far below zero round-off may push a barycentric coordinate."""


class Locator:
    """Point location in `mesh`."""

    def __init__(self, mesh: skfem.Mesh) -> None:
        corners = mesh.p[:, mesh.t]
        self._origin = corners[:, 0]
        self._inverse = mesh.mapping().invA
        centres = corners.mean(axis=1)
        self._radii = np.sqrt(((corners - centres[:, None]) ** 2).sum(axis=0).max(axis=0))
        self._tree = cKDTree(centres.T, balanced_tree=False, compact_nodes=False)

    def barycentric(self, x: Array, elements: Array) -> Array:
        """Coordinates (d + 1, n) of the points `x` (n, d) in their `elements` (n,)."""
        inverse = self._inverse.take(elements, axis=2)
        local = np.einsum("ijn,jn->in", inverse, x.T - self._origin.take(elements, axis=1))
        return np.vstack([1 - local.sum(axis=0), local])

    def locate(self, x: Array) -> Array:
        """An element that holds each of the points `x` (n, d), or -1."""
        found = np.full(len(x), -1)
        todo = np.arange(len(x))
        for ranks in ([1], [2, 3, 4], list(range(5, 5 + 2 ** x.shape[1] * 2))):
            if len(todo) and ranks[-1] <= self._tree.n:
                candidates = self._tree.query(x[todo], ranks)[1]
                self._try(found, x, np.repeat(todo, len(ranks)), candidates.ravel())
                todo = todo[found[todo] < 0]
        if len(todo):  # near centroids can miss; an element's bounding sphere cannot
            elements, hits = self._near(x[todo], 0.0)
            self._try(found, x, todo[hits], elements)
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
        parallel = np.abs(change) < TOLERANCE
        crossing = -first / np.where(parallel, 1.0, change)
        low = np.where(~parallel & (change > 0), crossing, 0.0).max(axis=0, initial=0.0)
        high = np.where(~parallel & (change < 0), crossing, 1.0).min(axis=0, initial=1.0)
        keep = (high - low > TOLERANCE) & ~(parallel & (first < -TOLERANCE)).any(axis=0)
        segment, element, low, high = segment[keep], element[keep], low[keep], high[keep]
        # Elements that share a piece have the same interval, up to round-off.
        order = np.lexsort([low + high, segment])
        step = np.diff((2 * segment + (low + high) / 2)[order], prepend=-1.0)
        piece = np.cumsum(step > TOLERANCE / 2)
        return segment[order], element[order], (high - low)[order] / np.bincount(piece)[piece]

    def _try(self, found: Array, x: Array, points: Array, elements: Array) -> None:
        inside = self.barycentric(x[points], elements).min(axis=0) >= -TOLERANCE
        found[points[inside]] = elements[inside]

    def _near(self, x: Array, pad: float) -> tuple[Array, Array]:
        """Pairs (element, point) where the point is within `pad` of the bounding sphere."""
        tree, radii = cKDTree(x), self._radii * (1 + 1e-6) + pad
        close = np.flatnonzero(tree.query(self._tree.data)[0] <= radii)
        hits = tree.query_ball_point(self._tree.data[close], radii[close], return_sorted=False)
        counts = np.fromiter(map(len, hits), int, len(hits))
        return np.repeat(close, counts), np.fromiter(itertools.chain.from_iterable(hits), int)

"""Near points. Small searches are done directly: importing scipy's k-d tree would cost more."""

import itertools
from typing import Any

import numpy as np

from .arrays import Array

DIRECT = 500_000
"""The most pairs of points that are all compared."""
FEW = 64
"""So many points are compared with any number of others."""


def closest(points: Array, x: Array, k: int = 1) -> tuple[Array, Array]:
    """Distances and indices, both (n, k), of the `k` of the `points` closest to each `x` (n, d)."""
    if len(points) * len(x) > DIRECT and len(x) > 1:
        if len(points) > FEW:
            return _tree(points).query(x, np.arange(1, k + 1))
        halves = closest(points, x[: len(x) // 2], k), closest(points, x[len(x) // 2 :], k)
        distances, indices = map(np.vstack, zip(*halves))
        return distances, indices
    squares = _squares(points, x)
    index = squares.argmin(axis=1)[:, None] if k == 1 else squares.argsort(axis=1)[:, :k]
    return np.sqrt(np.take_along_axis(squares, index, axis=1)), index


def distance(points: Array, x: Array) -> Array:
    """The distance (n,) of each `x` (n, d) from the `points`; infinite if there are none."""
    return closest(points, x)[0][:, 0] if len(points) else np.full(len(x), np.inf)


def pairs(points: Array, x: Array, radius: Array | float) -> tuple[Array, Array]:
    """Indices `(i, j)` of all pairs with `|x_i - points_j| <= radius_i`."""
    radius = np.broadcast_to(radius, len(x))
    if len(points) * len(x) <= DIRECT:
        i, j = np.nonzero(_squares(points, x) <= radius[:, None] ** 2)
        return i, j
    tree = _tree(points)
    close = np.flatnonzero(tree.query(x)[0] <= radius)
    hits = tree.query_ball_point(x[close], radius[close], return_sorted=False)
    counts = np.fromiter(map(len, hits), int, len(hits))
    return np.repeat(close, counts), np.fromiter(itertools.chain.from_iterable(hits), int)


def count_within(points: Array, x: Array, radius: float) -> Array:
    """How many (n,) of the `points` are at most `radius` from each `x` (n, d)."""
    return _tree(points).query_ball_point(x, radius, return_length=True)


def to_segments(x: Array, start: Array, end: Array) -> Array:
    """The distance (n,) of each `x` (n, d) from the segments; infinite if there are none."""
    side, result = end - start, np.empty(len(x))
    batch = 4 * DIRECT // max(1, len(side)) + 1
    for first in range(0, len(x), batch):
        offset = x[first : first + batch, None] - start
        along = np.clip(np.sum(offset * side, axis=2) / np.sum(side**2, axis=1), 0, 1)
        gap = np.linalg.norm(offset - along[..., None] * side, axis=2)
        result[first : first + batch] = gap.min(axis=1, initial=np.inf)
    return result


def _squares(points: Array, x: Array) -> Array:
    squares = np.zeros((len(x), len(points)))
    for mine, theirs in zip(x.T, points.T):
        squares += (mine[:, None] - theirs) ** 2
    return squares


def _tree(points: Array) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(points, balanced_tree=False)

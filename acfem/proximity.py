"""Nearest neighbours and distances between sets of points, and from points to segments.

Small searches compare all pairs, which takes less time than importing scipy's k-d tree. Large ones
use that tree. The choice affects the speed, and which of two equally near points is found.
"""

import itertools
from typing import Any

import numpy as np

from .arrays import Array

BRUTE_FORCE_PAIRS = 500_000
"""The most pairs that are all compared. Their distances take 4 MB and a few milliseconds."""
BRUTE_FORCE_POINTS = 64
"""Up to this many points are searched without a tree, which would have only a few leaves of 16."""


def closest(points: Array, x: Array, k: int = 1) -> tuple[Array, Array]:
    """Distances and indices, both (n, k), of the `k` of the `points` closest to each `x` (n, d)."""
    if len(points) * len(x) > BRUTE_FORCE_PAIRS and len(x) > 1:
        if len(points) > BRUTE_FORCE_POINTS:
            return _tree(points).query(x, np.arange(1, k + 1))
        halves = closest(points, x[: len(x) // 2], k), closest(points, x[len(x) // 2 :], k)
        distances, indices = map(np.vstack, zip(*halves))
        return distances, indices
    squares = _squared_distances(points, x)
    index = squares.argmin(axis=1)[:, None] if k == 1 else squares.argsort(axis=1)[:, :k]
    return np.sqrt(np.take_along_axis(squares, index, axis=1)), index


def distance(points: Array, x: Array) -> Array:
    """The distance (n,) of each `x` (n, d) from the `points`; infinite if there are none."""
    return closest(points, x)[0][:, 0] if len(points) else np.full(len(x), np.inf)


def pairs(points: Array, x: Array, radius: Array | float) -> tuple[Array, Array]:
    """The indices `(i, j)` of all pairs with `|x_i - points_j| <= radius_i`, for `x` (n, d)."""
    radius = np.broadcast_to(radius, len(x))
    if len(points) * len(x) <= BRUTE_FORCE_PAIRS:
        i, j = np.nonzero(_squared_distances(points, x) <= radius[:, None] ** 2)
        return i, j
    tree = _tree(points)
    if np.ptp(radius) == 0:  # one radius lets two trees be searched together, into arrays
        found = _tree(x).sparse_distance_matrix(tree, radius[0], output_type="ndarray")
        return np.divmod(np.sort(found["i"] * len(points) + found["j"]), len(points))
    close = np.flatnonzero(tree.query(x)[0] <= radius)
    hits = tree.query_ball_point(x[close], radius[close], return_sorted=False)
    counts = np.fromiter(map(len, hits), int, len(hits))
    return np.repeat(close, counts), np.fromiter(itertools.chain.from_iterable(hits), int)


def count_within(points: Array, x: Array, radius: float) -> Array:
    """How many (n,) of the `points` are at most `radius` from each `x` (n, d)."""
    return _tree(points).query_ball_point(x, radius, return_length=True)


def to_segments(x: Array, start: Array, end: Array) -> Array:
    """The distance (n,) of each `x` (n, d) from the nearest segment; infinite if there is none.

    The segments go from `start` to `end` (s, d).
    """
    side, result = end - start, np.empty(len(x))
    batch = BRUTE_FORCE_PAIRS // max(1, len(side)) + 1
    for first in range(0, len(x), batch):
        offset = x[first : first + batch].T[:, None] - start.T[..., None]
        along = np.clip(np.einsum("dsn,sd->sn", offset, side) / np.sum(side**2, 1)[:, None], 0, 1)
        offset -= along * side.T[..., None]
        squares = np.einsum("dsn,dsn->sn", offset, offset)
        result[first : first + batch] = squares.min(axis=0, initial=np.inf)
    return np.sqrt(result)


def from_segments(point: Array, start: Array, end: Array) -> Array:
    """The distance (s,) of one `point` (d,) from each segment from `start` to `end` (s, d)."""
    side, offset = end - start, point - start
    along = np.clip(np.sum(offset * side, axis=1) / (np.sum(side**2, axis=1) + 1e-300), 0, 1)
    return np.linalg.norm(offset - along[:, None] * side, axis=1)


def _squared_distances(points: Array, x: Array) -> Array:
    """The squared distance (n, len(points)) of each `x` (n, d) from each of the `points`."""
    squares = np.zeros((len(x), len(points)))
    for mine, theirs in zip(x.T, points.T):
        squares += (mine[:, None] - theirs) ** 2
    return squares


def _tree(points: Array) -> Any:
    from scipy.spatial import cKDTree

    return cKDTree(points, balanced_tree=False)

"""Sets of lattice sites as sorted arrays of integer keys.

A key packs the `d` integer coordinates of a site into one 64-bit integer, with `63 // d` bits for
each. It is linear in the coordinates, so `key(site + offset) = key(site) + key(offset)`.
"""

import numpy as np

from acfem import limits
from acfem.arrays import Array


def encode(z: Array) -> Array:
    """Return the keys (...,) of the integer coordinates `z` (..., d)."""
    dim = z.shape[-1]
    return z.astype(np.int64, copy=False) @ (1 << (63 // dim) * np.arange(dim, dtype=np.int64))


def decode(keys: Array, dim: int) -> Array:
    """Return the integer coordinates (..., d) of the `keys` (...,); the inverse of `encode`."""
    bits = 63 // dim
    half = 1 << (bits - 1)
    shifted = keys + encode(np.full(dim, half))
    return ((shifted[..., None] >> bits * np.arange(dim)) & (2 * half - 1)) - half


def find(keys: Array, wanted: Array) -> Array:
    """The position of each of `wanted` in the sorted `keys`, or -1."""
    if len(keys) == 0:
        return np.full(np.shape(wanted), -1)
    index = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[index] == wanted, index, -1)


def contains(keys: Array, wanted: Array) -> Array:
    """Whether each of `wanted` is among the sorted `keys`."""
    return find(keys, wanted) >= 0


def union(*parts: Array) -> Array:
    """The sorted set of all keys in `parts`."""
    # A merge sort is quick here, because the parts are sorted runs.
    keys = np.sort(np.concatenate([np.ravel(part) for part in parts]), kind="stable")
    return keys[np.r_[True, keys[1:] != keys[:-1]][: len(keys)]]


def rows(keys: Array) -> tuple[Array, Array]:
    """The first key and the length of each row of consecutive sites among the `keys` (n,)."""
    first = np.flatnonzero(np.diff(keys, prepend=keys[:1]) != 1)
    return keys[first], np.diff(first, append=len(keys))


def from_rows(first: Array, lengths: Array) -> Array:
    """The numbers (..., n) that count up from each of `first` (..., r); the inverse of `rows`."""
    return np.repeat(first - np.cumsum(lengths) + lengths, lengths, -1) + np.arange(lengths.sum())


def dilate(keys: Array, offsets: Array) -> Array:
    """The sorted set of all `site + offset`, for `offsets` (k, d), and the sites themselves.

    A row of sites plus a row of offsets is a row again, so only the ends of rows are added.
    """
    steps = union(encode(offsets), np.zeros(1, np.int64))
    (first, length), (others, lengths) = sorted([rows(keys), rows(steps)], key=lambda r: len(r[0]))
    begins = ends = np.zeros(0, np.int64)
    batch = max(1, 2_000_000 // len(others))  # 32 MB of rows between checks of the limit
    for part in (slice(start, start + batch) for start in range(0, len(first), batch)):
        new = first[part, None] + others
        ends = np.sort(np.append(ends, new + length[part, None] + lengths - 1), kind="stable")
        begins = np.sort(np.append(begins, new), kind="stable")
        gap = begins[1:] > ends[:-1]
        begins, ends = begins[np.r_[True, gap]], ends[np.r_[gap, True]]
        count = int((ends - begins).sum())
        limits.require("the number of lattice sites", count, limits.SITES, "use fewer atoms")
    return from_rows(begins, ends - begins)

"""The array type, the checks that turn a user's arguments into numbers, and two index utilities.

Each check takes the argument's `name` for its message, and raises `InputError` if it fails.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]


def finite(name: str, value: Any) -> Array:
    """Return `value` as a new float array, provided that it is real and has no NaN or infinity."""
    try:
        if np.iscomplexobj(value):
            raise TypeError("complex numbers")
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} must be real numbers in a regular array ({error})") from None
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return array


def number(name: str, value: Any, low: float = -np.inf, high: float = np.inf) -> float:
    """Return `value` as one finite float, provided that `low <= value <= high`."""
    array = finite(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    if not low <= array <= high:
        bounds = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {bounds}, not {value}")
    return float(array)


def positive(name: str, value: Any) -> float:
    """Return `value` as one finite float, provided that it is above zero."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


def one_of(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise `InputError` unless `value` is among `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def instance(name: str, value: Any, kind: type | tuple[type, ...], example: str) -> None:
    """Raise `InputError` unless `value` is a `kind`, which the message describes as `example`."""
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be {example}, not {found}")


def index_mask(size: int, indices: Array) -> Array:
    """The mask (size,) that is true at the `indices`, which may have any shape."""
    mask = np.zeros(size, bool)
    mask[indices] = True
    return mask


def ranked(code: Array) -> tuple[Array, Array, Array]:
    """Do the work of `np.unique` for the non-negative integers `code` (n,), several times quicker.

    Returns the distinct values in ascending order, the position (n,) of each entry among them, and
    the indices (n,) that sort the entries.
    """
    shift = len(code).bit_length()
    if int(code.max(initial=0)).bit_length() + shift < 63:  # numbers sort far quicker than indices
        code, order = code << shift, np.arange(len(code))
        code |= order
        code.sort()
        np.bitwise_and(code, (1 << shift) - 1, out=order)
        code >>= shift
    else:
        order = np.argsort(code, kind="stable")
        code = code[order]
    new = np.r_[True, code[1:] != code[:-1]][: len(code)]
    rank = np.empty(len(code), np.int32)
    rank[order] = np.cumsum(new, dtype=np.int32) - 1
    return code[new], rank, order


def in_rows(vectors: Array) -> Array:
    """The `vectors` (..., d) as the rows of a matrix (n, d)."""
    return vectors.reshape(-1, vectors.shape[-1])

"""The array type, checks that turn a user's numbers into arrays, and a quick `unique`."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[Any]


def finite(name: str, value: Any) -> Array:
    """`value` as a new float array without NaN or infinity."""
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
    """`value` as one finite float with `low <= value <= high`."""
    array = finite(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    if not low <= array <= high:
        bounds = f"at least {low:g}" if high == np.inf else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be {bounds}, not {value}")
    return float(array)


def positive(name: str, value: Any) -> float:
    """`value` as one finite float above zero."""
    if number(name, value) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return float(value)


def one_of(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    """Raise `InputError` unless `value` is among `choices`."""
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")


def instance(name: str, value: Any, kind: type | tuple[type, ...], example: str) -> None:
    """Raise `InputError` unless `value` is a `kind`."""
    if not isinstance(value, kind):
        found = f"the class {value.__name__}" if isinstance(value, type) else type(value).__name__
        raise InputError(f"{name} must be {example}, not {found}")


def ranked(code: Array) -> tuple[Array, Array, Array]:
    """The distinct values of `code` (n,), the rank (n,) of each entry, and the first and the last
    entry (2, values) of each value. It is `np.unique`, several times quicker."""
    shift = len(code).bit_length()
    if int(code.max(initial=0)).bit_length() + shift < 63:  # numbers sort far quicker than indices
        packed = np.sort(code << shift | np.arange(len(code)))
        order, code = packed & (1 << shift) - 1, packed >> shift
    else:
        order = np.argsort(code)
        code = code[order]
    new = np.r_[True, code[1:] != code[:-1]][: len(code)]
    rank = np.empty(len(code), np.int32)
    rank[order] = np.cumsum(new, dtype=np.int32) - 1
    one, other = order[new], order[np.roll(new, -1)]
    return code[new], rank, np.array([np.minimum(one, other), np.maximum(one, other)])

"""The array type, and checks that turn a user's numbers into arrays."""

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

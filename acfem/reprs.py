"""The short text by which the objects that users build print themselves.

It is for people: numbers are rounded and long arrays are only counted. So nothing may be stored,
cached or compared by it; `model/signature.py` identifies a problem.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

MOST_NUMBERS_SHOWN = 12
"""A longer array prints its shape alone. This admits a 3 by 3 matrix and four points in 3D."""
LONGEST_TEXT_SHOWN = 120
"""A longer string is cut. This admits LAMMPS's two usual commands, with the path of a file."""
MOST_ITEMS_SHOWN = 6
"""Further defects or conditions of a problem are only counted. This many fill about two lines."""


def brief(value: Any) -> str:
    """A short text for an argument: a name, a function, a form, a number or an array of those."""
    if value is None:
        return "None"
    if isinstance(value, str):
        return repr(value[:LONGEST_TEXT_SHOWN] + "..." * (len(value) > LONGEST_TEXT_SHOWN))
    if callable(value):
        function = getattr(value, "form", value)  # a form of scikit-fem wraps the user's function
        return f"<{getattr(function, '__name__', type(function).__name__).strip('<>')}>"
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):  # a condition's value is checked only by its problem
        return f"<{type(value).__name__}>"
    if array.size > MOST_NUMBERS_SHOWN:
        return f"<array of shape {array.shape}>"
    if array.ndim == 0:
        return f"{array + 0.0:.6g}"
    round_off = np.abs(array) < 1e-12 * np.abs(array[np.isfinite(array)]).max(initial=0)
    return f"[{', '.join(map(brief, np.where(round_off, 0.0, array)))}]"


def call(name: str, *arguments: Any, **options: Any) -> str:
    """The text of a call of `name`, without the `options` that are None."""
    named = [f"{key}={brief(value)}" for key, value in options.items() if value is not None]
    return f"{name}({', '.join([*map(brief, arguments), *named])})"


def listed(items: Sequence[Any]) -> str:
    """The first `items`, and the number of the others."""
    rest = len(items) - MOST_ITEMS_SHOWN
    return ", ".join(map(repr, items[:MOST_ITEMS_SHOWN])) + f" and {rest} more" * (rest > 0)

"""Loops that numba compiles for large models.

Every loop has a twin in NumPy or SciPy, which small models use, since loading numba takes half a
second. The two agree to round-off. Which of them runs depends on the size of its input alone, so
results repeat.
"""

import threading
import zlib
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

from .errors import warn
from .importing import uncollected

Function = TypeVar("Function", bound=Callable[..., Any])

LEAST_COMPILED_BONDS = 60_000
"""The number of bonds from which a compiled loop evaluates them. NumPy takes about 4 ms for so
many, and the few hundred passes of a short run over them take as long as loading numba."""

_formulas: list[Callable[..., Any]] = []
_loading = threading.Lock()
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def pays(bonds: float) -> bool:
    """Whether work on so many `bonds` is worth a compiled loop, and numba is there for it."""
    return bonds >= LEAST_COMPILED_BONDS and _numba() is not None


def formula(function: Function) -> Function:
    """Let compiled loops call a `function`. For Python and NumPy it stays as it is."""
    _formulas.append(function)
    return function


def loop(function: Function, reorders: bool = False) -> Function:
    """Compile a `function` when it is first called. Numba keeps the machine code on disk."""

    @wraps(function)
    def call(*arguments: Any) -> Any:
        with _loading:
            machine_code = _compiled(function, reorders)
        return machine_code(*arguments)

    return call  # type: ignore[return-value]


def reordering_loop(function: Function) -> Function:
    """`loop`, for a `function` whose sums may be taken in any order, and so several at a time."""
    return loop(function, reorders=True)


@cache
def _compiled(function: Callable[..., Any], reorders: bool) -> Callable[..., Any]:
    numba = _numba()
    options = _OPTIONS | ({"fastmath": {"contract", "reassoc"}} if reorders else {})
    # Numba notices a change to the loop's own file only. The name makes it notice the formulas.
    code = [(each.__code__.co_code, each.__code__.co_consts) for each in _formulas]
    function.__qualname__ += f"_{zlib.crc32(repr(code).encode()):08x}"
    try:
        return numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # no folder for the machine code can be written
        return numba.njit(function, nogil=True, **options)


@cache
def _numba() -> Any:
    """The module, which now knows the formulas; None, with a warning, if it cannot be loaded."""
    try:
        with uncollected():
            import numba.extending
    except (ImportError, OSError) as error:
        warn(f"large models are slower, since numba cannot be loaded: {error}")
        return None
    for function in _formulas:
        numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)
    return numba

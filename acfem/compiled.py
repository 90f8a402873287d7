"""Loops that numba compiles for large models.

Every loop has a twin in NumPy or SciPy, which small models use, since loading numba takes half a
second. The two agree to round-off. Which of them runs depends on the size of its input alone, so
results repeat.
"""

import marshal
import threading
import zlib
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar

from .importing import uncollected

Function = TypeVar("Function", bound=Callable[..., Any])

LEAST_COMPILED_BONDS = 60_000
"""The number of bonds from which a compiled loop evaluates them. NumPy takes about 4 ms for so
many, and the few hundred passes of a short run over them take as long as loading numba."""

_formulas: list[Callable[..., Any]] = []
_loading = threading.Lock()
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}


def pays(bonds: float) -> bool:
    """Whether work on so many `bonds` is worth a compiled loop."""
    return bonds >= LEAST_COMPILED_BONDS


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
    numba, digest = _numba()
    options = _OPTIONS | ({"fastmath": {"contract", "reassoc"}} if reorders else {})
    # Numba notices a change to the loop's own file only. The name makes it notice the formulas.
    function.__qualname__ += f"_{digest:08x}"
    try:
        return numba.njit(function, cache=True, nogil=True, **options)
    except RuntimeError:  # no folder for the machine code can be written
        return numba.njit(function, nogil=True, **options)


@cache
def _numba() -> tuple[Any, int]:
    """The module, which now knows the formulas, and a checksum of their code."""
    with uncollected():
        import numba.extending

    for function in _formulas:
        numba.extending.register_jitable(forceinline=True, **_OPTIONS)(function)
    code = [(each.__code__.co_code, repr(each.__code__.co_consts)) for each in _formulas]
    return numba, zlib.crc32(marshal.dumps(code, 0))

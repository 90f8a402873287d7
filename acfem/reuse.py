"""Keep a few costly results for as long as a solve or a load path lasts.

One load after another asks for the same factorisation, and for the same interpolation of the atoms.
A result is found again by all that it was computed from, so reusing it changes no digit.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

Result = TypeVar("Result")

_kept: ContextVar[dict[str, list[tuple[tuple[Any, ...], Any]]] | None] = ContextVar(
    "kept", default=None
)


@contextmanager
def reusing() -> Iterator[None]:
    """Let `reused` keep its results until the outermost of these blocks ends."""
    token = _kept.set({} if (kept := _kept.get()) is None else kept)
    try:
        yield
    finally:
        _kept.reset(token)


def reused(kind: str, inputs: tuple[Any, ...], make: Callable[[], Result], most: int = 1) -> Result:
    """`make()`, unless one of the last `most` results of this `kind` had the same `inputs`.

    Arrays among these are compared by their entries, and all else by identity. The caller must
    change neither the inputs nor the result.
    """
    if (kept := _kept.get()) is None:
        return make()
    recent = kept.setdefault(kind, [])
    for index, (earlier, result) in enumerate(recent):
        if len(earlier) == len(inputs) and all(map(_same, earlier, inputs)):
            recent.append(recent.pop(index))
            return result
    del recent[: max(0, len(recent) + 1 - most)]  # first, so that its memory is free
    recent.append((inputs, result := make()))
    return result


def _same(one: Any, other: Any) -> bool:
    return one is other or (isinstance(one, np.ndarray) and np.array_equal(one, other))

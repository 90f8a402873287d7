"""Speed up `import acfem`, since imports dominate a small run."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

import numpy as np

UNUSED_BY_SCIPY = "f2py", "testing"
"""Two submodules that NumPy imports on demand. They take a tenth of a small run."""


class _Postponed(ModuleType):
    """Stands for the module of its name, which it imports when an attribute is first read."""

    def __getattr__(self, name: str) -> Any:
        return getattr(import_module(self.__name__), name)


@contextmanager
def postponing_unused() -> Iterator[None]:
    """Keep SciPy from importing `UNUSED_BY_SCIPY` as it copies all of NumPy's names.

    Its copy gets stand-ins. Afterwards NumPy's own names are as they were before.
    """
    names = [name for name in UNUSED_BY_SCIPY if name not in vars(np)]
    vars(np).update({name: _Postponed(f"numpy.{name}") for name in names})
    try:
        yield
    finally:
        for name in names:
            if isinstance(vars(np)[name], _Postponed):
                del vars(np)[name]


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector, which would find no garbage among new modules.

    Afterwards it works as before, on all objects. Nothing is done if the program manages the
    collector itself, by having disabled it or frozen objects.
    """
    if not gc.isenabled() or gc.get_freeze_count():
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.unfreeze()  # into the oldest generation
        gc.enable()

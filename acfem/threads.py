"""Run the pieces of a large computation side by side, on the cores that the process may use.

The pieces depend on the size of the computation alone, so the number of threads changes no digit.
They must release Python's lock to gain anything, as compiled loops and NumPy's large operations do.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache, cached_property, partial
from threading import Condition, Lock, Thread, local
from typing import Any, TypeVar

import numpy as np

from .arrays import Array

Result = TypeVar("Result")

BONDS_PER_PIECE, MOST_PIECES = 30_000, 4
"""A piece takes at least as long as the evaluation of so many bonds, which is about ten times the
cost of handing it to a thread. A piece may have its own array of nodal forces, so their number is
bounded."""


def pieces(count: int, bonds: float) -> list[tuple[int, int]]:
    """One, two or four ranges that split `count` items, which cost as much as these `bonds`."""
    wanted = min(max(bonds / BONDS_PER_PIECE, 1), MOST_PIECES)
    number = 1 << int(wanted).bit_length() - 1
    return [(count * k // number, count * (k + 1) // number) for k in range(number)]


def side_by_side(tasks: Sequence[Callable[[], Result]], large: bool = True) -> list[Result]:
    """The results of the `tasks`. If they are `large`, idle threads take some but the first."""
    if not large or len(tasks) < 2 or (helpers := available() - 1) == 0:
        return [task() for task in tasks]
    return _pool(os.getpid(), helpers).results(tasks)


def for_each(function: Callable[[Any], Result], items: Iterable[Any], bonds: float) -> list[Result]:
    """`function(item)` for each of the `items`, which together cost as much as these `bonds`."""
    return side_by_side([partial(function, each) for each in items], bonds >= 2 * BONDS_PER_PIECE)


def summed(tasks: Sequence[Callable[[], Array]]) -> Array:
    """The sum of the new arrays that the `tasks` return, in their order."""
    total, *others = side_by_side(tasks)
    for other in others:
        total += other
    return total


class _SerialBlas:
    """Holds BLAS to one thread while any thread is inside a `with` block of this.

    Its own threads gain nothing on these small products, and keep the other cores busy waiting.
    """

    def __init__(self) -> None:
        self._lock, self._inside, self._limits = Lock(), 0, ExitStack()

    @cached_property
    def _libraries(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._inside == 0:
                self._limits.enter_context(self._libraries.limit(limits=1, user_api="blas"))
            self._inside += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._inside -= 1
            if self._inside == 0:
                self._limits.close()


_serial_blas = _SerialBlas()


def own_cores(large: bool) -> AbstractContextManager[None]:
    """A block in which BLAS leaves the cores to these threads, if the work in it is `large`."""
    return _serial_blas if large else nullcontext()


def available() -> int:
    """The cores that this process may use, but no more than `OMP_NUM_THREADS` if that is set."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    asked = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return min(cores or 1, max(1, int(asked)) if asked.isdecimal() else MOST_PIECES, MOST_PIECES)


class _Batch:
    """The `tasks` of one call, which was made by a task of the last of the `outer` batches."""

    def __init__(self, tasks: Sequence[Callable[[], Any]], outer: tuple["_Batch", ...]) -> None:
        self.tasks, self.outer, self.handling = tasks, outer, np.geterr()
        self.results: list[Any] = [None] * len(tasks)
        self.errors: dict[int, BaseException] = {}
        self.unfinished = len(tasks)


class _Pool:
    """So many `helpers`, and the queue of tasks that no thread has begun.

    A task may have tasks of its own. A thread that waits for a batch takes part in those that were
    started from it, so that one long task is shared too. It takes no others, which might need a
    lock that it holds.
    """

    def __init__(self, helpers: int) -> None:
        self._queue: list[tuple[_Batch, int]] = []
        self._changed, self._thread = Condition(), local()
        for _ in range(helpers):
            Thread(target=self._work, args=(None,), name="acfem", daemon=True).start()

    def results(self, tasks: Sequence[Callable[[], Any]]) -> list[Any]:
        """The results of the `tasks`, or the error of the first that fails."""
        batch = _Batch(tasks, getattr(self._thread, "batches", ()))
        with self._changed:
            self._queue += [(batch, index) for index in range(1, len(tasks))]
            self._changed.notify_all()
        self._run(batch, 0)
        self._work(batch)
        if batch.errors:
            raise batch.errors[min(batch.errors)]
        return batch.results

    def _work(self, awaited: _Batch | None) -> None:
        """Run tasks until the `awaited` batch has ended, or without one for ever."""
        while job := self._next(awaited):
            self._run(*job)
            del job  # so that an idle thread keeps no arrays alive

    def _next(self, awaited: _Batch | None) -> tuple[_Batch, int] | None:
        with self._changed:
            while awaited is None or awaited.unfinished:
                for place in range(len(self._queue)):
                    if awaited in (None, self._queue[place][0], *self._queue[place][0].outer):
                        return self._queue.pop(place)
                self._changed.wait()
        return None

    def _run(self, batch: _Batch, index: int) -> None:
        before = getattr(self._thread, "batches", ())
        self._thread.batches = (*batch.outer, batch)
        try:
            if not batch.errors:
                with np.errstate(**batch.handling):
                    batch.results[index] = batch.tasks[index]()
        except BaseException as error:  # Ctrl-C too; the caller raises it
            batch.errors[index] = error
        self._thread.batches = before
        with self._changed:
            batch.unfinished -= 1
            if batch.unfinished == 0:
                self._changed.notify_all()


@cache
def _pool(process: int, helpers: int) -> _Pool:
    """The pool of this `process`, since a forked one inherits no threads."""
    return _Pool(helpers)

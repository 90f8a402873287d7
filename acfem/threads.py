"""Run the pieces of a large computation side by side, on the cores that the process may use.

The pieces depend on the size of the computation alone, so the number of threads changes no digit.
They must release Python's lock to gain anything, as compiled loops and NumPy's large operations do.
"""

import os
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, ExitStack, nullcontext
from functools import cache, cached_property, partial
from threading import Lock, Semaphore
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
    helpers = 0
    if large and len(tasks) > 1:
        pool, idle = _workers(os.getpid(), available() - 1)
        while helpers < len(tasks) - 1 and idle.acquire(blocking=False):
            helpers += 1
    if helpers == 0:
        return [task() for task in tasks]
    results: list[Any] = [None] * len(tasks)
    waiting, handling = iter(list(enumerate(tasks))[1:]), np.geterr()

    def work() -> None:
        with np.errstate(**handling):
            for index, task in waiting:
                results[index] = task()

    futures = [pool.submit(work) for _ in range(helpers)]
    for future in futures:
        future.add_done_callback(lambda _: idle.release())
    results[0] = tasks[0]()
    work()
    for future in futures:
        if not future.cancel():  # one that has not begun has nothing left to do
            future.result()
    return results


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


@cache
def _workers(process: int, count: int) -> tuple[ThreadPoolExecutor, Semaphore]:
    """So many threads, and a count of the idle ones. A forked `process` inherits no threads."""
    return ThreadPoolExecutor(max(1, count), "acfem"), Semaphore(count)

"""The finished steps of a run or a load path, and the checkpoints from which it can be resumed.

Step `k` of `NAME.pvd` is `NAME_00k.npz`: a stored solution, with its estimate and its `LoopRecord`.
Each names the checksum of the one before, so what an older run has left is never taken for a step.
"""

import itertools
import os
import sys
from collections.abc import Callable, Container, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

from acfem.arrays import Array, instance
from acfem.errors import InputError
from acfem.estimators.estimate import Estimate, error_field_of, estimate
from acfem.io.archive import read_archive, write_archive
from acfem.io.files import PathLike, require_writable
from acfem.model.model import system_of
from acfem.model.problem import Problem
from acfem.results.export import suffix
from acfem.results.solution import Solution, field_of, solution_in
from acfem.results.storing import to_archive
from acfem.schemes.scheme import Scheme
from .history import ESTIMATORS, SERIES_SUFFIXES, Step, Table, save_series, step_file

LoopRecord = dict[str, Any]
"""What a loop must know after a step in order to go on, as data that JSON can hold.

Older files lack any key that was added later, so read such a key with `.get`.
"""


class StepLog:
    """The finished `steps` of a loop, each with one of the `records`.

    `loop` is the name of the driver, "adapt" or "follow_load", and only that driver can resume the
    files. With `output` as None, the steps are kept in memory only.
    """

    def __init__(self, loop: str, output: PathLike | None) -> None:
        if output is not None:
            suffix(output, SERIES_SUFFIXES)
            require_writable(output)
        self.loop, self.output = loop, output
        self.steps: list[Step] = []
        self.records: list[LoopRecord] = []
        self._checksums: list[str] = []
        self._exported = 0

    def add(self, step: Step, record: LoopRecord | None = None) -> None:
        """Append a finished step. It reaches the disk at the next `write`."""
        self.records.append(record or {})
        self.steps.append(step)

    def keep(self, count: int) -> None:
        """Withdraw all but the first `count` steps."""
        del self.steps[count:], self.records[count:], self._checksums[count:]
        self.redraw(count)

    def redraw(self, index: int) -> None:
        """Make the next `write` export the files for ParaView again, from the step `index` on."""
        self._exported = min(self._exported, index)

    def write(self, table: Callable[[], Table], critical: Container[int] = ()) -> None:
        """Write the missing checkpoints, then the files for ParaView and the table.

        `table` is called only if there is an output, since it computes each step's error. The steps
        whose indices are in `critical` are exported with their softest mode.
        """
        if self.output is None or not self.steps:
            return
        for index in range(len(self._checksums), len(self.steps)):
            self._checksums.append(self._store(step_file(self.output, index, ".npz"), index))
        save_series(self.output, self.steps, table(), self._exported, critical)
        self._exported = len(self.steps)

    def start(
        self,
        initial: Solution | PathLike | None,
        problem_at: Callable[[LoopRecord], Problem],
        scheme: Scheme,
    ) -> Solution | None:
        """Interpret the user's `initial`, and return the solution to start from, if it is one.

        If it is the path of an earlier output, its steps are read into this log. `problem_at` gives
        the problem of a step from its record.
        """
        if initial is None or isinstance(initial, Solution):
            return initial
        instance("initial", initial, (str, os.PathLike), "a Solution or an earlier output")
        self._read_steps(initial, problem_at, scheme)
        return None

    def _read_steps(
        self, path: PathLike, problem_at: Callable[[LoopRecord], Problem], scheme: Scheme
    ) -> None:
        """Add the checkpoints of the series `path`, as far as their checksums form a chain.

        They must have been solved with `scheme`, except that a run may have gone on to all atoms.
        If `path` is this log's own output, it may be empty, and its files are not written again.
        """
        if Path(path).suffix.lower() not in SERIES_SUFFIXES:
            raise InputError(
                f"initial must be a Solution or an earlier output, a .pvd or .csv, not {path}; "
                "for a stored solution pass acfem.load(path, problem)"
            )
        checksums: list[str] = []
        for file in (step_file(path, index, ".npz") for index in itertools.count()):
            archive = read_archive(file) if file.exists() else None
            if archive is None or archive.header.get("after") != checksums[-1:]:
                break
            header = archive.header
            if (loop := header["loop"]) != self.loop:
                raise InputError(f"{path} is the output of {loop}; go on with that function")
            solution = solution_in(file, archive, problem_at(header["state"]))
            went_to_atoms = checksums and system_of(solution.model).is_all_atoms
            if solution.model.scheme != scheme and not went_to_atoms:
                raise InputError(
                    f"{path} was solved with {solution.model.scheme}; pass that, or start a new "
                    "run from acfem.load of its last step"
                )
            eta = _StoredEstimate(solution, archive.arrays["indicators"], header["estimate"])
            step = Step(solution, eta, header["seconds"], header.get("calls", 0))
            self.add(step, header["state"])
            checksums.append(archive.checksum)
        first = step_file(path, 0, ".npz")
        if self.output and first.resolve() == step_file(self.output, 0, ".npz").resolve():
            # The last step's .vtu is written after its checkpoint, and may be an older run's.
            exists = (step_file(path, k, ".vtu").exists() for k in range(len(checksums) - 1))
            self._checksums, self._exported = checksums, [*exists, False].index(False)
        elif not checksums:
            raise InputError(
                f"{path} has no finished step: {first.name} is missing or is no checkpoint; give "
                "the output= of an earlier run"
            )

    @contextmanager
    def attaching(self, result: Callable[[str], object]) -> Iterator[None]:
        """Give any exception the attribute `run`, which is `result(stop_reason)`.

        After Ctrl-C, also tell the user where the finished steps are.
        """
        try:
            yield
        except BaseException as error:
            if isinstance(error, KeyboardInterrupt) and sys.stderr is not None:
                print(f"acfem: interrupted; {self._whereabouts()}", file=sys.stderr)
            reason = "failed" if isinstance(error, Exception) else "interrupted"
            error.run = result(reason)  # type: ignore[attr-defined]
            raise

    def _whereabouts(self) -> str:
        if self.output is not None and self._checksums:
            name, last = os.fspath(self.output), len(self._checksums) - 1
            return (
                f"the finished steps are in {name}, the last in "
                f"{step_file(name, last, '.npz')}; to go on, pass initial={name!r}"
            )
        if self.steps:
            return "the finished steps are in the exception's .run; output= keeps them on disk"
        return "no step was finished"

    def _store(self, file: Path, index: int) -> str:
        """Write the checkpoint of the step `index`, and return its checksum."""
        step = self.steps[index]
        solution, eta = step.solution, step.estimate
        header, arrays = to_archive(system_of(solution.model), field_of(solution), solution.energy)
        numbers = {name: getattr(eta, name) for name in (*ESTIMATORS, "error", "energy_error")}
        header |= {
            "loop": self.loop,
            "after": self._checksums[-1:],
            "state": self.records[index],
            "seconds": step.seconds,
            "calls": step.calls,
            "estimate": numbers,
        }
        return write_archive(file, header, arrays | {"indicators": eta.indicators})


class _StoredEstimate(Estimate):
    """An estimate that is restored from the numbers in a checkpoint.

    The richer model is solved only if something else is asked for, such as `improved`.
    """

    def __init__(self, solution: Solution, indicators: Array, numbers: Mapping[str, float]) -> None:
        vars(self).update(numbers, solution=solution, indicators=indicators)

    @property
    def error(self) -> float:
        return vars(self)["error"]

    @property
    def energy_error(self) -> float:
        return vars(self)["energy_error"]

    @cached_property
    def _field(self) -> Any:  # type: ignore[override]
        return error_field_of(estimate(self.solution))

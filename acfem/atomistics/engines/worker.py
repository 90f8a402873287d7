"""Start the processes of `lammps_worker.py`, talk to them, and see that they end.

The channel is a Unix socket in a folder that only the user can enter, and which is removed once
rank 0 has connected. Rank 0 holds a second connection, on which nothing is sent. It ends all ranks
when that one closes, which the system sees to even if this process is killed.
"""

import os
import select
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import sysconfig
import tempfile
import weakref
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import IO, Any

from acfem.errors import EngineError

LAUNCHER = "ACFEM_LAUNCHER"
"""The environment variable that may hold a command such as `srun -n {processes}`."""
OUTER_JOB = ("PMI_", "PMIX_", "HYDRA_CONTROL_", "OMPI_COMM_WORLD_", "MPI_LOCAL")
"""Prefixes of the variables by which a worker would join the MPI job of the script itself."""
ONE_HOST = {"UCX_TLS": "self,sm"}
"""Without a launcher of the user's, the ranks talk through shared memory and open no TCP port."""
LIVENESS_INTERVAL = 0.1
"""The seconds between looks at whether a silent worker still runs. An answer is seen at once."""
EXIT_GRACE = 0.1
"""The seconds that a worker has for ending, before each harder signal.

Its ranks need a hundredth. MPICH's gforker then sleeps for two seconds, which is not waited for.
"""
LAUNCHER_GRACE = 5.0
"""The same for a user's launcher, which may have to reach other hosts and to report the job."""
LAST_WORDS = 2000
"""The bytes of a worker's output that an error quotes: enough for a traceback or MPI's report."""
SOCKET_FOLDER_LENGTH = 70
"""The longest path of a temporary folder in which a socket's own stays within 104 bytes."""


class Worker:
    """LAMMPS on that many `processes`, which run in the `folder` with the `variables` added."""

    def __init__(self, processes: int, folder: str | None, variables: dict[str, str]) -> None:
        self._ends: list[Any] = []
        self._grace = LAUNCHER_GRACE if _own_launcher() else EXIT_GRACE
        self._output = tempfile.TemporaryFile()  # noqa: SIM115
        short = len(os.fsencode(tempfile.gettempdir())) <= SOCKET_FOLDER_LENGTH
        with (
            tempfile.TemporaryDirectory(prefix="acfem", dir=None if short else "/tmp") as private,
            socket.socket(socket.AF_UNIX) as listener,
        ):
            address = os.path.join(private, "socket")
            listener.bind(address)
            listener.listen()
            self._process = _start(address, processes, folder, variables, self._output)
            self._stop = weakref.finalize(
                self, _stop, self._process, self._ends, self._output, self._grace
            )
            _WORKERS.add(self)
            try:
                for _ in ("requests", "lifeline"):
                    self._wait_for(listener)
                    end = listener.accept()[0]
                    end.setblocking(True)  # whatever default timeout the script has set
                    self._ends.append(Connection(end.detach()))
            except BaseException:
                self._process.terminate()
                self._abort()
                raise

    @property
    def is_open(self) -> bool:
        """Whether this process may ask it. A forked child may not."""
        return self._stop.alive

    def ask(self, *request: Any) -> Any:
        """The answer to a `request`. Any exception, Ctrl-C among them, closes the worker."""
        try:
            try:
                self._ends[0].send(request)
                self._wait_for(self._ends[0])
                succeeded, answer = self._ends[0].recv()
            except (EOFError, OSError):
                raise self._death() from None
            if not succeeded:
                raise EngineError(answer)
        except BaseException:
            self._abort()
            raise
        return answer

    def close(self) -> None:
        """End the processes, and wait for that."""
        self._stop()

    def disown(self) -> None:
        """In a forked child, drop the copies of the connections and leave the processes alone."""
        self._stop.detach()
        self._process.returncode = 0  # it is no child of this process
        for end in (*self._ends, self._output):
            end.close()

    def _abort(self) -> None:
        """Close the worker without waiting for what it is doing."""
        for end in self._ends[1:]:
            end.close()
        self.close()

    def _wait_for(self, end: Any) -> None:
        poll = select.poll()
        poll.register(end, select.POLLIN)
        while not poll.poll(1000 * LIVENESS_INTERVAL):
            if self._process.poll() is not None:
                raise self._death()

    def _death(self) -> EngineError:
        """The error for a worker that has gone without an answer, with its last words."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(self._grace)
        code, file = self._process.returncode, self._output.fileno()
        start = max(0, os.fstat(file).st_size - LAST_WORDS)
        words = os.pread(file, LAST_WORDS, start).decode(errors="replace").strip()
        how = f"ended with status {code}" if code is not None else "has crashed or was killed"
        if code is not None and code < 0:
            how = f"was ended by signal {-code} ({signal.strsignal(-code)})"
        return EngineError(f"its process {how}" + (f":\n{words}" if words else ""))


def _own_launcher() -> str:
    return os.environ.get(LAUNCHER, "").strip()


def _launcher(processes: int) -> list[str]:
    """The words that start a program on that many `processes`."""
    if own := _own_launcher():
        try:
            return shlex.split(own.replace("{processes}", str(processes)))
        except ValueError as error:
            raise EngineError(f"the launcher {LAUNCHER}={own!r} is no command: {error}") from None
    if processes == 1:
        return []
    # MPICH's gforker starts ranks on this host alone. Its default, Hydra, would listen on a port.
    folders = [os.path.dirname(sys.executable), sysconfig.get_path("scripts"), *os.get_exec_path()]
    names = "mpiexec.gforker", "mpiexec"
    found = (shutil.which(name, path=folder) for folder in folders for name in names)
    return [next(filter(None, found), "mpiexec"), "-n", str(processes)]


def _start(
    address: str, processes: int, folder: str | None, variables: dict[str, str], output: IO[bytes]
) -> "subprocess.Popen[bytes]":
    script = str(Path(__file__).with_name("lammps_worker.py"))
    command = [*_launcher(processes), sys.executable, script, address, str(processes)]
    command[0] = os.path.abspath(found) if (found := shutil.which(command[0])) else command[0]
    inherited = {name: text for name, text in os.environ.items() if not name.startswith(OUTER_JOB)}
    defaults = {"OPENBLAS_NUM_THREADS": "1"} | ({} if _own_launcher() else ONE_HOST)
    try:
        return subprocess.Popen(
            command,
            cwd=folder,
            env=defaults | inherited | variables,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,  # Ctrl-C at a prompt must not end an idle worker
        )
    except OSError as error:
        output.close()
        raise EngineError(f"the launcher {command[0]!r} did not start: {error}") from None


def _stop(
    process: "subprocess.Popen[bytes]", ends: list[Any], output: IO[bytes], grace: float
) -> None:
    """Hang up, which ends a sound worker. Then signal whatever is left of its processes."""
    for end in ends[:1]:
        end.close()
    try:
        for harder in signal.SIGTERM, signal.SIGKILL:
            with suppress(subprocess.TimeoutExpired):
                process.wait(grace)
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, harder)
        process.wait()
    finally:
        for end in (*ends, output):
            end.close()


_WORKERS: "weakref.WeakSet[Worker]" = weakref.WeakSet()


def _disown_all() -> None:
    for worker in _WORKERS:
        worker.disown()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_disown_all)

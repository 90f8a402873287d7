"""The program that each rank of LAMMPS runs. It evaluates the atoms that `worker.py` sends.

It is run as a script, with the path of a socket and the number of ranks, and imports nothing from
the package, so that it starts quickly. Rank 0 alone talks to the parent. The first request has the
commands, and each later one a box of atoms. Any failure ends all ranks.

LAMMPS keeps the potential from one request to the next, and nothing else: the box, the atoms and
the neighbour lists are made anew, so that no result depends on an earlier one.
"""

import copy
import ctypes
import faulthandler
import os
import re
import signal
import socket
import sys
import tempfile
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any, NoReturn

import numpy as np

SCREENING_SKIN = 0.16
"""The neighbour skin in cut-offs. MEAM takes the atoms that screen a bond from the neighbour list.

They lie within `Cmax / sqrt(4 Cmax - 4)` bond lengths: 1.04 for the usual 2.8, and 1.155 for 4.
"""
FIRST_SPACING = 0.55
"""The spacing, in cut-offs, of a cubic crystal that each rank evaluates first.

That gives 26 neighbours, and none is close. `pair_style pod` sizes its memory by the most
neighbours that it has met, and crashes if those were only one or two.
"""
BINS_PER_ATOM = 64
"""The most neighbour bins for each atom. Clearing that many costs less than the atom's own list."""
EVEN_WIDTHS = 1e-3
"""The weight of equal widths in the ranks' slices, so none vanishes if the atoms are in a plane."""
IDLE_SLEEP = 1e-3
"""The longest sleep, in seconds, of a rank that waits for work. MPI itself would spin on a core."""
IDLE_SHARE = 0.1
"""A rank sleeps for this share of the time that it has waited, so quick calls stay quick."""
ABORT_DELAY = 0.1
"""The seconds that a launcher is given to pass on a rank's last words, before all ranks end."""
FEWEST_SHARED_ATOMS = 8
"""Rank 0 evaluates fewer atoms alone. The ranks would take five times as long to pass the images of
a small cell around, and the continuum's law takes hundreds of such cells."""
SUM_MISMATCH = 1e-6
"""Values per atom must add up to the total within this share, which single precision can meet."""
TENSOR = [[0, 3, 4], [3, 1, 5], [4, 5, 2]]
"""The place of each entry of a symmetric tensor among LAMMPS's six."""

PREAMBLE = """
units metal
atom_style atomic
atom_modify map array sort 0 0
boundary p p p
processors 1 1 *
region acfem_box prism 0 100 0 100 0 100 0 0 0
create_box {types} acfem_box
mass * 1.0
neigh_modify one 10000 page 100000
"""
"""What precedes the user's commands. The ranks share the box in slices along its longest axis."""
OUTPUT = """
compute acfem_virial all pressure NULL virial
thermo_style custom pe c_acfem_virial[*]
thermo_modify norm no
"""


class Ranks:
    """The `size` MPI ranks of this program. One alone needs no mpi4py if LAMMPS loads without."""

    def __init__(self, size: int) -> None:
        self.size, self.rank = size, 0
        self.mpi: Any = None
        self.world: Any = None
        try:
            from mpi4py import MPI  # this also loads the MPI library, which the wheel cannot find
        except (ImportError, RuntimeError):
            if size > 1:
                raise
        else:
            self.mpi, self.world, self.rank = MPI, MPI.COMM_WORLD, MPI.COMM_WORLD.rank
            if self.world.size != size:
                raise RuntimeError(f"the launcher gave {self.world.size} MPI ranks, not {size}")
            self._unlink_shared_memory()
            self._take_core()

    def alone(self) -> "Ranks":
        """This rank as a program of its own."""
        one = copy.copy(self)
        one.size, one.rank, one.world = 1, 0, self.mpi.COMM_SELF
        return one

    def _take_core(self) -> None:
        """Keep to one core, if there are just as many as ranks. Two ranks that wake up together
        would otherwise often start on the same."""
        cores = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
        if len(cores) == self.size:
            os.sched_setaffinity(0, [cores[self.rank]])

    def _unlink_shared_memory(self) -> None:
        """Remove the names of MPICH's shared memory, which would outlast ranks that are killed."""
        for _ in ("all have mapped it", "all know that"):
            self.world.Barrier()
        with suppress(OSError), open("/proc/self/maps") as maps:
            for name in re.findall(r"/dev/shm/mpich_shm_\w+$", maps.read(), re.MULTILINE):
                with suppress(FileNotFoundError):
                    os.unlink(name)

    def share(self, request: Any) -> Any:
        """The `request` of rank 0, on every rank."""
        if self.size == 1:
            return request
        start, barrier = time.perf_counter(), self.world.Ibarrier()
        while not barrier.Test():
            time.sleep(min(IDLE_SLEEP, IDLE_SHARE * (time.perf_counter() - start)))
        return self.world.bcast(request)

    def gather(self, rows: Any) -> Any:
        """The `rows` of all ranks together on rank 0, and no rows on the others."""
        return rows if self.size == 1 else np.vstack(self.world.gather(rows) or [rows[:0]])

    def finish(self) -> NoReturn:
        """End in good order, so that a launcher records no failure. All ranks must call it."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)  # gforker sends it once any rank has ended
        if self.world is not None:
            self.mpi.Finalize()
        os._exit(0)

    def leave(self) -> NoReturn:
        """End all ranks at once, whatever they are doing."""
        if self.size > 1 and not self.mpi.Is_finalized():
            self.world.Abort(1)
        os._exit(1)


class Calculation:
    """An instance of LAMMPS with the potential of the `commands`, for that many atom `types`."""

    def __init__(self, ranks: Ranks, module_path: str, commands: str, types: int) -> None:
        if module_path not in sys.path:
            sys.path.insert(0, module_path)
        import lammps

        self.ranks, self.constants = ranks, lammps
        is_part = ranks.world is not None and ranks.size < ranks.mpi.COMM_WORLD.size
        options = ["-log", "none", "-screen", "none", "-nocite"]
        self.lmp = lammps.lammps(cmdargs=options, comm=ranks.world if is_part else None)
        if self.lmp.extract_setting("world_size") != ranks.size:
            raise RuntimeError(f"this LAMMPS does not run on {ranks.size} MPI ranks")
        self.lmp.commands_string(PREAMBLE.format(types=types))
        self.lmp.commands_string(commands + "\n")
        self.lmp.commands_string(OUTPUT)
        self.cutoff = ranks.share(self._pair_cutoff())
        self.lmp.command(f"neighbor {SCREENING_SKIN * self.cutoff} bin")
        edge, n = FIRST_SPACING * self.cutoff, ranks.size
        column = edge * np.outer(np.arange(n) + 0.5, [0, 0, 1])
        self.evaluate(column, np.zeros(n, int), edge * np.diag([1.0, 1.0, n]), False)

    def _pair_cutoff(self) -> float:
        """The cut-off, which LAMMPS tells only in its log, and so only to rank 0."""
        with tempfile.TemporaryDirectory() as folder:
            log = os.path.join(folder, "log")
            self.lmp.commands_list(["neighbor 0 nsq", f'log "{log}"', "run 0 post no", "log none"])
            if self.ranks.rank:
                return 0.0
            with open(log, encoding="utf-8", errors="replace") as file:
                found = re.search(r"master list distance cutoff = (\S+)", file.read())
        if not (found and float(found[1]) > 0):
            raise RuntimeError("the commands set no pair_style with a cut-off")
        return float(found[1])

    def evaluate(self, positions: Any, species: Any, cell: Any, per_site: bool) -> Any:
        """The fields of an `Evaluation`, on rank 0. The arguments are those of a `Box`."""
        lmp, kinds = self.lmp, self.constants
        self._place(positions, species, cell)
        if per_site:  # while these exist, each run pays for them
            lmp.command("compute acfem_energies all pe/atom")
            lmp.command("compute acfem_virials all stress/atom NULL virial")
        lmp.command("run 0 post no")
        energy, unit = lmp.get_thermo("pe"), lmp.extract_global("nktv2p")
        pressure = lmp.extract_compute(
            "acfem_virial", kinds.LMP_STYLE_GLOBAL, kinds.LMP_TYPE_VECTOR
        )
        virial = -np.array(pressure[:6]) * cell.diagonal().prod() / unit
        table = self._table(per_site)
        if self.ranks.rank:
            return None
        if len(table) != len(positions):
            raise RuntimeError(f"LAMMPS kept {len(table)} of {len(positions)} atoms")
        energies = virials = None
        if per_site and _adds_up(table[:, 3], energy):
            energies = table[:, 3]
        if per_site and _adds_up(table[:, 4:] / unit, virial):
            virials = table[:, 4:][:, TENSOR] / unit
        return energy, -table[:, :3], virial[TENSOR,], energies, virials

    def _place(self, positions: Any, species: Any, cell: Any) -> None:
        """Replace the box and the atoms."""
        lmp, n, lengths = self.lmp, len(positions), cell.diagonal()
        lmp.command("delete_atoms group all compress no")
        lmp.reset_box([0, 0, 0], lengths.tolist(), cell[1, 0], cell[2, 1], cell[2, 0])
        size = (1 + SCREENING_SKIN) * self.cutoff / 2  # LAMMPS's own choice, for a full box
        while np.maximum(lengths / size, 1).prod() > BINS_PER_ATOM * n:
            size *= 2
        lmp.command(f"neigh_modify binsize {size}")
        if self.ranks.size > 1:
            cuts = _even_cuts(positions[:, 2] / lengths[2], self.ranks.size)
            lmp.command("balance 0 z " + " ".join(map(str, cuts)))
        ids = np.arange(1, n + 1, dtype=lmp.c_tagint)
        types = np.ascontiguousarray(species + 1, dtype=ctypes.c_int)
        x = np.ascontiguousarray(positions, dtype=float)
        # The module's own `create_atoms` would copy the arrays number by number.
        create = lmp.lib["lammps_create_atoms"]
        create.argtypes = [ctypes.c_void_p, ctypes.c_int, *[ctypes.c_void_p] * 5, ctypes.c_int]
        create(lmp.lmp, n, ids.ctypes.data, types.ctypes.data, x.ctypes.data, None, None, 0)

    def _table(self, per_site: bool) -> Any:
        """A row for each atom in order: its force, and if asked its energy and its virial."""
        lmp, kinds = self.lmp, self.constants
        n = lmp.extract_setting("nlocal")
        pointers = [(lmp.extract_atom("id"), 1), (lmp.extract_atom("f"), 3)]
        if per_site:
            style = kinds.LMP_STYLE_ATOM
            pointers += [
                (lmp.extract_compute("acfem_energies", style, kinds.LMP_TYPE_VECTOR), 1),
                (lmp.extract_compute("acfem_virials", style, kinds.LMP_TYPE_ARRAY), 6),
            ]
        rows = self.ranks.gather(np.hstack([_array(p, n, width) for p, width in pointers]))
        if per_site:
            lmp.commands_list(["uncompute acfem_energies", "uncompute acfem_virials"])
        return rows[np.argsort(rows[:, 0], kind="stable"), 1:]


def _array(pointer: Any, n: int, width: int) -> Any:
    """A view (n, width) of LAMMPS's values per atom. A rank without atoms may have no memory."""
    if n == 0:
        return np.zeros((0, width))
    first = pointer if width == 1 else pointer[0]
    address = ctypes.addressof(first.contents)
    memory = (type(first.contents) * (n * width)).from_address(address)
    return np.frombuffer(memory, type(first.contents)).reshape(n, width)


def _adds_up(parts: Any, total: Any) -> bool:
    """Whether the `parts` share out the `total`. A style that has none leaves zeros."""
    return bool(np.all(abs(parts.sum(axis=0) - total) <= SUM_MISMATCH * (1 + abs(parts).sum())))


def _even_cuts(heights: Any, slices: int) -> Any:
    """Rising cuts of (0, 1) into `slices` that hold about equally many of the `heights` (n,)."""
    even = np.arange(1, slices) / slices
    return (1 - EVEN_WIDTHS) * np.quantile(np.clip(heights, 0, 1), even) + EVEN_WIDTHS * even


def _connect(address: str) -> Connection:
    with socket.socket(socket.AF_UNIX) as end:
        try:
            end.connect(address)
        except OSError as error:
            raise RuntimeError(f"the launcher must put rank 0 on this host ({error})") from None
        return Connection(end.detach())


def _next_request(parent: Connection | None) -> Any:
    """What the `parent` sends next. It is None if it has hung up, and on the other ranks."""
    with suppress(EOFError):
        return parent.recv() if parent else None


def _watch(lifeline: Connection, ranks: Ranks) -> None:
    """End all ranks when the parent closes the `lifeline` or dies, even in an evaluation."""
    with suppress(EOFError, OSError):
        lifeline.recv_bytes()
    ranks.leave()


def main(address: str, size: int) -> None:
    """Answer requests until the parent hangs up. An answer is a value or an error's words."""
    ranks, parent, calculation = Ranks(size), None, None
    faulthandler.enable(all_threads=False)  # a launcher may not tell why a rank has crashed
    try:
        if ranks.rank == 0:
            parent = _connect(address)
            threading.Thread(target=_watch, args=(_connect(address), ranks), daemon=True).start()
        while request := ranks.share(_next_request(parent)):
            if calculation is None:
                calculation = serial = Calculation(ranks, *request)
                if size > 1 and parent:
                    serial = Calculation(ranks.alone(), *request)
                answer = calculation.cutoff
            elif len(request[0]) >= FEWEST_SHARED_ATOMS:
                answer = calculation.evaluate(*request)
            elif parent:
                answer = serial.evaluate(*request)
            if parent:
                parent.send((True, answer))
        ranks.finish()
    except Exception as error:
        words = str(error).strip() or repr(error)
        print(words, file=sys.stderr, flush=True)
        if parent:
            parent.send((False, words))
        time.sleep(ABORT_DELAY)
    finally:
        ranks.leave()


if __name__ == "__main__":
    main(sys.argv[1], int(sys.argv[2]))

"""`LammpsPotential`, the engine for any short-ranged `pair_style` of LAMMPS.

LAMMPS runs in other processes (`worker.py`), so that its crash cannot end the user's script.
"""

import os
import sys
from collections.abc import Sequence
from importlib.util import find_spec
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from acfem.arrays import positive
from acfem.errors import EngineError, InputError
from acfem.reprs import brief
from .boxes import boxed, nothing
from .engine import Configuration, Engine, Evaluation, element_names
from .lammps_commands import INSTALL, as_text, checked, remedy
from .locking import Lock
from .range_check import check_range
from .worker import Worker


class LammpsPotential(Engine):
    """Any short-ranged `pair_style` of LAMMPS, in metal units. It needs `acfem[lammps]`.

    LAMMPS runs in processes of its own, which end with `close`, with this object or with the
    script. A copy or a pickle has none until it is first evaluated. If the environment variable
    `ACFEM_LAUNCHER` holds a command such as `srun -n {processes}`, that starts them.

    Parameters
    ----------
    commands : str or list of str
        The lines that define the potential, such as `pair_style`, `pair_coeff` and `include`. Files
        are sought in the present working directory, along `LAMMPS_POTENTIALS`, and among those that
        come with LAMMPS. The commands are run as they are, so take none from a source that you do
        not trust.
    elements : list of str
        The names of the atom types, in order.
    cutoff : float, optional
        The distance in Å within which atoms affect an atom's energy. By default it is the cut-off
        of the pair style.
    processes : int, optional
        The number of MPI ranks.

    Attributes
    ----------
    calls : int
        The number of evaluations so far.
    seconds : float
        The wall time that they took.

    Raises
    ------
    InputError
        If LAMMPS is missing or rejects the commands, or if the potential has other units, has
        charges or reaches past `cutoff`.

    Examples
    --------
    >>> import acfem
    >>> commands = ["pair_style meam", "pair_coeff * * library.meam Ni4 Ni.meam Ni4"]
    >>> acfem.LammpsPotential(commands, ["Ni"]).cutoff  # doctest: +SKIP
    4.0
    """

    _pair_cutoff: float

    def __init__(
        self,
        commands: str | Sequence[str],
        elements: Sequence[str],
        cutoff: float | None = None,
        processes: int = 1,
    ) -> None:
        self._commands, self.elements = as_text(commands), element_names(elements)
        stated = None if cutoff is None else positive("cutoff", cutoff)
        if isinstance(processes, bool) or not isinstance(processes, Integral) or processes < 1:
            raise InputError(f"processes must be a whole number from 1 up, not {processes!r}")
        self._processes: int = int(processes)
        self._lock: Lock = Lock()
        self._worker: Worker | None = None
        listed = os.environ.get("LAMMPS_POTENTIALS", "").split(os.pathsep)
        self._own_folders: list[str] = [os.getcwd(), *map(os.path.abspath, filter(None, listed))]
        self._script: str = checked(self._commands, self.elements, self._folders())
        try:
            self._running()
            self.cutoff = stated or self._pair_cutoff
            check_range(self)
        except EngineError as error:
            self.close()
            advice = remedy(str(error), self.elements, self._folders())
            raise InputError(f"{error}\n{advice}") from None
        except BaseException:
            self.close()
            raise

    @property
    def commands(self) -> str:
        """The commands that define the potential, as one string."""
        return self._commands

    @property
    def processes(self) -> int:
        """The number of MPI ranks."""
        return self._processes

    def __repr__(self) -> str:
        ranks = f", processes={self.processes}" * (self.processes > 1)
        commands = brief(self.commands)
        return f"LammpsPotential({commands}, {list(self.elements)}, {self.cutoff:g}{ranks})"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_worker": None}

    def compute(self, atoms: Configuration, virial: bool, per_site: bool) -> Evaluation:
        """Evaluate the `atoms`, and start LAMMPS first if it is not running."""
        if len(atoms.positions) == 0:
            return nothing()
        box = boxed(atoms, max(self.cutoff, self._pair_cutoff))
        species = np.asarray(atoms.species)
        if species.min() < 0 or species.max() >= len(self.elements):
            raise EngineError(f"the species of the atoms must index {list(self.elements)}")
        with self._lock:
            worker = self._running()
            try:
                result = Evaluation(*worker.ask(box.positions, species, box.cell, per_site))
            except EngineError as error:
                raise EngineError(f"LAMMPS failed on {len(species)} atoms: {error}") from None
        return box.turned_back(result if virial or per_site else result._replace(virial=None))

    def close(self) -> None:
        """End the processes of LAMMPS. The next evaluation starts new ones."""
        with self._lock:
            if self._worker is not None:
                self._worker.close()

    def _folders(self) -> list[str]:
        """Where files are sought, in order."""
        shipped = [
            root / "share" / "lammps" / "potentials" for root in (_module(), Path(sys.prefix))
        ]
        return [*self._own_folders, *(str(folder) for folder in shipped if folder.is_dir())]

    def _running(self) -> Worker:
        """The worker, which has read the potential."""
        if self._worker is None or not self._worker.is_open:
            here, *others = self._folders()
            variables = {"LAMMPS_POTENTIALS": os.pathsep.join(others)}
            try:
                worker = Worker(self.processes, here if os.path.isdir(here) else None, variables)
                request = str(_module().parent), self._script, len(self.elements)
                self._pair_cutoff = worker.ask(*request)
            except EngineError as error:
                raise EngineError(f"LAMMPS could not set up the potential: {error}") from None
            self._worker = worker
        return self._worker


def _module() -> Path:
    """The folder of the Python module of LAMMPS, which this process does not import."""
    if os.name != "posix":
        raise InputError("LammpsPotential needs Linux or macOS; on Windows, run it under WSL")
    spec = find_spec("lammps")
    if spec is None or spec.origin is None:
        raise InputError(f"LammpsPotential needs the Python module of LAMMPS: {INSTALL}")
    return Path(spec.origin).parent

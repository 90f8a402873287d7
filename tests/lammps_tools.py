"""Run LAMMPS as a reference, and find the potential files that come with it."""

from __future__ import annotations

import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from numpy.typing import ArrayLike

# The wheel of the extra `lammps` has an `lmp` too. The system's is the more independent reference.
_OUTSIDE = [each for each in os.get_exec_path() if Path(each) != Path(sys.prefix, "bin")]
LMP = shutil.which("lmp", path=os.pathsep.join(_OUTSIDE)) or shutil.which("lmp")
POTENTIALS = Path("/usr/share/lammps/potentials")
_PRESSURES = ["pxx", "pxy", "pxz", "pxy", "pyy", "pyz", "pxz", "pyz", "pzz"]
_BAR = 1 / 1.6021765e6  # in eV/Å^3, as LAMMPS has it

needs_lammps = pytest.mark.skipif(LMP is None, reason="no `lmp` on the PATH: apt install lammps")
needs_potentials = pytest.mark.skipif(
    not (POTENTIALS / "Cu_u3.eam").is_file(),
    reason=f"no potential files in {POTENTIALS}: apt install lammps-data",
)


class Result(NamedTuple):
    """The potential energy in eV; unwrapped positions and forces `(n, 3)` in the given order;
    and the box's Cauchy stress `(3, 3)` in eV/Å^3."""

    energy: float
    positions: np.ndarray
    forces: np.ndarray
    stress: np.ndarray


def pair_commands(path: Path, elements: Sequence[str]) -> str:
    """The commands that load a `.eam`, `.alloy` or `.fs` file, with type `k` as `elements[k]`."""
    if path.suffix == ".eam":
        return f'pair_style eam\npair_coeff * * "{path}"'
    return f'pair_style eam/{path.suffix[1:]}\npair_coeff * * "{path}" {" ".join(elements)}'


def run_lammps(
    positions: ArrayLike,
    commands: str,
    types: ArrayLike | None = None,
    box: ArrayLike | None = None,
    periodic: bool | Sequence[bool] = False,
    timeout: float = 600,
) -> Result:
    """Run `commands` in metal units on atoms at `positions`, shape `(n, 3)`.

    `commands` set the potential and may minimise. `types` count from 0; atom `k` has the id
    `k + 1`. `box` is the lower and the upper corner, `(2, 3)`, by default 10 Å around the atoms.
    """
    x = np.asarray(positions, dtype=float)
    kinds = np.zeros(len(x), dtype=int) if types is None else np.asarray(types)
    corners = np.array([x.min(axis=0) - 10, x.max(axis=0) + 10] if box is None else box, float)
    data = ["atoms of a test", "", f"{len(x)} atoms", f"{kinds.max() + 1} atom types"]
    data += [f"{lo:.17g} {hi:.17g} {a}lo {a}hi" for a, lo, hi in zip("xyz", *corners)]
    data += ["", "Atoms", ""]
    for k, (kind, point) in enumerate(zip(kinds, x)):
        data.append(f"{k + 1} {kind + 1} " + " ".join(f"{c:.17g}" for c in point))
    script = [
        "units metal",
        "boundary " + " ".join("p" if p else "f" for p in np.broadcast_to(periodic, 3)),
        "atom_modify map array",
        "read_data atoms.data",
        "mass * 1.0",
        commands,
        "thermo_style custom pe " + " ".join(_PRESSURES[k] for k in (0, 1, 2, 4, 5, 8)),
        "run 0",
        'print "' + " ".join(f"$({p}:%.17g)" for p in _PRESSURES) + '" file pressure.txt',
        'print "$(pe:%.17g)" file energy.txt',
        "write_dump all custom atoms.dump xu yu zu fx fy fz modify sort id format float %.17g",
    ]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "atoms.data").write_text("\n".join(data) + "\n")
        (folder / "in.lmp").write_text("\n".join(script) + "\n")
        done = subprocess.run(
            [LMP or "lmp", "-in", "in.lmp", "-log", "none", "-nocite"],
            cwd=folder,
            # One process needs neither Open MPI's daemon nor its search for a fast network.
            env={"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1", **os.environ},
            capture_output=True,
            text=True,
            timeout=timeout,
        )
        if done.returncode:
            raise RuntimeError(f"LAMMPS failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
        atoms = np.loadtxt(folder / "atoms.dump", skiprows=9, ndmin=2)
        stress = -_BAR * np.loadtxt(folder / "pressure.txt").reshape(3, 3)
        energy = float((folder / "energy.txt").read_text())
        return Result(energy, atoms[:, :3], atoms[:, 3:], stress)


def relaxed_by_lammps(solution, path: Path, held, extra: str = "") -> tuple[Result, np.ndarray]:
    """Relax all atoms of a plane-strain body from a `solution`, with the potential file `path`.

    `held(x)` gives each atom's group from its reference position (2, n). Group 0 is free. `extra`
    commands come before the minimisation. With the result come the groups; `positions` are the
    moves.
    """
    atoms = solution.to_ase()
    y, period = atoms.positions.copy(), atoms.cell[2, 2]
    y[:, 2] %= period
    groups = np.asarray(held(atoms.arrays["reference"][:, :2].T), int)
    commands = [
        pair_commands(path, [atoms.get_chemical_symbols()[0]] * (groups.max() + 1)),
        f"group held type 2:{groups.max() + 1}",
        extra,
        "fix hold held setforce 0 0 0\nminimize 0 1e-4 5000 10000\nunfix hold",
    ]
    box = [[*y.min(axis=0)[:2] - 20, 0], [*y.max(axis=0)[:2] + 20, period]]
    result = run_lammps(y, "\n".join(commands), groups, box, (False, False, True), timeout=3600)
    return result._replace(positions=result.positions - y), groups

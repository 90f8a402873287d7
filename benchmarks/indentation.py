"""One load step of a punch on an aluminium film of 1000 by 500 Å, just below its first event.

Both programs start from the equilibrium of the load before, with the neighbour lists and the mesh
at hand, and must give the new force within 1%. LAMMPS runs `cg`, which is stopped at the first
iteration from which its force stays within that. Times are of the step alone.
"""

import os
import re
import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from lammps_runs import ENVIRONMENT

import acfem

FILE = Path("/usr/share/lammps/potentials/Al_mm.eam.fs")  # from Debian's lammps-data
MESH = Path(__file__).parent.parent / "meshes" / "punched_film.msh"
DEPTH, STEP, HALF_PUNCH = 7.5, 0.5, 12.5

SCRIPT = """\
units metal
boundary f f p
atom_modify sort 0 0
read_data atoms.data
mass * 27
pair_style eam/fs/opt
pair_coeff * * {file} Al Al Al
neighbor 0.5 bin
group held type 2
group punch type 3
fix held held setforce 0 0 0
fix punch punch setforce NULL 0 NULL
min_modify line quadratic
minimize 0 0 {settle} 100000
displace_atoms punch move 0 {step} 0
thermo_style custom step cpu f_punch[2]
thermo 1
print START
minimize 0 0 {iterations} 100000
"""


def problem_at(depth: float) -> acfem.Problem:
    held = [acfem.Dirichlet("bottom"), acfem.Dirichlet("sides")]
    punch = acfem.Dirichlet("punch", -depth, components=[1])
    return acfem.Problem(SLAB, mesh=FILM, conditions=[*held, acfem.Surface("top"), punch])


SLAB = acfem.Crystal.from_file(FILE).plane_strain((1, 1, 1), (-1, 1, 0))
FILM = acfem.read_mesh(MESH)


def last_step(scheme: acfem.GRAC | acfem.BGFC, nodes: int) -> acfem.LoadPath:
    path = acfem.follow_load(problem_at, [3, 5, 6.5, DEPTH - STEP, DEPTH], scheme, max_nodes=nodes)
    assert not path.events
    return path


def acfem_seconds(path: acfem.LoadPath, nodes: int) -> float:
    """The median time of the path's last step, with the making of its problem."""
    before, stamps = path.steps[-2].solution, []

    def stamped(depth: float) -> acfem.Problem:
        stamps.append(time.process_time())
        return problem_at(depth)

    seconds = []
    for _ in range(5):
        again = acfem.follow_load(
            stamped, path.loads[-2:], before.model.scheme, max_nodes=nodes, initial=before
        )
        seconds.append(time.process_time() - stamps[-1])
        assert len(again.steps) == 2
    return statistics.median(seconds)


def lammps_seconds(before: acfem.Solution, force: float, iterations: int) -> tuple[float, int, int]:
    """The time and the iterations after which the punch's force is within 1%; the atoms."""
    atoms = before.to_ase(1e4)
    x, y = atoms.arrays["reference"], atoms.positions
    y[:, 2] %= SLAB.period
    # The held layers lie inside the film, which stiffens it by a few parts in ten thousand.
    held = (np.abs(x[:, 0]) > 497) | (x[:, 1] < -497)
    kind = 1 + held + 2 * ((x[:, 1] > -0.1) & (np.abs(x[:, 0]) < HALF_PUNCH))
    box = f"-510 510 xlo xhi\n-510 10 ylo yhi\n0 {SLAB.period!r} zlo zhi"
    with tempfile.TemporaryDirectory() as folder:
        rows = np.c_[np.arange(1, len(y) + 1), kind, y]
        head = f"\n{len(y)} atoms\n3 atom types\n{box}\n\nAtoms\n"
        np.savetxt(
            Path(folder, "atoms.data"), rows, "%d %d %.12g %.12g %.12g", header=head, comments=""
        )
        script = SCRIPT.format(file=FILE, settle=15, step=-STEP, iterations=iterations)
        command = ["lmp", "-log", "none", "-nocite"]
        start = os.times()
        out = subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=os.environ | ENVIRONMENT,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        end = os.times()
    _, wall, forces = np.array(
        re.findall(r"^ *(\d+) +(\S+) +(\S+) *$", out.split("START")[-1], re.M), float
    ).T
    outside = np.flatnonzero(np.abs(-forces / force - 1) > 0.01).max() + 1
    share = (end.children_user - start.children_user) / (end.elapsed - start.elapsed)
    print(
        f"LAMMPS's last force is {-forces[-1] / force - 1:+.2%} off after {iterations} iterations."
    )
    return float(share * wall[min(outside, len(wall) - 1)]), int(outside), len(y)


def compare(iterations: int = 150) -> list[tuple[str, int, str, float]]:
    """Rows of method, nodes, error in the force and CPU seconds, with LAMMPS's first."""
    fine = last_step(acfem.BGFC(degree=2), 4000)
    force = fine.reactions("punch")[-1, 1]
    seconds, needed, atoms = lammps_seconds(fine.steps[-2].solution, force, iterations)
    rows = [
        (
            f"LAMMPS, {needed} iterations",
            atoms,
            "1%" if needed <= iterations else "above 1%",
            seconds,
        )
    ]
    for scheme, name, nodes in (
        (acfem.BGFC(degree=2), "BGFC(degree=2)", 1000),
        (acfem.GRAC(), "GRAC()", 1500),
    ):
        path = last_step(scheme, nodes)
        error = path.reactions("punch")[-1, 1] / force - 1
        rows.append(
            (
                f"`{name}`",
                path.steps[-1].solution.n_nodes,
                f"{abs(error):.2%}",
                acfem_seconds(path, nodes),
            )
        )
    return rows

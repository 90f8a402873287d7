"""The split edge dislocation in copper: a clamped cylinder in LAMMPS, and acfem to the same error.

Both start from acfem's predictor, which has the partials near their places already. Times are those
of the processor, for a whole process.
"""

from __future__ import annotations

import json
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import acfem
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import nearest
from acfem.estimators.seminorm import Samples
from acfem.model.problem import setup_of

FILE = Path("/usr/share/lammps/potentials/Cu_mishin1.eam.alloy")
RADIUS = 570.0
"""Of the cylinder, in Å. LAMMPS takes three minutes, and its time grows like the cube."""
TIMESTEP, FRICTION, STEPS_PER_RADIUS, SKIN = 0.47, 5.0, 1.1, 0.15
"""As in `lammps_runs`. They are the best of a scan at equal cost; a step of 0.52 is unstable."""
REFERENCE_NODES = 12_000
STARTS: dict[str, dict[str, float]] = {
    "`adapt(tol=)`": {},
    "`adapt(tol=, atomistic_radius=12)`": {"atomistic_radius": 12},
}
SCRIPT = """\
units metal
boundary f f p
atom_modify sort 0 0
read_data atoms.data
pair_style eam/alloy/opt
pair_coeff * * {file} Cu
mass 1 9648.533  # one, in eV, ps and Angstrom
neighbor {skin} bin
neigh_modify once yes
group free id <= {free}
{relax}
write_dump all custom atoms.bin id xu yu zu
"""


def problem() -> acfem.Problem:
    slab = acfem.Crystal.from_file(FILE).plane_strain(x=(1, -1, 0), y=(1, 1, 1))
    return acfem.Problem(slab, [acfem.Dislocation((1, -1, 0))])


def timed(command: list[str], folder: str, environment: dict[str, str]) -> float:
    before = os.times()
    subprocess.run(
        command, cwd=folder, env=os.environ | environment, check=True, capture_output=True
    )
    return sum(os.times()[2:4]) - sum(before[2:4])


def cylinder(radius: float, steps: int) -> tuple[float, Array, Array]:
    """LAMMPS's seconds, the free columns (n, 2), and their corrector (n, 3)."""
    import lammps_runs

    edge = problem()
    setup, potential = setup_of(edge), edge.crystal.potential
    assert potential.cutoff is not None
    period = setup.medium.thickness * edge.deformation[2, 2]
    x = edge.crystal.sites_within(radius + 2 * potential.cutoff + 3)
    x = x[np.lexsort(x.T)]  # in rows, for the cache
    y = setup.positions(x, np.zeros((len(x), 3)))
    y[:, 2] %= period
    r = np.linalg.norm(y[:, :2] - setup.far_field.centres.mean(axis=0), axis=1)
    free = np.flatnonzero(r < radius)
    order = np.r_[free, np.flatnonzero((r >= radius) & (r < radius + 2 * potential.cutoff))]
    material = lammps_runs.Material(potential, potential.cutoff, SKIN, 0.0, TIMESTEP, FRICTION)
    relax = "\n".join(lammps_runs.relaxation("damped", material, radius, 0, steps, "inf"))
    half = np.abs(y[:, :2]).max() + 3
    box = f"{-half} {half} xlo xhi\n{-half} {half} ylo yhi\n0 {period} zlo zhi\n"
    rows = "".join(f"{k} 1 {a!r} {b!r} {c!r}\n" for k, (a, b, c) in enumerate(y[order].tolist(), 1))
    with tempfile.TemporaryDirectory() as folder:
        data = f"\n\n{len(order)} atoms\n1 atom types\n{box}\nAtoms\n\n{rows}"
        Path(folder, "atoms.data").write_text(data)
        script = SCRIPT.format(file=FILE, skin=SKIN, free=len(free), relax=relax)
        Path(folder, "in.relax").write_text(script)
        command = ["lmp", "-in", "in.relax", "-log", "none", "-nocite"]
        seconds = timed(command, folder, lammps_runs.ENVIRONMENT)
        dump = np.frombuffer(Path(folder, "atoms.bin").read_bytes()[-32 * len(order) :])
    moved = dump.reshape(-1, 4)[np.argsort(dump[::4]), 1:]
    return seconds, x[free], moved[: len(free)] - y[free]


def cylinder_error(samples: Samples, x: Array, u: Array) -> float:
    lattice = problem().crystal.lattice
    own, wanted = (keys.encode(nearest(lattice, points)[0]) for points in (x, samples.x))
    order = np.argsort(own)
    values = np.pad(u[order], ((0, 1), (0, 0)))[keys.find(own[order], wanted)]
    return samples.norm(samples.own - values)


def adaptive(options: dict[str, float]) -> tuple[float, acfem.Solution]:
    """`adapt` with these `options`, in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, os.path.abspath(__file__), json.dumps(options)]
        return timed(command, folder, {}), pickle.loads(Path(folder, "result").read_bytes())


def compared(cache: Path) -> Iterator[tuple[str, int, float, float]]:
    """Each method's name, nodes, true H1 error and seconds; LAMMPS comes first."""
    reference = acfem.reference_solution(problem(), REFERENCE_NODES, cache=cache)
    samples = Samples(reference.solution)
    seconds, x, u = cylinder(RADIUS, round(STEPS_PER_RADIUS * RADIUS))
    target = cylinder_error(samples, x, u)
    yield f"LAMMPS, radius {RADIUS:g} Å", len(x), target, seconds
    for name, start in STARTS.items():
        for factor in (1.0, 0.8, 0.6):
            seconds, solution = adaptive(start | {"tol": factor * target})
            if (error := samples.distance(solution)) <= target:
                break
        else:
            raise RuntimeError(f"acfem does not reach {target}")
        yield name, solution.n_nodes, error, seconds


if __name__ == "__main__":
    run = acfem.adapt(problem(), acfem.BGFC(degree=2), **json.loads(sys.argv[1]))
    Path("result").write_bytes(pickle.dumps(run.solution))

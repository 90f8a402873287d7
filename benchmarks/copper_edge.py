"""The split edge dislocation in copper: a clamped cylinder in LAMMPS, and acfem to the same error.

Both start from acfem's predictor, which has the partials near their places already.
"""

from __future__ import annotations

import tempfile
from pathlib import Path

import lammps_runs
import numpy as np
from harness import Truth, header, medians, process, row
from worker import POTENTIALS

import acfem
from acfem.arrays import Array
from acfem.model.problem import setup_of

FILE = POTENTIALS + "Cu_mishin1.eam.alloy"
RADIUS = 660.0
"""Of the cylinder, in Å. LAMMPS takes about five minutes, and its time grows like the cube."""
TIMESTEP, FRICTION, STEPS_PER_RADIUS, SKIN = 0.47, 5.0, 1.1, 0.15
"""As in `lammps_runs`. They are the best of a scan at equal cost; a step of 0.52 is unstable."""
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


def edge() -> None:
    truth = Truth("copper edge", 15_000)
    slow, x, u = cylinder(truth.problem, RADIUS, round(STEPS_PER_RADIUS * RADIUS))
    target = truth.of_atoms(x, u)
    call, nodes, error = truth.loosest("BGFC(degree=2)", target)
    one, two = medians({n: lambda n=n: process(*call, cores=n)[0] for n in (1, 2)}, 3).values()
    header("method", "nodes", "true error", "seconds", "LAMMPS / this", "seconds on two cores")
    row(f"LAMMPS, radius {RADIUS:g} Å", len(x), f"{target:.2%}", f"{slow:.0f}", 1, "")
    row("`BGFC(degree=2)`", nodes, f"{error:.2%}", f"{one:.1f}", f"{slow / one:.0f}", f"{two:.1f}")


def cylinder(edge: acfem.Problem, radius: float, steps: int) -> tuple[float, Array, Array]:
    """LAMMPS's seconds, the free columns (n, 2), and their corrector (n, 3)."""
    setup, potential = setup_of(edge), edge.crystal.potential
    assert potential.cutoff is not None
    period = setup.host.thickness * edge.deformation[2, 2]
    x = edge.crystal.sites_within(radius + 2 * potential.cutoff + 3)
    x = x[np.lexsort(x.T)]  # in rows, for the cache
    y = setup.positions(x, np.zeros((len(x), 3)))
    y[:, 2] %= period
    r = np.linalg.norm(y[:, :2] - setup.far_field.centres.mean(axis=0), axis=1)
    free = np.flatnonzero(r < radius)
    order = np.r_[free, np.flatnonzero((r >= radius) & (r < radius + 2 * potential.cutoff))]
    material = lammps_runs.Material(potential.cutoff, SKIN, 0.0, TIMESTEP, FRICTION)
    relax = "\n".join(lammps_runs.relaxation("damped", material, radius, 0, steps))
    half = np.abs(y[:, :2]).max() + 3
    box = f"{-half} {half} xlo xhi\n{-half} {half} ylo yhi\n0 {period} zlo zhi\n"
    rows = "".join(f"{k} 1 {a!r} {b!r} {c!r}\n" for k, (a, b, c) in enumerate(y[order].tolist(), 1))
    with tempfile.TemporaryDirectory() as folder:
        data = f"\n\n{len(order)} atoms\n1 atom types\n{box}\nAtoms\n\n{rows}"
        Path(folder, "atoms.data").write_text(data)
        script = SCRIPT.format(file=FILE, skin=SKIN, free=len(free), relax=relax)
        Path(folder, "in.relax").write_text(script)
        command = [lammps_runs.LMP, "-in", "in.relax", "-log", "none", "-nocite"]
        seconds = lammps_runs.run_on(command, folder)[0]
        dump = np.frombuffer(Path(folder, "atoms.bin").read_bytes()[-32 * len(order) :])
    moved = dump.reshape(-1, 4)[np.argsort(dump[::4]), 1:]
    return seconds, x[free], moved[: len(free)] - y[free]

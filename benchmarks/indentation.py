"""One load step of a punch on an aluminium film of 1000 by 500 Å, just below its first event.

All programs start from the equilibrium of the load before, with the neighbour lists, the mesh or
the preconditioner at hand, and must give the new force within 1%. Times are of the step alone.

A sudden push sets the event off in LAMMPS, so there the punch slows down to its new depth under
damped dynamics. The run counts until the force is within 1% for good. So does the
preconditioned peer's, which starts from a linear prediction and does not test the stability.
"""

import re
import statistics
import tempfile
from pathlib import Path

import films
import numpy as np
import peer_runs
from harness import RATIOS, header, process, ratios, row, timed
from lammps_runs import ENVIRONMENT, LMP
from peer_runs import PEER
from worker import DEPTHS, SCHEMES, STEP_NODES, film

import acfem

HALF_PUNCH = 12.5
RAMP, STEPS = 260, 400
"""LAMMPS's time steps. With a ramp of 200, the force overshoots and the event follows."""

SCRIPT = """\
units metal
boundary f f p
atom_modify sort 0 0
read_data atoms.data
pair_style eam/fs/opt
pair_coeff * * {file} Al Al Al
mass * 9648.533  # one, in eV, ps and Angstrom
neighbor 0.3 bin
group free type 1
group punch type 3
fix force punch setforce NULL 0 NULL
timestep 0.42
fix move free nve
variable y equal -{push}*(1-(1-step/{ramp})^2*(step<{ramp}))
fix push punch move variable NULL v_y NULL NULL NULL NULL
fix drag all viscous 0.01
thermo_style custom step cpu f_force[2]
thermo 5
run {steps}
"""


def punch() -> None:
    punched = film("large")
    fine = acfem.follow_load(punched, DEPTHS, SCHEMES["BGFC(degree=2)"], max_nodes=4000)
    force = fine.reactions("punch")[-1, 1]
    before = fine.steps[fine.loads.tolist().index(DEPTHS[-2])].solution
    rows = {"LAMMPS": lammps(before, force), PEER: preconditioned(punched(0), force)}
    for name in STEP_NODES:
        steps = [process("last_step", name)[1] for _ in range(3)]
        seconds = statistics.median(step["seconds"] for step in steps)
        rows[f"`{name}`"] = steps[0]["nodes"], abs(steps[0]["force"] / force - 1), seconds
    header("method", "nodes", "error in the force", "seconds", *RATIOS)
    for name, (nodes, error, seconds) in rows.items():
        against = ratios(seconds, rows["LAMMPS"][2], rows[PEER][2])
        row(name, nodes, f"{error:.2%}", f"{seconds:.2f}", *against)


def preconditioned(problem: acfem.Problem, force: float) -> tuple[int, float, float]:
    """The same as `lammps` gives, for the peer. The time is the median of three."""
    sample, loading = films.punched(problem)
    traces = [peer_runs.run("last_step", sample, loading, DEPTHS)[1] for _ in range(3)]
    seconds, forces = np.median(traces, axis=0).T
    error = np.abs(forces / force - 1)
    first = np.flatnonzero(error > 0.01).max(initial=-1) + 1
    return len(sample.positions), error[first:].max(), seconds[first]


def lammps(before: acfem.Solution, force: float) -> tuple[int, float, float]:
    """The atoms, the force's error from the time at which it stays within 1%, and that time."""
    atoms, period = before.to_ase(1e4), before.model.problem.crystal.period
    x, y = atoms.arrays["reference"], atoms.positions
    y[:, 2] %= period
    # The held layers lie inside the film, which stiffens it by a few parts in ten thousand.
    held = (np.abs(x[:, 0]) > 497) | (x[:, 1] < -497)
    kind = 1 + held + 2 * ((x[:, 1] > -0.1) & (np.abs(x[:, 0]) < HALF_PUNCH))
    box = f"-510 510 xlo xhi\n-510 10 ylo yhi\n0 {period!r} zlo zhi"
    with tempfile.TemporaryDirectory() as folder:
        rows = np.c_[np.arange(1, len(y) + 1), kind, y]
        head = f"\n{len(y)} atoms\n3 atom types\n{box}\n\nAtoms\n"
        np.savetxt(
            Path(folder, "atoms.data"), rows, "%d %d %.12g %.12g %.12g", header=head, comments=""
        )
        script = SCRIPT.format(
            file=films.FILE, push=DEPTHS[-1] - DEPTHS[-2], ramp=RAMP, steps=STEPS
        )
        out = timed([LMP, "-log", "none", "-nocite"], input=script, cwd=folder, env=ENVIRONMENT)[1]
    step, seconds, forces = np.array(re.findall(r"^ *(\d+) +(\S+) +(\S+) *$", out, re.M), float).T
    error = np.abs(-forces / force - 1)
    first = np.flatnonzero((error > 0.01) | (step < RAMP)).max() + 1
    if first == len(step):
        raise RuntimeError(f"LAMMPS's force is still {error[-1]:.1%} off; lengthen its ramp")
    return len(y), error[first:].max(), seconds[first]

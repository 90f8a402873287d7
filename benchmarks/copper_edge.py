"""The split edge dislocation in copper: a clamped cylinder in LAMMPS, and others to its error.

All start from acfem's predictor, which has the partials near their places already.
"""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import lammps_runs
import numpy as np
import peer_runs
from harness import RATIOS, Truth, header, in_turns, process, ratios, row, timed
from peer import Sample
from peer_runs import PEER
from worker import POTENTIALS

import acfem
from acfem.arrays import Array
from acfem.model.problem import setup_of

FILE = POTENTIALS + "Cu_mishin1.eam.alloy"
RADIUS = 660.0
"""Of the cylinder, in Å. LAMMPS takes about five minutes, and its time grows like the cube."""
TIMESTEP, FRICTION, STEPS_PER_RADIUS, SKIN = 0.47, 5.0, 1.1, 0.15
"""As in `lammps_runs`. They are the best of a scan at equal cost; a step of 0.52 is unstable."""
PEER_RADIUS, PEER_CALLS = 645.0, 30
"""The quickest of a scan that reach the error of LAMMPS."""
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
    sample, own = peer_sample(truth.problem, PEER_RADIUS)
    runs = {"acfem": partial(process, *call)}
    runs[PEER] = partial(peer_runs.run, "relaxed", sample, PEER_CALLS)
    (one, _), (peer, moved) = in_turns(runs, 3, once=[PEER]).values()
    header("method", "nodes", "true error", "seconds", *RATIOS)
    for name, count, reached, seconds in (
        (f"LAMMPS, radius {RADIUS:g} Å", len(x), target, slow),
        (f"{PEER}, radius {PEER_RADIUS:g} Å", len(own), truth.of_atoms(own, moved), peer),
        ("`BGFC(degree=2)`", nodes, error, one),
    ):
        row(name, count, f"{reached:.2%}", f"{seconds:.1f}", *ratios(seconds, slow, peer))


def columns(edge: acfem.Problem, radius: float) -> tuple[Array, Array, int]:
    """A cylinder's columns (n, 2), their predicted atoms (n, 3), and how many of them are free.

    The free ones come first.
    """
    setup, cutoff = setup_of(edge), edge.crystal.potential.cutoff
    x = edge.crystal.sites_within(radius + 2 * cutoff + 3)
    x = x[np.lexsort(x.T)]  # in rows, for the cache
    y = setup.positions(x, np.zeros((len(x), 3)))
    r = np.linalg.norm(y[:, :2] - setup.far_field.centres.mean(axis=0), axis=1)
    free = np.flatnonzero(r < radius)
    order = np.r_[free, np.flatnonzero((r >= radius) & (r < radius + 2 * cutoff))]
    return x[order], y[order], len(free)


def peer_sample(edge: acfem.Problem, radius: float) -> tuple[Sample, Array]:
    """The peer's cylinder, and its free columns (f, 2)."""
    x, y, free = columns(edge, radius)
    commands = peer_runs.pair_commands(FILE, "Cu", SKIN, once=True)
    return peer_runs.sample_of(edge, x, y, np.ones((free, 3), bool), commands), x[:free]


def cylinder(edge: acfem.Problem, radius: float, steps: int) -> tuple[float, Array, Array]:
    """LAMMPS's seconds, the free columns (n, 2), and their corrector (n, 3)."""
    x, y, free = columns(edge, radius)
    period = setup_of(edge).host.thickness * edge.deformation[2, 2]
    y[:, 2] %= period
    material = lammps_runs.Material(edge.crystal.potential.cutoff, SKIN, 0.0, TIMESTEP, FRICTION)
    relax = "\n".join(lammps_runs.relaxation("damped", material, radius, 0, steps))
    half = np.abs(y[:, :2]).max() + 3
    box = f"{-half} {half} xlo xhi\n{-half} {half} ylo yhi\n0 {period} zlo zhi\n"
    rows = "".join(f"{k} 1 {a!r} {b!r} {c!r}\n" for k, (a, b, c) in enumerate(y.tolist(), 1))
    with tempfile.TemporaryDirectory() as folder:
        data = f"\n\n{len(y)} atoms\n1 atom types\n{box}\nAtoms\n\n{rows}"
        Path(folder, "atoms.data").write_text(data)
        script = SCRIPT.format(file=FILE, skin=SKIN, free=free, relax=relax)
        Path(folder, "in.relax").write_text(script)
        command = [lammps_runs.LMP, "-in", "in.relax", "-log", "none", "-nocite"]
        seconds = timed(command, cwd=folder, env=lammps_runs.ENVIRONMENT)[0]
        dump = np.frombuffer(Path(folder, "atoms.bin").read_bytes()[-32 * len(y) :])
    moved = dump.reshape(-1, 4)[np.argsort(dump[::4]), 1:]
    return seconds, x[:free], moved[:free] - y[:free]

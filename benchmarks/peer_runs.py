"""Prepare the peer's samples from acfem's problems, and time its processes.

Building a crystal is not timed, as it is not for LAMMPS. The preconditioner's set-up is.
"""

from __future__ import annotations

import pickle
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from harness import timed
from lammps_runs import Clamped, Relaxed
from peer import Sample

import acfem
from acfem.arrays import Array
from acfem.atomistics.lattice import nearest
from acfem.model.problem import setup_of

PEER = "all atoms, preconditioned"
"""The peer's name in the tables."""
SHELL = 1.2
"""The preconditioner has the bonds up to this many times the shortest: two shells in BCC."""


def run(function: str, *arguments: Any) -> tuple[float, Any]:
    """The wall time and the result of a function of `peer_worker` in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "task")
        file.write_bytes(pickle.dumps((function, arguments), protocol=5))
        seconds = timed([sys.executable, Path(__file__).with_name("peer_worker.py"), file])[0]
        return seconds, pickle.loads(file.read_bytes())


def pair_commands(file: str | Path, element: str, skin: float, once: bool = False) -> str:
    """LAMMPS's commands for an EAM `file`. The neighbours are listed `once`, or as need be."""
    style = "eam/fs/opt" if str(file).endswith(".fs") else "eam/alloy/opt"
    lists = f"neighbor {skin} bin\nneigh_modify once {'yes' if once else 'no'}"
    return f'pair_style {style}\npair_coeff * * "{file}" {element}\n{lists}'


def sample_of(
    problem: acfem.Problem, x: Array, y: Array, free: Array, commands: str, springs: bool = True
) -> Sample:
    """The atoms of the sites `x` (n, d) at `y` (n, m). The first have the `free` directions (f, m).

    The preconditioner is made of `springs`, or else is a Laplacian. It is as stiff as the crystal
    on average, so that the first step has about the right length.
    """
    host = setup_of(problem).host
    lengths = np.linalg.norm(host.reference_bonds, axis=1)
    bonds = host.reference_bonds[lengths < (SHELL if springs else 1.01) * lengths.min()]
    with warnings.catch_warnings():  # a rough table's moduli are good enough here
        warnings.simplefilter("ignore")
        m, C = bonds.shape[1], problem.crystal.elastic_constants(problem.deformation)
    modulus = np.trace(C) + np.trace(C[m:, m:])  # the sum of all `C_ijij`
    stiffness = 2 * modulus * host.atomic_lattice.volume / (bonds**2).sum()
    along = bonds / np.linalg.norm(bonds, axis=1)[:, None]
    blocks = along[:, :, None] * along[:, None] if springs else np.full((len(bonds), 1, 1), 1 / m)
    steps = nearest(host.lattice, bonds[:, : x.shape[1]])[0]
    offsets, which = np.unique(steps, axis=0, return_inverse=True)
    summed = np.array([blocks[which.ravel() == k].sum(axis=0) for k in range(len(offsets))])
    apart = offsets.any(axis=1)
    sites = nearest(host.lattice, x)[0].astype(np.int32)
    return Sample(
        positions=y,
        sites=sites[: len(free)],
        walls=sites[len(free) :],
        free=free,
        offsets=offsets[apart],
        stiffness=stiffness * summed[apart],
        spacing=float(lengths.min()),
        period=host.period and host.period * host.B[2, 2],
        commands=commands,
    )


def clamped_sample(problem: acfem.Problem, atoms: Clamped, folder: str, springs: bool) -> Sample:
    """The `atoms` that LAMMPS alone would get, with their potential's table put in `folder`."""
    file, x = Path(folder, "table.eam"), np.vstack([atoms.free, atoms.held])
    file.write_text(atoms.table)
    commands = pair_commands(file, "X", atoms.skin, once=True)
    return sample_of(problem, x, x @ atoms.B.T, np.ones(atoms.free.shape, bool), commands, springs)


def clamped(problem: acfem.Problem, atoms: Clamped, calls: int, springs: bool) -> Relaxed:
    """Relax the `atoms` with so many `calls` of LAMMPS. The energy and the force are not known."""
    with tempfile.TemporaryDirectory() as folder:
        seconds, u = run("relaxed", clamped_sample(problem, atoms, folder, springs), calls)
    u = np.pad(u, ((0, len(atoms.held)), (0, 0)))
    return Relaxed(np.vstack([atoms.free, atoms.held]), u, np.nan, np.nan, seconds)

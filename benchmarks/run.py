"""The benchmarks: `run.py [NAME ...]` with the names in `BENCHMARKS`, by default all.

Each timed run is a whole process with its imports, on one core unless a column says two.
The output is Markdown.
"""

from __future__ import annotations

import compileall
import os
import pickle
import shutil
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import lammps_runs
import numpy as np
import peer_runs
import worker
from copper_edge import edge
from engines import snap_film
from first_event import descent
from harness import CORES, RATIOS, header, process, ratios, row
from indentation import punch
from iron_void import iron_void
from parts import parts, thick_parts
from peierls_stress import peierls
from point_defects import copper, divacancy, void
from scipy.optimize import linprog
from scipy.sparse import hstack
from since_release import since_release

import acfem
from acfem.atomistics import keys
from acfem.atomistics.lattice import box, hops
from acfem.model.problem import setup_of
from acfem.schemes.grac.patch_constraints import PatchTests, effective_volumes
from acfem.schemes.grac.reconstruction import reconstruct


def step(name: str, nodes: int) -> dict[str, float]:
    """The medians of three adaptive steps of GRAC that lead to so many `nodes`."""
    with tempfile.NamedTemporaryFile() as file:
        Path(file.name).write_bytes(pickle.dumps(process("before", name, nodes)[1]))
        results = [process("step", file.name)[1] for _ in range(3)]
    return {key: np.median([result[key] for result in results]) for key in results[0]}


def scaling() -> None:
    parts = ("refine", "solve", "estimate")
    header("problem", "nodes", *(f"{part} s" for part in parts), "step s", "peak GB")
    for name, sizes in ("di-vacancy", (10_000, 100_000)), ("tungsten void", (25_000, 250_000)):
        for result in (step(name, nodes) for nodes in sizes):
            seconds = [result[part] for part in parts]
            figures = (f"{value:.2f}" for value in (*seconds, sum(seconds), result["GB"]))
            row(name, int(result["nodes"]), *figures)


def l1() -> None:
    """The l1 reconstruction on hexagons, beside nine linear programs with the same constraints."""
    offsets = setup_of(worker.problem("di-vacancy")).host.offsets
    header("layers", "seconds", "nine `linprog` calls", "objective above the minimum")
    for layers in (10, 20, 40, 160):
        z = box(np.array([layers, layers]))
        sites = keys.encode(z[hops(z) <= layers])
        core = keys.contains(sites, keys.encode(offsets)[:, None] + sites).all(axis=0)
        start = time.perf_counter()
        tests = PatchTests.of(offsets, sites, effective_volumes(sites, 2, False), core, False)
        objective = np.abs(reconstruct(tests, "l1")).sum()
        middle = time.perf_counter()
        if layers > 40:
            row(layers, f"{middle - start:.3f}", "", "")
            continue
        A, b = tests.combined()
        least = sum(linprog(np.ones(2 * A.shape[1]), A_eq=hstack([A, -A]), b_eq=c).fun for c in b.T)
        exact = time.perf_counter() - middle
        row(layers, f"{middle - start:.3f}", f"{exact:.2f}", f"{objective / least - 1:.1%}")


def million() -> None:
    """A million free atoms to a largest force of 1e-6."""
    radius, force = 578, 1e-6
    with tempfile.TemporaryDirectory() as folder:
        atoms, problem = lammps_runs.hexagon(radius), worker.problem("di-vacancy")
        sample = peer_runs.clamped_sample(problem, atoms, folder, springs=True)
        peer = peer_runs.run("converged", sample, force)
    relaxed = lammps_runs.divacancy(radius, 100_000, ftol=force)
    results = {
        "LAMMPS": (relaxed.seconds, {"force": relaxed.force, "energy": relaxed.energy}),
        peer_runs.PEER: peer,
        "`Atomistic()`": process("million", radius, 2e-8),
    }
    header("method", "largest force", "energy", "seconds", "peak GB", *RATIOS)
    for name, (seconds, result) in results.items():
        cells = f"{result['force']:.1e}", f"{result['energy']:.7f}", f"{seconds:.0f}"
        memory = f"{result['GB']:.1f}" if "GB" in result else ""
        row(name, *cells, memory, *ratios(seconds, relaxed.seconds, peer[0]))


def files() -> None:
    """Writing and reading the last step of a run, beside that step itself: medians of three."""

    def seconds(function: Callable[..., Any], *arguments: Any) -> str:
        return f"{np.median(timeit.repeat(partial(function, *arguments), number=1, repeat=3)):.2f}"

    header("problem", "nodes", "step s", ".vtu s", ".npz s", "`load` s")
    for name, nodes in ("di-vacancy", 10_000), ("tungsten void", 5000):
        problem = worker.problem(name)
        step = acfem.adapt(problem, acfem.GRAC(), max_nodes=nodes).steps[-1]
        with tempfile.TemporaryDirectory() as folder:
            saves = [seconds(step.solution.save, Path(folder, k)) for k in ("a.vtu", "a.npz")]
            loading = seconds(acfem.load, Path(folder, "a.npz"), problem)
        row(name, step.solution.n_nodes, f"{step.seconds:.2f}", *saves, loading)


BENCHMARKS = {
    each.__name__: each
    for each in (
        divacancy,
        void,
        copper,
        edge,
        punch,
        descent,
        iron_void,
        peierls,
        snap_film,
        parts,
        thick_parts,
        scaling,
        l1,
        million,
        files,
        since_release,
    )
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(BENCHMARKS)
    if not set(chosen) <= set(BENCHMARKS):
        sys.exit(__doc__)
    with_lmp = {"divacancy", "void", "copper", "edge", "punch", "million"}
    if set(chosen) & with_lmp and shutil.which("lmp") is None:
        sys.exit("These benchmarks need LAMMPS as `lmp` on the PATH: apt install lammps")
    if CORES:  # what is timed in this process has one core too
        os.sched_setaffinity(0, CORES[-1:])
    compileall.compile_dir(Path(acfem.__file__).parent, quiet=1)  # as pip does when it installs
    for name in chosen:
        print(f"\n## {name}")
        start = time.perf_counter()
        BENCHMARKS[name]()
        print(f"\nThis part took {time.perf_counter() - start:.0f} s.")

"""The benchmarks: `run.py [NAME ...]` with the names in `BENCHMARKS`, by default all.

Each timed run is a whole process on one core, with its imports. The output is Markdown.
"""

from __future__ import annotations

import compileall
import json
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import copper_edge
import lammps_runs
import numpy as np
import worker
from scipy.optimize import linprog
from scipy.sparse import hstack

import acfem
from acfem.atomistics import keys
from acfem.atomistics.lattice import box, hops, nearest
from acfem.model.problem import setup_of
from acfem.schemes.patch_test import PatchTests, effective_volumes
from acfem.schemes.reconstruction import reconstruct
from acfem.study.norms import Samples

CACHE = Path("results/cache")


def process(function: str, *arguments: Any) -> tuple[float, Any]:
    """The wall time and the result of a function of `worker` in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "result")
        command = [sys.executable, worker.__file__, file, function, *map(json.dumps, arguments)]
        start = time.perf_counter()
        subprocess.run(command, check=True)
        return time.perf_counter() - start, pickle.loads(file.read_bytes())


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


class Truth:
    """Relative H1 errors against a fine reference."""

    def __init__(self, name: str, nodes: int) -> None:
        self.problem = worker.problem(name)
        reference = acfem.reference_solution(self.problem, nodes, cache=CACHE)
        self.samples = Samples(reference.solution)
        self.size = self.samples.norm(self.samples.own)
        print(f"\nThe {name}'s reference has an error of {reference.error / self.size:.3%}.")

    def of_acfem(self, solution: acfem.Solution) -> float:
        return self.samples.distance(solution) / self.size

    def of_lammps(self, relaxed: lammps_runs.Relaxed) -> float:
        lattice = self.problem.crystal.lattice
        own, wanted = (
            keys.encode(nearest(lattice, x)[0]) for x in (relaxed.positions, self.samples.x)
        )
        order = np.argsort(own)
        u = np.pad(relaxed.displacements[order], ((0, 1), (0, 0)))[keys.find(own[order], wanted)]
        return self.samples.norm(self.samples.own - u) / self.size

    def loosest(self, name: str, scheme: str, target: float) -> tuple[Any, ...]:
        """The `worker` call with the loosest of a few tolerances that reaches `target`."""
        for factor in (1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.5):
            call = (name, scheme, factor * target * self.size)
            if self.of_acfem(worker.adaptive(*call)) <= target:
                return ("adaptive", *call)
        raise RuntimeError(f"{scheme} does not reach {target}")


def accuracy() -> None:
    """The time to 1% and 0.5% on the di-vacancy; the best of a few interleaved rounds."""
    truth = Truth("divacancy", 15_000)
    header("target", "method", "nodes", "true error", "seconds", "LAMMPS / this")
    for target, rounds in ((0.01, 3), (0.005, 1)):
        calls = {name: truth.loosest("divacancy", name, target) for name in worker.SCHEMES}
        calls["Atomistic()"] = ("clamped", round(2.36 / target), 0.1 * target * truth.size)
        radius = round(2.45 / target)
        times: dict[str, list[float]] = {name: [] for name in ("LAMMPS", *calls)}
        found = {}
        for _ in range(rounds):
            relaxed = lammps_runs.divacancy(radius, 0, max_iterations=round(1.75 * radius))
            times["LAMMPS"].append(relaxed.seconds)
            for name, call in calls.items():
                for _ in range(1 if name == "Atomistic()" else 6 // rounds):
                    seconds, found[name] = process(*call)
                    times[name].append(seconds)
        slow = min(times["LAMMPS"])
        label = f"{target:.1%}"
        row(
            label,
            "LAMMPS",
            len(relaxed.positions),
            f"{truth.of_lammps(relaxed):.3%}",
            f"{slow:.1f}",
            1,
        )
        if target == 0.01:
            plain = lammps_runs.divacancy(252, 0, max_iterations=370, method="cg")
            error, ratio = truth.of_lammps(plain), slow / plain.seconds
            row(
                label,
                "LAMMPS, `cg`",
                len(plain.positions),
                f"{error:.3%}",
                f"{plain.seconds:.1f}",
                f"{ratio:.1f}",
            )
        for name, solution in found.items():
            fast, error = min(times[name]), truth.of_acfem(solution)
            row(
                label,
                f"`{name}`",
                solution.n_nodes,
                f"{error:.3%}",
                f"{fast:.2f}",
                f"{slow / fast:.1f}",
            )
    imports = min(process("gigabytes")[0] for _ in range(6))
    print(f"\nA process that only imports takes {imports:.2f} s.")


def steps(name: str, sizes: tuple[int, ...]) -> list[dict[str, Any]]:
    """One adaptive step of GRAC at each of the `sizes`."""
    header("nodes", "refine s", "solve s", "estimate s", "peak GB", "GB above imports")
    results = []
    for nodes in sizes:
        with tempfile.NamedTemporaryFile() as file:
            Path(file.name).write_bytes(pickle.dumps(process("before", name, nodes)[1]))
            result = process("step", file.name)[1]
        row(
            result["nodes"],
            *(f"{result[key]:.2f}" for key in ("refine", "solve", "estimate", "GB", "added")),
        )
        results.append(
            result | {"seconds": result["refine"] + result["solve"] + result["estimate"]}
        )
    return results


def scaling() -> None:
    small, large = steps("divacancy", (10_000, 100_000))
    ratios = (f"{large[key] / small[key]:.1f}" for key in ("nodes", "seconds", "GB", "added"))
    print("\nRatios: nodes {}, time {}, peak memory {}, memory above imports {}.".format(*ratios))


def l1() -> None:
    """The l1 reconstruction on hexagons, beside nine linear programs with the same constraints."""
    offsets = setup_of(worker.problem("divacancy")).medium.offsets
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
    header("method", "largest force", "energy", "seconds", "peak GB")
    seconds, result = process("million", 578, 2e-8)
    row(
        "`Atomistic()`",
        f"{result['force']:.1e}",
        f"{result['energy']:.7f}",
        f"{seconds:.0f}",
        f"{result['GB']:.1f}",
    )
    relaxed = lammps_runs.divacancy(578, 1e-6, timeout=6 * seconds)
    took = f"{'' if relaxed.converged else 'more than '}{relaxed.seconds:.0f}"
    row("LAMMPS", f"{relaxed.force:.1e}", f"{relaxed.energy:.7f}", took, "")


def void() -> None:
    """A void in tungsten: LAMMPS with the smallest sphere that matches acfem's true error."""
    truth = Truth("void", 60_000)
    header("method", "nodes", "true error", "seconds")
    for scheme, target in (("GRAC()", 0.01), ("BGFC(degree=2)", 0.003)):
        seconds, solution = process("adaptive", "void", scheme, target * truth.size)
        error = truth.of_acfem(solution)
        row(f"`{scheme}`", solution.n_nodes, f"{error:.2%}", f"{seconds:.1f}")
        radius, vacancies = 40.0, truth.problem.defects[0].points
        while True:
            ftol = 3e-4 * (50 / radius) ** 2.5
            relaxed = lammps_runs.void(radius, vacancies, truth.problem.deformation, ftol)
            if (reached := truth.of_lammps(relaxed)) <= error:
                break
            radius *= 1.01 * (reached / error) ** (2 / 3)
        row("LAMMPS", len(relaxed.positions), f"{reached:.2%}", f"{relaxed.seconds:.1f}")
    steps("void", (200_000,))


def edge() -> None:
    """The split edge in copper, to the error that LAMMPS reaches in a few minutes."""
    slow = None
    header("method", "nodes", "true H1 error", "seconds", "LAMMPS / this")
    for name, nodes, error, seconds in copper_edge.compared(CACHE):
        slow = slow or seconds
        row(name, nodes, f"{error:.2e}", f"{seconds:.1f}", f"{slow / seconds:.1f}")


def files() -> None:
    """Writing and reading the last step of a run, beside that step itself: medians of three."""

    def seconds(function: Callable[..., Any], *arguments: Any) -> str:
        return f"{np.median(timeit.repeat(partial(function, *arguments), number=1, repeat=3)):.2f}"

    header("problem", "nodes", "step s", ".vtu s", ".npz s", "`load` s")
    for name, nodes in ("divacancy", 10_000), ("void", 5000):
        problem = worker.problem(name)
        step = acfem.adapt(problem, acfem.GRAC(), max_nodes=nodes).steps[-1]
        with tempfile.TemporaryDirectory() as folder:
            saves = [seconds(step.solution.save, Path(folder, k)) for k in ("a.vtu", "a.npz")]
            loading = seconds(acfem.load, Path(folder, "a.npz"), problem)
        row(name, step.solution.n_nodes, f"{step.seconds:.2f}", *saves, loading)


def punch() -> None:
    """One load step of a large film; see `indentation.py`."""
    import indentation

    rows = indentation.compare()
    header("method", "nodes", "error in the force", "seconds", "LAMMPS / this")
    for *cells, seconds in rows:
        row(*cells, f"{seconds:.2f}", f"{rows[0][3] / seconds:.1f}")


BENCHMARKS = {
    each.__name__: each for each in (accuracy, scaling, l1, million, void, edge, punch, files)
}

if __name__ == "__main__":
    chosen = sys.argv[1:] or list(BENCHMARKS)
    if not set(chosen) <= set(BENCHMARKS):
        sys.exit(__doc__)
    if set(chosen) - {"scaling", "l1", "files"} and shutil.which("lmp") is None:
        sys.exit("These benchmarks need LAMMPS as `lmp` on the PATH: apt install lammps")
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    compileall.compile_dir(Path(acfem.__file__).parent, quiet=1)  # as pip does when it installs
    for name in chosen:
        print(f"\n## {name}")
        BENCHMARKS[name]()

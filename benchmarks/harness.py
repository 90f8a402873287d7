"""Timed processes, true errors and Markdown tables, for all benchmarks."""

from __future__ import annotations

import json
import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import worker

import acfem
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import nearest
from acfem.estimators.seminorm import LatticeSamples

CACHE = Path("results/cache")
CORES = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
LONG = 60.0
"""The seconds beyond which a peer's run is made only once."""
RATIOS = "LAMMPS / this", "faster peer / this"


def timed(command: list[Any], cores: int = 1, **options: Any) -> tuple[float, str]:
    """The wall time and the output of a process that has so many `cores`."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), str(cores))
    options["env"] = os.environ | threads | options.get("env", {})
    if CORES:
        options["preexec_fn"] = lambda: os.sched_setaffinity(0, CORES[-cores:])
    start = time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, **options)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed:\n{done.stdout[-1000:]}{done.stderr[-1000:]}")
    return time.perf_counter() - start, done.stdout


def process(function: str, *arguments: Any, cores: int = 1, **options: Any) -> tuple[float, Any]:
    """The wall time and the result of a function of `worker` in a process of its own."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "result")
        command = [sys.executable, worker.__file__, file, function, *map(json.dumps, arguments)]
        return timed(command, cores, **options)[0], pickle.loads(file.read_bytes())


def medians(runs: Mapping[Any, Callable[[], float]], rounds: int) -> dict[Any, float]:
    """The median seconds of each of the `runs`. They take turns, since a machine's speed drifts."""
    both = {key: lambda run=run: (run(), None) for key, run in runs.items()}
    return {key: seconds for key, (seconds, _) in in_turns(both, rounds).items()}


def in_turns(
    runs: Mapping[Any, Callable[[], tuple[float, Any]]], rounds: int, once: Collection[Any] = ()
) -> dict[Any, tuple[float, Any]]:
    """The median seconds and the last result of each of the `runs`, which take turns.

    Those in `once` are not repeated if they have taken over a minute.
    """
    times: dict[Any, list[float]] = {key: [] for key in runs}
    results = {}
    for _ in range(rounds):
        for key, run in runs.items():
            if not (key in once and times[key] and times[key][0] > LONG):
                seconds, results[key] = run()
                times[key].append(seconds)
    return {key: (statistics.median(times[key]), results[key]) for key in runs}


def ratios(seconds: float, lammps: float, peer: float) -> list[str]:
    """The cells of the columns `RATIOS`, from the seconds of a method and of the two peers."""
    values = lammps / seconds, min(lammps, peer) / seconds
    return [f"{value:.2f}" if value < 3 else f"{value:.1f}" for value in values]


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells: str) -> None:
    print()
    row(*cells)
    row(*["---"] * len(cells))


class Truth:
    """Relative H1 errors against a fine reference."""

    def __init__(self, name: str, nodes: int) -> None:
        self.name, self.problem = name, worker.problem(name)
        reference = acfem.reference_solution(self.problem, nodes, cache=CACHE)
        self.samples = LatticeSamples(reference.improved)
        self.size = self.samples.norm(self.samples.own)
        print(f"\nThe reference of the {name} errs by less than {reference.error / self.size:.3%}.")

    def of_acfem(self, solution: acfem.Solution) -> float:
        return self.samples.distance(solution) / self.size

    def of_atoms(self, x: Array, u: Array) -> float:
        """That of the displacements `u` of the sites `x`; all other sites are held."""
        lattice = self.problem.crystal.lattice
        own, wanted = (keys.encode(nearest(lattice, each)[0]) for each in (x, self.samples.x))
        order = np.argsort(own)
        values = np.pad(u[order], ((0, 1), (0, 0)))[keys.find(own[order], wanted)]
        return self.samples.norm(self.samples.own - values) / self.size

    def loosest(self, scheme: str, target: float) -> tuple[tuple[Any, ...], int, float]:
        """The `worker` call, with `target` or a little less as its tolerance, whose true error is
        within `target`; its nodes, and that error."""
        for factor in (1.0, 0.9, 0.8, 0.7, 0.5):
            call = (self.name, scheme, factor * target * self.size)
            solution = worker.adaptive(*call)
            if (error := self.of_acfem(solution)) <= target:
                return ("confirmed", *call), solution.n_nodes, error
        raise RuntimeError(f"{scheme} does not reach {target}")

"""One timed acfem process: `worker.py RESULT_FILE FUNCTION [ARGUMENT ...]`, arguments in JSON."""

from __future__ import annotations

import json
import pickle
import sys
import time
from typing import Any

import numpy as np

import acfem

SCHEMES = {
    "GRAC()": acfem.GRAC(),
    "BGFC()": acfem.BGFC(),
    "BGFC(degree=2)": acfem.BGFC(degree=2),
}


def problem(name: str) -> acfem.Problem:
    """The "divacancy", or a "void" of 15 sites in tungsten under 1% dilatation."""
    if name == "divacancy":
        crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
        B = [[1.03, 0.03], [0.0, 1.03]] @ crystal.ground_state()
        return acfem.Problem(crystal, [acfem.Vacancies([(-1, 0), (0, 0)])], B)
    crystal = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
    sites = (np.indices((3, 3, 3)).reshape(3, -1).T - 1) @ crystal.lattice.A.T
    sites = sites[np.linalg.norm(sites, axis=1) < 3.2]
    return acfem.Problem(crystal, [acfem.Vacancies(sites)], 1.01 * np.eye(3))


def gigabytes() -> float:
    """The peak memory of this process, on Linux. `getrusage` would count its parent's too."""
    with open("/proc/self/status") as status:
        return int(status.read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def adaptive(name: str, scheme: str, tol: float) -> acfem.Solution:
    return acfem.adapt(problem(name), SCHEMES[scheme], tol=tol).solution


def clamped(radius: int, tol: float) -> acfem.Solution:
    model = acfem.discretise(problem("divacancy"), acfem.Atomistic(), radius=radius)
    return acfem.solve(model, tol=tol)


def million(radius: int, tol: float) -> dict[str, Any]:
    solution = clamped(radius, tol)
    force = np.abs(solution.model.gradient(solution.u)[solution.model.free_dofs]).max()
    return {"nodes": solution.n_nodes, "force": force, "energy": solution.energy, "GB": gigabytes()}


def before(name: str, nodes: int) -> acfem.Marks:
    """The marks of adaptive GRAC that lead to the first model with `nodes` or more."""
    model = acfem.discretise(problem(name), acfem.GRAC())
    while True:
        # Smaller steps near the end land nearer the size that is asked for.
        marking = acfem.Marking(fraction=0.4 if model.n_nodes < 0.55 * nodes else 0.15)
        marks = acfem.mark(acfem.estimate(acfem.solve(model)), marking)
        model = acfem.refine(model, marks)
        if model.n_nodes >= nodes:
            return marks


def step(file: str) -> dict[str, Any]:
    """One whole step from the stored marks."""
    start_memory = gigabytes()
    with open(file, "rb") as stream:
        marks = pickle.load(stream)
    clock = [time.perf_counter()]
    model = acfem.refine(marks.solution.model, marks)
    clock.append(time.perf_counter())
    solution = acfem.solve(model)
    clock.append(time.perf_counter())
    acfem.mark(acfem.estimate(solution))
    clock.append(time.perf_counter())
    seconds = dict(zip(("refine", "solve", "estimate"), np.diff(clock)))
    return seconds | {
        "nodes": model.n_nodes,
        "GB": gigabytes(),
        "added": gigabytes() - start_memory,
    }


if __name__ == "__main__":
    result = globals()[sys.argv[2]](*map(json.loads, sys.argv[3:]))
    with open(sys.argv[1], "wb") as output:
        pickle.dump(result, output)

"""One timed acfem process: `worker.py RESULT_FILE FUNCTION [ARGUMENT ...]`, arguments in JSON."""

from __future__ import annotations

import json
import pickle
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import acfem

SCHEMES = {
    "GRAC()": acfem.GRAC(),
    "BGFC()": acfem.BGFC(),
    "BGFC(degree=2)": acfem.BGFC(degree=2),
}
POTENTIALS = "/usr/share/lammps/potentials/"  # from Debian's lammps-data
ROOT = Path(__file__).parents[1]
GPA = 1 / 160.2177
STRESSES = [0.0, 0.05, 0.1, 0.15, 0.2]
"""The shear stresses on the edge dislocation in iron, in GPa."""
DEPTHS = [3, 5, 6.5, 7.3, 7.8, 8.3]
"""Of the punch on the large film. Its first event comes at 8.5 Å, and the last step changes the
force by 7%."""
STEP_NODES = {"BGFC(degree=2)": 1000, "GRAC()": 1200}
"""The `max_nodes` with which each scheme has that force to 1%."""


def problem(name: str) -> acfem.Problem:
    if name == "di-vacancy":
        crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
        B = [[1.03, 0.03], [0.0, 1.03]] @ crystal.ground_state()
        return acfem.Problem(crystal, [acfem.Vacancies([(-1, 0), (0, 0)])], B)
    if name == "tungsten void":
        crystal = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
        return acfem.Problem(
            crystal, [acfem.Vacancies(crystal.sites_within(3.2))], 1.01 * np.eye(3)
        )
    if name == "iron void":
        iron = acfem.Crystal.from_file(POTENTIALS + "Fe_mm.eam.fs")
        return acfem.Problem(iron, [acfem.Vacancies(iron.sites_within(4.1))], np.diag([1.01, 1, 1]))
    copper = acfem.Crystal.from_file(POTENTIALS + "Cu_mishin1.eam.alloy")
    if name == "copper edge":
        slab = copper.plane_strain(x=(1, -1, 0), y=(1, 1, 1))
        return acfem.Problem(slab, [acfem.Dislocation((1, -1, 0))])
    stretch = {"copper void": 1.0, "stretched copper void": 1.01}[name]
    return acfem.Problem(copper, [acfem.Vacancies(copper.sites_within(5.2))], stretch * np.eye(3))


def film(name: str) -> Callable[[float], acfem.Problem]:
    """The problem of the "small" or the "large" aluminium film, by the depth of its punch."""
    if name == "small":
        sys.path.insert(0, str(ROOT / "tests"))
        from specimens import punch

        return punch
    slab = acfem.Crystal.from_file(POTENTIALS + "Al_mm.eam.fs").plane_strain((1, 1, 1), (-1, 1, 0))
    mesh = acfem.read_mesh(ROOT / "meshes" / "punched_film.msh")

    def problem_at(depth: float) -> acfem.Problem:
        held = [acfem.Dirichlet("bottom"), acfem.Dirichlet("sides"), acfem.Surface("top")]
        pushed = acfem.Dirichlet("punch", -depth, components=[1])
        return acfem.Problem(slab, mesh=mesh, conditions=[*held, pushed])

    return problem_at


def location() -> str:
    return acfem.__file__


def gigabytes() -> float:
    """The peak memory of this process, on Linux. `getrusage` would count its parent's too."""
    with open("/proc/self/status") as status:
        return int(status.read().split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def adaptive(name: str, scheme: str, tol: float) -> acfem.Solution:
    run = acfem.adapt(problem(name), SCHEMES[scheme], tol=tol, max_nodes=300_000)
    assert run.stop_reason == "tol"
    return run.solution


def confirmed(name: str, scheme: str, tol: float) -> float:
    return adaptive(name, scheme, tol).energy


def relative(name: str, scheme: str, rtol: float) -> dict[str, Any]:
    run = acfem.adapt(problem(name), SCHEMES[scheme], rtol=rtol, max_nodes=300_000)
    assert run.stop_reason == "tol"
    return {"nodes": run.solution.n_nodes}


def vacancy_energy(scheme: str) -> dict[str, Any]:
    """A vacancy to 1 meV, in a potential whose cut-off is 10 Å."""
    potential = acfem.read_eam(POTENTIALS + "Al_zhou.eam.alloy")
    crystal = acfem.Crystal(acfem.Lattice.fcc(4.08), potential)
    vacancy = acfem.Problem(crystal, [acfem.Vacancies([(0, 0, 0)])])
    run = acfem.adapt(vacancy, SCHEMES[scheme], tol=1e-3, goal="energy")
    return {"energy": run.solution.energy}


def last_step(scheme: str) -> dict[str, Any]:
    """The punch on the large film at the last of the `DEPTHS`, and the seconds of that step."""
    punched, stamps = film("large"), []

    def problem_at(depth: float) -> acfem.Problem:
        stamps.append(time.perf_counter())
        return punched(depth)

    path = acfem.follow_load(problem_at, DEPTHS, SCHEMES[scheme], max_nodes=STEP_NODES[scheme])
    seconds = time.perf_counter() - stamps[-1]
    assert path.loads[-2:].tolist() == DEPTHS[-2:] and not path.events
    return summary(path) | {"force": float(path.reactions("punch")[-1, 1]), "seconds": seconds}


def stored(name: str, scheme: str, tol: float, file: str) -> None:
    adaptive(name, scheme, tol).save(file)


def descent(name: str, loads: list[float], resolution: float) -> dict[str, Any]:
    """The punch on a `film` through its first event, with its force at each of the `loads`."""
    options = {"max_nodes": 3000, "resolution": resolution, "on_instability": "descend"}
    path = acfem.follow_load(film(name), loads, SCHEMES["BGFC(degree=2)"], **options)
    forces = dict(zip(path.loads.tolist(), path.reactions("punch")[:, 1].tolist()))
    return summary(path) | {"forces": [forces.get(load, np.nan) for load in loads]}


def peierls(max_nodes: int) -> dict[str, Any]:
    """The edge dislocation in iron under a rising shear stress, in GPa."""
    slab = acfem.Crystal.from_file(POTENTIALS + "Fe_mm.eam.fs").plane_strain((1, 1, 1), (-1, 1, 0))

    def sheared(stress: float) -> acfem.Problem:
        B = slab.deformation_at(stress * GPA * np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]))
        return acfem.Problem(slab, [acfem.Dislocation((1, 1, 1))], B)

    scheme = SCHEMES["BGFC(degree=2)"]
    return summary(acfem.follow_load(sheared, STRESSES, scheme, max_nodes=max_nodes))


def summary(path: acfem.LoadPath) -> dict[str, Any]:
    """Plain values, which any version can read. Without an event, its figures are NaN."""
    event = path.events[0] if path.events else None
    return {
        "nodes": path.steps[-1].solution.n_nodes,
        "critical": float(event.load) if event else np.nan,
        "uncertainty": float(event.uncertainty) if event else np.nan,
        "stop": path.stop_reason,
    }


def clamped(radius: int, tol: float) -> acfem.Solution:
    model = acfem.discretise(problem("di-vacancy"), acfem.Atomistic(), radius=radius)
    return acfem.solve(model, tol=tol)


def million(radius: int, tol: float) -> dict[str, Any]:
    solution = clamped(radius, tol)
    force = np.abs(solution.model.gradient(solution.u)[solution.model.free_dofs]).max()
    return {"nodes": solution.n_nodes, "force": force, "energy": solution.energy, "GB": gigabytes()}


def before(name: str, nodes: int) -> acfem.Marks:
    """The marks of adaptive GRAC that lead to the first model with `nodes` or more."""
    model = acfem.discretise(problem(name), acfem.GRAC())
    while True:
        marks = acfem.mark(acfem.estimate(acfem.solve(model)))
        finer = acfem.refine(model, marks)
        if finer.n_nodes >= nodes:
            break
        model = finer
    low, high = 0.0, 1.0  # a part of the last marks lands on the size that is asked for
    for _ in range(6):
        share = (low + high) / 2
        enough = acfem.refine(model, part(marks, share)).n_nodes >= nodes
        low, high = (low, share) if enough else (share, high)
    return part(marks, high)


def part(marks: acfem.Marks, share: float) -> acfem.Marks:
    count = round(share * len(marks.elements))
    depth = np.broadcast_to(marks.depth, marks.elements.shape)[:count]
    return replace(marks, elements=marks.elements[:count], depth=depth, layers=share * marks.layers)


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

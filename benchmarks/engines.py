"""One load step of a punch on a film of SNAP tantalum of 1000 by 500 Å, coupled and with all atoms.

Each model starts from its own equilibrium at the load before, and both solve to the same accuracy.
Times are of the step alone; the coupled one includes its stability test and its estimate.
"""

import os
import time
from pathlib import Path
from typing import NamedTuple

from harness import CORES, header, row

import acfem

MESH = Path(__file__).parent.parent / "meshes" / "punched_film.msh"
DEPTHS = [0.0, 1.0, 1.5, 2.0]
NODES, ROUNDS = 1000, 5


class Timing(NamedTuple):
    """What one load step has cost, and its result."""

    seconds: float
    in_engine: float
    calls: int
    solution: acfem.Solution


class Film:
    """The problems on an engine with so many `processes`."""

    def __init__(self, processes: int) -> None:
        if CORES:  # the engine's ranks inherit them
            os.sched_setaffinity(0, CORES[-processes:])
        self.engine = acfem.LammpsPotential("include Ta06A.snap", ["Ta"], processes=processes)
        tantalum = acfem.Crystal(acfem.Lattice.bcc(3.3), self.engine).relaxed()
        self.slab, self.mesh = tantalum.plane_strain((1, 0, 0), (0, 1, 0)), acfem.read_mesh(MESH)

    def at(self, depth: float) -> acfem.Problem:
        """The problem at this `depth`. The clocks start here."""
        self.start = time.perf_counter(), self.engine.seconds, self.engine.calls
        held = [acfem.Dirichlet("bottom"), acfem.Dirichlet("sides"), acfem.Surface("top")]
        pushed = acfem.Dirichlet("punch", -depth, components=[1])
        return acfem.Problem(self.slab, mesh=self.mesh, conditions=[*held, pushed])

    def timing(self, solution: acfem.Solution) -> Timing:
        (wall, inside, calls), engine = self.start, self.engine
        return Timing(
            time.perf_counter() - wall, engine.seconds - inside, engine.calls - calls, solution
        )

    def coupled(self) -> tuple[acfem.Solution, Timing]:
        """The solution at the last load but one, and the last step."""
        path = acfem.follow_load(self.at, DEPTHS, max_nodes=NODES)
        assert path.loads[-2:].tolist() == DEPTHS[-2:] and not path.events
        return path.steps[-2].solution, self.timing(path.steps[-1].solution)

    def atoms(self, near: acfem.Solution) -> Timing:
        """The last step with all atoms, whose first equilibrium is sought from `near`."""
        path = acfem.follow_load(self.at, DEPTHS[-2:], acfem.Atomistic(), initial=near)
        assert path.loads.tolist() == DEPTHS[-2:]
        return self.timing(path.steps[-1].solution)


def snap_film() -> None:
    runs: dict[int, list[Timing]] = {2: [], 1: []}
    for _ in range(ROUNDS):  # in turns, since a machine's speed drifts
        for processes, timings in runs.items():
            film = Film(processes)  # a new engine has no results to remember
            before, timing = film.coupled()
            timings.append(timing)
    atoms = film.atoms(before)
    force = atoms.solution.reaction("punch")[1]
    cells = "method", "ranks", "nodes", "calls", "error in the force", "seconds", "in the engine"
    header(*cells, "all atoms / this")
    for processes, timings in (1, [atoms]), *sorted(runs.items()):
        seconds, inside, calls, solution = sorted(timings, key=lambda t: t.seconds)[
            len(timings) // 2
        ]
        error = abs(solution.reaction("punch")[1] / force - 1)
        method = "`Atomistic()`" if solution is atoms.solution else "`BQCF(degree=2)`"
        times = f"{seconds:.2f}", f"{inside / seconds:.0%}", f"{atoms.seconds / seconds:.0f}"
        row(method, processes, solution.n_nodes, calls, f"{error:.2%}", *times)

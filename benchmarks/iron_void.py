"""A void of 27 sites in stretched iron, on one core and on two, beside a release and the peer.

The peer runs twice: to the tolerance that acfem is given, and to the true error that acfem reaches.
Its radius follows from that of a small sphere, since the clamped error falls like `R^-3/2`.
"""

from __future__ import annotations

import tempfile
from functools import partial
from pathlib import Path

import lammps_runs
import peer_runs
from harness import Truth, header, in_turns, row
from peer_runs import PEER
from release import Version, versions

import acfem

CALL = "iron void", "BGFC(degree=2)", 6e-3
SMALL, LARGEST = 70.0, 260.0
"""The radii in Å of the sphere that gives the rate, and of the largest that is run."""
CALLS, MARGIN = 12, 0.97
"""So many calls of LAMMPS come within about 2% of a sphere's own error, which the margin allows."""


def iron_void() -> None:
    truth = Truth(CALL[0], 200_000)
    with versions() as (old, new):
        found = {each.name: _first_run(truth, each) for each in (old, new)}
        runs = {
            (each.name, cores): partial(each.run, "confirmed", *CALL, cores=cores)
            for each in (old, new)
            for cores in (1, 2)
        }
        times = {key: seconds for key, (seconds, _) in in_turns(runs, 5).items()}
    small = _all_atoms(truth, SMALL)
    peers = {}
    for name, target in ("the tolerance", CALL[2] / truth.size), ("this error", found[new.name][1]):
        radius = SMALL * (small[1] / (MARGIN * target)) ** (2 / 3)
        nodes, error, seconds = _all_atoms(truth, min(radius, LARGEST))
        if radius > LARGEST:
            growth, name = (radius / LARGEST) ** 3, f"{name}, extrapolated"
            nodes, error, seconds = round(growth * nodes), error / growth**0.5, growth * seconds
        peers[f"{PEER}, to {name}"] = nodes, error, seconds
    slow = times[old.name, 1]
    columns = "all atoms / this", f"{old.name} / this", "seconds on two cores", "one core / two"
    header("method", "nodes", "true error", "seconds", *columns)
    for name, (nodes, error, one) in peers.items():
        row(name, nodes, f"{error:.3%}", f"{one:.1f}", f"{seconds / one:.2f}", "", "", "")
    for name, (nodes, error, _) in found.items():
        one, two = times[name, 1], times[name, 2]
        figures = one, seconds / one, slow / one, two, one / two
        row(name, nodes, f"{error:.3%}", *(f"{figure:.2f}" for figure in figures))
    print(f"\nThe first run, with no compiled kernels at hand, takes {found[new.name][2]:.1f} s.")


def _first_run(truth: Truth, version: Version) -> tuple[int, float, float]:
    """The nodes, the true error and the seconds."""
    with tempfile.TemporaryDirectory() as folder:
        file = str(Path(folder, "void.npz"))
        seconds = version.run("stored", *CALL, file)[0]
        solution = acfem.load(file, truth.problem)
    return solution.n_nodes, truth.of_acfem(solution), seconds


def _all_atoms(truth: Truth, radius: float) -> tuple[int, float, float]:
    """The same for the peer in a sphere of that `radius`."""
    atoms = lammps_runs.sphere(truth.problem, radius)
    relaxed = peer_runs.clamped(truth.problem, atoms, CALLS, springs=False)
    error = truth.of_atoms(relaxed.positions, relaxed.displacements)
    return len(relaxed.positions), error, relaxed.seconds

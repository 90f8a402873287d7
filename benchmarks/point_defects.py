"""The time to a given true error at point defects, beside two peers with the least crystal."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import lammps_runs
import numpy as np
import peer_runs
from harness import LONG, RATIOS, Truth, header, medians, process, ratios, row
from lammps_runs import Clamped, Relaxed
from peer_runs import PEER

QUADRATIC = "BGFC(degree=2)"
SPHERES = {
    ("tungsten void", 0.007): (66.0, 30),
    ("tungsten void", 0.002): (156.0, 66),
    ("stretched copper void", 0.007): (53.0, 32),
}
"""LAMMPS's radius in Å and its iterations of `cg`: the quickest of a scan that reach the error."""
PEER_SETTINGS = {
    ("di-vacancy", 0.01): (240, 8, False),
    ("di-vacancy", 0.005): (472, 10, False),
    ("tungsten void", 0.007): (66.0, 8, False),
    ("tungsten void", 0.002): (151.0, 11, False),
    ("stretched copper void", 0.007): (52.0, 8, True),
}
"""The same for the preconditioned peer: its radius, its calls of LAMMPS, and whether it takes
springs. They save a third of a Laplacian's calls, but take longer to set up."""


def divacancy() -> None:
    truth = Truth("di-vacancy", 15_000)
    _header()
    for target in (0.01, 0.005):
        radius = round(2.45 / target)
        lammps = partial(lammps_runs.divacancy, radius, round(1.75 * radius))
        hops, *settings = PEER_SETTINGS[truth.name, target]
        peer = partial(_peer, truth, lammps_runs.hexagon(hops), *settings)
        _race(truth, target, lammps, peer, ["GRAC()", "BGFC()", QUADRATIC])
    imports = medians({0: lambda: process("gigabytes")[0]}, 7)[0]
    print(f"\nA process that only imports takes {imports:.2f} s.")


def void() -> None:
    for name in dict.fromkeys(name for name, _ in SPHERES):
        truth = Truth(name, 40_000)
        _header()
        for target in (target for own, target in SPHERES if own == name):
            lammps = partial(lammps_runs.void, truth.problem, *SPHERES[name, target])
            radius, *settings = PEER_SETTINGS[name, target]
            peer = partial(_peer, truth, lammps_runs.sphere(truth.problem, radius), *settings)
            _race(truth, target, lammps, peer, [QUADRATIC])


def copper() -> None:
    """The unloaded void pulls so hard on the crystal that a clamped sphere is too large to run.

    Its time is bounded from below: a sphere's error falls like `R^-3/2`, and a larger one takes
    at least as long an atom as this one. The preconditioned peer hardly needs more calls there, so
    its bound leaves out its time to start and the share of the held atoms.
    """
    truth, radius = Truth("copper void", 200_000), 100.0
    small = {
        "LAMMPS": lammps_runs.void(truth.problem, radius, 110, "damped"),
        PEER: _peer(truth, lammps_runs.sphere(truth.problem, radius), 10, True),
    }
    idle = {
        "LAMMPS": 0.0,
        PEER: _peer(truth, lammps_runs.sphere(truth.problem, 12), 1, True).seconds,
    }
    scaling = {"LAMMPS": 1.0, PEER: np.mean(np.linalg.norm(small[PEER].positions, axis=1) < radius)}
    reached = {k: truth.of_atoms(each.positions, each.displacements) for k, each in small.items()}
    _header()
    for name, each in small.items():
        row("", name, len(each.positions), f"{reached[name]:.2%}", f"{each.seconds:.0f}", "", "")
    for target in (0.007, 0.002):
        call, nodes, error = truth.loosest(QUADRATIC, target)
        seconds = medians({0: partial(_seconds, call)}, 3 if target > 0.005 else 1)[0]
        slow = []
        for name, each in small.items():
            growth = scaling[name] * (reached[name] / target) ** 2
            slow.append(growth * (each.seconds - idle[name]))
            cells = f"{growth * len(each.positions):.1e}", "", f"over {slow[-1]:.0f}", "", ""
            row(f"{target:.1%}", f"{name}, extrapolated", *cells)
        against = (f"over {ratio}" for ratio in ratios(seconds, *slow))
        row(f"{target:.1%}", f"`{QUADRATIC}`", nodes, f"{error:.2%}", f"{seconds:.0f}", *against)


def _header() -> None:
    header("target", "method", "nodes", "true error", "seconds", *RATIOS)


def _seconds(call: tuple) -> float:
    return process(*call)[0]


def _peer(truth: Truth, atoms: Clamped, calls: int, springs: bool) -> Relaxed:
    return peer_runs.clamped(truth.problem, atoms, calls, springs)


def _race(
    truth: Truth,
    target: float,
    lammps: Callable[[], Relaxed],
    peer: Callable[[], Relaxed],
    schemes: list[str],
) -> None:
    """A row for LAMMPS, for the `peer` and for each of the `schemes`."""
    found: dict[str, Any] = {}
    runs: dict[str, Callable[[], float]] = {}
    firsts = {"LAMMPS": lammps(), PEER: peer()}
    for name, first in firsts.items():
        found[name] = len(first.positions), truth.of_atoms(first.positions, first.displacements)
    for scheme in schemes:
        call, *found[f"`{scheme}`"] = truth.loosest(scheme, target)
        runs[f"`{scheme}`"] = partial(_seconds, call)
    runs[PEER] = lambda: peer().seconds
    if (slow := firsts["LAMMPS"].seconds) < LONG:
        runs["LAMMPS"] = lambda: lammps().seconds
    times = {"LAMMPS": slow} | medians(runs, 7 if slow < 10 else 3)
    for name, (nodes, error) in found.items():
        against = ratios(times[name], times["LAMMPS"], times[PEER])
        row(f"{target:.1%}", name, nodes, f"{error:.3%}", f"{times[name]:.2f}", *against)

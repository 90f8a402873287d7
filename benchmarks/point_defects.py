"""The time to a given true error at point defects, beside LAMMPS with the least crystal."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import lammps_runs
from harness import Truth, header, medians, process, row
from lammps_runs import Relaxed

QUADRATIC = "BGFC(degree=2)"
SPHERES = {
    ("tungsten void", 0.007): (66.0, 30),
    ("tungsten void", 0.002): (156.0, 66),
    ("stretched copper void", 0.007): (53.0, 32),
}
"""LAMMPS's radius in Å and its iterations of `cg`: the quickest of a scan that reach the error."""


def divacancy() -> None:
    truth = Truth("di-vacancy", 15_000)
    _header()
    for target in (0.01, 0.005):
        radius = round(2.45 / target)
        lammps = partial(lammps_runs.divacancy, radius, round(1.75 * radius))
        _race(truth, target, lammps, ["GRAC()", "BGFC()", QUADRATIC])
    imports = medians({0: lambda: process("gigabytes")[0]}, 7)[0]
    print(f"\nA process that only imports takes {imports:.2f} s.")


def void() -> None:
    for name in dict.fromkeys(name for name, _ in SPHERES):
        truth = Truth(name, 40_000)
        _header()
        for target in (target for own, target in SPHERES if own == name):
            lammps = partial(lammps_runs.void, truth.problem, *SPHERES[name, target])
            _race(truth, target, lammps, [QUADRATIC])


def copper() -> None:
    """The unloaded void pulls so hard on the crystal that LAMMPS's sphere is too large to run.

    Its time is bounded from below: a sphere's error falls like `R^-3/2`, and a larger one takes
    at least as long an atom as this one.
    """
    truth = Truth("copper void", 200_000)
    small = lammps_runs.void(truth.problem, 100.0, 110, "damped")
    reached = truth.of_atoms(small.positions, small.displacements)
    header("target", "method", "nodes", "true error", "seconds", "LAMMPS / this")
    row("", "LAMMPS", len(small.positions), f"{reached:.2%}", f"{small.seconds:.0f}", "")
    for target in (0.007, 0.002):
        call, nodes, error = truth.loosest(QUADRATIC, target)
        seconds = medians({0: partial(_seconds, call, 1)}, 3 if target > 0.005 else 1)[0]
        atoms, slow = ((reached / target) ** 2 * n for n in (len(small.positions), small.seconds))
        row(f"{target:.1%}", "LAMMPS, extrapolated", f"{atoms:.1e}", "", f"over {slow:.0f}", 1)
        cells = nodes, f"{error:.2%}", f"{seconds:.0f}", f"over {slow / seconds:.0f}"
        row(f"{target:.1%}", f"`{QUADRATIC}`", *cells)


def _header() -> None:
    header(
        "target",
        "method",
        "nodes",
        "true error",
        "seconds",
        "LAMMPS / this",
        "seconds on two cores",
    )


def _seconds(call: tuple, cores: int) -> float:
    return process(*call, cores=cores)[0]


def _race(truth: Truth, target: float, lammps: Callable[..., Relaxed], schemes: list[str]) -> None:
    """A row for LAMMPS and for each of the `schemes`."""
    first = lammps()
    found = {"LAMMPS": (len(first.positions), truth.of_atoms(first.positions, first.displacements))}
    runs: dict[tuple[str, int], Callable[[], float]] = {}
    for scheme in schemes:
        call, *found[f"`{scheme}`"] = truth.loosest(scheme, target)
        runs |= {(f"`{scheme}`", cores): partial(_seconds, call, cores) for cores in (1, 2)}
    runs["LAMMPS", 1] = lambda: lammps().seconds
    times = medians(runs, 7 if first.seconds < 10 else 3)
    times["LAMMPS", 2] = lammps(cores=2).seconds
    for name, (nodes, error) in found.items():
        one, two, slow = times[name, 1], times[name, 2], times["LAMMPS", 1]
        row(
            f"{target:.1%}",
            name,
            nodes,
            f"{error:.3%}",
            f"{one:.2f}",
            f"{slow / one:.1f}",
            f"{two:.2f}",
        )

"""Every run of acfem that the other tables time, beside the same run of an earlier release.

The peers do not change with acfem, so a ratio to them has fallen only if a row here is below one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from harness import header, row
from release import Version, versions

QUADRATIC = "BGFC(degree=2)"
SCHEMES = "GRAC()", "BGFC()", QUADRATIC
ADAPTIVE = [
    *(("di-vacancy", scheme, target, 9) for target in (0.01, 0.005) for scheme in SCHEMES),
    *(("tungsten void", QUADRATIC, target, 5) for target in (0.007, 0.002)),
    ("stretched copper void", QUADRATIC, 0.007, 3),
    *(("copper void", QUADRATIC, target, 1) for target in (0.007, 0.002)),
    ("copper edge", QUADRATIC, 0.006, 3),
]
"""The problem, the scheme, the relative tolerance and the number of rounds."""


def since_release() -> None:
    with versions() as both:
        both[1].run("relative", "stretched copper void", QUADRATIC, 0.007)  # to compile the loops
        both[1].run("last_step", QUADRATIC)
        columns = f"{both[0].name}, seconds", "now, seconds", f"{both[0].name} / now", "range"
        header("problem", "method", *columns)
        for name, scheme, target, rounds in ADAPTIVE:
            call = "relative", name, scheme, target
            _compare(both, f"{name} to {target:.1%}", scheme, rounds, *call)
        for scheme in QUADRATIC, "GRAC()":
            _compare(both, "one step of the punch", scheme, 3, "last_step", scheme)
        for scheme in "BGFC()", "GRAC()":
            _compare(both, "aluminium vacancy to 1 meV", scheme, 3, "vacancy_energy", scheme)
        _compare(both, "a million atoms", "Atomistic()", 1, "million", 578, 2e-8)


def _compare(both: tuple[Version, ...], name: str, scheme: str, rounds: int, *call: Any) -> None:
    """A row with the medians of so many `rounds` of a `call`, and the range of their ratios."""
    old, new = np.array([[_seconds(call, each) for each in both] for _ in range(rounds)]).T
    medians = np.median(old), np.median(new), np.median(old) / np.median(new)
    spread = f"{min(old / new):.2f} to {max(old / new):.2f}" if rounds > 1 else ""
    row(name, f"`{scheme}`", *(f"{each:.2f}" for each in medians), spread)


def _seconds(call: tuple[Any, ...], version: Version) -> float:
    """The time of the whole process, unless the call has timed a part of it."""
    seconds, result = version.run(*call)
    return result.get("seconds", seconds)

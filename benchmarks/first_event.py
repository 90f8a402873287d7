"""A punch on two aluminium films, along the whole path through its first event.

Each method reaches the same loads, finds the critical one to the same resolution, and lets the
crystal fall to its next minimum. That minimum depends on the way down, so the forces after the
event need not agree as closely as those before it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import films
import peer_runs
import worker
from harness import header, in_turns, row
from peer_runs import PEER
from release import Version, versions

LOADS = {"small": [2, 4, 5.5, 6.5, 7.5], "large": [3, 6, 7.8, 8.8, 9.5]}
"""The depths in Å, on the film of `tests/specimens.py` and on that of 1000 by 500 Å."""
RESOLUTION = 0.05


def descent() -> None:
    with versions() as (old, new):
        first = new.run("descent", "small", LOADS["small"], RESOLUTION)[0]
        _race("small", [old, new])
        print(f"\nThe first run, with no compiled kernels at hand, takes {first:.1f} s.")
        _race("large", [new])


def _race(film: str, acfems: list[Version]) -> None:
    """A table for one `film`, with a ratio to the peer and to each version but the last."""
    loads = LOADS[film]
    runs: dict[str, Callable[[], tuple[float, Any]]] = {PEER: partial(_all_atoms, film)}
    runs |= {each.name: partial(each.run, "descent", film, loads, RESOLUTION) for each in acfems}
    results, others = in_turns(runs, 3, once=[PEER]), [each.name for each in acfems[:-1]]
    depths = (f"force at {load:g} Å" for load in loads)
    ratios = (f"{name} / this" for name in ("all atoms", *others))
    header("method", "nodes", "critical load", *depths, "seconds", *ratios)
    for name, (seconds, path) in results.items():
        label = name if path["stop"] == "finished" else f"{name}, stopped as {path['stop']}"
        forces = (f"{force:.3f}" for force in path["forces"])
        ratios = (f"{results[other][0] / seconds:.2f}" for other in (PEER, *others))
        row(label, path["nodes"], f"{path['critical']:.3f}", *forces, f"{seconds:.1f}", *ratios)


def _all_atoms(film: str) -> tuple[float, dict[str, Any]]:
    sample, loading = films.punched(worker.film(film)(0))
    seconds, path = peer_runs.run("follow", sample, loading, LOADS[film], RESOLUTION, True)
    found = {"critical": path.critical_load, "forces": path.forces, "stop": "finished"}
    return seconds, found | {"nodes": len(sample.positions)}

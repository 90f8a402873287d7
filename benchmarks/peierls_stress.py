"""The Peierls stress of the edge dislocation in iron: its time, its convergence, and LAMMPS's."""

from __future__ import annotations

from functools import partial

import iron_edge
from harness import header, in_turns, row
from peer_runs import PEER
from release import versions

SIZES = (900, 4000, 8000)
"""The values of `max_nodes`. The release gets the first, and the others run once."""
RADII = [100.0, 140.0, 200.0]


def peierls() -> None:
    with versions() as (old, new):
        first = new.run("peierls", SIZES[0])[0]
        runs = {(v.name, SIZES[0]): partial(v.run, "peierls", SIZES[0]) for v in (old, new)}
        results = in_turns(runs, 3)
        results |= {(new.name, size): new.run("peierls", size) for size in SIZES[1:]}
    cylinders = [iron_edge.critical_stress(radius) for radius in RADII]
    limit = iron_edge.extrapolated(RADII, [stress for stress, _, _ in cylinders])
    slow = results[old.name, SIZES[0]][0]
    header("method", "nodes", "stress, GPa", "from LAMMPS's", "seconds", f"{old.name} / this")
    for (name, size), (seconds, path) in results.items():
        stress = f"{path['critical']:.4f} ± {path['uncertainty']:.4f}"
        cells = f"{path['critical'] / limit - 1:+.1%}", f"{seconds:.1f}", f"{slow / seconds:.2f}"
        row(f"{name}, `max_nodes={size}`", path["nodes"], stress, *cells)
    for radius, (stress, atoms, seconds) in zip(RADII, cylinders):
        cells = f"{stress / limit - 1:+.1%}", f"{seconds:.1f}", f"{slow / seconds:.2f}"
        row(f"{PEER}, radius {radius:g} Å", atoms, f"{stress:.4f}", *cells)
    row("the same, extrapolated", "", f"{limit:.4f}", "", "", "")
    print(f"\nThe first run, with no compiled kernels at hand, takes {first:.1f} s.")

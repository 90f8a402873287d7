"""One timed process of the peer: `peer_worker.py FILE`.

The file has the name of a function of this module and its arguments, and gets the result.
"""

from __future__ import annotations

import pickle
import sys
from pathlib import Path

import numpy as np
from peer import Array, Relaxer, Sample
from peer_paths import Loading, Walker, follow  # noqa: F401 - `follow` is called by name


def relaxed(sample: Sample, calls: int) -> Array:
    """The displacements (f, m) after so many evaluations of the forces."""
    return Relaxer(sample, min(calls, 20)).relax(np.zeros(sample.free.shape), calls)


def converged(sample: Sample, force: float) -> dict[str, float]:
    """Relax until no force exceeds `force`. The energy counts from the start."""
    relaxer, start = Relaxer(sample, 5), np.zeros(sample.free.shape)
    u = relaxer.relax(start, done=lambda *_: np.abs(relaxer.gradient).max() <= force)
    energy = relaxer.forces.energy(u) - relaxer.forces.energy(start)
    peak = Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]
    return {"force": np.abs(relaxer.gradient).max(), "energy": energy, "GB": int(peak) * 1024 / 1e9}


def last_step(sample: Sample, loading: Loading, loads: list[float]) -> Array:
    """The seconds and the force (iterates, 2) on the way from the last load but one to the last."""
    walker = Walker(sample, loading)
    if not [walker.go(load, fall=True) for load in loads][-1]:
        raise RuntimeError("the last step has set off an event")
    return np.array(walker.trace)


if __name__ == "__main__":
    file = Path(sys.argv[1])
    function, arguments = pickle.loads(file.read_bytes())
    file.write_bytes(pickle.dumps(globals()[function](*arguments), protocol=5))

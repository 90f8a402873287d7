"""The peer along a path of loads: it halves the increment at the first event, and falls past it."""

from __future__ import annotations

import time
from dataclasses import dataclass, field

import numpy as np
from peer import Array, Relaxer, Sample

MEMORY = 20


@dataclass(frozen=True)
class Loading:
    """How a load moves the `f` atoms of a sample, and how a loss of stability shows."""

    push: Array
    """The displacement (f, m) for a unit load. It is only a guess in the free directions."""
    residual: float
    """That at which a relaxation ends, in the root of eV."""
    jump: float
    """A state that ends further than this from its prediction, in Å, has lost its stability."""
    gauge: Array | None = None
    """The weights (f, m) of that distance. Without them it is the largest change of a bond."""


@dataclass
class Followed:
    """What a path has found."""

    forces: list[float] = field(default_factory=list)
    """At each load, the force along y on the atoms that are held in y alone."""
    critical_load: float | None = None
    calls: int = 0


class Walker:
    """An equilibrium that goes from load to load, each time from a linear prediction."""

    def __init__(self, sample: Sample, loading: Loading) -> None:
        self.relaxer, self.loading = Relaxer(sample, MEMORY), loading
        self.pushed = np.flatnonzero(sample.free[:, 0] & ~sample.free[:, 1])
        self.load, self.u, self.slope = 0.0, np.zeros(sample.free.shape), loading.push
        self.trace: list[tuple[float, float]] = []
        """The seconds and the force at each iterate on the way to the last load."""

    def go(self, load: float, fall: bool = False) -> bool:
        """Whether `load` is reached without a jump. A jump is given up early, unless to `fall`."""
        start, self.trace = time.perf_counter(), []
        guess = self.u + (load - self.load) * self.slope

        def done(u: Array, residual: float) -> bool:
            self.trace.append((time.perf_counter() - start, self.force()))
            return residual <= self.loading.residual or (not fall and self._jumped(u - guess))

        u = self.relaxer.relax(guess, done=done)
        smooth = not self._jumped(u - guess)
        if not smooth:
            self.relaxer.forget()
        elif self.load:
            self.slope = (u - self.u) / (load - self.load)
        if smooth or fall:
            self.load, self.u = load, u
        return smooth

    def force(self) -> float:
        return float(self.relaxer.gradient[self.pushed, 1].sum())

    def _jumped(self, change: Array) -> bool:
        gauge, jump = self.loading.gauge, self.loading.jump
        if gauge is not None:
            return abs(np.vdot(gauge, change)) > jump
        return np.ptp(change) > jump and self.relaxer.largest_change(change) > jump


def follow(
    sample: Sample, loading: Loading, loads: list[float], resolution: float, descend: bool
) -> Followed:
    """Reach the rising `loads`, and find the first critical one within `resolution`.

    A long increment may set off an event too early, so only one of at most `resolution` counts.
    The path ends there unless it is to `descend`. Later events are not located.
    """
    walker, path = Walker(sample, loading), Followed()
    walker.go(loads[0], fall=True)
    path.forces.append(walker.force())
    for load in loads[1:]:
        elastic, failed, doubted = walker.slope, load, False
        while path.critical_load is None and (stable := walker.load) < load:
            halve = failed - stable > resolution and doubted
            target = (stable + failed) / 2 if halve else failed
            short = target - stable <= resolution
            if walker.go(target, fall=short and descend):
                if target == failed:
                    failed, doubted = load, False
            elif short:
                path.critical_load, walker.slope = (stable + target) / 2, elastic
            else:
                failed, doubted = target, True
        if path.critical_load is not None and not descend:
            break
        if walker.load < load:
            walker.go(load, fall=True)
        path.forces.append(walker.force())
    path.calls = walker.relaxer.forces.calls
    return path

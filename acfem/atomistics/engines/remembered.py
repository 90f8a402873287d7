"""Evaluate the small cells and slabs that describe a perfect crystal, each only once.

Every `Problem` asks for the ground state, the moduli and the stacking faults again. Those searches
are deterministic, so with remembered evaluations a repeated one does not call the engine.
"""

from functools import lru_cache

import numpy as np

from acfem.arrays import Array
from .engine import Configuration, Engine, Evaluation

REMEMBERED_EVALUATIONS = 4096
"""How many evaluations are kept. A fitted law and the faults of three planes take about a thousand,
and all of them together a few megabytes."""


def evaluate_once(
    engine: Engine,
    positions: Array,
    species: tuple[int, ...],
    periods: Array,
    per_site: bool = False,
) -> Evaluation:
    """The `Evaluation`, with the virial, of atoms whose `species` repeat. Do not change it."""
    hashable = (np.ascontiguousarray(each, float).tobytes() for each in (positions, periods))
    return _evaluate(engine, *hashable, species, per_site)


@lru_cache(maxsize=REMEMBERED_EVALUATIONS)
def _evaluate(
    engine: Engine, positions: bytes, periods: bytes, species: tuple[int, ...], per_site: bool
) -> Evaluation:
    y, repeats = (np.frombuffer(each).reshape(-1, 3).copy() for each in (positions, periods))
    return engine.evaluate(Configuration(y, np.resize(species, len(y)), repeats), True, per_site)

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
    engine: Engine, positions: Array, species: int, periods: Array, per_site: bool = False
) -> Evaluation:
    """The `Evaluation`, with the virial, of atoms of one `species`. It must not be changed."""
    hashable = (np.ascontiguousarray(each, float).tobytes() for each in (positions, periods))
    return _evaluate(engine, *hashable, species, per_site)


def evaluate_cell(engine: Engine, cell: Array, species: int) -> tuple[float, Array]:
    """The energy and the virial (3, 3) of a site in the lattice with the columns `cell` (3, 3)."""
    result = evaluate_once(engine, np.zeros((1, 3)), species, cell.T)
    assert result.virial is not None
    return result.energy, result.virial


@lru_cache(maxsize=REMEMBERED_EVALUATIONS)
def _evaluate(
    engine: Engine, positions: bytes, periods: bytes, species: int, per_site: bool
) -> Evaluation:
    y, repeats = (np.frombuffer(each).reshape(-1, 3).copy() for each in (positions, periods))
    return engine.evaluate(Configuration(y, np.full(len(y), species), repeats), True, per_site)

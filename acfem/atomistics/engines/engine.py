"""The interface of an engine, which gives the total energy and the forces of a set of atoms.

An engine has no bonds and no Hessian to offer. Each evaluation may be costly, so they are counted.
Units are eV and Å.
"""

import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Set
from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.errors import EngineError, InputError


class Configuration(NamedTuple):
    """Atoms at the `positions` (n, 3), of the `species` (n,), which index the engine's elements.

    They repeat along each row of `periods` (k, 3), with `k` from 0 to 3, and have vacuum in the
    other directions. The periods may have any orientation and handedness, and be shorter than the
    cut-off. The atoms need not lie within one cell.
    """

    positions: Array
    species: Array
    periods: Array


class Evaluation(NamedTuple):
    """The `energy` of a configuration, its `gradient` (n, 3), and what else was asked for.

    `virial` (3, 3) is `dE/de` for a strain `e` of the positions and the periods, which is the
    Cauchy stress times the volume. `site_energies` (n,) and `site_virials` (n, 3, 3) add up to the
    energy and the virial. Those two are None if the engine cannot share them out among the atoms.
    """

    energy: float
    gradient: Array
    virial: Array | None = None
    site_energies: Array | None = None
    site_virials: Array | None = None

    def is_finite(self) -> bool:
        """Whether it is free of NaN and infinity."""
        return all(part is None or np.isfinite(part).all() for part in self)


class Engine(AnyPotential, ABC):
    """The base of the potentials that another program evaluates. A subclass defines `compute`.

    An atom's energy depends on the atoms within `cutoff`, and so its force on those within twice
    that. `calls` counts the evaluations so far, and `seconds` is the wall time that they took.
    """

    cutoff: float
    calls: int = 0
    seconds: float = 0.0

    @abstractmethod
    def compute(self, atoms: Configuration, virial: bool, per_site: bool) -> Evaluation:
        """Evaluate the `atoms`. If that fails, raise `EngineError` in the program's words."""

    def evaluate(
        self, atoms: Configuration, virial: bool = False, per_site: bool = False
    ) -> Evaluation:
        """The energy and forces of the `atoms`; if asked, their `virial` and values `per_site`."""
        start = time.perf_counter()
        try:
            result = self.compute(atoms, virial, per_site)
        finally:
            elapsed = time.perf_counter() - start
            self.calls, self.seconds = self.calls + 1, self.seconds + elapsed
        if not result.is_finite():
            self.close()
            raise EngineError(
                f"{self!r} gave an energy, forces or a stress that are not finite, for "
                f"{len(atoms.positions)} atoms; two of them may coincide, or be closer than the "
                "potential allows"
            )
        return result

    def close(self) -> None:
        """End the processes of the engine, if it has any. The next evaluation starts new ones."""


def element_names(elements: Any) -> tuple[str, ...]:
    """The `elements` that a user gave, as distinct names. One string may hold them all."""
    names = elements.split() if isinstance(elements, str) else elements
    names = tuple(names) if isinstance(names, Iterable) and not isinstance(names, Set) else ()
    if not names or not all(isinstance(name, str) and name for name in names):
        raise InputError(f'elements must be a list of names such as ["Ni", "Al"], not {elements!r}')
    if len(set(names)) < len(names):
        raise InputError(f"elements must differ from each other, not be {list(names)}")
    return tuple(map(str, names))

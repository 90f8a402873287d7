"""`ProblemSetup`, the checked and immutable content of a public `Problem`.

It knows no scheme and no finite element space. `DiscreteSetup` is the same on a mesh.
"""

from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.dislocations.plastic_slip import PlasticSlip
from acfem.atomistics.dislocations.predictor import Predictor
from acfem.atomistics.far_field import FarField
from acfem.atomistics.point_defects import DefectSites
from acfem.continuum.surroundings import Surroundings


class PickledWithoutCache:
    """A dataclass that is pickled without its cached properties."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class GivenDislocations(NamedTuple):
    """The dislocations of a body as the user gave them, before any has moved.

    `own` is their field in an infinite crystal, and `with_images` the first guess in the body,
    which jumps by the `slip`. The `centres` (n, 2) are their cores and steps, which need atoms.
    """

    own: Predictor
    with_images: Predictor
    centres: Array
    slip: PlasticSlip

    def first_guess(self, x: Array) -> Array:
        """The displacement (n, 3) from which a solve starts at the points `x` (n, 2)."""
        u = self.with_images.displacement(x).T
        u[:, -1] += self.own.initial_shift(x)
        return u


@dataclass(frozen=True, eq=False)
class ProblemSetup(PickledWithoutCache):
    """What is to be solved. A `Problem` wraps it, and `setup_of` unwraps it.

    `host` is the perfect crystal under `B`, and `defects` are the point defects with their wide
    lists. `far_field` is the field `u_0` of the dislocations in an infinite crystal, and
    `surroundings` hold and load the crystal. A body has its `dislocations` in `u` itself, with the
    plastic `slip` that they have left so far.
    """

    host: HostCrystal
    defects: DefectSites
    far_field: FarField
    surroundings: Surroundings
    _: KW_ONLY
    dislocations: GivenDislocations | None = None
    slip: PlasticSlip = PlasticSlip()

    def centres(self) -> Array:
        """The positions (n, d) of the dislocation cores and point defects, which need atoms."""
        lines = self.far_field if self.dislocations is None else self.dislocations
        return np.vstack([lines.centres, self.defects.centres(self.host.lattice)])

    def positions(self, x: Array, u: Array) -> Array:
        """The deformed positions (n, p) of the atoms at `x` (n, d), with the values `u` (n, m)."""
        heights = self.defects.heights(self.host, x)
        return self.host.positions(np.c_[x, heights], u + self.far_field.displacement(x).T)

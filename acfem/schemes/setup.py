"""A problem as the package sees it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomistics.defects import Flaws
from ..atomistics.far_field import FarField
from ..atomistics.medium import Medium
from ..continuum.surroundings import Surroundings


class Lean:
    """A dataclass that is pickled without its cached properties."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, eq=False)
class Setup(Lean):
    """The `medium` with its `flaws`, in a `far_field`, held by its `surroundings`."""

    medium: Medium
    flaws: Flaws
    far_field: FarField
    surroundings: Surroundings

    def centres(self) -> Array:
        """The positions (n, d) around which atoms are needed."""
        return np.vstack([self.far_field.centres, self.flaws.centres(self.medium.lattice)])

    def positions(self, x: Array, u: Array) -> Array:
        """Deformed positions (n, p) of the atoms at the reference points `x` with the field `u`."""
        heights = self.flaws.heights(self.medium, x)
        return self.medium.positions(np.c_[x, heights], u + self.far_field.displacement(x).T)

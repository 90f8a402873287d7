"""Tell an event from the slight rearrangements that an engine's potential may have.

MEAM's screening and the wiggles of a learned potential give a strained crystal many minima that lie
a few hundredths of an Å apart. The loss of one breaks no bond and moves no defect. So a load path
lets the crystal fall, and reports an instability only once it has fallen further than that.
"""

import numpy as np

from acfem.arrays import Array
from acfem.errors import unstable
from acfem.model.system import CoupledSystem

SMALL_SNAP = 0.1
"""The change of a bond, over its length, from which a fall is an event. Thermal motion changes
bonds by about as much before a crystal melts, while slip or a broken bond changes one by at least
half."""


class SmallSnap:
    """The fall of a `system` from the first field at which its energy has curved downward."""

    def __init__(self, system: CoupledSystem) -> None:
        self.system = system
        self.origin: Array | None = None

    def begin(self, u: Array) -> bool:
        """Note a negative curvature at `u`, and say whether the crystal may fall from there."""
        if self.origin is None and self.system.discrete.calls_engine:
            self.origin = u
        return self.origin is not None

    def watch(self, u: Array) -> None:
        """Raise `InstabilityError` if the fall to `u` is no longer small.

        An edge that is longer than a spacing may change in proportion to its length.
        """
        if self.origin is None:
            return
        space, solid = self.system.space, np.flatnonzero(self.system.discrete.solid)
        corners, spacing = space.mesh.t[:, solid], self.system.host.atomic_lattice.spacing
        change, length = (
            np.linalg.norm(field[corners] - field[np.roll(corners, 1, axis=0)], axis=2)
            for field in (space.tied(u - self.origin), space.x)
        )
        per_spacing = change / np.maximum(length / spacing, 1)
        strain = per_spacing.max(axis=0) / self.system.host.bond_length
        if strain.max() > SMALL_SNAP:
            where = space.centroids[solid[strain.argmax()]]
            raise unstable("the equilibrium that was followed has become unstable", where)

"""Plastic slip in the elements that a glide plane cuts, by the extended finite element method.

With `H = 1` on the slipped side and the jump `j`, the field `u - j H` is smooth, and it is that
which such an element interpolates. Its elastic gradient is `grad u - j (x) grad I H`, where `I`
interpolates at the nodes. The mesh need not follow the plane (Gracie, Ventura and Belytschko 2007).

The jump is the slip vector as the crystal around it has deformed it, `j = (B + grad u) s`. There
`grad u` is that of a lagged field, so that the jump adds no unknown.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.dislocations.plastic_slip import PLANE_TOLERANCE, PlasticSlip
from acfem.meshing.spaces.space import Space

JUMP_NEIGHBOURS = 6
"""A jump is deformed by the median gradient of so many of the nearest elements that are not cut.
That is about all those beside the cut one, and a median ignores the few that lie in a core."""


class _CutElements(NamedTuple):
    """The sorted `elements` that a segment cuts, the cuts' `lengths`, and `I H` (nodes,)."""

    elements: Array
    lengths: Array
    side: Array


class SlipJumps:
    """The `slip` on a `space`, for the `host` at the field `lagged`, or at zero if that is None.

    Only the `solid` elements (a mask) have a gradient that means anything.
    """

    def __init__(
        self, space: Space, host: HostCrystal, slip: PlasticSlip, solid: Array, lagged: Array | None
    ) -> None:
        self.space, self.slip, self.m = space, slip, host.components
        self._normals = slip.tangents[:, ::-1] * [-1, 1]
        self._cuts = [self._cut_by(k) for k in range(len(slip))]
        self._jumps = [
            np.tile((host.B @ vector)[-self.m :], (len(cut.elements), 1))
            for vector, cut in zip(slip.vectors, self._cuts)
        ]
        if lagged is not None and len(slip):
            cut = np.concatenate([each.elements for each in self._cuts])
            whole = solid & ~index_mask(len(solid), cut)
            gradient = space.gradient(space.tied(lagged)).mean(axis=-1)[:, :, whole]
            x = space.centroids[cut]
            near = proximity.closest(space.centroids[whole], x, JUMP_NEIGHBOURS)[1]
            nears = np.split(near, np.cumsum([len(jump) for jump in self._jumps]))
            for vector, near, jump in zip(slip.vectors, nears, self._jumps):
                jump += np.median(np.einsum("maek,a->emk", gradient[:, :, near], vector[:2]), 2)

    @property
    def cutting(self) -> Array:
        """Which of the slip's segments (k,) cut an element. The others lie outside the body."""
        return np.array([len(cut.elements) > 0 for cut in self._cuts], bool)

    def _right_of(self, k: int, x: Array) -> Array:
        """`H` (n,) of the segment `k` at the points `x` (n, 2)."""
        return 1.0 * ((x - self.slip.start[k]) @ self._normals[k] < 0)

    def _cut_by(self, k: int) -> _CutElements:
        """The elements over which `I H` varies, and whose cuts are mostly on the segment."""
        space, slip = self.space, self.slip
        side = space.tied(self._right_of(k, space.x))
        elements = np.flatnonzero(np.ptp(side[space.mesh.t], axis=0) > PLANE_TOLERANCE)
        corners = space.x[space.mesh.t[:, elements]] - slip.start[k]
        height, along = corners @ self._normals[k], corners @ slip.tangents[k]
        next_height, next_along = np.roll(height, 1, axis=0), np.roll(along, 1, axis=0)
        meets = (height < 0) != (next_height < 0)
        at = along + (next_along - along) * height / np.where(meets, height - next_height, 1)
        # In the surface strip `I H` may vary beside the plane, since nodes there follow atoms.
        at = np.where(meets.any(axis=0), np.where(meets, at, np.nan), along.mean(axis=0))
        low, high = np.nanmin(at, axis=0), np.nanmax(at, axis=0)
        on = (low + high > 0) & (low + high <= 2 * np.linalg.norm(slip.end[k] - slip.start[k]))
        return _CutElements(elements[on], (high - low)[on], side)

    def in_rows(self, matrix: sparse.csr_matrix, elements: Array, x: Array | None = None) -> Array:
        """The plastic part (rows, m) of `matrix @ u`, whose rows belong to these `elements`.

        The rows are derivatives, or else they interpolate at the points `x` (rows, 2).
        """
        plastic = np.zeros((len(elements), self.m))
        for k, (cut, jump) in enumerate(zip(self._cuts, self._jumps)):
            place = keys.find(cut.elements, elements)
            rows = np.flatnonzero(place >= 0)
            side = matrix[rows] @ cut.side - (0.0 if x is None else self._right_of(k, x[rows]))
            plastic[rows] += side[:, None] * jump[place[rows]]
        return plastic

    @cached_property
    def at_points(self) -> Array | float:
        """The plastic gradient (m, 2, n) at all quadrature points; zero without slip."""
        if len(self.slip) == 0:
            return 0.0
        points = self.space.points
        return self.in_rows(points.all.matrix, np.tile(points.elements, 2)).T.reshape(self.m, 2, -1)

    @cached_property
    def _at_cuts(self) -> Array:
        """A field (nodes,) that is one at the nodes of the cut elements, and else zero."""
        elements = np.concatenate([cut.elements for cut in self._cuts])
        return 1.0 * index_mask(self.space.size, self.space.dofs.element_dofs[:, elements])

    def missed(self, matrix: sparse.csr_matrix, x: Array, probes: Array | None = None) -> Array:
        """What the `matrix` of `Space.sampling(x, probes)` lacks (n, m) of a field's values."""
        if len(self.slip) == 0:
            return np.zeros((len(x), self.m))
        # Only a row that reads a node of a cut element can lack anything.
        reads = abs(matrix) @ self._at_cuts
        between = np.flatnonzero((np.diff(matrix.indptr) > 1) & (reads > 0))
        elements = np.full(len(x), -1)
        elements[between] = self.space.locator.locate((x if probes is None else probes)[between])
        return -self.in_rows(matrix, elements, x)

    def fault_energy(self, weights: Array) -> float:
        """The energy of the stacking faults, with the `weights` (elements,) of the continuum.

        Faults on adjacent planes are a twin, whose two boundaries cost about as much as one fault.
        So a fault does not count where another lies on the next plane to its left.
        """
        slip, space, total = self.slip, self.space, 0.0
        faults = slip.energies != 0
        for k in np.flatnonzero(faults):
            cut, normal = self._cuts[k], self._normals[k]
            x = space.centroids[cut.elements] - slip.start[k]
            x = slip.start[k] + np.outer(x @ slip.tangents[k], slip.tangents[k])
            height = (slip.start - slip.start[k]) @ normal
            left = (
                faults
                & (height > PLANE_TOLERANCE)
                & (np.abs(slip.tangents @ normal) < PLANE_TOLERANCE)
            )
            gap = proximity.to_segments(x, slip.start[left], slip.end[left])
            alone = gap > 1.5 * np.sqrt(space.lattice.volume)
            total += slip.energies[k] * float((weights[cut.elements] * alone) @ cut.lengths)
        return total

"""The load that joins the elements across the cut of an edge dislocation.

The crystal above the cut at `x + b` faces that below at `x`, but elements join equal `x`. They
would feel the difference of the predictor's tractions at the two places, which is as large as all
that drives the corrector. This load takes it away. The corrector's own shift is of higher order.
"""

from collections.abc import Callable

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.far_field import Cut
from acfem.meshing.spaces.space import Space

SEAM_GAUSS_POINTS = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
"""The two-point Gauss rule on [0, 1]. It is exact for a quadratic shape function times a linear
traction.
"""


def seam_forces(
    host: HostCrystal, space: Space, weights: Array, cut: Cut, gradient: Callable[[Array], Array]
) -> Array:
    """The load (nodes, m) of `integral over the cut of weights (P(x) - P(x + b)) n . v`.

    `P` is the Cauchy-Born stress at the predictor's `gradient`, `b` the Burgers vector, `n` the
    cut's normal and `v` a shape function. `weights` (elements,) are the continuum's.
    """
    elements, low, high = _crossed_elements(space, cut)
    elements, low, high = (a[weights[elements] > 0] for a in (elements, low, high))
    if len(elements) == 0:
        return np.zeros((space.size, host.components))
    along = (low[:, None] + np.outer(high - low, SEAM_GAUSS_POINTS)).ravel()
    x = cut.origin + np.outer(along, cut.direction) + 1e-5 * host.lattice.spacing * cut.normal

    def traction(x: Array) -> Array:
        return cut.normal @ host.law().at(gradient(x)).stress / host.lattice.volume

    measure = np.repeat(weights[elements] * (high - low) / 2, len(SEAM_GAUSS_POINTS))
    return space.sampling(x)[0].T @ (measure * (traction(x) - traction(x + cut.burgers[:2]))).T


def _crossed_elements(space: Space, cut: Cut) -> tuple[Array, Array, Array]:
    """The elements that the cut passes, and the distances along it where it enters and leaves."""
    corners = space.mesh.p.T[space.mesh.t]
    elements = np.flatnonzero(np.ptp(1 * (cut.height(corners) > 0), axis=0))
    height, along = cut.height(corners[:, elements]), cut.along(corners[:, elements])
    next_height, next_along = np.roll(height, 1, axis=0), np.roll(along, 1, axis=0)
    meets = (height > 0) != (next_height > 0)
    share = height / np.where(meets, height - next_height, np.nan)
    points = np.maximum(along + share * (next_along - along), 0)
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    return elements[high > low], low[high > low], high[high > low]

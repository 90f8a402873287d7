"""The slip across the glide plane of each dislocation, for `Solution.plot("slip")`.

The slip, or disregistry, is the relative displacement of the two planes of atoms beside the glide
plane. It rises by one Burgers vector across the core, in two steps if that is split into partials.
"""

from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.dislocations.predictor import DislocationLine, Predictor
from acfem.atomistics.lattice import box, nearest, points
from acfem.errors import InputError
from acfem.io.plots import plot_curves
from acfem.schemes.discrete_setup import DiscreteSetup
from .labels import labelled

SLIP_PLOT_MARGIN = 12
"""How far a profile goes on past the partials, in Burgers vectors. The slip nears its limits like
one over the distance, so this shows the tails of a core that is a few Burgers vectors wide."""


def plot_slip(discrete: DiscreteSetup, u: Array, window: float | None, ax: Any) -> Any:
    """Draw the slip along `b` of each dislocation, and label it with its `slip_width`."""
    if not isinstance(discrete.far_field, Predictor):
        raise InputError("a plot of the slip needs a Dislocation")
    curves = {}
    for count, line in enumerate(discrete.far_field.lines, 1):
        position, slip = slip_profile(discrete, u, line, window)
        apart = slip_width(*slip_profile(discrete, u, line))
        curves[f"dislocation {count}: {apart:.1f} from ¼ to ¾"] = position, slip
    label = labelled("position along the glide plane", "length", discrete.host)
    return plot_curves(curves, label, "slip / b", ax, log=False)


def slip_profile(
    discrete: DiscreteSetup, u: Array, line: DislocationLine, window: float | None = None
) -> tuple[Array, Array]:
    """Reference positions (n,) along the glide plane, and there the slip along `b` over `b`.

    That is how far the plane of atoms below has moved against the one above, less whole steps.
    """
    lattice, b = discrete.host.lattice, discrete.host.B @ line.burgers
    tangent, normal = line.tangent, line.tangent[::-1] * [-1, 1]
    near = points(lattice, nearest(lattice, line.centre)[0] + box(np.full(2, 40)))
    height = (near - line.centre) @ normal
    beside = np.abs((near - near[len(near) // 2]) @ normal) < 1e-6 * lattice.spacing
    step = np.diff(np.sort(near[beside] @ tangent)).min()
    half = window or line.half_width + SLIP_PLOT_MARGIN * float(np.linalg.norm(line.burgers))
    count = int(min(half / step, 1e5)) + 2
    rows = []
    for side in (np.where(height > 0, height, np.inf), np.where(height <= 0, -height, np.inf)):
        first = near[side.argmin()]
        start = np.rint((line.centre - first) @ tangent / step)
        x = first + np.outer(step * (start + np.arange(-count, count + 1)), tangent)
        moved = discrete.space.sampling(x)[0] @ u + discrete.far_field.displacement(x).T
        along = moved @ b[-u.shape[1] :] / (b @ b)
        # A screw's cut may lie anywhere, and changes nothing but the image that is meant.
        rows.append((x @ tangent, along if line.planar else np.unwrap(along, period=1)))
    (position, above), below = rows
    slip = (np.interp(position, *below) - above)[1:-1]
    return position[1:-1], slip - np.rint((slip[0] + slip[-1] - 1) / 2)


def slip_width(position: Array, slip: Array) -> float:
    """The distance between the points of one and three quarters of the slip; NaN without them."""
    rising = np.maximum.accumulate(slip)
    low, high = np.interp([0.25, 0.75], rising, position, left=np.nan, right=np.nan)
    return float(high - low)

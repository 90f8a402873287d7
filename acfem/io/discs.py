"""A Matplotlib collection of discs whose size is a length of the data, as that of an atom is.

This module imports Matplotlib, so import it only where a picture is drawn.
"""

from typing import Any

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.path import Path
from matplotlib.transforms import IdentityTransform

from acfem.arrays import Array


class Discs(PathCollection):
    """Discs of one `diameter` about the `centres` (n, 2) in the axes `ax`, at any zoom."""

    def __init__(self, ax: Any, centres: Array, diameter: float, **style: Any) -> None:
        circle = Path.circle(radius=0.5)
        super().__init__([circle], offsets=centres, offset_transform=ax.transData, **style)
        self.diameter, self.to_pixels = diameter, ax.transData
        self.set_transform(IdentityTransform())
        ax.add_collection(self, autolim=False)
        self._fit()

    def draw(self, renderer: Any) -> None:
        self._fit()
        super().draw(renderer)

    def _fit(self) -> None:
        """Set the size in points. The outline thins with the disc, and a tiny disc has none."""
        ends = self.to_pixels.transform([[0, 0], [self.diameter, 0]])
        points = abs(ends[1, 0] - ends[0, 0]) * 72 / self.figure.dpi
        self.set_sizes([points**2])
        self.set_linewidth(np.clip(0.05 * (points - 2), 0, 0.5))

"""Draw curves and arrows for the `plot` methods. `field_plots.py` draws meshes and fields.

Each function draws into the Matplotlib axes `ax`, or into a new figure if that is `None`, and
returns the axes. Matplotlib is imported only then. The bare numbers here set the look of a picture,
and enter no result.
"""

from collections.abc import Mapping
from typing import Any

from acfem.arrays import Array

REGION_COLOURS = ("#1f5fa8", "#e08a1e")
"""Blue for full atoms and orange for those of the interface, indexed by "site_region"."""


def axes(ax: Any) -> Any:
    """Return `ax`, or the axes of a new figure if it is `None`."""
    import matplotlib.pyplot as plt

    return plt.subplots(layout="compressed")[1] if ax is None else ax


def plot_arrows(x: Array, start: Array, end: Array, size: Array, shade: Array, ax: Any) -> Any:
    """Draw a map of differential displacements.

    The columns at `x` (n, 2) are discs, whose grey level is `shade` (n,). Each bond from `start` to
    `end` (b, 2) has the arrow `size * (end - start)` centred on it, with a signed `size` (b,).
    """
    ax = axes(ax)
    ax.scatter(*x.T, c=shade, cmap="Greys", edgecolors="k", s=60, zorder=2)
    arrow = size[:, None] * (end - start)
    style = {"angles": "xy", "scale_units": "xy", "scale": 1, "pivot": "middle", "width": 0.005}
    ax.quiver(*((start + end) / 2).T, *arrow.T, color=REGION_COLOURS[0], minlength=0, **style)
    ax.set_aspect("equal")
    return ax


def plot_curves(
    curves: Mapping[str, tuple[Any, Any]], xlabel: str, ylabel: str, ax: Any, log: bool = True
) -> Any:
    """Draw a line for each item `label: (x, y)` of `curves`; `log` makes both axes logarithmic."""
    ax = axes(ax)
    for label, (x, y) in curves.items():
        ax.plot(x, y, "o-", markersize=3, label=label)
    scale = "log" if log else "linear"
    ax.set(xlabel=xlabel, ylabel=ylabel, xscale=scale, yscale=scale)
    ax.tick_params(axis="x", which="minor", labelsize="x-small", labelrotation=45)
    ax.grid(True, color="0.9")
    ax.legend(fontsize="small")
    return ax

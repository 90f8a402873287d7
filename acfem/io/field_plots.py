"""Draw a mesh with its atoms, or a field on them, in the deformed shape.

The bare numbers here set the look of a picture, and enter no result.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from acfem.arrays import Array
from .exports.grid import Grid
from .plane_cut import CellPoints, plane_cut
from .plots import REGION_COLOURS, axes

LOG_COLOUR_RANGE = 1e-4
"""The lowest value on a logarithmic colour scale, relative to the largest.

Some bound is needed since indicators can be zero. With many more than four decades, the large ones,
which decide the refinement, would all have nearly one colour.
"""
SHADED_TRIANGLES = 40_000
"""About so many triangles shade a field. Colours are linear in each, so large cells are divided."""


@dataclass(frozen=True, eq=False)
class Scene:
    """What a picture shows of a `grid`: the square that extends `window` each way from `middle`.

    The points are drawn at the `positions` (points, 2), and atoms have the `diameter`. A 3D grid is
    cut through the reference point `centre`. `empty` marks the cells that lie in a gap, and
    `among_atoms` those whose corners are all atoms. `outline` (s, 2) has the points of the
    boundary's segments, and `depth` (points,) the order in which atoms cover each other.
    """

    grid: Grid
    positions: Array
    centre: Array
    middle: Array
    window: float
    diameter: float
    empty: Array
    among_atoms: Array
    outline: Array
    depth: Array

    def sees(self, polygons: Array, margin: float = 0.0) -> Array:
        """Which of the `polygons` (n, k, 2) may reach into the square, widened by `margin`."""
        offset, reach = polygons - self.middle, self.window + margin
        return ((offset.max(axis=1) >= -reach) & (offset.min(axis=1) <= reach)).all(axis=1)


@dataclass(frozen=True, eq=False)
class Colouring:
    """The `values` of a scalar field with its `label`, and the `limits` of its colours, if given.

    It is known on "points", on "atoms" alone, or on "cells", as `support` says.
    """

    values: Array
    support: str
    label: str
    limits: tuple[float, float] | None = None
    logarithmic: bool = False


def plot_scene(scene: Scene, colouring: Colouring | None, ax: Any) -> Any:
    """Draw the `scene`. Without a `colouring`, atoms have the colours of their region.

    Atoms are left out if the field belongs to the cells, which they would cover.
    """
    from matplotlib.collections import LineCollection

    from .discs import Discs

    ax, support = axes(ax), colouring.support if colouring else "atoms"
    (x, y), window = scene.middle, scene.window
    ax.set(xlim=(x - window, x + window), ylim=(y - window, y + window), aspect="equal")
    polygons, atoms = plane_cut(scene.grid, scene.centre)
    seen = scene.sees(polygons.of(scene.positions), margin=0.05 * window)  # for curved sides
    polygons = polygons.only(seen & ~scene.empty[polygons.cells])
    atoms = atoms[scene.sees(scene.positions[atoms, None], scene.diameter) & (support != "cells")]
    atoms = atoms[np.argsort(scene.depth[atoms], kind="stable")]
    _draw_elements(scene, polygons, support != "atoms", ax)
    outline = list(scene.positions[scene.outline])
    ax.add_collection(LineCollection(outline, colors="0.15", linewidths=0.6))
    discs = partial(Discs, ax, scene.positions[atoms], scene.diameter, edgecolors="0.15", zorder=3)
    if colouring is None:
        discs(facecolors=np.array(REGION_COLOURS)[scene.grid.point_data["site_region"][atoms]])
        return ax
    corners, values = _shading(scene, polygons, colouring)
    style, extend = _colour_scale(np.r_[values, colouring.values[atoms]], colouring)
    if len(values):
        triangles = np.arange(len(values)).reshape(-1, 3)
        ax.tripcolor(*corners.T, triangles, values, shading="gouraud", rasterized=True, **style)
    if len(atoms) or not len(values):
        discs(array=colouring.values[atoms], **style)
    ax.figure.colorbar(ax.collections[-1], ax=ax, label=colouring.label, extend=extend, pad=0.03)
    return ax


def _draw_elements(scene: Scene, polygons: CellPoints, shaded: bool, ax: Any) -> None:
    """Draw the edges, except among atoms. Over a `shaded` field they are faint, and fade away as
    the elements get small, where they would merge into a patch."""
    from matplotlib.collections import PolyCollection

    outlines = polygons.outlines(4).of(scene.positions)
    size = np.ptp(outlines, axis=1).max(axis=1) / scene.window
    opacity = (
        0.16 * np.clip(size / 0.1 - 0.2, 0, 1) if shaded else 0.3 * np.clip(size / 0.05, 0.4, 1)
    )
    colours = np.outer(opacity * ~scene.among_atoms[polygons.cells], [0, 0, 0, 1])
    style: dict[str, Any] = {
        "facecolors": "none" if shaded else "0.95",
        "linewidths": 0.3,
        "zorder": 1.5,
    }
    ax.add_collection(PolyCollection(list(outlines), edgecolors=colours, **style))


def _shading(scene: Scene, polygons: CellPoints, colouring: Colouring) -> tuple[Array, Array]:
    """The corners (3 t, 2) of the `t` small triangles in view, and their values (3 t,)."""
    pieces = int(np.clip(np.sqrt(SHADED_TRIANGLES / max(1, len(polygons.cells))), 1, 16))
    triangles, shaded = polygons.triangles(pieces), colouring.support != "atoms"
    triangles = triangles.only(scene.sees(triangles.of(scene.positions)) & shaded)
    corners = triangles.of(scene.positions).reshape(-1, 2)
    if colouring.support == "cells":
        return corners, colouring.values[triangles.cells].repeat(3)
    # A quadratic overshoots beside a peak, and might make a norm negative.
    nodal = colouring.values[scene.grid.cells[triangles.cells]]
    bounds = nodal.min(axis=1, keepdims=True), nodal.max(axis=1, keepdims=True)
    return corners, triangles.of(colouring.values).clip(*bounds).ravel()


def _colour_scale(values: Array, colouring: Colouring) -> tuple[dict[str, Any], str]:
    """The norm and the colour map for the visible `values`, and the ends at which they are cut.

    A field with a fair part of each sign is white at zero.
    """
    from matplotlib.colors import LogNorm, Normalize

    values = values[np.isfinite(values)]
    least, largest = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    low, high = colouring.limits or (least, largest)
    if colouring.logarithmic and high > 0:
        norm = LogNorm(low if colouring.limits and low > 0 else LOG_COLOUR_RANGE * high, high, True)
        return {"norm": norm, "cmap": "viridis"}, "neither"
    signed = min(-low, high) > 0.25 * max(-low, high)
    if signed and not colouring.limits:
        low, high = -max(-low, high), max(-low, high)
    if high - low <= 1e-9 * abs(high):  # the round-off of a uniform field is no pattern
        low, high = np.array([-1, 1]) * (0.01 * abs(high) or 1) + high
    extend = ("neither", "min", "max", "both")[int(least < low) + 2 * int(largest > high)]
    return {
        "norm": Normalize(low, high),
        "cmap": "RdBu_r" if signed and low == -high else "viridis",
    }, extend

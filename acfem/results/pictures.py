"""What `Solution.plot` shows: the field or its component, its unit, the shape and the window.

The fields are those of `export.py`, and `acfem.io` does the drawing.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem import proximity
from acfem.arrays import Array, finite, number, one_of
from acfem.atomistics.crystals.host import HostCrystal
from acfem.errors import InputError
from acfem.io.exports.grid import Grid
from acfem.io.field_plots import Colouring, Scene, plot_scene
from acfem.model.system import CoupledSystem
from acfem.units import GPa
from .labels import has_gigapascals, labelled

Component = str | int | tuple[int, int] | None
"""A component as the user gives it: "y", "xy", or the indices of these."""
QUANTITIES = {
    "displacement": ("displacement", "u", "length"),
    "total_displacement": ("total displacement", "u", "length"),
    "error": ("error", "e", "length"),
    "cauchy_stress": ("Cauchy stress", r"\sigma", "stress"),
    "stress": ("nominal stress", "P", "stress"),
    "green_strain": ("Green strain", "E", None),
    "von_mises": ("von Mises stress", "", "stress"),
    "pressure": ("pressure", "", "stress"),
    "contact_pressure": ("contact pressure", "", "stress"),
    "site_energy": ("site energy", "", "energy"),
    "centrosymmetry": ("centrosymmetry", "", "area"),
}
"""The name, the symbol and the kind of unit of the fields that have any."""
ATOMIC_FIELDS = ("site_energy", "centrosymmetry")
"""The fields that have no meaning at other nodes than atoms."""
OPENED_VOLUME = 1.5
"""An element among atoms that has grown by this factor is drawn as a gap. No crystal bears that
elastically, and slip does not change a volume."""


@dataclass(frozen=True)
class PlotOptions:
    """The further arguments of `Solution.plot`, not yet checked."""

    component: Component = None
    scale: float = 1.0
    centre: ArrayLike | None = None
    limits: ArrayLike | None = None

    @property
    def are_defaults(self) -> bool:
        unset = all(each is None for each in (self.component, self.centre, self.limits))
        return unset and number("scale", self.scale) == 1


def plot_field(
    system: CoupledSystem,
    grid: Grid,
    field: str,
    window: float | None,
    options: PlotOptions,
    ax: Any,
) -> Any:
    """Draw the `field` of the `grid` around the atomistic region, or on the whole of a body."""
    one_of("field", field, ("mesh", *grid.point_data, *grid.cell_data))
    scale = number("scale", options.scale, 0)
    colouring = None if field == "mesh" else _colouring(system, grid, field, options)
    if colouring is None and (options.component is not None or options.limits is not None):
        raise InputError(
            'the "mesh" has no component or limits; name a field, such as "cauchy_stress"'
        )
    ax = plot_scene(_scene(system, grid, window, options.centre, scale), colouring, ax)
    if scale not in (0, 1):
        ax.set_title(f"displacements × {scale:g}", loc="right", fontsize="small")
    return label_plane(ax, system.host)


def label_plane(ax: Any, host: HostCrystal) -> Any:
    """Label the axes `ax` of a picture of the crystal's plane, and return them."""
    ax.set(xlabel=labelled("$x$", "length", host), ylabel=labelled("$y$", "length", host))
    ax.locator_params(nbins=5)
    return ax


def _colouring(system: CoupledSystem, grid: Grid, field: str, options: PlotOptions) -> Colouring:
    """The scalar that is drawn of a `field`: itself, a component, or else its norm."""
    values = {**grid.point_data, **grid.cell_data}[field]
    name, symbol, kind = QUANTITIES.get(field, (field.replace("_", " "), "v", None))
    if options.component is not None:
        index = _index(field, options.component, values.shape[1:])
        values = np.moveaxis(values, 0, -1)[index]
        name = f"{name} ${symbol}_{{{''.join('xyz'[i] for i in index)}}}$"
    elif values.ndim > 1:
        values, name = (
            np.linalg.norm(values.reshape(len(values), -1), axis=1),
            f"{name} $|{symbol}|$",
        )
    values = values / (GPa if kind == "stress" and has_gigapascals(system.host) else 1.0)
    support = (
        "cells" if field in grid.cell_data else "atoms" if field in ATOMIC_FIELDS else "points"
    )
    label = labelled(name, kind, system.host)
    return Colouring(values, support, label, _limits(options.limits), field == "indicator")


def _index(field: str, component: Any, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The indices of the user's `component` of a `field` whose values have this `shape`."""
    if not shape:
        raise InputError(f"the field {field!r} is a scalar; leave out component")
    names = {"".join("xyz"[i] for i in index): index for index in np.ndindex(shape)}
    if not isinstance(component, str):
        given = tuple(finite("component", component).ravel())
        component = next((name for name, index in names.items() if index == given), str(component))
    one_of(f"the component of {field!r}", component, tuple(names))
    return names[component]


def _limits(limits: ArrayLike | None) -> tuple[float, float] | None:
    if limits is None:
        return None
    pair = finite("limits", limits)
    if pair.shape != (2,) or pair[0] >= pair[1]:
        raise InputError(f"limits must be (low, high) with low < high, not {limits}")
    return pair[0], pair[1]


def _scene(
    system: CoupledSystem, grid: Grid, window: float | None, centre: ArrayLike | None, scale: float
) -> Scene:
    """The `grid` with its displacement times `scale`, about the reference point `centre`."""
    space, host, x = system.space, system.host, grid.points
    uniform = x @ (host.B[:2, : space.dim] - np.eye(2, space.dim)).T
    moved = grid.point_data["total_displacement"][:, :2] - uniform
    # `B` is not magnified: most of it may only take the reference lattice to the crystal at rest.
    positions = x[:, :2] + min(scale, 1) * uniform + scale * moved
    at, middle, reach = _view(system, x, positions, centre)
    is_atom, boundary = system.weights[space.strip.anchor] > 0, space.strip.boundary
    among_atoms = is_atom[space.mesh.t].all(axis=0)
    facets = boundary.facets[~is_atom[boundary.edges].all(axis=1)]
    nodes = space.facet_nodes(facets) if len(facets) else np.zeros((2, 0), int)
    stretch = np.linalg.norm(host.bonds, axis=0).min() / host.atomic_lattice.spacing
    return Scene(
        grid,
        positions,
        centre=at,
        middle=middle,
        window=window or reach,
        diameter=host.bond_length * (1 + min(scale, 1) * (stretch - 1)),
        empty=_gaps(system, grid, among_atoms),
        among_atoms=among_atoms,
        outline=np.vstack([nodes[[0, -1]].T, nodes[[-1, 1]].T]),
        depth=np.c_[x, host.heights(x)][:, -1],
    )


def _view(
    system: CoupledSystem, x: Array, positions: Array, centre: ArrayLike | None
) -> tuple[Array, Array, float]:
    """The reference point (d,) that a picture is about, where it is drawn (2,), and the window.

    The points `x` (n, d) are drawn at the `positions` (n, 2).
    """
    region, dim = system.region, x.shape[1]
    subject = region.centres if len(region.centres) else x
    at = (subject.min(axis=0) + subject.max(axis=0)) / 2
    if centre is not None and (at := finite("centre", centre)).shape != (dim,):
        raise InputError(f"centre must be a point of {dim} coordinates, not {centre}")
    # The picture follows the point as far as the nodes around it have moved, such as both faces.
    near = proximity.closest(x, at[None], min(len(x), 4 * dim))[1][0]
    middle = at[:2] + (positions - x[:, :2])[near].mean(axis=0)
    if len(region.centres):
        atoms = max(1, system.scheme.extent) * region.radii.max()
        return at, middle, float(np.ptp(subject, axis=0).max() / 2 + 2.5 * atoms)
    middle = (positions.min(axis=0) + positions.max(axis=0)) / 2 if centre is None else middle
    return at, middle, 1.04 * float(np.abs(positions - middle).max())


def _gaps(system: CoupledSystem, grid: Grid, among_atoms: Array) -> Array:
    """The elements (a mask) at a vacancy, and those `among_atoms` in a crack or a surface strip."""
    space, B = system.space, system.host.B[: system.space.dim, : system.space.dim]
    y = grid.points + grid.point_data["total_displacement"][:, : space.dim]
    corners = y[space.mesh.t[:, among_atoms]]
    volumes = np.abs(np.linalg.det((corners[1:] - corners[0]).swapaxes(0, 1)))
    host_volumes = math.factorial(space.dim) * np.linalg.det(B) * space.volumes[among_atoms]
    gaps = among_atoms & space.strip.elements
    gaps[among_atoms] |= volumes > OPENED_VOLUME * host_volumes
    return gaps | space.touching(system.discrete.vacant_nodes)

"""A model and its displacement as named fields, for files and pictures."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, instance, positive
from ..atomistics import keys
from ..atomistics.dislocation import column_heights
from ..atomistics.lattice import kuhn_edges
from ..atomistics.neighbours import lattice_neighbours
from ..errors import InputError
from ..io import plots
from ..io.files import PathLike, write_pvd, write_xyz
from ..io.grid import Grid, write_grid
from ..schemes.region import Region
from .model import Model

ATOMISTIC, INTERFACE, CONTINUUM, VACANT = range(4)
"""The values of the fields "site_region" and "region"."""


def grid(model: Model, u: Array, cell_data: Mapping[str, Array]) -> Grid:
    """The mesh in reference coordinates with all fields."""
    space, parts, mesh = model._space, model._parts, model.mesh
    medium = model.problem._medium
    site_region = np.select(
        [model._core == 1, model._weights > 0], [ATOMISTIC, INTERFACE], CONTINUUM
    )
    site_region[parts.vacant_nodes] = VACANT
    corners = site_region[mesh.t]
    region = np.where(corners.min(axis=0) == corners.max(axis=0), corners[0], INTERFACE)
    atoms = np.flatnonzero(site_region <= INTERFACE)
    # The components that move are the last ones: an anti-plane displacement points along z.
    still = len(medium.B) - medium.components
    stress = np.pad(model.stress(u.ravel()), ((still, 0), (0, 0), (0, 0)))
    site_energy = np.full(space.size, medium.site.energy[0])
    site_energy[atoms] = (np.zeros(space.size) + model._energy.at(u).site_energy())[atoms]
    species = np.full(space.size, medium.host)
    species[space.nodes_at(parts.flaws.foreign)] = parts.flaws.foreign_species
    species[space.extra_nodes] = parts.flaws.extra_species
    return Grid(
        space.x,
        space.basis.element_dofs.T,
        atoms,
        {
            "displacement": np.pad(u, ((0, 0), (still, 0))),
            "site_energy": site_energy,
            "site_region": site_region,
            "weight": model._weights,
            "species": species,
        },
        {"region": np.where(parts.solid, region, VACANT), "stress": stress.transpose(2, 0, 1)}
        | dict(cell_data),
        {name: mesh.facets.T[facets] for name, facets in (mesh.boundaries or {}).items()},
        mesh.subdomains or {},
    )


def suffix(path: PathLike, known: tuple[str, ...]) -> str:
    """The extension of `path`, which must be `known`."""
    instance("path", path, (str, Path), "the name of a file")
    if Path(path).suffix.lower() not in known:
        raise InputError(f"cannot write {path}: its extension must be one of {', '.join(known)}")
    return Path(path).suffix.lower()


def save(path: PathLike, model: Model, u: Array, cell_data: Mapping[str, Array]) -> None:
    """Write the format that the extension names."""
    kind = suffix(path, (".vtu", ".pvd", ".xdmf", ".xyz", ".extxyz"))
    fields = grid(model, u, cell_data)
    if kind == ".pvd":
        write_grid(Path(path).with_suffix(".vtu"), fields)
        write_pvd(path, [Path(path).with_suffix(".vtu")], [0])
    elif kind.endswith("xyz"):
        _save_atoms(path, model, u, fields)
    else:
        write_grid(path, fields)


def _save_atoms(path: PathLike, model: Model, u: Array, fields: Grid) -> None:
    medium, atoms = model.problem._medium, fields.atoms
    if len(atoms) == 0:
        raise InputError("this model has no atoms to write; save it as .vtu")
    columns = {name: values[atoms] for name, values in fields.point_data.items()}
    symbols = np.array(medium.potential.elements or ("X",))[columns.pop("species")]
    y = model.problem._atom_positions(fields.points[atoms], u[atoms])
    padding = ((0, 0), (0, 3 - y.shape[1]))
    columns["displacement"] = np.pad(columns["displacement"], padding)
    cell = None
    if medium.period is not None:
        cell = np.vstack([np.diag(np.ptp(y, axis=0))[:2], medium.period * medium.B[:, 2]])
    write_xyz(path, symbols, np.pad(y, padding), columns, cell, (False, False, cell is not None))


def plot(
    model: Model,
    u: Array,
    cell_data: Mapping[str, Array],
    field: str,
    window: float | None,
    ax: Any,
) -> Any:
    """Draw `field` around the atomistic region, or the whole body if there is none."""
    region, spacing = model._region, model._space.lattice.spacing
    if window is not None:
        window = positive("window", window)
    if field == "differential_displacement":
        return _differential_displacement(model, u, window or 4 * spacing, ax)
    x = region.centres if len(region.centres) else model.mesh.p.T
    reach = np.ptp(x, axis=0).max() / 2 + 2.5 * max(1, model.scheme._extent) * region.radii.max(
        initial=0
    )
    centre = (x.min(axis=0) + x.max(axis=0)) / 2
    return plots.plot_grid(grid(model, u, cell_data), field, centre, window or reach, ax)


def differential_displacement(model: Model, u: Array, window: float) -> tuple[Array, Array, Array]:
    """The ends (n, 2) of the bonds near a screw's core, and their relative z displacement / b."""
    medium, predictor = model.problem._medium, model.problem._predictor
    if predictor is None:
        raise InputError("a differential displacement plot needs a ScrewDislocation")
    near = Region(medium.lattice, predictor.centre[None], np.array([window]))
    sites = near.sites()
    (x, start, end, _), used = lattice_neighbours(medium, sites, kuhn_edges(2)[:3])
    inside = keys.contains(sites, used[end])
    start, end = np.broadcast_to(start, end.shape)[inside], end[inside]
    height = model._space.sampling(x)[0] @ u[:, -1]
    slip = predictor.differences(x, start, end)[-1] + height[end] - height[start]
    return x[start], x[end], (slip / predictor.burgers[-1] + 0.5) % 1 - 0.5


def _differential_displacement(model: Model, u: Array, window: float, ax: Any) -> Any:
    start, end, slip = differential_displacement(model, u, window)
    x = np.unique(np.vstack([start, end]), axis=0)
    # By Vitek's convention an arrow spans its bond where the slip is b / 3.
    return plots.plot_arrows(x, start, end, 3 * slip, column_heights(model.problem._medium, x), ax)

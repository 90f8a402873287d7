"""A model and its displacement as named fields, for files and pictures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array, instance, positive
from ..atomistics import keys
from ..atomistics.lattice import kuhn_edges
from ..atomistics.neighbours import lattice_neighbours
from ..errors import InputError
from ..io import plots
from ..io.files import PathLike, write_pvd, write_xyz
from ..io.grid import Grid, write_grid
from ..meshing.named_points import POINT, named_points, point_marks
from ..schemes.parts import Parts
from ..schemes.region import Region
from .system import System

ATOMISTIC, INTERFACE, CONTINUUM, VACANT = range(4)
"""The values of the fields "site_region" and "region"."""


def grid(
    system: System,
    u: Array,
    cell_data: Mapping[str, Array],
    vectors: Mapping[str, Array] | None = None,
) -> Grid:
    """The mesh in reference coordinates with all fields; `vectors` are shaped like `u`."""
    space, parts, medium, mesh = system.space, system.parts, system.medium, system.space.mesh
    site_region = np.where(system.weights > 0, INTERFACE, CONTINUUM)
    site_region[system.core == 1] = ATOMISTIC
    site_region[parts.vacant_nodes] = VACANT
    corners = site_region[mesh.t]
    region = np.where(corners.min(axis=0) == corners.max(axis=0), corners[0], INTERFACE)
    atoms = np.flatnonzero(site_region <= INTERFACE)
    # The components that move are the last ones: an anti-plane displacement points along z.
    still = len(medium.B) - medium.components
    stress = np.pad(system.stress(u), ((still, 0), (0, 0), (0, 0)))
    site_energy = np.full(space.size, medium.site.energy[0])
    site_energy[atoms] = (np.zeros(space.size) + system.energy.at(u).site_energy())[atoms]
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
            "weight": system.weights,
            "species": species,
        }
        | point_marks(named_points(mesh), space.size)
        | {name: np.pad(v, ((0, 0), (still, 0))) for name, v in (vectors or {}).items()},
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


def save(
    path: PathLike,
    system: System,
    u: Array,
    cell_data: Mapping[str, Array],
    vectors: Mapping[str, Array] | None = None,
) -> None:
    """Write the format that the extension names."""
    kind = suffix(path, (".vtu", ".pvd", ".xdmf", ".xyz", ".extxyz"))
    fields = grid(system, u, cell_data, vectors)
    if kind == ".pvd":
        write_grid(Path(path).with_suffix(".vtu"), fields)
        write_pvd(path, [Path(path).with_suffix(".vtu")], [0])
    elif kind.endswith("xyz"):
        _save_atoms(path, system.parts, u, fields)
    else:
        write_grid(path, fields)


def _save_atoms(path: PathLike, parts: Parts, u: Array, fields: Grid) -> None:
    medium, atoms = parts.medium, fields.atoms
    if len(atoms) == 0:
        raise InputError("this model has no atoms to write; save it as .vtu")
    columns = {
        k: values[atoms] for k, values in fields.point_data.items() if not k.startswith(POINT)
    }
    symbols = np.array(medium.potential.elements or ("X",))[columns.pop("species")]
    y = parts.positions(fields.points[atoms], u[atoms])
    padding = ((0, 0), (0, 3 - y.shape[1]))
    columns["displacement"] = np.pad(columns["displacement"], padding)
    cell = None
    if medium.period is not None:
        cell = np.vstack([np.diag(np.ptp(y, axis=0))[:2], medium.period * medium.B[:, 2]])
    write_xyz(path, symbols, np.pad(y, padding), columns, cell, (False, False, cell is not None))


def plot(
    system: System,
    u: Array,
    cell_data: Mapping[str, Array],
    field: str,
    window: float | None,
    ax: Any,
    vectors: Mapping[str, Array] | None = None,
) -> Any:
    """Draw `field` around the atomistic region, or the whole body if there is none."""
    region, spacing = system.region, system.space.lattice.spacing
    if window is not None:
        window = positive("window", window)
    if field == "differential_displacement":
        start, end, slip = differential_displacement(system.parts, u, window or 4 * spacing)
        x = np.unique(np.vstack([start, end]), axis=0)
        # By Vitek's convention an arrow spans its bond where the slip is b / 3.
        return plots.plot_arrows(x, start, end, 3 * slip, system.medium.heights(x)[:, 0], ax)
    x = region.centres if len(region.centres) else system.space.mesh.p.T
    atoms = max(1, system.scheme.extent) * region.radii.max(initial=0)
    reach = np.ptp(x, axis=0).max() / 2 + 2.5 * atoms
    centre = (x.min(axis=0) + x.max(axis=0)) / 2
    return plots.plot_grid(grid(system, u, cell_data, vectors), field, centre, window or reach, ax)


def differential_displacement(parts: Parts, u: Array, window: float) -> tuple[Array, Array, Array]:
    """The ends (n, 2) of the bonds near a screw's core, and their relative z displacement / b."""
    medium, centres = parts.medium, parts.far_field.centres
    if len(centres) == 0:
        raise InputError("a differential displacement plot needs a ScrewDislocation")
    sites = Region(medium.lattice, centres, np.full(len(centres), window)).sites()
    (x, start, end, _), used = lattice_neighbours(medium, sites, kuhn_edges(2)[:3])
    inside = keys.contains(sites, used[end])
    start, end = np.broadcast_to(start, end.shape)[inside], end[inside]
    height = parts.space.sampling(x)[0] @ u[:, -1] + parts.far_field.displacement(x)[-1]
    slip = (height[end] - height[start]) / (medium.thickness * medium.B[2, 2])
    return x[start], x[end], (slip + 0.5) % 1 - 0.5

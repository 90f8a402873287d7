"""A model and its displacement as named fields, for files and pictures."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import proximity
from ..arrays import Array, instance, positive
from ..atomistics import keys
from ..atomistics.lattice import kuhn_edges
from ..atomistics.neighbours import lattice_neighbours
from ..errors import InputError
from ..io import plots
from ..io.files import PathLike, write_pvd
from ..io.grid import Grid, write_grid
from ..io.paraview import View, write_script
from ..meshing.named_points import POINT, named_points, point_marks
from ..schemes.parts import Parts
from ..schemes.region import Region
from .atoms import save_xyz
from .fields import nodal_fields, total_displacement
from .slip import plot_slip
from .system import System

ATOMISTIC, INTERFACE, CONTINUUM, VACANT = range(4)
"""The values of the fields "site_region" and "region"."""
FORMATS = (".vtu", ".pvd", ".xdmf", ".xyz", ".extxyz", ".npz")
ACTIVE = ("von_mises", "total_displacement", "cauchy_stress")
FIRST_VIEW = 25
"""How far the first view reaches past the defects at most, in nearest-neighbour distances."""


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
    corners = site_region[space.rim.anchor][mesh.t]
    region = np.where(corners.min(axis=0) == corners.max(axis=0), corners[0], INTERFACE)
    region[space.touching(parts.vacant_nodes)] = VACANT
    atoms = np.flatnonzero(site_region <= INTERFACE)
    # The components that move are the last ones: an anti-plane displacement points along z.
    still = len(medium.B) - medium.components
    stress = np.pad(system.stress(u)[..., _lenders(parts)], ((still, 0), (0, 0), (0, 0)))
    site_energy = np.full(space.size, medium.site.energy[0])
    site_energy[atoms] = (np.zeros(space.size) + system.energy.at(u).site_energy())[atoms]
    species = np.full(space.size, medium.host)
    species[space.nodes_at(parts.flaws.foreign)] = parts.flaws.foreign_species
    species[space.extra_nodes] = parts.flaws.extra_species
    return Grid(
        space.x,
        space.dofs.element_dofs.T,
        atoms,
        {
            "displacement": np.pad(u, ((0, 0), (still, 0))),
            "site_energy": site_energy,
            "site_region": site_region,
            "weight": system.weights,
            "species": species,
        }
        | nodal_fields(parts, atoms, u)
        | point_marks(named_points(mesh), space.size)
        | {name: np.pad(v, ((0, 0), (still, 0))) for name, v in (vectors or {}).items()},
        {"region": region, "stress": stress.transpose(2, 0, 1)} | dict(cell_data),
        {name: mesh.facets.T[facets] for name, facets in (mesh.boundaries or {}).items()},
        mesh.subdomains or {},
        ACTIVE,
    )


def _lenders(parts: Parts) -> Array:
    """The element whose stress each one shows: its own, or in the rim the nearest inner one's."""
    space, lenders = parts.space, np.arange(len(parts.solid))
    if space.rim.elements.any():
        inner, rim = np.flatnonzero(parts.solid), space.centroids[space.rim.elements]
        lenders[space.rim.elements] = inner[proximity.closest(space.centroids[inner], rim)[1][:, 0]]
    return lenders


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
    """Write the format for a viewer that the extension names."""
    kind = suffix(path, FORMATS)
    fields = grid(system, u, cell_data, vectors)
    if kind == ".pvd":
        write_grid(Path(path).with_suffix(".vtu"), fields)
        write_pvd(path, [Path(path).with_suffix(".vtu")], [0])
        write_script(path, first_view(system, u))
    elif kind.endswith("xyz"):
        columns = {k: values for k, values in fields.point_data.items() if not k.startswith(POINT)}
        save_xyz(path, system, fields.atoms, u, columns)
    else:
        write_grid(path, fields)


def first_view(system: System, u: Array) -> View:
    """The deformed defects with their atoms and the first elements, or a body without atoms."""
    space, region, medium = system.space, system.region, system.medium
    nodes, margin = np.arange(space.size), 0.0
    if len(region.centres):
        nodes = proximity.closest(space.x, region.centres)[1][:, 0]
        atoms = (system.scheme.extent or 2) * region.radii.max()
        margin = min(1.5 * atoms + medium.reach, FIRST_VIEW * medium.solid.spacing)
    x = space.x[nodes]
    moved = total_displacement(system.parts, x, u[nodes])
    y = np.pad(x, ((0, 0), (0, 3 - space.dim))) + np.pad(moved, ((0, 0), (0, 3 - len(medium.B))))
    centre = (y.min(axis=0) + y.max(axis=0)) / 2
    if space.dim == 3:  # the cut must meet a defect
        centre[2] = y[np.abs(y[:, 2] - centre[2]).argmin(), 2]
    reach = 0.55 * np.ptp(y, axis=0).max() + margin
    shortest = np.linalg.norm(medium.bonds, axis=0).min()
    size = shortest * min(1, np.sqrt(medium.lattice.spacing / medium.solid.spacing))
    return View(centre.tolist(), float(reach), float(0.42 * size), space.dim == 3)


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
    if field == "slip":
        return plot_slip(system.parts, u, window, ax)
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
    if len(centres) == 0 or parts.far_field.cuts:
        raise InputError(
            "a differential displacement plot needs a ScrewDislocation, or a Dislocation along "
            'its Burgers vector; with an edge part, plot the "slip"'
        )
    sites = Region(medium.lattice, centres, np.full(len(centres), window)).sites()
    (x, start, end, _), used = lattice_neighbours(medium, sites, kuhn_edges(2)[:3])
    inside = keys.contains(sites, used[end])
    start, end = np.broadcast_to(start, end.shape)[inside], end[inside]
    height = parts.space.sampling(x)[0] @ u[:, -1] + parts.far_field.displacement(x)[-1]
    slip = (height[end] - height[start]) / (medium.thickness * medium.B[2, 2])
    return x[start], x[end], (slip + 0.5) % 1 - 0.5

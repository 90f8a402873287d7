"""Collect a model's mesh and displacement as named fields, for files and pictures.

This module decides what is shown and from where, and `acfem.io` does the writing and drawing.
`Solution`, `Estimate` and `Run` save and plot through it. docs/output.md lists the fields.
"""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from acfem import proximity
from acfem.arrays import Array, instance, positive
from acfem.atomistics import keys
from acfem.atomistics.lattice import kuhn_edges
from acfem.atomistics.neighbours import lattice_neighbours
from acfem.errors import InputError
from acfem.io import plots
from acfem.io.exports.grid import Grid, write_grid
from acfem.io.exports.paraview import View, write_script
from acfem.io.files import PathLike, write_pvd
from acfem.meshing.user_meshes.named_points import POINT, named_points, point_marks
from acfem.model.system import CoupledSystem
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.region import Region
from .atom_list import save_xyz
from .basis_atoms import with_basis_atoms
from .nodal_fields import nodal_fields, total_displacement
from .pictures import PlotOptions, label_plane, plot_field
from .reactions import contact_pressure
from .slip_profile import plot_slip

ATOMISTIC, INTERFACE, CONTINUUM, VACANT = range(4)
"""The values of the fields "site_region" and "region"."""
FORMATS = (".vtu", ".pvd", ".xdmf", ".xyz", ".extxyz", ".npz")
"""The extensions that `Solution.save` accepts."""
ACTIVE_FIELDS = ("von_mises", "total_displacement", "cauchy_stress")
"""The scalar, the vector and the tensor that a viewer selects when it opens a file."""
FIRST_VIEW_MARGIN = 25
"""How far ParaView's first view reaches past the defects at most, in nearest-neighbour distances.
In a wider view single atoms would be too small to see."""


def grid(
    system: CoupledSystem,
    u: Array,
    cell_data: Mapping[str, Array],
    vectors: Mapping[str, Array] | None = None,
) -> Grid:
    """The mesh in reference coordinates, with all exported fields of the displacement `u`.

    The caller may add `cell_data`, each (elements,), and nodal `vectors`, each (nodes, m).
    """
    space, discrete, host, mesh = system.space, system.discrete, system.host, system.space.mesh
    site_region = np.where(system.weights > 0, INTERFACE, CONTINUUM)
    site_region[system.core == 1] = ATOMISTIC
    site_region[discrete.vacant_nodes] = VACANT
    corners = site_region[space.strip.anchor][mesh.t]
    region = np.where(corners.min(axis=0) == corners.max(axis=0), corners[0], INTERFACE)
    region[space.touching(discrete.vacant_nodes)] = VACANT
    atoms = np.flatnonzero(site_region <= INTERFACE)
    # The components that move are the last ones: an anti-plane displacement points along z.
    padding = len(host.B) - host.components
    stress = system.stress(u)[..., _stress_sources(discrete)]
    stress = np.pad(stress, ((padding, 0), (0, 0), (0, 0)))
    site_energy = np.full(space.size, host.energy)
    site_energy[atoms] = (np.zeros(space.size) + system.energy.at(u).site_energy())[atoms]
    species = np.full(space.size, host.host_species)
    foreign = discrete.defects.foreign
    species[space.nodes_at(foreign)] = discrete.defects.species(foreign, host.host_species)
    species[space.extra_nodes] = discrete.defects.extra_species
    fields = Grid(
        space.x,
        space.dofs.element_dofs.T,
        atoms,
        {
            "displacement": np.pad(u, ((0, 0), (padding, 0))),
            "site_energy": site_energy,
            "site_region": site_region,
            "weight": system.weights,
            "species": species,
        }
        | nodal_fields(discrete, atoms, u)
        | ({"contact_pressure": contact_pressure(system, u)} if discrete.contacts else {})
        | point_marks(named_points(mesh), space.size)
        | {name: np.pad(v, ((0, 0), (padding, 0))) for name, v in (vectors or {}).items()},
        {"region": region, "stress": stress.transpose(2, 0, 1)} | dict(cell_data),
        {name: mesh.facets.T[facets] for name, facets in (mesh.boundaries or {}).items()},
        mesh.subdomains or {},
        ACTIVE_FIELDS,
    )
    return with_basis_atoms(fields, discrete, u) if host.basis_species else fields


def _stress_sources(discrete: DiscreteSetup) -> Array:
    """For each element, the index of the one whose stress it shows.

    That is the element itself, except in the surface strip, whose triangles are too thin to have a
    stress and show that of the nearest solid element.
    """
    space, sources = discrete.space, np.arange(len(discrete.solid))
    if space.strip.elements.any():
        inner, strip = np.flatnonzero(discrete.solid), space.centroids[space.strip.elements]
        closest = proximity.closest(space.centroids[inner], strip)[1][:, 0]
        sources[space.strip.elements] = inner[closest]
    return sources


def suffix(path: PathLike, known: tuple[str, ...]) -> str:
    """The extension of `path` in lower case. Raises `InputError` unless it is among the `known`."""
    instance("path", path, (str, Path), "the name of a file")
    if Path(path).suffix.lower() not in known:
        raise InputError(f"cannot write {path}: its extension must be one of {', '.join(known)}")
    return Path(path).suffix.lower()


def save(
    path: PathLike,
    system: CoupledSystem,
    u: Array,
    cell_data: Mapping[str, Array],
    vectors: Mapping[str, Array] | None = None,
) -> None:
    """Write the fields of `grid` for a viewer, in the format that the extension of `path` names."""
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


def first_view(system: CoupledSystem, u: Array) -> View:
    """Where ParaView's script points the camera, and how large it draws the atoms.

    The view holds the deformed defects with their atoms and the first elements, or the whole of a
    body without atoms. Its factors are a matter of looks: 0.55 of the extent leaves a tenth as a
    border, and spheres with a radius of 0.42 bonds do not quite touch.
    """
    space, region, host = system.space, system.region, system.host
    nodes, margin = np.arange(space.size), 0.0
    if len(region.centres):
        nodes = proximity.closest(space.x, region.centres)[1][:, 0]
        atoms = (system.scheme.extent or 2) * region.radii.max()
        margin = min(1.5 * atoms + host.reach, FIRST_VIEW_MARGIN * host.atomic_lattice.spacing)
    x = space.x[nodes]
    moved = total_displacement(system.discrete, x, u[nodes])
    y = np.pad(x, ((0, 0), (0, 3 - space.dim))) + np.pad(moved, ((0, 0), (0, 3 - len(host.B))))
    centre = (y.min(axis=0) + y.max(axis=0)) / 2
    if space.dim == 3:  # the cut must meet a defect
        centre[2] = y[np.abs(y[:, 2] - centre[2]).argmin(), 2]
    reach = 0.55 * np.ptp(y, axis=0).max() + margin
    shortest = (
        np.linalg.norm(host.bonds, axis=0).min() * host.bond_length / host.atomic_lattice.spacing
    )
    size = shortest * min(1, np.sqrt(host.lattice.spacing / host.atomic_lattice.spacing))
    return View(centre.tolist(), float(reach), float(0.42 * size), space.dim == 3)


def plot(
    system: CoupledSystem,
    u: Array,
    cell_data: Mapping[str, Array],
    field: str,
    window: float | None,
    ax: Any,
    vectors: Mapping[str, Array] | None = None,
    options: PlotOptions | None = None,
) -> Any:
    """Draw a `field` of `grid`, or one of the two pictures of a dislocation's core."""
    if window is not None:
        window = positive("window", window)
    instance("field", field, str, 'a name, such as "von_mises"')
    options = options or PlotOptions()
    if field not in ("slip", "differential_displacement"):
        return plot_field(system, grid(system, u, cell_data, vectors), field, window, options, ax)
    if not options.are_defaults:
        raise InputError(f"a plot of the {field!r} takes no component, scale, centre or limits")
    if field == "slip":
        return plot_slip(system.discrete, u, window, ax)
    window = window or 4 * system.space.lattice.spacing
    start, end, slip = differential_displacement(system.discrete, u, window)
    x = np.unique(np.vstack([start, end]), axis=0)
    # By Vitek's convention an arrow spans its bond where the slip is b / 3.
    ax = plots.plot_arrows(x, start, end, 3 * slip, system.host.heights(x)[:, 0], ax)
    return label_plane(ax, system.host)


def differential_displacement(
    discrete: DiscreteSetup, u: Array, window: float
) -> tuple[Array, Array, Array]:
    """The data of Vitek's map, for the canonical edges within `window` of a screw's core.

    Returns their starts and ends, each (n, 2), and the difference (n,) of the z displacement
    between the two, in Burgers vectors and reduced to the range from -1/2 to 1/2.
    """
    host, centres = discrete.host, discrete.far_field.centres
    if len(centres) == 0 or discrete.far_field.cuts:
        raise InputError(
            "a differential displacement plot needs a ScrewDislocation, or a Dislocation along "
            'its Burgers vector; with an edge part, plot the "slip"'
        )
    sites = Region.of(host.lattice, centres, window).sites()
    (x, start, end, _), used = lattice_neighbours(host, sites, kuhn_edges(2)[:3])
    inside = keys.contains(sites, used[end])
    start, end = np.broadcast_to(start, end.shape)[inside], end[inside]
    height = discrete.space.sampling(x)[0] @ u[:, -1] + discrete.far_field.displacement(x)[-1]
    slip = (height[end] - height[start]) / (host.thickness * host.B[2, 2])
    return x[start], x[end], (slip + 0.5) % 1 - 0.5

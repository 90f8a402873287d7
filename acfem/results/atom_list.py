"""A solution as a list of atoms in a simulation cell, for ASE, OVITO and LAMMPS.

These programs are three-dimensional, so a 2D crystal is put in the plane `z = 0`. The cell is
periodic only along the line of a plane-strain crystal.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from acfem.arrays import Array, number
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import nearest, points, sites_around
from acfem.errors import InputError
from acfem.io.exports.xyz import write_xyz
from acfem.io.files import PathLike
from acfem.model.system import CoupledSystem
from acfem.schemes.engine_terms.basis_cluster import cluster_of
from .basis_atoms import weighted_atoms


def save_xyz(
    path: PathLike, system: CoupledSystem, nodes: Array, u: Array, columns: Mapping[str, Array]
) -> None:
    """Write the atoms at the `nodes`, with their rows of the nodal fields `columns`."""
    if len(nodes) == 0:
        raise InputError("this model has no atoms to write; save it as .vtu, or use to_ase()")
    host, rows = system.host, {name: _in_3d(v[nodes]) for name, v in columns.items()}
    symbols = np.array(host.potential.elements or ("X",))[rows.pop("species")]
    if host.basis_species:
        cluster, chosen = weighted_atoms(system.discrete)
        y = cluster.positions(u)[chosen]
    else:
        y = _in_3d(system.discrete.positions(system.space.x[nodes], u[nodes]))
    cell, periodic, origin = _cell(host, y)
    write_xyz(path, symbols, y, rows, cell, periodic, origin)


def to_ase(system: CoupledSystem, u: Array, radius: float | None) -> Any:
    """The `ase.Atoms` of `Solution.to_ase`. Atoms under elements get the interpolated `u`."""
    try:
        import ase
    except ImportError:
        raise ImportError("to_ase needs the package ase; run pip install ase") from None

    space, host, defects = system.space, system.host, system.discrete.defects
    reach = np.inf if radius is None else number("radius", radius, 0)
    sites = _sites(system, reach)
    x = points(host.lattice, keys.decode(sites, space.dim))
    present = space.domain.outline.holds(x) & ~keys.contains(defects.vacant, sites)
    extra = np.linalg.norm(defects.extra, axis=1) <= reach + 1e-9 * host.lattice.spacing
    x = x[present]
    moved = system.discrete.in_mesh(u, x, space.domain.outline.inside(x))[0]
    x = np.vstack([x, defects.extra[extra]])
    moved = np.vstack([moved, u[space.extra_nodes[extra]]])
    if len(x) == 0:
        raise InputError(f"no atom lies within {reach:g} of the origin; give a larger radius")
    on_sites = defects.species(sites[present], host.host_species)
    species = np.r_[on_sites, defects.extra_species[extra]]
    y, reference = system.discrete.positions(x, moved), np.c_[x, defects.heights(host, x)]
    if host.basis_species:
        cluster = cluster_of(system.discrete, sites[present], 1)
        chosen = np.r_[keys.contains(sites[present], cluster.sites), extra][cluster.owners]
        y, reference, species = (
            a[chosen] for a in (cluster.positions(u), cluster.reference, cluster.species)
        )
    names = host.potential.elements or ("X",)
    numbers = np.array([ase.data.atomic_numbers.get(name, 0) for name in names])[species]
    y = _in_3d(y)
    cell, periodic, origin = _cell(host, y)
    atoms = ase.Atoms(
        numbers=numbers,
        positions=y,
        tags=species,
        cell=cell,
        pbc=periodic,
        celldisp=origin,
        info={"Origin": origin},  # where OVITO looks for it in an extended XYZ file
    )
    atoms.new_array("reference", _in_3d(reference))
    return atoms


def _sites(system: CoupledSystem, radius: float) -> Array:
    """The keys of the sites within `radius` of the origin; some may be vacant or outside a body.

    An infinite radius means all sites of a body, or the model's atoms in an infinite crystal.
    """
    space, lattice = system.space, system.host.lattice
    if space.domain.radius is None and radius > np.linalg.norm(space.x, axis=1).max():
        return space.domain.sites(1)
    if np.isinf(radius):
        return space.sites[system.weights[space.site_nodes] > 0]
    x = sites_around(lattice, np.zeros(space.dim), radius)
    return keys.union(keys.encode(nearest(lattice, x)[0]))


def _cell(host: HostCrystal, y: Array) -> tuple[Array, tuple[bool, bool, bool], Array]:
    """A cell about the atoms `y` (n, 3): its edges as rows, which are periodic, and its corner.

    Where the crystal does not repeat, one interaction range of vacuum lies on each side.
    """
    axes, periodic = np.eye(3), (False, False, host.period is not None)
    if host.period is not None:
        axes[2] = host.period * host.B[:, 2]
    along, vacuum = y @ np.linalg.inv(axes), np.linalg.norm(host.bonds, axis=0).max()
    low = np.where(periodic, 0.0, along.min(axis=0) - vacuum)
    high = np.where(periodic, 1.0, along.max(axis=0) + vacuum)
    return (high - low)[:, None] * axes, periodic, low @ axes


def _in_3d(values: Array) -> Array:
    """Pad vectors or tensors with zeros to (n, 3) or (n, 3, 3). Scalars (n,) stay as they are."""
    return np.pad(values, [(0, 0), *((0, 3 - size) for size in values.shape[1:])])

"""A crystal as a problem sees it: whole, or in plane strain as a lattice of atomic columns.

`plane_strain` turns a 3D material into the user's axes, and projects it along the shortest lattice
vector in the direction z. `OrientedMaterial.host` then gives the host under a deformation.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, finite
from acfem.atomistics.basis import nearest_images
from acfem.atomistics.lattice import (
    Lattice,
    completed_basis,
    computed_lattice,
    coordinates,
    kuhn_edges,
    points,
)
from acfem.errors import InputError, shown
from .diagnosis import require_stable
from .engine_host import host_of
from .engine_material import EngineMaterial
from .host import HostCrystal
from .material import Material
from .prescribed_stress import deformation_at

DIRECTION_TOLERANCE = 2e-4
"""The angle, in radians, by which a typed direction may miss. Four decimals turn a unit vector by
up to `sqrt(3) * 5e-5`, and the angle between two such vectors changes by up to twice that."""
CELL_SCALES = (1.0, 2.0, 0.5)
"""The factors on x, y and z in the distance by which a plane-strain cell chooses its atoms. It is
then thinnest along y, so that a crack or a glide plane along x passes through the widest gap."""


@dataclass(frozen=True, eq=False)
class OrientedMaterial:
    """A `material`, with the `lattice` on which its displacements are fields.

    That is the material's own lattice, or in plane strain the lattice of its columns, whose atoms
    are one `period` apart along z.
    """

    material: Material
    lattice: Lattice
    period: float | None = None
    frame: Array | None = None
    """In plane strain, the rows x, y and z in the axes of the crystal that was cut."""

    def host(self, B: Array, components: int | None = None) -> HostCrystal:
        """The host under `B`; `InstabilityError` if it is not stable.

        The displacement moves the last `components` coordinates of an atom, by default all.
        """
        whole, m = host_of(self.material, B), components or len(B)
        host = replace(whole, lattice=self.lattice, components=m, period=self.period)
        require_stable(self.material, host, B)
        return host


def plane_strain(material: Material, x: ArrayLike, y: ArrayLike) -> OrientedMaterial:
    """The 3D `material` in the axes `x`, `y` and `x × y`, as columns along the last."""
    e_x, e_y = (unit_direction(k, cartesian(material.lattice, k, v)) for k, v in zip("xy", (x, y)))
    if abs(e_x @ e_y) > DIRECTION_TOLERANCE:
        angle = np.degrees(np.arccos(np.clip(e_x @ e_y, -1, 1)))
        raise InputError(
            f"x and y must be perpendicular, but they make an angle of {angle:.5g} degrees; "
            "choose a y whose dot product with x is zero"
        )
    line = _shortest_along(material.lattice, np.cross(e_x, e_y))
    basis = points(material.lattice, completed_basis(line).T).T
    period = float(np.linalg.norm(basis[:, 0]))
    e_z = basis[:, 0] / period
    e_y = unit_direction("y", np.cross(e_z, e_x))
    frame = np.array([np.cross(e_y, e_z), e_y, e_z])
    rounding = material.lattice.rounding
    atomic_lattice = computed_lattice(frame @ material.lattice.A, rounding, material.lattice.basis)
    atomic_lattice.offsets = nearest_images(
        atomic_lattice.cell, atomic_lattice.offsets, CELL_SCALES
    )
    columns = computed_lattice(_anticlockwise_cell(Lattice(frame[:2] @ basis[:, 1:])), rounding)
    return OrientedMaterial(replace(material, lattice=atomic_lattice), columns, period, frame)


def relaxed(oriented: OrientedMaterial) -> OrientedMaterial:
    """The material on its lattice without stress, in the same axes.

    A potential without a cut-off keeps its neighbours. A dilation keeps the lattice's symmetry to
    the last digit, so it is preferred wherever it differs only by round-off.
    """
    old = oriented.material
    dilation, B = old.ground_state(), deformation_at(old, np.zeros(old.lattice.A.shape))
    B = dilation if np.abs(B - dilation).max() < 1e-6 else B
    cutoff = None if old.potential.cutoff else old.cutoff * np.linalg.norm(B, 2)
    A, basis = B @ old.lattice.A, old.lattice.basis
    if isinstance(old, EngineMaterial) and old.basis_species:
        shifts = old.unit.under(B).offsets - old.lattice.offsets @ B.T
        change = np.linalg.solve(A, (shifts - shifts[0]).T).T
        basis = basis + change * (np.abs(change) > 1e-9)
    lattice = computed_lattice(A, old.lattice.rounding, basis)
    material = old.of(lattice, old.potential, old.host_species, cutoff, old.basis_species)
    if oriented.frame is None:
        return OrientedMaterial(material, lattice)
    columns = plane_strain(material, B[0], np.cross(B[2], B[0]))
    return replace(columns, frame=columns.frame @ oriented.frame)


def cartesian(lattice: Lattice, name: str, value: ArrayLike) -> Array:
    """The user's direction `value`, or the unit vector along its four Miller-Bravais indices."""
    vector = finite(name, value)
    if vector.shape != (4,) or not vector.any():
        return vector
    return unit_direction(name, vector @ hexagonal_axes(lattice, name, vector))


def hexagonal_axes(lattice: Lattice, name: str, indices: Array, slack: float = 0.0) -> Array:
    """The axes a1, a2, a3 and c as rows (4, 3), after a check of the Miller-Bravais `indices`.

    The sum of the first three may miss zero by `slack`.
    """
    a, b, c = lattice.A.T
    b = b - a if a @ b > 0 else b  # to 120 degrees
    if np.abs([b @ b - a @ a, 2 * a @ b + a @ a, a @ c, b @ c]).max() > 1e-3 * a @ a:
        raise InputError(
            f"{name} has four indices, which need a hexagonal cell whose third vector is c, as "
            "that of Lattice.hcp; give three Cartesian numbers"
        )
    if abs(indices[:3].sum()) > slack + 1e-6 * np.abs(indices).max():
        raise InputError(f"the first three of the four indices of {name} must add up to zero")
    return np.array([a, b, -a - b, c])


def unit_direction(name: str, value: ArrayLike) -> Array:
    """The unit vector (3,) along the user's `value`, after checking it."""
    vector = finite(name, value)
    if vector.shape != (3,) or not vector.any():
        raise InputError(f"{name} must be a direction of three numbers, such as (1, -1, 0)")
    vector /= np.abs(vector).max()
    return vector / np.linalg.norm(vector)


def _shortest_along(lattice: Lattice, direction: Array) -> Array:
    """The coordinates of the shortest lattice vector along the unit vector `direction`."""
    slope = coordinates(lattice, direction)
    longest = limits.PERIOD * lattice.spacing
    lengths = np.arange(1, longest * np.abs(slope).max() + 1) / np.abs(slope).max()
    candidates = np.rint(np.outer(lengths[lengths <= longest * (1 + 1e-9)], slope))
    vectors = points(lattice, candidates)
    miss = np.linalg.norm(np.cross(vectors, direction), axis=1) / np.linalg.norm(vectors, axis=1)
    if not (miss <= DIRECTION_TOLERANCE).any():
        raise InputError(
            f"the period along z = x × y = {shown(direction, 5)} is past the "
            f"limit of {limits.PERIOD} nearest-neighbour distances, or that is no lattice "
            "direction; choose x and y so that their cross product has small whole indices"
        )
    return candidates[np.argmax(miss <= DIRECTION_TOLERANCE)]


def _anticlockwise_cell(lattice: Lattice) -> Array:
    """The cell of the two canonical edges that follow the x axis anticlockwise."""
    edges = points(lattice, kuhn_edges(2))
    angle = (np.arctan2(edges[:, 1], edges[:, 0]) + 1e-9) % (2 * np.pi)
    cell = edges[np.argsort(angle)[:2]].T
    return np.where(np.abs(cell) < 1e-13 * lattice.spacing, 0.0, cell)

"""Turn a user's `normal` into a family of lattice planes, and a `shift` into a vector in them.

Three numbers are in the Cartesian axes of the crystal before any `plane_strain`, and four are
Miller-Bravais indices. Two are in the axes of a plane mesh. Results are whole numbers or fractions
of the lattice vectors `A`, so they hold for the relaxed lattice too.
"""

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, finite
from acfem.atomistics.crystals.orientation import (
    DIRECTION_TOLERANCE,
    OrientedMaterial,
    hexagonal_axes,
)
from acfem.atomistics.lattice import Lattice, coordinates
from acfem.errors import InputError, shown, warn

SHIFT_TOLERANCE = 1e-3
"""The length, in lattice constants, by which a typed shift may miss its plane. It admits sixths
that are typed with three decimals."""
LONGEST_SHIFT = 1e6
"""The longest shift, in lattice constants. Its fraction of a cell then still has ten digits."""
LARGEST_DENOMINATOR = 1000
"""A shift is a fraction of a lattice vector if it has at most this denominator. That covers a path
of 300 equal steps to a partial, and few other shifts are such a fraction to ten digits."""


def plane_indices(oriented: OrientedMaterial, normal: ArrayLike) -> Array:
    """The coprime Miller indices (p,), for the lattice vectors `A`, of the planes with `normal`."""
    lattice, given = oriented.material.lattice, _checked(oriented, "normal", normal)
    if not given.any():
        raise InputError("normal is zero; give the indices of a plane, such as (1, 1, 1)")
    scaled = given / np.abs(given).max()
    if len(given) == 4:
        axes = hexagonal_axes(lattice, "normal", scaled)
        direction = np.linalg.solve(axes[[0, 1, 3]], scaled[[0, 1, 3]])
    else:
        direction = _in_material_axes(oriented, scaled)
    direction = direction / np.linalg.norm(direction)
    is_plane_strain = oriented.frame is not None
    if is_plane_strain and len(given) == 3 and given[2] == 0 and abs(direction[2]) > 1e-3:
        warn(
            f"normal = {shown(given)} is taken in the crystal's own axes, in which that plane does "
            "not contain z; for a normal in the mesh's axes, give its two components alone"
        )
    return np.rint(_reciprocal_along(lattice, direction, given) @ lattice.A).astype(np.int64)


def shift_fractions(oriented: OrientedMaterial, indices: Array, shift: ArrayLike) -> Array:
    """The user's `shift` along the planes with the `indices`, as fractions (p,) of `A`."""
    material, given = oriented.material, _checked(oriented, "shift", shift)
    lattice, edge = material.lattice, material.edge
    at_rest = edge * material.ground_state()[0, 0]
    if np.abs(given).max() > LONGEST_SHIFT:
        raise InputError("shift is absurdly long; give it in lattice constants")
    if len(given) == 4:
        vector = given @ hexagonal_axes(lattice, "shift", given, SHIFT_TOLERANCE)
    else:
        vector = edge * _in_material_axes(oriented, given)
    if len(given) < 4 and _seems_a_length(lattice, vector, edge, at_rest):
        warn(
            f"shift = {shown(given)} is taken as a length, since it then is a simple fraction of a "
            "lattice vector. Any other shift counts in lattice constants, so to be safe give "
            f"{shown(given / at_rest, 4)}"
        )
        vector = vector / at_rest
    normal = np.linalg.solve(lattice.A.T, indices)
    normal /= np.linalg.norm(normal)
    if abs(across := vector @ normal) > SHIFT_TOLERANCE * edge:
        raise InputError(
            f"shift = {shown(given)} must lie in the plane, but it has {across / edge:.3g} "
            "lattice constants along the normal; give one that is perpendicular to the normal"
        )
    return np.linalg.solve(lattice.A, vector - across * normal)


def _checked(oriented: OrientedMaterial, name: str, value: ArrayLike) -> Array:
    """The user's `value` as a vector of a length that this crystal takes."""
    vector = finite(name, value)
    if oriented.material.lattice.dim == 2:
        sizes, wanted = [2], "two numbers in a 2D crystal"
    elif oriented.frame is None:
        sizes, wanted = [3, 4], "three numbers, or four Miller-Bravais indices"
    else:
        sizes, wanted = [2, 3, 4], "three or four indices of the crystal, or (x, y) of the mesh"
    if vector.ndim != 1 or len(vector) not in sizes:
        raise InputError(f"{name} must be {wanted}, not an array of shape {vector.shape}")
    return vector


def _in_material_axes(oriented: OrientedMaterial, vector: Array) -> Array:
    """The Cartesian `vector` in the axes of the material, which in plane strain are the mesh's."""
    if oriented.frame is None:
        return vector
    return oriented.frame @ vector if len(vector) == 3 else np.r_[vector, 0.0]


def _reciprocal_along(lattice: Lattice, direction: Array, given: Array) -> Array:
    """The shortest reciprocal lattice vector along the unit vector `direction`.

    Its length is one over the distance of the planes, so times the cell's volume it is the area
    of their own cell.
    """
    longest = limits.PLANE_CELL * lattice.spacing ** (lattice.dim - 1) / lattice.volume
    slope = direction @ lattice.cell
    lengths = np.arange(1, 1.01 * longest * np.abs(slope).max()) / np.abs(slope).max()
    vectors = np.rint(np.outer(lengths, slope)) @ lattice.reciprocal
    lengths = np.linalg.norm(vectors, axis=1)
    miss = np.linalg.norm(vectors / lengths[:, None] - direction, axis=1)
    miss[lengths > longest * (1 + 1e-9)] = np.inf
    if not miss.min(initial=np.inf) <= DIRECTION_TOLERANCE:
        unit = "squared spacings" if lattice.dim == 3 else "spacings"
        raise InputError(
            f"normal = {shown(given)} belongs to no lattice plane, or that plane's cell is past "
            f"the limit of {limits.PLANE_CELL} {unit}; give smaller whole indices. They are "
            "Cartesian, so for a plane of a hexagonal crystal give four"
        )
    return vectors[np.argmax(miss <= DIRECTION_TOLERANCE)]


def _seems_a_length(lattice: Lattice, vector: Array, edge: float, at_rest: float) -> bool:
    """Whether a shift that reads as the `vector` was given as a length, not in lattice constants.

    The lattice constant is `edge` in the `lattice`, and `at_rest` in the ground state. It was a
    length if only that reading is a fraction of a lattice vector: exactly, or for a shift longer
    than the lattice constant, a half or a third to three digits.
    """

    def is_fraction(v: Array, most: int, tolerance: float) -> bool:
        z = np.outer(np.arange(1, most + 1), coordinates(lattice, v))
        return bool((np.abs(z - np.rint(z)).max(axis=1) <= tolerance * np.abs(z).max(axis=1)).any())

    other = vector / at_rest
    if is_fraction(vector, LARGEST_DENOMINATOR, 1e-10) or at_rest < 2:
        return False
    is_long = 1 < np.linalg.norm(vector) / edge < 2 * at_rest
    is_typed = bool(is_long) and is_fraction(other, 3, SHIFT_TOLERANCE)
    return is_typed or is_fraction(other, LARGEST_DENOMINATOR, 1e-10)

"""Turn the three numbers that a user gives for a dislocation into a Burgers vector.

They are taken as a direction. If their length suggests that something else was meant, such as a
partial or a vector in the slab's axes, the user gets an error or a warning.
"""

import numpy as np

from acfem import limits
from acfem.arrays import Array
from acfem.atomistics.crystals.material import Material
from acfem.atomistics.crystals.orientation import DIRECTION_TOLERANCE, cartesian, unit_direction
from acfem.atomistics.lattice import points, within
from acfem.errors import InputError, shown, warn

BURGERS_LENGTH_TOLERANCE = 0.03
"""The relative difference of two lengths that is put down to rounding, or to another lattice
constant. It is below half the 8% between the finest partials, `b / 11` and `b / 12`. It decides
only errors and warnings."""
FINEST_PARTIAL = 12
"""A length `b / n` with `n` up to this is recognised as a partial. Those of cubic metals have `n`
of 2, 3, 4 or 6; with much larger `n`, every short vector would match one."""


def burgers_vector(material: Material, frame: Array, given: Array) -> Array:
    """The shortest lattice vector along `given`, in the axes of the slab `material`.

    `given` is in the crystal's own axes, and `frame` turns those into the slab's.
    """
    lattice = material.lattice
    if given.shape == (4,) and given.any():
        given = cartesian(lattice, "burgers", given) @ frame
    vectors = points(lattice, within(lattice, limits.BURGERS * lattice.spacing))
    vectors = vectors[np.argsort(np.linalg.norm(vectors, axis=1))[1:]]
    directions = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    miss = np.linalg.norm(directions - frame @ unit_direction("burgers", given), axis=1)
    if miss.min() > DIRECTION_TOLERANCE:
        raise InputError(
            f"burgers = {given.tolist()} is no lattice direction, or its lattice vector is "
            f"longer than {limits.BURGERS} nearest-neighbour distances. Give it in the crystal's "
            "own axes, not the slab's, and give a whole dislocation, not a partial; the nearest "
            f"is {_indices(vectors[miss.round(9).argmin()] @ frame)}"
        )
    b = vectors[np.argmax(miss <= DIRECTION_TOLERANCE)]
    taken = (
        f"burgers = {given.tolist()} is taken as a direction in the crystal's own axes, along "
        f"which the shortest lattice vector is {shown(b @ frame, 4)}"
    )
    if not _fits_its_length(given, b, vectors, material.edge, frame):
        warn(f"{taken}; its own length is ignored. Give whole indices, {_indices(b @ frame)}")
    # Frank's rule: b splits into v and b - v if that lowers the sum of the squares.
    elif (np.sum(vectors * (b - vectors), axis=1) > 1e-3 * b @ b).any():
        warn(
            f"{taken}. That is no partial, but a whole dislocation which would fall apart into "
            f"shorter ones such as {_indices(vectors[0] @ frame)}; give one of those"
        )
    return np.where(np.abs(b) < 1e-9 * lattice.spacing, 0.0, b)


def _fits_its_length(given: Array, b: Array, vectors: Array, edge: float, frame: Array) -> bool:
    """Whether `given` is whole indices, a unit vector, or `b` itself, also in cube edges.

    Raise `InputError` if its length shows that it stands for another vector than `b`.
    """
    if np.allclose(given, np.rint(given), rtol=1e-9, atol=1e-9 * np.abs(given).max()):
        return True
    length, units = np.hypot.reduce(given), np.array([1.0, edge])
    times = np.linalg.norm(b) / (length * units)
    # Entry n - 1 says whether `given` is as long as b / n, in either unit.
    misfit = np.abs(times[:, None] / np.arange(1, FINEST_PARTIAL + 1) - 1).min(axis=0)
    is_fraction = misfit < BURGERS_LENGTH_TOLERANCE
    if abs(length - 1) < DIRECTION_TOLERANCE or is_fraction[0]:
        return True
    gap = np.linalg.norm(vectors - given, axis=1)
    if gap.min() < BURGERS_LENGTH_TOLERANCE * length:
        raise InputError(
            f"burgers = {given.tolist()} is a lattice vector in the slab's axes, but it must be a "
            f"direction in the crystal's own; give {_indices(vectors[gap.argmin()] @ frame)}"
        )
    if is_fraction.any():
        raise InputError(
            f"burgers = {given.tolist()} is only a part of a lattice vector, and a partial "
            "dislocation alone is not supported; give the direction of the whole one, such as "
            f"{_indices(vectors[0] @ frame)}, and acfem finds its partials"
        )
    return False


def _indices(vector: Array) -> list[float]:
    """The direction of `vector`, scaled so that its smallest component other than 0 is 1."""
    size = np.abs(vector)
    return shown(vector / size[size > 1e-6 * size.max()].min(), 4)

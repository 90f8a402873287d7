"""The rigid motions of a plane body, and the check that its conditions stop them all.

A motion that nothing resists would make the Hessian singular, so `Problem` refuses such a body.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.errors import InputError
from acfem.meshing.spaces.space import Space
from acfem.meshing.topology import component_labels
from .supports_and_loads import Dirichlet


def rigid_motions(x: Array, m: int) -> Array:
    """The rotation about z and the `m` translations of the points `x` (n, 2), as columns."""
    rotation = np.pad(x[:, ::-1] * [-1, 1], ((0, 0), (0, m - 2)))
    return np.c_[rotation.ravel(), np.tile(np.eye(m), (len(x), 1))]


def require_held(
    space: Space, held: Array, springs: Sequence[sparse.spmatrix], forces: Array | float
) -> list[Dirichlet]:
    """Raise `InputError` if a connected piece of the body can move rigidly.

    The entries `held` (nodes, m) resist, and so do the loads' Hessians `springs`. Supports in the
    plane leave a plane-strain body free to slide along z. If the loads' `forces` (nodes, m) have no
    sum that way, a pin that carries no load stops it. The result lists those pins.
    """
    t, m, pins = space.mesh.t, held.shape[1], []
    piece = component_labels(space.size, t[1:].ravel(), t[:-1].ravel())
    along_z = (np.zeros(held.shape) + forces)[:, -1]
    for label in np.unique(piece):
        inside = piece == label
        x = space.x - space.x[inside].mean(axis=0)
        motions = rigid_motions(x / np.abs(x[inside]).max(), m) * np.repeat(inside, m)[:, None]
        resistance = motions[held.ravel()].T @ motions[held.ravel()]
        for matrix in springs:
            resistance += motions.T @ (matrix @ motions) / (abs(matrix).max() or 1.0)
        unloaded = abs(along_z[inside].sum()) <= 1e-9 * np.abs(along_z[inside]).sum()
        if m == 3 and resistance[3, 3] < 1e-9 and unloaded:
            boundary = np.intersect1d(space.mesh.boundary_nodes(), np.flatnonzero(inside))
            most_held = space.x[boundary[held[boundary].sum(axis=1).argmax()]]
            pins.append(Dirichlet(partial(_is_nearest, most_held), 0.0, 2))
            resistance[3, 3] = 1.0
        if np.linalg.eigvalsh(resistance)[0] < 1e-9:
            raise InputError(
                "nothing holds the body, or a piece of it, against a rigid translation or "
                "rotation; add Dirichlet conditions that fix them all. An Indenter has no "
                "friction, and holds only along the normal"
            )
    return pins


def _is_nearest(point: Array, x: Array) -> Array:
    """A mask (n,) of the one among the points `x` (d, n) that is nearest to `point`."""
    return np.arange(x.shape[1]) == np.linalg.norm(x.T - point, axis=1).argmin()

"""The deformation on a curved boundary, from its displacement and its traction.

Each corner of a polygon is a weak singularity, which a refined mesh resolves: on a hole of `N`
sides the stress is infinite at the corners, and too low by about `2.8 / N` between them. That
ripple does not show in the displacements of the corners. So the gradient along the curve is taken
from them, and the gradient across it is the one at which the stress balances the traction.
"""

from typing import NamedTuple

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.terms import Term
from .bulk_strain import outer_atoms
from .drawn_curves import DrawnCurves
from .sources import defect_points, held_points, pressed_points

RIPPLE_DEPTH = 0.5
"""The depth of the ripple, in sides. It falls like `exp(-2 pi depth)`, to 4% there."""
CHORD_AMONG_ATOMS = 50.0
"""The shortest chord that is used where atoms reach it, in interaction ranges. An atom at a step is
off the elastic field by a hundredth of that range, which is then a strain of 2e-4."""
LOAD_ROUGHNESS = 0.25
"""A traction is smooth at a corner if it differs from the mean of the two adjacent ones by less
than this part of the largest. At the end of a load, or under a narrow one, it differs by more."""
TRACTION_STEPS = 6
"""The Newton steps for the gradient across the curve. They start within the strain of it."""


class RimPoints(NamedTuple):
    """The `k` points in the ripple of a curve, which are the entries `chosen` of the given ones.

    `gradient` (m, 2, k) is that of `u` on the curve beside each, and `inner` (k, 2) is the point at
    which the ripple ends. Each lies the `fraction` (k,) of the way from the curve to that.
    """

    chosen: Array
    gradient: Array
    inner: Array
    fraction: Array


def rim_points(
    discrete: DiscreteSetup, curves: DrawnCurves, u: Array, x: Array
) -> RimPoints | None:
    """Those of the points `x` (n, 2) that lie in the ripple of a smooth curve, if any do."""
    space, depths = discrete.space, RIPPLE_DEPTH * curves.length * curves.is_chord
    if not depths.any() or len(curves.nearest(x, depths)[0]) == 0:
        return None
    loads = zip(discrete.loads, discrete.surroundings.loads)
    loaded = _tractions(
        discrete, curves, u, [term for term, load in loads if load.boundary is not None]
    )
    everywhere = np.ones(space.mesh.nelements)
    surfaces = discrete.surroundings.surfaces(
        space, discrete.host, everywhere, discrete.relaxed, discrete.jumps
    )
    smooth = _smooth_chords(discrete, curves, u, loaded)
    index, side, along = curves.nearest(x, depths)
    index, side, along = (each[smooth[side]] for each in (index, side, along))
    if len(index) == 0:
        return None
    sides, weights, slopes = curves.interpolation(side, along, smooth)
    moved = space.sampling(curves.start)[0] @ (u - discrete.relaxed)
    traction = loaded + _tractions(discrete, curves, u, surfaces)
    place, traction = (np.einsum("ks,ksi->ki", weights, v[sides]) for v in (curves.start, traction))
    tangent, slope = (np.einsum("ks,ksi->ik", slopes, v[sides]) for v in (curves.start, moved))
    speed = np.linalg.norm(tangent, axis=0)
    normal = (tangent[::-1] / speed).T * [1, -1]
    gradient = _balanced(discrete.host, tangent / speed, slope / speed, traction.T)
    depth = np.sum((place - x[index]) * normal, axis=1)
    inner = x[index] - np.maximum(depths[side] - depth, 0)[:, None] * normal
    kept = space.locator.locate(inner) >= 0  # a wall may be thinner than the ripple
    if not kept.any():
        return None
    fraction = np.clip(depth / depths[side], 0, 1)
    return RimPoints(index[kept], gradient[..., kept], inner[kept], fraction[kept])


def _tractions(discrete: DiscreteSetup, curves: DrawnCurves, u: Array, terms: list[Term]) -> Array:
    """The force per length (sides, m) of the `terms` on the body, at the start of each side."""
    forces = -sum((term.at(u).gradient for term in terms), np.zeros(u.shape))
    nodes, total = np.flatnonzero(forces.any(axis=1)), np.zeros((len(curves.length), u.shape[1]))
    reach = np.full(len(total), discrete.host.reach)  # a load may act on the outermost atoms
    point, side, along = curves.nearest(discrete.space.x[nodes], reach)
    share = (along / curves.length[side])[:, None]
    np.add.at(total, side, (1 - share) * forces[nodes[point]])
    np.add.at(total, curves.after[side], share * forces[nodes[point]])
    return 2 * total / (curves.length + curves.length[curves.before])[:, None]


def _smooth_chords(discrete: DiscreteSetup, curves: DrawnCurves, u: Array, loaded: Array) -> Array:
    """Which chords (a mask) have a field that varies little along them, but for the ripple.

    They are two lengths from any defect, slip, support, contact and sharp corner, and the traction
    `loaded` (sides, m) is smooth there.
    """
    space, middle = discrete.space, curves.middle
    kinks = np.linalg.norm(loaded - (loaded[curves.before] + loaded[curves.after]) / 2, axis=1)
    uneven = kinks > LOAD_ROUGHNESS * np.linalg.norm(loaded, axis=1).max()
    rough = [held_points(discrete), pressed_points(discrete, u), defect_points(discrete)]
    rough += [space.x[discrete.vacant_nodes], curves.start[uneven | curves.is_corner]]
    clear = np.minimum(proximity.distance(np.vstack(rough), middle), discrete.slip.distance(middle))
    among_atoms = proximity.distance(space.x[outer_atoms(discrete)], middle) < curves.length
    too_short = among_atoms & (curves.length < CHORD_AMONG_ATOMS * discrete.host.reach)
    return curves.is_chord & (clear > 2 * curves.length) & ~too_short


def _balanced(host: HostCrystal, tangent: Array, slope: Array, traction: Array) -> Array:
    """The gradient (m, 2, k) that has the `slope` (m, k) along the unit `tangent` (2, k), and whose
    stress carries the `traction` (m, k) on the boundary to the right of that."""
    law, flip = host.law(), np.array([[1], [-1]])
    normal, across = tangent[::-1] * flip, np.zeros(slope.shape)
    across[:2] = slope[1::-1] * flip  # exact for a rotation
    gradient = slope[:, None] * tangent + across[:, None] * normal
    for _ in range(TRACTION_STEPS):
        response = law.at(gradient)
        excess = np.einsum("iak,ak->ki", response.stress, normal) - host.lattice.volume * traction.T
        stiffness = np.einsum("iajbk,ak,bk->kij", response.moduli, normal, normal)
        gradient = gradient - np.linalg.solve(stiffness, excess[..., None]).T[0, :, None] * normal
    return gradient

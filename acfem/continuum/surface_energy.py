"""The energy of a crystal's surface where elements, and not atoms, reach it.

With the continuum's weight `beta`, the curvature `kappa`, and the strains `E` and coefficients of
`atomistics/surfaces/faces.py`, it is::

    integral of beta (relaxation + stress . E + layer E . moduli E / 2 - moment kappa) ds

`E` counts from the crystal at rest. The third term is the surface's own stiffness, and that of the
layer by which the drawn boundary misses the crystal's. The last one puts the stress at its depth
under that boundary.

`layer` is mostly negative, so a wave that is shorter than a few times its size would lower the
energy. A surface has no such waves: `E` and `kappa` are those of chords that are at least two
interaction ranges long, whatever the mesh.
"""

from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.surfaces.faces import Faces, surface_strains
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.meshing.spaces.chords import Chords
from acfem.meshing.spaces.space import Space
from acfem.reuse import reused
from acfem.solvers.terms import Framed, Operator, Quadratic, Term, TermState, per_component
from .cauchy_born import hessian_from_blocks
from .slip_jumps import SlipJumps

SHORTEST_CHORD = 2.0
"""The shortest chord, in interaction ranges. It is over four times the thickest negative layer of
the common metals, which keeps the shortest wave stable."""
SURFACE_FADE_LENGTH = 4.0
"""The length over which the surface stress rises from zero at a loose end, in interaction ranges.

It is two of the shortest chords. Over less than one, the whole force would still act on one node,
and a longer fade leaves more of the surface without its stress.
"""
CORNER_STRAIN = 0.1
"""The shear that the stress may cause at a corner. Metals begin to fail about there, and a soft one
such as gold needs several interaction ranges to stay below it."""


def surface_terms(
    host: HostCrystal,
    space: Space,
    faces: Faces,
    weights: Array,
    origin: Array,
    held: Array,
    jumps: SlipJumps,
) -> list[Term]:
    """The energy of the open facets: one term for their stretching and one for their bending.

    `faces` has the coefficients of each line of the outline, and a facet takes the weight of its
    element from `weights` (elements,). The surface is strained by `u - origin`, less the `jumps` at
    the steps that slip has left. `held` (nodes,) marks the nodes that a support holds.
    """
    fraction = partial(_stress_fraction, host, space, faces, held)
    inputs = space, held, faces.stress, np.array([host.reach, host.wave_moduli.min()])
    chords = reused("chords", inputs, partial(Chords, space, SHORTEST_CHORD * host.reach, fraction))
    owners = space.mesh.f2t[0, chords.facets]
    beta, steps = weights[owners], chords.means @ jumps.in_rows(chords.slopes, owners)
    moment = chords.integral(beta * chords.weights * faces.moment[chords.lines])
    moment /= chords.integral(np.ones(len(beta)))
    bending = _bending(host, chords, moment, chords.derivative @ origin + steps)
    return [SurfaceEnergy(host, chords, faces, beta, origin, steps), bending]


def _stress_fraction(host: HostCrystal, space: Space, faces: Faces, held: Array, x: Array) -> Array:
    """The part (n,) of the surface stress that acts at the points `x` (n, 2).

    At a convex corner or a loose end it would pull on one node with little material around it, and
    strain a fine mesh without bound. So towards a corner the stress falls to the cosine of the
    turn, over at least the interaction range, and towards an end it falls to zero. A `held` node
    bears the force.
    """
    boundary = space.strip.boundary
    edges = boundary.edges[boundary.open]
    ends = np.intersect1d(edges, boundary.edges[~boundary.open])
    fading = proximity.distance(space.x[ends[~held[ends]]], x) / (SURFACE_FADE_LENGTH * host.reach)
    nodes, before, after = np.intersect1d(edges[:, 1], edges[:, 0], return_indices=True)
    sides = np.diff(space.mesh.p.T[edges], axis=1)[:, 0]
    tangent = sides / np.linalg.norm(sides, axis=1, keepdims=True)
    cosine = np.maximum(np.sum(tangent[before] * tangent[after], axis=1), 0)
    sine = np.linalg.det(np.stack([tangent[before], tangent[after]], axis=1))
    corners = ~held[nodes] & (sine > 1e-6)
    if corners.any():
        distance, nearest = (a[:, 0] for a in proximity.closest(space.x[nodes[corners]], x))
        least = cosine[corners][nearest]
        length = np.abs(faces.stress).max() / (CORNER_STRAIN * host.wave_moduli.min())
        fading = np.minimum(fading, least + (1 - least) * distance / max(length, host.reach))
    return np.minimum(fading, 1)


class SurfaceEnergy:
    """The part of the surface energy that does not depend on the curvature.

    `beta` (n,) is the continuum's weight at the quadrature points of the `chords`. The stress and
    the stiffness are also weighted by `chords.weights`, which fade at corners and ends. The
    attribute `cleaving` is the energy of the unrelaxed surface, which only formation energies
    count. `steps` (k, m) is the part of each chord's `du/ds` that is plastic slip.
    """

    def __init__(
        self,
        host: HostCrystal,
        chords: Chords,
        faces: Faces,
        beta: Array,
        origin: Array,
        steps: Array,
    ) -> None:
        lines, directions, acting = chords.lines, chords.directions, beta * chords.weights
        self.stress = chords.integral(acting[:, None] * faces.stress[lines])
        # A face that is shorter than a chord keeps that part of its stiffness.
        layer = acting * (faces.layer + faces.stiffening)[lines] * chords.fullness
        self.moduli = chords.integral(layer[:, None, None] * faces.moduli[lines])
        self.along, self.line = directions @ host.B[:, :2].T, host.B.T[2:]
        self.rest = surface_strains(directions @ faces.ground[:, :2].T, faces.ground.T[2:])[0]
        self.cleaving = float(chords.integral(beta * faces.cleaving[lines]).sum())
        self.derivative, self.origin, self.zero = chords.derivative, origin, 0.0
        relaxation = float(chords.integral(beta * faces.relaxation[lines]).sum())
        self.zero = _SurfaceState(self, np.zeros(origin.shape)).energy - relaxation
        self.along, self.framed = self.along - steps, Framed(self.derivative)

    def at(self, u: Array) -> TermState:
        return _SurfaceState(self, u - self.origin)


class _SurfaceState(TermState):
    def __init__(self, term: SurfaceEnergy, u: Array) -> None:
        self.term, self.m = term, u.shape[1]
        strain, self.slopes = surface_strains(term.along + term.derivative @ u, term.line)
        self.strain = strain - term.rest
        self.tension = term.stress + np.einsum("nab,nb->na", term.moduli, self.strain)

    @property
    def energy(self) -> float:
        return float(np.sum((self.term.stress + self.tension) / 2 * self.strain)) - self.term.zero

    @cached_property
    def gradient(self) -> Array:
        return self.term.derivative.T @ np.einsum("na,nam->nm", self.tension, self.slopes)

    @cached_property
    def stiffness(self) -> Array:
        """The second derivative (k, m, m) of each chord's energy with respect to its `du/ds`."""
        elastic = self.slopes.swapaxes(1, 2) @ self.term.moduli @ self.slopes
        return elastic + self.tension[:, :1, None] * np.eye(self.m)

    def apply(self, v: Array) -> Array:
        derivative = self.term.derivative
        return derivative.T @ np.einsum("nij,nj->ni", self.stiffness, derivative @ v)

    def product(self, frame: sparse.csr_matrix) -> Operator:
        back = (forward := self.term.framed @ frame).T
        return lambda v: back @ np.einsum("nij,nj->ni", self.stiffness, forward @ v)

    def hessian(self) -> sparse.csr_matrix:
        moduli = self.stiffness.transpose(1, 2, 0)[:, None, :, None]
        return hessian_from_blocks(self.term.derivative, moduli)


def _bending(host: HostCrystal, chords: Chords, moment: Array, idle: Array) -> Term:
    """The term `-moment cross(t, t_next)`, summed over the deformed tangents of joined chords.

    The part `idle` (k, m) of their `du/ds` does not count.
    """
    first, m = chords.joined, host.components
    entries = -(moment[first] + moment[first + 1]) / 2, (first, first + 1)
    joints = sparse.csr_matrix(entries, (len(moment),) * 2)
    cross = np.pad([[0, 1], [-1, 0]], (0, m - 2))
    form, derivative = sparse.kron(joints - joints.T, cross), per_component(chords.derivative, m)
    rest = chords.directions @ host.B[:, :2].T - idle
    load = (derivative.T @ (form @ rest.ravel())).reshape(-1, m)
    return Quadratic(load, (derivative.T @ form @ derivative).tocsr())


def surface_relaxation(space: Space, outline: DrawnOutline, faces: Faces) -> Array:
    """The relaxation (nodes, m) of the atoms under the open lines, from `Faces.profile`."""
    atoms, field = space.strip.boundary.atoms, np.zeros((space.size, faces.shifts.shape[1]))
    near = outline.near(space.x[atoms], faces.depth, outline.open)
    near = near.only(outline.facing(near) & (near.depth + outline.overhang[near.line] >= 0))
    # An atom under the joint of two lines in a row is under both; one at a corner counts both.
    side = near.point + 1j * np.rint(1e3 * outline.normal[near.line] @ [1, np.pi])
    near = near.only(np.unique(side, return_index=True)[1])
    np.add.at(field, atoms[near.point], faces.profile(near.line, near.depth))
    return space.tied(field)


def unresolved_relaxation(space: Space, faces: Faces, held: Array) -> Array:
    """The outermost atoms' relaxation (nodes, m), at the nodes of held surfaces without atoms.

    `held` (nodes, m) marks the prescribed entries. A node between two facets gets their mean.
    """
    boundary, (field, count) = space.strip.boundary, np.zeros((2, *held.shape))
    facets, lines = boundary.facets[boundary.open], boundary.lines[boundary.open]
    nodes = space.facet_nodes(facets)
    for each in nodes:
        np.add.at(field, each, held[nodes].all(axis=0) * faces.shift[lines])
        np.add.at(count, each, held[nodes].all(axis=0))
    field[boundary.atoms] = 0.0
    return field / np.maximum(count, 1)

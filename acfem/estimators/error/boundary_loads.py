"""What elements miss of a body's boundary, as loads of a known size with random signs.

No finer mesh shows a surface's steps and corners, or the row at which a support really holds the
crystal. On the rest of the body each of these acts like a stress on the boundary:

- The crystal ends, or is held, a distance `delta` from where the elements have it. That adds
  `delta` times the material's stress and energy.
- A stepped surface has another stress and energy than the mix of the two flat ones next to it.
- A corner is a force dipole, and has an energy of its own. So is the end of a blend.
- At a re-entrant corner the strain is singular, and the smallest elements are too stiff for it.
- Where a support holds a surface, the crystal under it is offset from the support's data.

A quantity's change under such loads is its error from the boundary. The sizes below are root mean
squares that were measured against all atoms on the parts of `tests/seeded_parts.py`. Lengths are in
units of `a`, the root of the area of a site. `gamma` is the energy of cleaving per length of the
outline, and `mu` is the host's modulus. `boundary_error.py` computes the responses to these loads.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
import skfem

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.surfaces.faces import Faces
from acfem.continuum.surroundings import with_surfaces
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.meshing.spaces.chords import face_labels
from acfem.model.boundary_atoms import skin_fits
from acfem.model.system import CoupledSystem

FLAT_OFFSET, STEPPED_OFFSET, HELD_OFFSET = 0.08, 0.2, 0.3
"""The measured `delta / a` of a flat surface, a stepped surface and a held line. A line across the
rows misses the last one by up to half a row either way, which is 0.29 in the root mean square. On a
flat surface only the layer's own stiffness is in doubt."""
MIXED_STRESS, MIXED_ENERGY = 0.02, 0.12
"""The measured errors of a stepped surface whose direction is halfway between two flat ones: that
of its stress over `gamma`, and that of its energy over the energy that its relaxation gains."""
CORNER_DIPOLE, CORNER_ENERGY = 0.7, 0.3
"""The measured force dipole and energy of a right-angled corner, both over `gamma a`."""
RE_ENTRANT_FACTOR, NOTCH_AREA = 4.0, 1.0
"""Measured at a re-entrant right angle: how many times larger the dipole is, and the area of extra
material, in squared interaction ranges, that would make the crystal as stiff as the elements."""
BLEND_TURN = 0.35
"""The measured error where a blend meets the boundary, as the part of a right angle by which a
corner with the same error turns."""
GRIP_OFFSET = 0.4
"""The measured offset of a held surface from its support's data, over the distance by which its
outermost atoms relax if they are free."""
STEP_FIELD = 0.06
"""The measured H1 seminorm of the fields of the steps under a length `a` of stepped surface, over
`gamma / mu`."""


class Perturbation(NamedTuple):
    """A change of the problem. At the solution it adds `value` to the energy and `gradient`
    (nodes, m) to its derivative, and it moves the supports' data by `offset` (nodes, m)."""

    value: float
    gradient: Array
    offset: Array


def missed_boundary(system: CoupledSystem, u: Array) -> "MissedBoundary | None":
    """The part of the boundary of `system` that elements stand for, at the field `u`.

    It is None if the body has no surface, or has atoms wherever they fit along its boundary.
    """
    space, part = system.space, with_surfaces(system.discrete.surroundings)
    if part is None or part.faces is None or system.is_all_atoms:
        return None
    boundary, outline = space.strip.boundary, part.body.outline
    beta = 1 - system.weights[space.strip.anchor][boundary.edges]
    chosen = outline.reachable[boundary.lines] & beta.any(axis=1)
    chosen[chosen] = skin_fits(system, space.x[boundary.edges[chosen]].mean(axis=1))
    beta *= chosen[:, None]
    # The strip's triangles are too thin to have a strain.
    facets = np.flatnonzero(chosen & ~space.strip.elements[space.mesh.f2t[0, boundary.facets]])
    return MissedBoundary(system, part.faces, outline, beta, facets, u) if len(facets) else None


class MissedBoundary:
    """The boundary of `system` where elements stand for it, at the field `u`.

    The continuum has the weights `beta` (s, 2) at the ends of the boundary's facets. The loads act
    on those numbered `facets`, at `n` quadrature points on the outline's `lines` (n,).
    """

    def __init__(
        self,
        system: CoupledSystem,
        faces: Faces,
        outline: DrawnOutline,
        beta: Array,
        facets: Array,
        u: Array,
    ) -> None:
        space, host, boundary = system.space, system.host, system.space.strip.boundary
        self.system, self.faces, self.outline = system, faces, outline
        self.a, self.gamma = float(np.sqrt(host.lattice.volume)), float(faces.cleaving.mean())
        self.beta, on = beta.mean(axis=1), boundary.facets[facets]
        basis = skfem.FacetBasis(space.mesh, space.element, facets=on, intorder=2)
        each = facets.repeat(basis.dx.shape[1])
        self.lines, self.measure = boundary.lines[each], self.beta[each] * basis.dx.ravel()
        self.derivative = _gradient_matrix(basis, space.size)
        slopes = self.derivative @ (u - system.discrete.relaxed)
        self.gradient = slopes.T.reshape(u.shape[1], 2, -1)
        self.F = host.B[:, :2, None] + self.gradient
        self.material = host.law().at(self.gradient)

        x, self.turns, self.re_entrant = _corners_and_blends(system, outline, beta)
        points = np.asarray(basis.global_coordinates()).reshape(2, -1).T
        self.spread = _spreading_matrix(x, points, self.measure, host.reach)

    def perturbation(self, kind: str, rng: np.random.Generator) -> Perturbation:
        """One random perturbation of the `kind` "corners" or "faces", with signs from `rng`."""
        value, stress = self._corners(rng) if kind == "corners" else self._faces(rng)
        forces = self.system.space.collected(self.derivative.T @ stress.reshape(len(stress), -1).T)
        return Perturbation(float(value), forces, self._offset(rng) * (kind == "faces"))

    def step_fields(self) -> float:
        """The H1 seminorm of the short-ranged fields of single steps, whose squares add up."""
        stepped = self.system.discrete.surroundings.stepped_lines[self.lines]
        size = STEP_FIELD * self.gamma / self.system.host.modulus
        return size * float(np.sqrt(self.measure @ stepped / self.a))

    def relaxation(self, x: Array) -> Array:
        """About how far (n,) the atoms at the points `x` (n, 2) move off the elements' field.

        The surface stress moves the outermost ones by `gamma / mu`, and the field of a step or a
        corner falls like one over the depth.
        """
        system, outline = self.system, self.outline
        depth = proximity.to_segments(x, outline.start[outline.open], outline.end[outline.open])
        among_elements = system.region.depth(x) < 0
        return among_elements * self.gamma / system.host.modulus / (1 + depth / self.a)

    def _faces(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random error of the faces: its energy, and its stress (m, 2, n) times the measure.

        Each face has its own `delta`. Faces of one direction share the error of their surface
        stress and energy, since these are interpolated between the same two flat surfaces.
        """
        outline, faces, lines = self.outline, self.faces, self.lines
        size = np.select([~outline.open, faces.row > 0], [HELD_OFFSET, FLAT_OFFSET], STEPPED_OFFSET)
        sites = (size * _signs(rng, self._face_labels))[lines] * self.measure / self.a
        direction, fraction = np.floor(faces.place).astype(int), faces.place % 1
        mixing = (4 * fraction * (1 - fraction) * outline.open)[lines] * self.measure
        tension = (MIXED_STRESS * faces.cleaving * _signs(rng, direction))[lines] * mixing
        t = outline.tangent[lines].T
        pull = tension * np.einsum("man,an,bn->mbn", self.F, t, t)
        energy = (MIXED_ENERGY * faces.relaxation * _signs(rng, direction))[lines] @ mixing
        energy += np.sum(pull * self.gradient) + sites @ self.material.energy
        return energy, pull + sites * self.material.stress

    def _corners(self, rng: np.random.Generator) -> tuple[Array, Array]:
        """A random error of the corners: its energy, and its stress (m, 2, n) times the measure."""
        xx, xy, yy, sign = rng.choice([-1.0, 1.0], (4, len(self.turns)))
        unit, reach = self.gamma * self.a * self.turns, self.system.host.reach
        sizes = CORNER_DIPOLE * unit * np.where(self.re_entrant, RE_ENTRANT_FACTOR, 1)
        dipoles = (self.spread @ (sizes * np.array([xx, xy, xy, yy])).T).reshape(-1, 2, 2)
        pull = np.einsum("man,nab->mbn", self.F, dipoles)
        sites = self.spread @ (NOTCH_AREA * (reach / self.a * self.turns) ** 2 * self.re_entrant)
        energy = CORNER_ENERGY * unit @ sign + np.sum(pull * self.gradient)
        return energy + sites @ self.material.energy, pull + sites * self.material.stress

    def _offset(self, rng: np.random.Generator) -> Array:
        """The error (nodes, m) of the data on held surfaces."""
        space, held = self.system.space, self.system.discrete.supported[0]
        boundary, offset = space.strip.boundary, np.zeros(held.shape)
        size = GRIP_OFFSET * np.linalg.norm(self.faces.shift, axis=1) * self.outline.open
        signs = np.column_stack([_signs(rng, self._face_labels) for _ in held.T])
        nodes = space.facet_nodes(boundary.facets)
        values = (size[:, None] * signs)[boundary.lines] * self.beta[:, None]
        values *= held[nodes].all(axis=0)
        offset[nodes[:, values.any(axis=1)]] = values[values.any(axis=1)]
        return offset

    @cached_property
    def _face_labels(self) -> Array:
        """A label that the outline's lines share if they are one face."""
        return 2 * face_labels(self.outline.ends.T, self.outline.tangent) + self.outline.open


def _corners_and_blends(
    system: CoupledSystem, outline: DrawnOutline, beta: Array
) -> tuple[Array, Array, Array]:
    """The points (k, 2) that act as corners, their turns (k,), and which are re-entrant.

    Turns are in right angles. Those of the outline's corners are weighted by `beta`. Each point at
    which `beta` passes 1/2 is added, with the turn `BLEND_TURN`.
    """
    x, turns, re_entrant = outline.corners()
    ends = system.space.x[system.space.strip.boundary.edges]
    turns = turns * beta.ravel()[proximity.closest(ends.reshape(-1, 2), x)[1][:, 0]]
    blends = ends[(beta.min(axis=1) < 1 / 2) & (beta.max(axis=1) >= 1 / 2), 0]
    return (
        np.vstack([x, blends]),
        np.r_[turns, np.full(len(blends), BLEND_TURN)],
        np.r_[re_entrant, np.zeros(len(blends), bool)],
    )


def _spreading_matrix(x: Array, points: Array, measure: Array, reach: float) -> sparse.csr_matrix:
    """The matrix (n, k) that spreads what acts at `x` (k, 2) over `points` within about `reach`.

    The response to a load at one point would depend on the size of the mesh there. The eight
    nearest points are used, which are those of about two facets on either side.
    """
    distance, nearest = proximity.closest(points, x, min(8, len(points)))
    shares = measure[nearest] * np.exp((distance[:, :1] - distance) / reach)
    shares /= shares.sum(axis=1, keepdims=True)
    columns = np.arange(len(x)).repeat(nearest.shape[1])
    return sparse.csr_matrix((shares.ravel(), (nearest.ravel(), columns)), (len(points), len(x)))


def _signs(rng: np.random.Generator, labels: Array) -> Array:
    """A random sign for each of the `labels`; equal labels get the same."""
    return rng.choice([-1.0, 1.0], labels.max() + 1)[labels]


def _gradient_matrix(basis: skfem.FacetBasis, size: int) -> sparse.csr_matrix:
    """The matrix (2 n, nodes) that gives a field's gradient at the `n` points of the `basis`."""
    slopes = np.stack([function[0].grad.reshape(2, -1) for function in basis.basis])
    rows = np.broadcast_to(np.arange(slopes[0].size).reshape(2, -1), slopes.shape)
    nodes = basis.element_dofs.repeat(basis.dx.shape[1], axis=1)[:, None].repeat(2, axis=1)
    shape = (slopes[0].size, size)
    return sparse.csr_matrix((slopes.ravel(), (rows.ravel(), nodes.ravel())), shape)

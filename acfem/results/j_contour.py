"""The ring on which a J-integral is taken, and the checks that the result has a meaning there.

`J` is the same on all circles if nothing acts between them, and if only free faces along its
direction cross them. The checks are geometric, so a coarse mesh passes like a fine one.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from acfem import proximity
from acfem.arrays import Array, finite, positive
from acfem.continuum.conditions.supports_and_loads import load_cells
from acfem.errors import InputError, shown, warn
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.meshing.topology import component_labels
from acfem.schemes.discrete_setup import DiscreteSetup
from .sources import defect_points, held_points, pressed_points

CIRCLE_POINTS = 360
"""How many points of the circle are tested for lying in the body: one for each degree."""
WIDEST_NOTCH = np.radians(90)
"""The widest angle of a notch, as the centre sees it. A boundary that takes more of the circle, or
that meets a radius at more than half of this angle, is no face of a notch."""
FACE_TILT = np.radians(5)
"""A face at a larger angle to the direction gets a warning. Its term `W n . e` is then missing from
`J` by more than a few percent if it is as strained as the rest of the ring."""


@dataclass(frozen=True, eq=False)
class Ring:
    """The points between half the `radius` and the whole about the `centre` (2,).

    `direction` (2,) is the unit vector along which what lies within is moved.
    """

    centre: Array
    radius: float
    direction: Array

    @classmethod
    def of(cls, centre: ArrayLike, radius: float, direction: ArrayLike) -> "Ring":
        """The ring of the user's arguments, which are checked."""
        at, along = finite("centre", centre), finite("direction", direction)
        for name, vector in ("centre", at), ("direction", along):
            if vector.shape != (2,):
                raise InputError(f"{name} must be two numbers (x, y), not of shape {vector.shape}")
        if not along.any():
            raise InputError("direction must not be zero; give that in which the tip advances")
        along /= np.abs(along).max()
        return cls(at, positive("radius", radius), along / np.linalg.norm(along))

    def distance(self, x: Array) -> Array:
        """The distance (...) of the points `x` (..., 2) from the centre, in radii."""
        return np.linalg.norm(x - self.centre, axis=-1) / self.radius

    def weight(self, x: Array) -> Array:
        """`q` (n,) at the points `x` (n, 2): one within the ring, and zero outside it."""
        return np.clip(2 - 2 * self.distance(x), 0, 1)

    def span(self, start: Array, end: Array) -> tuple[Array, Array]:
        """The least and the largest `distance` (s,) on the segments `start` to `end` (s, 2)."""
        least = proximity.from_segments(self.centre, start, end) / self.radius
        return least, np.maximum(self.distance(start), self.distance(end))

    def __str__(self) -> str:
        return f"the circle of radius {self.radius:g} about {shown(self.centre, 3)}"


def require_usable(discrete: DiscreteSetup, u: Array, ring: Ring, gaps: Array) -> None:
    """Raise `InputError` unless `J` of the field `u` has a meaning on the `ring`.

    `gaps` is a mask of the elements that are no elastic crystal.
    """
    least, outline = 2 * discrete.host.reach, discrete.space.domain.outline
    if ring.radius < least:
        raise InputError(
            f"the radius {ring.radius:g} is too small for elasticity: it must be at least two "
            f"interaction ranges, {least:.3g}, and should be ten"
        )
    _require_inside(discrete, ring)
    if isinstance(outline, DrawnOutline):
        tilt = _tilt_of_faces(outline, ring)
        _require_unloaded(discrete, u, ring)
        if tilt > FACE_TILT:
            warn(
                f"faces cross {ring} at {np.degrees(tilt):.0f} degrees to the direction "
                f"{shown(ring.direction, 3)}, so J depends on the radius; the direction should be "
                "that of the crack"
            )
    defects = defect_points(discrete)
    _refuse_in_ring(ring, defects[np.abs(ring.distance(defects) - 0.75) < 0.25], "a defect")
    _require_crossing(discrete, ring, gaps)


def _require_inside(discrete: DiscreteSetup, ring: Ring) -> None:
    """The circle must lie in the mesh, but for the width of a notch."""
    domain, angle = discrete.space.domain, np.linspace(0, 2 * np.pi, CIRCLE_POINTS, endpoint=False)
    circle = ring.centre + ring.radius * np.c_[np.cos(angle), np.sin(angle)]
    if domain.beyond(circle).any():
        raise InputError(
            f"{ring} leaves the domain, whose radius is {domain.radius} hops; take a smaller "
            "circle, or give adapt or discretise a larger radius="
        )
    if 2 * np.pi * np.mean(~domain.outline.holds(circle)) > WIDEST_NOTCH:
        raise InputError(f"{ring} leaves the body; take a smaller one, about the tip")


def _tilt_of_faces(outline: DrawnOutline, ring: Ring) -> float:
    """The largest angle between the direction and the lines in the ring, which must be faces."""
    least, largest = ring.span(outline.start, outline.end)
    crossing = (least < 1) & (largest > 0.5)
    # A line faces the centre most at its nearest point in the ring.
    height = np.abs(np.sum((outline.start - ring.centre) * outline.normal, axis=1)) / ring.radius
    facing = crossing & (height > np.sin(WIDEST_NOTCH / 2) * np.maximum(least, 0.5))
    if facing.any():
        where = (outline.start + outline.end)[np.where(facing, least, np.inf).argmin()] / 2
        raise InputError(
            f"{ring} leaves the body, or its outer half meets the boundary, near {shown(where, 1)}"
            ". Only the faces of a crack or a notch may cross that half, so the root must lie "
            "within half the radius, and any other boundary outside the circle"
        )
    tips = outline.start[outline.tips[0]]
    _refuse_in_ring(ring, tips[np.abs(ring.distance(tips) - 0.75) < 0.25], "the tip of a slit")
    return float(
        np.arcsin(np.abs(outline.normal[crossing] @ ring.direction).clip(0, 1).max(initial=0))
    )


def _require_unloaded(discrete: DiscreteSetup, u: Array, ring: Ring) -> None:
    """No support, indenter or load may act within the circle."""
    space, mesh = discrete.space, discrete.space.mesh
    held = discrete.supported[0].max(axis=1)
    sides = mesh.facets[:, held[mesh.facets].all(axis=0) & (mesh.f2t[1] < 0)]
    acting = [
        ("a support", (ring.distance(held_points(discrete)) < 1).any()),
        ("a support", (ring.span(*space.x[sides])[0] < 1).any()),
        ("a contact with an indenter", (ring.distance(pressed_points(discrete, u)) < 1).any()),
    ]
    for load in discrete.surroundings.loads:
        dim, cells = load_cells(mesh, load)
        facets = cells if dim == 1 else mesh.t2f[:, cells].ravel()
        inside = (ring.span(*space.x[mesh.facets[:, facets]])[0] < 1).any()
        inside |= dim == 2 and space.locator.locate(ring.centre[None])[0] in cells
        acting.append((f"a {type(load).__name__}", inside))
    for what, inside in acting:
        if inside:
            raise InputError(
                f"{ring} encloses {what}, whose work the J-integral does not count; take a circle "
                "within which no force acts on the body"
            )


def _require_crossing(discrete: DiscreteSetup, ring: Ring, gaps: Array) -> None:
    """Each connected set of `gaps` in the ring must lead through it, as a crack or slip does."""
    space = discrete.space
    distance = ring.distance(space.x[space.mesh.t])
    corners = space.mesh.t[:, gaps & (distance.min(axis=0) < 1) & (distance.max(axis=0) > 0.5)]
    labels = component_labels(space.size, corners.ravel(), np.roll(corners, 1, axis=0).ravel())
    nodes = np.unique(corners)
    distance, labels = ring.distance(space.x[nodes]), labels[nodes]
    through = np.isin(labels, np.intersect1d(labels[distance <= 0.5], labels[distance >= 1]))
    what = "a vacancy, a void, a dislocation or the end of a crack"
    _refuse_in_ring(ring, space.x[nodes[~through]], what)


def _refuse_in_ring(ring: Ring, x: Array, what: str) -> None:
    """Raise `InputError` if there are any points `x` (n, 2) of `what`."""
    if len(x):
        raise InputError(
            f"{what} lies near {shown(x[0], 1)}, in the outer half of {ring}. Choose the radius so "
            "that it is within half of it to count it, or outside the circle to leave it out"
        )

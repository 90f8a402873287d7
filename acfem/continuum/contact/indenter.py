"""The public `Indenter`, a rigid cylinder that presses on a body without friction.

It holds the user's input, and finds its place on the drawn boundary. `cylinder.py` has its energy.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite, positive
from acfem.continuum.conditions.supports_and_loads import Boundary, boundary_facets
from acfem.errors import InputError
from acfem.meshing.body.body import BodyDomain
from acfem.reprs import call


class Indenter:
    """A rigid cylinder along z that presses on the body without friction: a tool, or a roller.

    Each atom inside it has the energy `stiffness * overlap^3 / 3`, as with LAMMPS's `fix indent`.
    Elements have the same for the outermost atoms that they stand for. The mesh is refined until it
    resolves the contact, and atoms go there if the `boundary` is also a `Surface`.

    Parameters
    ----------
    boundary : str or callable
        The part of the boundary that it can touch: a name, or a predicate from the midpoints (2, n)
        of the mesh's facets to `n` booleans.
    centre : shape (2,)
        The position of its axis, in the deformed configuration `y = Bx + u`.
    radius : float
        Its radius, in the lattice's unit of length.
    stiffness : float, optional
        In eV/Å³ for a metal. By default the cylinder is hard: the overlap stays near 0.01 Å.

    Raises
    ------
    InputError
        If `centre` is no point, or `radius` or `stiffness` is not positive. `Problem` raises it if
        `boundary` is not on the outside of the body.

    Examples
    --------
    >>> import acfem
    >>> import skfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> mesh = skfem.MeshTri().refined(2).scaled(400.0).with_defaults()
    >>> tool = acfem.Indenter("top", centre=(200, 1380), radius=1000)
    >>> conditions = [acfem.Dirichlet("bottom"), tool]
    >>> problem = acfem.Problem(crystal, mesh=mesh, conditions=conditions)
    >>> solution = acfem.solve(acfem.discretise(problem))
    >>> print(solution.reaction(tool)[1] < 0)
    True
    """

    def __init__(
        self, boundary: Boundary, centre: ArrayLike, radius: float, stiffness: float | None = None
    ) -> None:
        self.boundary, self.centre = boundary, finite("centre", centre)
        if self.centre.shape != (2,):
            raise InputError("the centre of an Indenter must be a point (x, y)")
        self.radius = positive("radius", radius)
        self.stiffness = None if stiffness is None else positive("stiffness", stiffness)

    def __repr__(self) -> str:
        return call("Indenter", self.boundary, self.centre, self.radius, stiffness=self.stiffness)


class NearestPoint(NamedTuple):
    """The point `x` (2,) of a boundary that is nearest to an indenter, in reference coordinates.

    The outward `normal` (2,) is that of its `line`, and the indenter reaches a `depth` past it.
    """

    x: Array
    line: int
    normal: Array
    depth: float


def lines_of(indenter: Indenter, body: BodyDomain) -> Array:
    """A mask (lines,) of the outline's lines that the `indenter` can touch."""
    facets = boundary_facets(body.original, indenter.boundary)
    if not np.isin(facets, body.outline.facets).all():
        raise InputError(
            f"the boundary {indenter.boundary!r} of an Indenter runs inside the body; name a part "
            "of its outside"
        )
    return np.isin(body.outline.facets, facets)


def nearest_point(indenter: Indenter, body: BodyDomain, B: Array) -> NearestPoint:
    """Where the `indenter` is nearest to its boundary, if the body is deformed by `B` alone."""
    outline, lines = body.outline, np.flatnonzero(lines_of(indenter, body))
    centre = np.linalg.solve(B[:2, :2], indenter.centre)
    along = np.clip(outline.along(centre[None], lines), 0, outline.length[lines])
    x = outline.start[lines] + along[:, None] * outline.tangent[lines]
    best = np.linalg.norm(x - centre, axis=1).argmin()
    arm, normal = indenter.centre - B[:2, :2] @ x[best], outline.normal[lines[best]]
    distance = np.copysign(np.linalg.norm(arm), arm @ normal)
    return NearestPoint(x[best], int(lines[best]), normal, indenter.radius - float(distance))


def withdrawn(indenter: Indenter, body: BodyDomain, B: Array, share: float) -> Indenter:
    """A copy of the `indenter` that reaches into the undeformed body by that `share` as far."""
    other, point = copy.copy(indenter), nearest_point(indenter, body, B)
    other.centre = indenter.centre + (1 - share) * max(point.depth, 0) * point.normal
    return other


def matching(indenters: Sequence[Indenter], wanted: Indenter) -> int:
    """The index of the one among the `indenters` that `wanted` means.

    A load path makes new ones at each load. So it is the nearest with that boundary and radius.
    """
    alike = [(i.boundary, i.radius) == (wanted.boundary, wanted.radius) for i in indenters]
    if callable(wanted.boundary) and not any(alike):  # each problem may have a new predicate
        alike = [callable(i.boundary) and i.radius == wanted.radius for i in indenters]
    if not any(alike):
        raise InputError(f"the problem has no {wanted!r}; pass one that is among its conditions")
    distances = [np.linalg.norm(each.centre - wanted.centre) for each in indenters]
    return int(np.where(alike, distances, np.inf).argmin())

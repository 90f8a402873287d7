"""What holds the crystal: its own infinite rest, or a body's supports and loads."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .. import limits
from ..arrays import Array, number
from ..atomistics.lattice import nearest, points
from ..atomistics.medium import Medium
from ..errors import InputError
from ..meshing.ball import Ball
from ..meshing.body import Body
from ..meshing.bonds import footprint_radius
from ..meshing.domain import Domain
from ..meshing.space import Space
from ..solvers.terms import Term
from .conditions import Dirichlet, Load, vector_basis
from .metrics import body_metric, clamped_metric


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The infinite crystal, clamped far out. A body overrides each answer."""

    supports: Sequence[Dirichlet] = ()
    loads: Sequence[Load] = ()
    metric = staticmethod(clamped_metric)

    def terms(self, space: Space, medium: Medium) -> list[Term]:
        """The energies of the loads, over the medium's thickness."""
        terms = []
        for load in self.loads:
            basis = vector_basis(space, medium.components, load)
            basis.dx = medium.thickness * basis.dx
            terms.append(load.term(basis, medium.components))
        return terms

    def domain(self, medium: Medium, radius: float | None, enough: float) -> Domain:
        """The first domain: of the user's `radius`, or else of at least `enough` hops."""
        if radius is None:
            radius = min(2 ** math.ceil(math.log2(enough)), limits.RADIUS[medium.lattice.dim])
        return Ball.empty(medium.lattice, number("radius", radius, 1))

    def somewhere(self, medium: Medium, asked: float | None) -> Array:
        """Centres (n, d) for atoms that no defect needs, if a radius is `asked` for."""
        return np.zeros((1, medium.lattice.dim))

    def carried(self, far_stress: Array) -> Array | float:
        """The part of a stress that is in balance with the outside whatever the mesh."""
        return far_stress


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldBody(Surroundings):
    """A user's `body` under its conditions."""

    body: Body
    metric = staticmethod(body_metric)

    def domain(self, medium: Medium, radius: float | None, enough: float) -> Domain:
        if radius is not None:
            raise InputError("the mesh is the domain; leave out radius")
        return self.body

    def somewhere(self, medium: Medium, asked: float | None) -> Array:
        lattice, mesh, origin = medium.lattice, self.body.original, np.zeros((1, 2))
        if asked is None:
            return origin[:0]
        if self.body.room(origin, footprint_radius(lattice, medium.offsets)) >= asked:
            return origin
        centroids = mesh.p[:, mesh.t].mean(axis=1).T[:: 1 + mesh.nelements // 2000]
        deepest = centroids[[self.body.depth(centroids).argmax()]]
        return points(lattice, nearest(lattice, deepest)[0])

    def carried(self, far_stress: Array) -> float:
        return 0.0  # tractions are total

"""What is to be solved, apart from how."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, instance
from ..atomistics.bulk import deformation_gradient
from ..atomistics.defects import PointDefects, place
from ..atomistics.far_field import FarField, LineDefect
from ..atomistics.lattice import Lattice, coordinates, hops
from ..atomistics.medium import Medium
from ..atomistics.section import Section
from ..continuum.conditions import Dirichlet, Load, prescribed
from ..continuum.rigid import require_held
from ..continuum.surroundings import HeldBody, Surroundings
from ..errors import InputError, blaming
from ..meshing.body import Body
from ..meshing.cleaning import cleaned
from ..meshing.space import Space
from ..schemes.parts import Setup
from .crystal import Crystal, section_of


class Problem:
    """`defects` in a `crystal` that is deformed by `y = Bx + u`.

    `deformation` is `B`, by default the ground state. Without a `mesh` the crystal is infinite and
    `u` decays. With one, a scikit-fem `MeshTri` in the lattice's units, the `conditions` hold and
    load the body.
    """

    def __init__(
        self,
        crystal: Crystal,
        defects: Iterable[PointDefects | LineDefect] = (),
        deformation: ArrayLike | None = None,
        mesh: skfem.MeshTri | None = None,
        conditions: Iterable[Dirichlet | Load] = (),
    ) -> None:
        section = section_of(crystal)
        self.crystal, kinds = crystal, (PointDefects, LineDefect)
        self.defects = _listed("defects", defects, kinds, "Vacancies([(0, 0)])")
        self.conditions = _listed("conditions", conditions, (Dirichlet, Load), "Dirichlet('left')")
        B = crystal.ground_state() if deformation is None else deformation
        self.deformation = deformation_gradient(B, section.bulk.lattice.dim)
        lines = _among(self.defects, LineDefect)
        if lines and (len(self.defects) > 1 or mesh is not None):
            name = type(lines[0]).__name__
            raise InputError(f"a {name} must be the only defect, in an infinite crystal")
        medium, far_field = (lines[0].embed if lines else _uniform)(section, self.deformation)
        flaws = place(_among(self.defects, PointDefects), medium)
        self.mesh = None if mesh is None else cleaned(mesh)
        surroundings = Surroundings()
        if self.mesh is not None:
            body = _checked_body(self.mesh, medium.lattice, flaws.centres(medium.lattice))
            surroundings = _held(body, self.conditions, medium)
        elif self.conditions:
            raise InputError("conditions need a body: pass mesh=, or leave them out")
        self._setup = Setup(medium, flaws, far_field, surroundings)


def setup_of(problem: Problem) -> Setup:
    """The value inside the user's `problem`."""
    instance("problem", problem, Problem, "a Problem")
    return problem._setup  # noqa: SLF001 - the package's one way in; users must not see it


def _listed(name: str, items: Any, kinds: tuple[type, ...], example: str) -> tuple[Any, ...]:
    items = tuple(items) if isinstance(items, Iterable) else (items,)
    for item in items:
        instance(f"each of the {name}", item, kinds, f"an object such as {example}")
    return items


def _among(items: Sequence[Any], kind: type) -> list[Any]:
    return [item for item in items if isinstance(item, kind)]


def _uniform(section: Section, B: Array) -> tuple[Medium, FarField]:
    return section.medium(B), FarField(np.zeros((0, section.lattice.dim)))


def _checked_body(mesh: skfem.MeshTri, lattice: Lattice, defects: Array) -> Body:
    if lattice.dim != 2:
        raise InputError(
            "a mesh is plane, but the crystal is 3D; pass crystal.plane_strain(x, y), or leave "
            "the mesh out for the infinite crystal"
        )
    extent = np.ptp(mesh.p, axis=1).max()
    if extent < 4 * lattice.spacing:
        raise InputError(
            f"the mesh is {extent:g} across but atoms are {lattice.spacing:g} apart; is it in "
            "metres? Give it in the lattice's units, such as mesh.scaled(1e10) for Å"
        )
    far = hops(coordinates(lattice, mesh.p.T)).max()
    limits.require("the mesh's reach in lattice hops", far, limits.BODY, "check its units")
    body = Body.of(mesh, lattice)
    outside = body.locator.locate(defects) < 0
    if outside.any():
        raise InputError(
            f"the defect at {defects[outside][0].round(6).tolist()} lies outside the body; "
            "move it, or check the mesh's units"
        )
    return body


def _held(body: Body, conditions: Sequence[Any], medium: Medium) -> HeldBody:
    supports = _among(conditions, Dirichlet)
    body = body.pinned([support.boundary for support in supports])
    held = HeldBody(supports, _among(conditions, Load), body=body)
    space, m = Space(body, body.lattice, 1, body.nodes[:0]), medium.components
    with blaming("a form", "u and v are vectors, so use skfem.helpers.dot and the like"):
        states = [term.at(np.zeros((space.size, m))) for term in held.terms(space, medium)]
        springs, forces = [s.hessian() for s in states], sum(s.gradient for s in states)
    pins = require_held(space, prescribed(space, held.supports, m)[0], springs, forces)
    return replace(held, supports=[*pins, *held.supports])

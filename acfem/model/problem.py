"""What is to be solved, apart from how."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, instance
from ..atomistics.crystal import Crystal, deformation_gradient, range_under
from ..atomistics.defects import PointDefects, place
from ..atomistics.dislocation import (
    Predictor,
    ScrewDislocation,
    column_heights,
    columns,
    screw_frame,
)
from ..atomistics.lattice import coordinates, hops
from ..atomistics.medium import Medium
from ..continuum.conditions import Dirichlet, Load, prescribed, vector_basis
from ..continuum.metrics import require_held
from ..errors import InputError, blaming
from ..meshing.body import Body
from ..meshing.cleaning import cleaned
from ..meshing.space import Space


class Problem:
    """`defects` in a `crystal` that is deformed by `y = Bx + u`.

    `deformation` is `B`, by default the ground state. Without a `mesh` the crystal is infinite and
    `u` decays. With one, a scikit-fem `MeshTri` in the lattice's units, the `conditions` hold and
    load the body.
    """

    def __init__(
        self,
        crystal: Crystal,
        defects: Iterable[PointDefects | ScrewDislocation] = (),
        deformation: ArrayLike | None = None,
        mesh: skfem.MeshTri | None = None,
        conditions: Iterable[Dirichlet | Load] = (),
    ) -> None:
        instance("crystal", crystal, Crystal, "a Crystal")
        self.crystal = crystal
        self.defects = _listed(
            "defects", defects, (PointDefects, ScrewDislocation), "Vacancies([(0, 0)])"
        )
        self.conditions = _listed("conditions", conditions, (Dirichlet, Load), "Dirichlet('left')")
        self.deformation = deformation_gradient(
            crystal.ground_state() if deformation is None else deformation, crystal.lattice.dim
        )
        self._supports = [item for item in self.conditions if isinstance(item, Dirichlet)]
        self._loads = [item for item in self.conditions if isinstance(item, Load)]
        screws = [item for item in self.defects if isinstance(item, ScrewDislocation)]
        if screws and (len(self.defects) > 1 or mesh is not None):
            raise InputError("a ScrewDislocation must be the only defect, in an infinite crystal")
        self._medium = _medium(crystal, self.deformation, screws)
        self._medium.require_stable()
        self._predictor = Predictor(self._medium, screws[0]) if screws else None
        self._flaws = place(() if screws else self.defects, self._medium)
        self.mesh = None if mesh is None else cleaned(mesh)
        self._body = None if self.mesh is None else self._checked_body(self.mesh)
        if self.conditions and mesh is None:
            raise InputError("conditions need a body: pass mesh=, or leave them out")

    def _centres(self) -> Array:
        """The positions (n, d) around which atoms are needed."""
        if self._predictor is not None:
            return self._predictor.centre[None]
        return self._flaws.centres(self._medium.lattice)

    def _atom_positions(self, x: Array, u: Array) -> Array:
        """Deformed positions (n, p) of the atoms at the reference points `x` with the field `u`."""
        if self._predictor is not None:
            u = u + self._predictor.displacement(x).T
            x = np.c_[x, column_heights(self._medium, x)]
        return x @ self._medium.B.T + np.pad(u, ((0, 0), (x.shape[1] - u.shape[1], 0)))

    def _with_neighbours(self, cutoff: float, wide: Array, wide_cutoff: float) -> Problem:
        """The same problem with longer neighbour lists; see `Flaws`."""
        other = copy.copy(self)
        if cutoff != self._medium.cutoff:
            other._medium = replace(self._medium, cutoff=cutoff)
        other._flaws = replace(self._flaws, wide=wide, wide_cutoff=wide_cutoff)
        return other

    def _checked_body(self, mesh: skfem.MeshTri) -> Body:
        lattice = self._medium.lattice
        if lattice.dim != 2:
            raise InputError(
                "a mesh needs a 2D lattice; in 3D leave it out: the crystal is infinite"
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
        centres = self._centres()
        outside = body.locator.locate(centres) < 0
        if outside.any():
            raise InputError(
                f"the defect at {centres[outside][0].round(6).tolist()} lies outside the body; "
                "move it, or check the mesh's units"
            )
        space, m = Space(body, lattice, 1, centres[:0]), self._medium.components
        with blaming("a form", "u and v are vectors, so use skfem.helpers.dot and the like"):
            loads = [load._term(vector_basis(space, m, load), m) for load in self._loads]
            states = [load.at(np.zeros((space.size, m))) for load in loads]
            springs = [state.hessian() for state in states]
        require_held(space, prescribed(space, self._supports, m)[0], springs)
        return body


def _listed(name: str, items: Any, kinds: tuple[type, ...], example: str) -> tuple[Any, ...]:
    items = tuple(items) if isinstance(items, Iterable) else (items,)
    for item in items:
        instance(f"each of the {name}", item, kinds, f"an object such as {example}")
    return items


def _medium(crystal: Crystal, B: Array, screws: list[ScrewDislocation]) -> Medium:
    if screws:
        frame = screw_frame(crystal)
        return columns(crystal, screws[0], B, range_under(crystal, frame.T @ B @ frame))
    lattice, cutoff = crystal.lattice, range_under(crystal, B)
    return Medium(lattice, lattice, crystal.potential, crystal._host, B, cutoff, lattice.dim)

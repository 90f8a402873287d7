"""The public `Problem`, which says what is to be solved and nothing about the discretisation.

It checks the user's input and wraps a `ProblemSetup`: the `HostCrystal` under `B`, with its
defects, far field and surroundings.
"""

from collections.abc import Iterable, Mapping, ValuesView
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from acfem.arrays import instance
from acfem.atomistics.crystals.material import deformation_gradient
from acfem.atomistics.defect_placement import place_defects
from acfem.atomistics.dislocations.dislocation import placed_lines
from acfem.atomistics.far_field import FarField, LineDefect
from acfem.atomistics.neighbours import with_wide_lists
from acfem.atomistics.point_defects import PointDefects
from acfem.continuum.conditions.supports_and_loads import Dirichlet, Load, Surface
from acfem.continuum.contact.indenter import Indenter
from acfem.continuum.glide_spring import infinite_surroundings
from acfem.continuum.surroundings import HeldBody
from acfem.errors import InputError
from acfem.meshing.user_meshes.validation import validated_copy
from acfem.reprs import brief, listed
from acfem.schemes.setup import ProblemSetup
from .body_dislocations import dislocations_in
from .crystal import Crystal, oriented_material_of
from .held_body import among, held_body


class Problem:
    """Defects in a crystal that is deformed by `y = Bx + u`.

    Without a `mesh` the crystal is infinite and `u` decays. With one it is a finite body, which the
    `conditions` hold and load.

    Parameters
    ----------
    crystal : Crystal
        The perfect crystal.
    defects : iterable, default none
        Any `Vacancies`, `Interstitials` and `Impurities`. In plane strain there may be several of
        `Dislocation`. An infinite crystal may have a `ScrewDislocation` as its only defect.
    deformation : shape (p, p), optional
        `B`, in the crystal's `p` dimensions; by default its ground state.
    mesh : skfem.MeshTri, optional
        The body, in reference coordinates and the lattice's units. The crystal must be 2D or in
        plane strain. The problem keeps a checked copy.
    conditions : iterable, default none
        Any `Dirichlet`, `Traction`, `Pressure`, `BodyForce`, `Surface`, `Indenter`, `LinearTerm`
        and `NonlinearTerm`. They must stop the body's rigid motions in the plane. A boundary
        without one is free, and carries compression where it meets another.

    Raises
    ------
    InputError
        If the arguments do not fit together: for instance a vacancy is on no site, a defect is
        outside the body, a condition names no boundary, or nothing holds the body.

    Warns
    -----
    UserWarning
        If a `Dirichlet` gives one nonzero number for several components, or if the supports push
        the faces of a slit through each other.

    Examples
    --------
    A di-vacancy in an infinite crystal that is stretched by 1%.

    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> pair = acfem.Vacancies([(0, 0), (1, 0)])
    >>> problem = acfem.Problem(crystal, [pair], deformation=1.01 * crystal.ground_state())
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> print(f"{solution.formation_energy:.2f}")
    11.13
    """

    def __init__(
        self,
        crystal: Crystal,
        defects: Iterable[PointDefects | LineDefect] = (),
        deformation: ArrayLike | None = None,
        mesh: skfem.MeshTri | None = None,
        conditions: Iterable[Dirichlet | Surface | Indenter | Load] = (),
    ) -> None:
        _require_one_crystal(crystal, defects)
        oriented = oriented_material_of(crystal)
        self.crystal, kinds = crystal, (Dirichlet, Surface, Indenter, Load)
        self.defects = _items("defects", defects, (PointDefects, LineDefect), "Vacancies([(0, 0)])")
        self.conditions = _items("conditions", conditions, kinds, "Dirichlet('left')")
        B = crystal.ground_state() if deformation is None else deformation
        self.deformation = deformation_gradient(B, oriented.material.lattice.dim)
        lines = among(self.defects, LineDefect)
        for line in lines:
            name = type(line).__name__
            if line.alone and (len(self.defects) > 1 or mesh is not None):
                raise InputError(
                    f"a {name} must be the only defect, in an infinite crystal; a Dislocation in "
                    "crystal.plane_strain(x, y) may have others beside it"
                )
        if lines and mesh is None:
            host, far_field = lines[0].embed(oriented, self.deformation, lines)
        else:
            host = oriented.host(self.deformation)
            far_field = FarField(np.zeros((0, oriented.lattice.dim)))
        sites = place_defects(among(self.defects, PointDefects), host)
        sites = with_wide_lists(host, sites, far_field)
        self.mesh = None if mesh is None else validated_copy(mesh)
        centres = sites.centres(host.lattice)
        if self.mesh is None and self.conditions:
            raise InputError("conditions need a body: pass mesh=, or leave them out")
        if self.mesh is None:
            surroundings = infinite_surroundings(host, far_field, len(centres) == 0)
        else:
            surroundings = held_body(self.mesh, self.conditions, oriented, host, centres)
        self._setup = ProblemSetup(host, sites, far_field, surroundings)
        if lines and isinstance(surroundings, HeldBody):
            unloaded, placed = placed_lines(oriented, lines)
            sides = [line.cut for line in lines]
            part, given = dislocations_in(surroundings, host, unloaded, placed, sides)
            sites = with_wide_lists(host, sites, given.own)
            self._setup = ProblemSetup(
                host, sites, far_field, part, dislocations=given, slip=given.slip
            )

    def __repr__(self) -> str:
        body = "infinite" if self.mesh is None else f"a body of {self.mesh.nelements} triangles"
        lines = [f"<Problem: {body}", f"crystal: {self.crystal}"]
        if np.abs(self.deformation - np.eye(len(self.deformation))).max() > 1e-6:
            lines.append(f"deformation: {brief(self.deformation)}")
        for name, items in ("defects", self.defects), ("conditions", self.conditions):
            lines += [f"{name}: {listed(items)}"] * bool(items)
        return "\n  ".join(lines) + ">"


def setup_of(problem: Problem) -> ProblemSetup:
    """The `ProblemSetup` that the user's `problem` wraps."""
    instance("problem", problem, Problem, "a Problem")
    return problem._setup  # noqa: SLF001 - the package's one way in; users must not see it


def _require_one_crystal(*given: Any) -> None:
    """Refuse several crystals, whether in a list, in a dict by subdomain or among the defects."""
    items: list[Any] = []
    for each in given:
        values = each.values() if isinstance(each, Mapping) else each
        items += values if isinstance(values, list | tuple | set | ValuesView) else [values]
    if len(among(items, Crystal)) > 1:
        raise InputError(
            "a problem has one crystal: several grains, phases or materials in one body are not "
            "supported. Pass one Crystal; Impurities can put atoms of another element on its sites"
        )


def _items(name: str, items: Any, kinds: tuple[type, ...], example: str) -> tuple[Any, ...]:
    """The user's `items`, or a single one, as a tuple whose entries are of the `kinds`."""
    items = tuple(items) if isinstance(items, Iterable) else (items,)
    for item in items:
        instance(f"each of the {name}", item, kinds, f"an object such as {example}")
    return items

"""Check a user's mesh and conditions, and make them into the `HeldBody` of a `Problem`.

Each condition is evaluated once on the user's own mesh, so that a mistake shows before any solve.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import skfem

from acfem import limits
from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.crystals.orientation import OrientedMaterial
from acfem.atomistics.lattice import Lattice, coordinates, hops
from acfem.atomistics.surfaces.faces import Faces, faces_along
from acfem.continuum.conditions.rigid_motions import require_held
from acfem.continuum.conditions.supports_and_loads import (
    Dirichlet,
    Load,
    Surface,
    boundary_facets,
    prescribed,
)
from acfem.continuum.contact.indenter import Indenter
from acfem.continuum.contact.opposite_faces import PAIRING_ERROR, face_contact, forced_overlap
from acfem.continuum.surroundings import HeldBody
from acfem.errors import InputError, naming_failure, shown, warn
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.meshing.spaces.space import Space
from acfem.meshing.user_meshes.named_points import named_points


def held_body(
    mesh: skfem.MeshTri,
    conditions: Sequence[Any],
    oriented: OrientedMaterial,
    host: HostCrystal,
    centres: Array,
) -> HeldBody:
    """The body of `mesh` under the `conditions`. It must contain the defects' `centres` (n, 2)."""
    lattice, m = host.lattice, host.components
    _require_in_scale(mesh, lattice)
    supports, loads = among(conditions, Dirichlet), among(conditions, Load)
    for support in supports:
        if np.isscalar(support.value) and support.value and len(support.held(m)) > 1:
            warn(
                f"the Dirichlet value {support.value!r} moves each component by that much; for one "
                "direction give a vector, such as [0, value]"
            )
    surfaces = [_surface_facets(mesh, surface) for surface in among(conditions, Surface)]
    body = BodyDomain.of(mesh, lattice, np.concatenate([[], *surfaces]))
    body = body.holding(_held_facets(body, supports, m))
    body = body.pinned([support.boundary for support in supports])
    outside = ~body.outline.holds(centres)
    if outside.any():
        raise InputError(
            f"the defect at {shown(centres[outside][0])} lies outside the body; "
            "move it, or check the mesh's units"
        )
    indenters = among(conditions, Indenter)
    held = HeldBody(supports, loads, indenters, body=body, faces=_faces(oriented, body.outline))
    space = Space(body, lattice, 1, body.nodes[:0])
    with naming_failure("a form", "u and v are vectors, so use skfem.helpers.dot and the like"):
        states = [term.at(np.zeros((space.size, m))) for term in held.terms(space, host)]
        springs, forces = [s.hessian() for s in states], sum(s.gradient for s in states)
    springs += [cylinder.approach for cylinder in held.cylinders(space, host, np.zeros(0, int))]
    pins = require_held(space, prescribed(space, supports, m)[0], springs, forces)
    return replace(held, supports=[*pins, *supports], faces_meet=_faces_can_meet(held, space, host))


def _faces_can_meet(part: HeldBody, space: Space, host: HostCrystal) -> bool:
    """Whether the `part` has opposite faces, which its supports do not push through each other."""
    if part.body.outline.is_convex:
        return False
    held, values = prescribed(space, part.supports, host.components)
    none = np.zeros(len(part.body.outline.open), bool)
    overlap = forced_overlap(
        face_contact(space, host, None, 0 * values, 0 * values, none), held, values
    )
    if overlap <= PAIRING_ERROR * host.atomic_lattice.spacing:
        return True
    warn(
        f"the supports push the faces of a slit {overlap:.2g} into each other, so the faces "
        "carry no compression anywhere. To have them meet, hold both alike, or only one"
    )
    return False


def among(items: Sequence[Any], kind: type) -> list[Any]:
    """The `items` of one `kind`."""
    return [item for item in items if isinstance(item, kind)]


def _require_in_scale(mesh: skfem.MeshTri, lattice: Lattice) -> None:
    """Raise `InputError` unless the lattice is plane and the mesh seems to be in its units."""
    if lattice.dim != 2:
        raise InputError(
            "a mesh is plane, but the crystal is 3D; pass crystal.plane_strain(x, y), or leave "
            "the mesh out for the infinite crystal"
        )
    extent = np.ptp(mesh.p, axis=1).max()
    if extent < 4 * lattice.spacing:
        raise InputError(
            f"the mesh is {extent:g} across but atoms are {lattice.spacing:g} apart; is it in "
            "metres or another large unit? Give it in the lattice's units: for Å, mesh.scaled "
            "takes 1e10 from m, 1e7 from mm and 1e4 from µm"
        )
    far = hops(coordinates(lattice, mesh.p.T)).max()
    limits.require("the mesh's reach in lattice hops", far, limits.BODY, "check its units")


def _surface_facets(mesh: skfem.MeshTri, surface: Surface) -> Array:
    """The facets of the `surface`, which must all lie on the outside of the body."""
    name = surface.boundary
    other_names = {*named_points(mesh), *(mesh.subdomains or ())} - {*(mesh.boundaries or ())}
    if isinstance(name, str) and name in other_names:
        raise InputError(f"the Surface {name!r} is not on the boundary: it is no line; name one")
    facets = boundary_facets(mesh, name)
    inner = facets[mesh.f2t[1, facets] >= 0]
    if len(inner):
        where = shown(mesh.p[:, mesh.facets[:, inner[0]]].mean(axis=1))
        raise InputError(
            f"the Surface {name!r} is not on the boundary: at {where} the body lies on both its "
            "sides. For a crack, give each face its own nodes, as Gmsh's Crack plugin does"
        )
    return facets


def _held_facets(body: BodyDomain, supports: Sequence[Dirichlet], m: int) -> Array:
    """The boundary facets that the `supports` hold in all components, at both ends and between."""
    space, facets = Space(body, body.lattice, 2, body.nodes[:0]), body.outline.facets
    return facets[prescribed(space, supports, m)[0][space.facet_nodes(facets)].all(axis=(0, 2))]


def _faces(oriented: OrientedMaterial, outline: DrawnOutline) -> Faces | None:
    """The surface coefficients of each line of the `outline`, or None if none is open.

    Lines that are not open get those of an open one, which are never used.
    """
    if not outline.open.any():
        return None
    line = np.where(outline.open, np.arange(len(outline.open)), outline.open.argmax())
    return faces_along(oriented, outline.start[line], outline.end[line], outline.overhang[line])

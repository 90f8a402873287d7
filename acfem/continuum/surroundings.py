"""What holds the crystal: a clamp far out in the infinite crystal, or a body's conditions.

The rest of the package asks a `Surroundings` for the domain, the metric, the loads and the
surfaces, and so need not know which kind of problem it has.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import cast

import numpy as np

from acfem import limits
from acfem.arrays import Array, number
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import nearest, points
from acfem.atomistics.surfaces.faces import Faces
from acfem.errors import InputError
from acfem.meshing.ball.ball import BallDomain
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.bond_footprint import footprint_radius
from acfem.meshing.domain import Domain
from acfem.meshing.spaces.space import Space
from acfem.meshing.user_meshes.named_points import named_points
from acfem.reuse import reused
from acfem.solvers.linear import Metric
from acfem.solvers.terms import Sum, Term
from .body_metrics import BodyMetrics
from .conditions.forms import NonlinearTerm
from .conditions.narrow_loads import Field, refine_for_loads
from .conditions.supports_and_loads import Dirichlet, Load, prescribed, vector_basis
from .contact.cylinder import Cylinder, cylinder_term, refine_for_indenter
from .contact.indenter import Indenter
from .contact.opposite_faces import FaceContact, face_contact
from .metrics import MetricInputs, clamped_metric
from .slip_jumps import SlipJumps
from .surface_energy import surface_relaxation, surface_terms, unresolved_relaxation


@dataclass(frozen=True, eq=False)
class Surroundings:
    """The surroundings of the infinite crystal, which has no supports, loads or surfaces.

    `HeldBody` overrides the methods for a finite body.
    """

    supports: Sequence[Dirichlet] = ()
    loads: Sequence[Load] = ()
    indenters: Sequence[Indenter] = ()

    def metric(self, inputs: MetricInputs) -> Metric:
        """The metric that suits this kind of boundary."""
        return clamped_metric(inputs)

    @property
    def has_varying_loads(self) -> bool:
        """Whether the stiffness of a load or a contact depends on the displacement."""
        return False

    @property
    def open_lines(self) -> Array:
        """A mask (lines,) of the outline's lines that are a `Surface`."""
        return np.zeros(0, bool)

    @property
    def stepped_lines(self) -> Array:
        """A mask (lines,) of the open lines that cross the lattice's rows."""
        return np.zeros(0, bool)

    def terms(self, space: Space, host: HostCrystal) -> list[Term]:
        """One term for each of the `loads`, in order, integrated over the host's thickness."""
        terms = []
        for load in self.loads:
            basis = vector_basis(space, host.components, load)
            basis.dx = host.thickness * basis.dx
            term = load.term(basis, host.components)
            terms.append(term if load.boundary is None else Sum([term], space.load_transfer))
        return terms

    def cylinders(self, space: Space, host: HostCrystal, vacant: Array) -> list[Cylinder]:
        """One term for each of the `indenters`, in order. The nodes `vacant` have no atom."""
        return []

    def face_contact(
        self, space: Space, host: HostCrystal, u: Array, relaxed: Array, bonded: Array
    ) -> FaceContact | None:
        """The contact of the faces that are opposite each other at `u`, if there are any.

        It leaves out those whose atoms feel each other; they are among the nodes `bonded` (a mask).
        """
        return None

    def refined(self, domain: Domain, host: HostCrystal, u: Field | None) -> Domain:
        """The `domain`, bisected until it resolves the loads and contacts at `u`, or at none."""
        return domain

    def surfaces(
        self, space: Space, host: HostCrystal, beta: Array, origin: Array, jumps: SlipJumps
    ) -> list[Term]:
        """The terms of the surface energy, for the continuum's weights `beta` (elements,).

        The surfaces are strained by `u - origin`, less the `jumps` of plastic slip.
        """
        return []

    def relaxed(self, space: Space, m: int) -> Array:
        """The displacement (nodes, m) by which the atoms under a flat surface relax."""
        return np.zeros((space.size, m))

    def relaxed_cells(self, space: Space, host: HostCrystal) -> Array:
        """`relaxed` for a basis of `n` atoms, and then each one's own shift: (nodes, 3 + 3 n)."""
        return np.zeros((space.size, 3 + 3 * len(host.species)))

    def unresolved_relaxation(self, space: Space, held: Array) -> Array:
        """The outermost atoms' relaxation (nodes, m), on `held` surfaces that have no atoms."""
        return np.zeros(held.shape)

    def domain(self, host: HostCrystal, radius: float | None, enough: float) -> Domain:
        """The first domain: of the user's `radius`, or else of at least `enough` hops."""
        if radius is None:
            radius = min(2 ** math.ceil(math.log2(enough)), limits.RADIUS[host.lattice.dim])
        return BallDomain.empty(host.lattice, number("radius", radius, 1))

    def default_centres(self, host: HostCrystal, asked: float | None) -> Array:
        """The centres (n, d) of the atomistic region in a problem that has no defect.

        This is the origin. A body has none unless a radius is `asked` for. If a ball of that radius
        does not fit at the origin, it takes a site far from its boundary.
        """
        return np.zeros((1, host.lattice.dim))

    def inner_names(self) -> list[str]:
        """The named lines and points inside the body on which a condition acts."""
        return []

    def balanced_stress(self, far_stress: Array) -> Array | float:
        """The part of the stress that the outside balances on any mesh, so is no residual.

        It is `far_stress` in the infinite crystal, and zero in a body.
        """
        return far_stress


def with_surfaces(surroundings: Surroundings) -> "HeldBody | None":
    """The `surroundings`, if they are those of a body with a `Surface`."""
    is_part = isinstance(surroundings, HeldBody) and surroundings.faces is not None
    return cast(HeldBody, surroundings) if is_part else None


@dataclass(frozen=True, eq=False, kw_only=True)
class HeldBody(Surroundings):
    """A user's `body` with its supports, loads and surfaces; `model/held_body.py` makes it."""

    body: BodyDomain
    faces: Faces | None = None
    """The surface coefficients of each line of the outline; None if no line is a `Surface`."""
    faces_meet: bool = False
    """Whether opposite faces carry compression. A convex body has none."""

    def metric(self, inputs: MetricInputs) -> Metric:
        return BodyMetrics(inputs, self.has_varying_loads).first()

    @property
    def has_varying_loads(self) -> bool:
        nonlinear = any(isinstance(load, NonlinearTerm) for load in self.loads)
        return nonlinear or bool(self.indenters) or self.faces_meet

    def cylinders(self, space: Space, host: HostCrystal, vacant: Array) -> list[Cylinder]:
        return [cylinder_term(each, space, host, self.faces, vacant) for each in self.indenters]

    def face_contact(
        self, space: Space, host: HostCrystal, u: Array, relaxed: Array, bonded: Array
    ) -> FaceContact | None:
        if not self.faces_meet:
            return None
        boundary, held = space.strip.boundary, prescribed(space, self.supports, u.shape[1])[0]
        # An engine sees all atoms. A pair functional has no bonds across a slit.
        feels = (isinstance(host, EngineHost) | ~boundary.slit) & bool(host.potential.cutoff)
        skipped = feels & bonded[space.strip.anchor][boundary.edges].all(axis=1)
        skipped |= held[boundary.edges, :2].all(axis=(1, 2))
        return face_contact(space, host, self.faces, u, relaxed, skipped)

    def refined(self, domain: Domain, host: HostCrystal, u: Field | None) -> Domain:
        body = cast(BodyDomain, refine_for_loads(domain, host, self.loads, u))
        for indenter in self.indenters:
            body = refine_for_indenter(indenter, body, host, self.faces, u)
        return body

    @property
    def open_lines(self) -> Array:
        return self.body.outline.open

    @property
    def stepped_lines(self) -> Array:
        return self.open_lines & (self.faces is not None and self.faces.row == 0)

    def domain(self, host: HostCrystal, radius: float | None, enough: float) -> Domain:
        if radius is not None:
            raise InputError("the mesh is the domain; leave out radius")
        return self.body

    def default_centres(self, host: HostCrystal, asked: float | None) -> Array:
        lattice, mesh, origin = host.lattice, self.body.original, np.zeros((1, 2))
        if asked is None:
            return origin[:0]
        if self.body.room(origin, footprint_radius(lattice, host.offsets)) >= asked:
            return origin
        centroids = mesh.p[:, mesh.t].mean(axis=1).T[:: 1 + mesh.nelements // 2000]
        deepest = centroids[[self.body.depth(centroids).argmax()]]
        return points(lattice, nearest(lattice, deepest)[0])

    def surfaces(
        self, space: Space, host: HostCrystal, beta: Array, origin: Array, jumps: SlipJumps
    ) -> list[Term]:
        if self.faces is None:
            return []
        find = partial(prescribed, space, self.supports, host.components)
        held = reused("held nodes", (space, self), find)[0][:, :2].max(axis=1)
        return surface_terms(host, space, self.faces, beta, origin, held, jumps)

    def relaxed(self, space: Space, m: int) -> Array:
        if self.faces is None:
            return super().relaxed(space, m)
        return surface_relaxation(space, self.body.outline, self.faces)[:, :m]

    def relaxed_cells(self, space: Space, host: HostCrystal) -> Array:
        if self.faces is None:
            return super().relaxed_cells(space, host)
        return surface_relaxation(space, self.body.outline, self.faces)

    def unresolved_relaxation(self, space: Space, held: Array) -> Array:
        if self.faces is None:
            return super().unresolved_relaxation(space, held)
        return unresolved_relaxation(space, self.faces, held)

    @property
    def takes_all_atoms(self) -> bool:
        """Whether `Atomistic()` can stand for this body."""
        return bool(self.body.outline.reachable.all()) and not self.inner_names()

    def inner_names(self) -> list[str]:
        mesh, outline = self.body.original, self.body.outline
        lines, vertices = (mesh.boundaries or {}).items(), named_points(mesh).items()
        inner = [name for name, facets in lines if not np.isin(facets, outline.facets).all()]
        inner += [name for name, nodes in vertices if not np.isin(nodes, outline.ends).all()]
        used = [each.boundary for group in (self.supports, self.loads) for each in group]
        return [name for name in inner if name in used]

    def balanced_stress(self, far_stress: Array) -> float:
        return 0.0  # tractions are total

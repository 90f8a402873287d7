"""`CoupledSystem`, the discrete model as solvers and estimators see it.

It adds a scheme's terms to a `DiscreteSetup`, which is a `ProblemSetup` on a mesh. The public
`Model` wraps it, and `system_of` unwraps it.
"""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from acfem import proximity, threads
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import points
from acfem.continuum.metrics import laplacian
from acfem.errors import InputError, shown
from acfem.meshing.domain import Domain
from acfem.meshing.spaces.space import Space
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.layout import Layout
from acfem.schemes.region import Region
from acfem.schemes.scheme import Scheme
from acfem.schemes.setup import PickledWithoutCache, ProblemSetup
from acfem.solvers.linear import Metric
from acfem.solvers.stability import softest_mode
from acfem.solvers.terms import Sum, Term, per_component


@dataclass(frozen=True, eq=False)
class CoupledSystem(PickledWithoutCache):
    """The terms that the `scheme` builds on `discrete`, with its atoms in `region`.

    It is immutable, and builds its terms at their first use. A copy by `dataclasses.replace` shares
    the space, but builds its own terms.
    """

    scheme: Scheme
    region: Region
    discrete: DiscreteSetup
    start: Array | None = None
    """The field (nodes, m) at which a solve begins; None for the default start."""
    lineage: uuid.UUID = field(default_factory=uuid.uuid4)
    """An identity that the system keeps when a solve extends its neighbour lists."""

    @classmethod
    def of(
        cls,
        setup: ProblemSetup,
        scheme: Scheme,
        region: Region,
        domain: Domain,
        space: Space | None = None,
    ) -> CoupledSystem:
        """The system on `domain`, with nodes added where the atoms need them.

        It shares an earlier `space` if that fits, with all that has been computed for it.
        """
        host, defects, lattice = setup.host, setup.defects, region.lattice
        layout = scheme.layout(host, region, domain)
        affected = defects.affected(host)
        exposed = affected[~keys.contains(layout.sites[layout.core], affected)]
        if len(exposed):
            where = points(lattice, keys.decode(exposed[0], lattice.dim))
            least = np.ceil(scheme.least_radius(host) / lattice.spacing - 1e-9)
            raise InputError(
                f"a defect is too near the interface: the site {shown(where)} feels it "
                f"but is no full atom; use an atomistic_radius of at least {least:g} around it"
            )
        domain = domain.resolved(layout.nodes, defects.extra)
        arguments = domain, lattice, scheme.degree, defects.extra, layout.sites[layout.core]
        if space is None or not space.fits(*arguments):
            space = Space(*arguments)
        defects = replace(defects, outline=domain.outline.continued())
        given, start = setup.dislocations, None
        if given is not None and setup.slip is given.slip:
            start = space.tied(given.first_guess(space.x))
        parts = host, defects, setup.far_field, setup.surroundings, space, layout
        discrete = DiscreteSetup(*parts, lagged=start, dislocations=given, slip=setup.slip)
        scheme.admit(discrete)
        _require_held_where_reached(discrete)
        if given is not None and not scheme.seamless:
            raise InputError(
                f"{type(scheme).__name__} cannot take a Dislocation in a body, whose slip crosses "
                "the interface; use BGFC(degree=2), or leave the scheme out"
            )
        return cls(scheme, region, discrete, start)

    @property
    def space(self) -> Space:
        return self.discrete.space

    @property
    def layout(self) -> Layout:
        return self.discrete.layout

    @property
    def host(self) -> HostCrystal:
        return self.discrete.host

    @property
    def is_all_atoms(self) -> bool:
        """Whether this is a body with `Atomistic()`, which has no discretisation error."""
        return self.scheme.extent == 0 and self.space.domain.radius is None

    @cached_property
    def energy(self) -> Sum:
        """The sum of the scheme's energy terms and the loads."""
        return self._with_loads(self.scheme.energy(self.discrete, self.layout))

    @cached_property
    def forces(self) -> Sum:
        """The terms whose root is sought: `energy` itself, unless the scheme is force-based."""
        terms = self.scheme.forces(self.discrete, self.layout)
        return self.energy if terms is None else self._with_loads(terms)

    @cached_property
    def weights(self) -> Array:
        """The weight (nodes,) of the site energy at each node."""
        weights = self.discrete.nodal(self.layout.sites, self.layout.weights)
        weights[self.discrete.vacant_nodes] = 0.0
        return weights

    @cached_property
    def core(self) -> Array:
        """A field (nodes,) that is one at the full atoms, and else zero."""
        return self.discrete.nodal(self.layout.sites[self.layout.core], 1.0)

    @cached_property
    def continuum(self) -> Array:
        """Which elements (elements,) are solid, and not wholly among the full atoms."""
        return (self.space.mean(self.core) < 1) & self.discrete.solid

    def starting_from(self, earlier: CoupledSystem, u: Array) -> CoupledSystem:
        """The system whose solve begins at the field `u` of an `earlier` one, on any mesh.

        Under a flat surface, atoms that are new start with their relaxation. What belongs to `u`
        is carried over too: its plastic slip, and the shifts of a basis. If the earlier system has
        slip or a lagged field, the start becomes this one's lagged field.
        """
        before, discrete, start = earlier.discrete, self.discrete, u
        space = before.space
        if (space.dim, u.shape[1]) != (self.space.dim, self.host.components):
            raise InputError("the initial solution has another dimension than the model")
        if space is not self.space:
            start = self.space.carried(space, u, before.jumps.missed)
            if discrete.surroundings.open_lines.any():
                relaxed = discrete.surroundings.relaxed(space, u.shape[1])
                start += discrete.relaxed - self.space.carried(space, relaxed)
        if len(before.defects.shifted) and earlier.host.species == self.host.species:
            discrete = replace(discrete, defects=discrete.defects.shifted_like(before.defects))
        if (given := discrete.dislocations) is not None and before.dislocations is None:
            start = start + self.space.tied(given.first_guess(self.space.x))
            discrete = replace(discrete, lagged=start)
        elif before.lagged is not None or len(before.slip):
            discrete = replace(discrete, lagged=start, slip=before.slip)
        return replace(self, discrete=discrete, start=start)

    def stress(self, u: Array) -> Array:
        """The scheme's first Piola-Kirchhoff stress, as element means (m, d, elements)."""
        stress = self.space.at_points(self.forces.at(u).stress(), self.host.components)
        return stress.mean(axis=-1) / self.host.thickness

    def softest_mode(self, u: Array) -> tuple[float, Array]:
        """The smallest eigenvalue of the Hessian at `u` against the H1 seminorm, and its mode."""
        discrete, free = self.discrete, self.discrete.constraints[0]
        # The tiny weight keeps the seminorm definite at an atom that is in no solid element.
        gram = per_component(laplacian(self.space, np.where(discrete.solid, 1, 1e-10)), u.shape[1])
        return softest_mode(self.energy.at(u).apply, gram, discrete.metric(u).solve, free)

    def completed(self, u: Array) -> Array:
        """`u` with values at the nodes without unknowns; a vacancy moves with the atoms near it."""
        space, vacant = self.space, self.discrete.vacant_nodes
        if len(vacant):
            u = u.copy()
            atoms = np.flatnonzero(self.weights)
            distance, index = proximity.closest(space.x[atoms], space.x[vacant], 4 * space.dim)
            near = distance <= 1.001 * distance[:, :1]
            total = np.einsum("nk,nkm->nm", near, u[atoms[index]])
            u[vacant] = total / near.sum(axis=1, keepdims=True)
        if space.ties is None:
            return u
        u, (held, values) = space.ties @ u, self.discrete.supported
        # On a held surface the drawn boundary shows its data, as the atoms under it do.
        tied = space.strip.tied
        u[tied] = np.where(held[tied], values[tied], u[tied])
        return u

    def _with_loads(self, terms: list[Term]) -> Sum:
        return Sum(
            [*terms, *self.discrete.loads, *self.discrete.contacts],
            self.space.ties,
            self.discrete.is_threaded,
        )


def prepare(system: CoupledSystem, metric: Metric) -> None:
    """Build the terms of a large `system`, while another thread factorises the `metric`."""
    if system.discrete.is_compiled:
        zero = np.zeros(metric.diagonal.shape)
        threads.side_by_side([lambda: system.energy, lambda: metric.solve(zero)])


def _require_held_where_reached(discrete: DiscreteSetup) -> None:
    """Raise `InputError` if atoms reach a boundary that is neither a surface nor held.

    That happens if the mesh comes from a problem that held a boundary which this one does not.
    """
    space, reached = discrete.space, discrete.space.strip.on_supports
    loose = reached[~discrete.supported[0][reached].all(axis=1)] if len(reached) else reached
    if len(loose):
        raise InputError(
            f"atoms reach the boundary at {shown(space.x[loose[0]])}, so it must be a Surface, or "
            "be held in all components; start from a mesh of this problem"
        )

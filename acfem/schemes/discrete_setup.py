"""`DiscreteSetup`, a `ProblemSetup` on a mesh, from which a scheme builds its terms.

It also has what all schemes share: the constraints, the loads, the metric and the solver's
tolerance. `CoupledSystem` adds a scheme's terms to it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.lattice import points, within
from acfem.atomistics.neighbours import Stencils, across_cuts, irregular_stencils, regular_stencils
from acfem.atomistics.point_defects import DefectSites
from acfem.atomistics.slipped_neighbours import slipped_stencils
from acfem.continuum.cauchy_born import CauchyBorn, PatchedCauchyBorn, projected
from acfem.continuum.conditions.crystal_beyond import SiteSampling, sample_sites
from acfem.continuum.conditions.supports_and_loads import prescribed
from acfem.continuum.contact.cylinder import Cylinder
from acfem.continuum.contact.opposite_faces import FaceContact
from acfem.continuum.contact.penalty import Contact
from acfem.continuum.contact.prediction import predicted
from acfem.continuum.metrics import MetricInputs
from acfem.continuum.seams import seam_forces
from acfem.continuum.slip_jumps import SlipJumps
from acfem.meshing.spaces.space import Space
from acfem.solvers.linear import Metric
from acfem.solvers.newton import Tolerance, minimise
from acfem.solvers.quasi_newton import descend
from acfem.solvers.terms import Quadratic, Term, TermState
from .layout import Layout
from .setup import ProblemSetup
from .site_terms.site_term import SiteTerm

VACANT_STIFFNESS = 1e-3
"""The metric's weight of the elements that touch a vacancy.

They have no real stiffness, so it is small. With zero, the metric would be singular at an atom that
is surrounded by vacancies.
"""
DEFAULT_SOLVE_ERROR = 1e-10
"""The H1 error that a solve leaves by default, in units of `spacing^(d/2)`.

It is far below any discretisation error, and costs little as Newton's method converges fast.
"""
KINK_SOLVE_ERROR = 3e-3
"""The largest H1 error, in the same units, at which a stalled solve is accepted with a warning.

The forces of a table that ends with a slope jump at the cut-off, so there may be no exact root. A
smaller value would refuse more such tables, and a larger one would pass solves that failed.
"""
ROUND_OFF_STRAIN = 2e-14
"""The strain that round-off leaves in any solve: about 100 times the machine precision.

Times the root of the volume it is added to each tolerance, which a large domain could else not
meet.
"""


@dataclass(frozen=True, eq=False)
class DiscreteSetup(ProblemSetup):
    """A `ProblemSetup` on the finite element `space`, which has nodes at the atoms of `layout`.

    A scheme builds its terms with `atoms` and `elements`, and converts weights with `nodal`. Sets
    of sites are sorted arrays of keys, and fields have the shape (nodes, m).
    """

    space: Space
    layout: Layout
    lagged: Array | None = None
    """A field near the solution, at which the model takes what it does not vary: which points of
    two faces are opposite, the ghost forces, and the jumps and neighbours across plastic slip.
    `model/lagged_field.py` keeps it near. A model without slip may have none. Its faces are then as
    drawn, and its ghost forces are those of `smooth_solution.py`."""

    @property
    def calls_engine(self) -> bool:
        """Whether there are atoms, and an engine evaluates them. `atoms` then cannot serve."""
        return isinstance(self.host, EngineHost) and len(self.layout.sites) > 0

    @property
    def is_compiled(self) -> bool:
        """Whether the model is large enough for compiled loops and threads, and can use them."""
        return self.host.compiles(len(self.space.kept))

    @property
    def is_threaded(self) -> bool:
        """Whether whole terms run side by side: in a large 3D model, which calls no user's code."""
        return self.space.dim == 3 and self.is_compiled

    @property
    def minimiser(self) -> Callable[..., tuple[Array, TermState]]:
        """Newton's method, or for an engine L-BFGS, which takes the same arguments."""
        return descend if self.calls_engine else minimise

    def atoms(
        self,
        sites: Array,
        weights: Array | float = 1.0,
        interstitials: bool = True,
        at: Array | None = None,
    ) -> list[SiteTerm]:
        """The terms of `sum_l weights_l V_l` over the `sites`, of which vacant ones are skipped.

        If `interstitials` is true, their energies are added with the weight 1. Sites with the
        host's neighbour list form one term, and those with lists of their own another. Terms that
        will be evaluated `at` one field alone need no margin in their lists across slip.
        """
        host, defects, far_field = self.host, self.defects, self.far_field
        weights = np.broadcast_to(weights, sites.shape)
        occupied = defects.occupied(host.lattice, sites)
        special = keys.union(defects.wide, defects.near_interstitials(host.lattice, host.cutoff))
        irregular = occupied & (keys.contains(special, sites) | self._beside_slip(sites))
        regular = occupied & ~irregular
        terms = []
        if regular.any():
            stencils = regular_stencils(host, defects, far_field, sites[regular])
            terms.append(self.site_term(stencils, weights[regular]))
        if irregular.any() or (interstitials and len(defects.extra)):
            weights = np.r_[weights[irregular], np.full(len(defects.extra), 1.0 * interstitials)]
            if len(self.slip):
                return [*terms, self._slipped_atoms(sites[irregular], weights, at)]
            stencils = irregular_stencils(host, defects, far_field, sites[irregular])
            terms.append(self.site_term(stencils, weights))
        return terms

    def _beside_slip(self, sites: Array) -> Array | bool:
        """Which of the `sites` may have a bond across plastic slip."""
        if len(self.slip) == 0:
            return False
        x = points(self.host.lattice, keys.decode(sites, 2))
        return self.slip.distance(x) < self.host.cutoff

    def _slipped_atoms(self, sites: Array, weights: Array, at: Array | None) -> SiteTerm:
        """The term of the `sites` and the interstitials, with their neighbours at the lagged field.

        Their energies count from those at `u = 0`, where they have the lattice's own neighbours.
        """
        host, defects = self.host, self.defects
        at = at if host.potential.cutoff else None  # without one, the lists define the energy
        field = self.lagged if at is None else at
        assert field is not None
        moved = partial(self.values_at, self.space.tied(field))
        slipped = slipped_stencils(host, defects, sites, moved, self.slip.slack, at is None)

        def plain() -> SiteTerm:
            lists = irregular_stencils if len(defects.extra) else regular_stencils
            narrow = lists(host, replace(defects, wide_cutoff=0.0), self.far_field, sites)
            return self.site_term(narrow, weights)

        return SiteTerm(self.space, slipped, weights, self.sampling(slipped.neighbours.x), plain)

    def site_term(self, stencils: Stencils, weights: Array) -> SiteTerm:
        """The term that sums the site energies of the `stencils` with the `weights` (n,)."""
        return SiteTerm(self.space, stencils, weights, self.sampling(stencils.neighbours.x))

    def continuum(self, weights: Array) -> CauchyBorn:
        """The Cauchy-Born energy on the fraction `weights` of each element."""
        space = self.space
        kind = PatchedCauchyBorn if space.strip.elements.any() else CauchyBorn
        # In a plane model bonds are few, and a body must pass the patch test at any strain.
        expansion = self.host.expansion if space.dim == 3 else None
        return kind(self.host, space, weights, self.background, self.relaxed, expansion, self.jumps)

    def elements(self, weights: Array) -> list[Term]:
        """All terms of the continuum with `weights` (elements,): volume, seams and surfaces."""
        surfaces = self.surroundings.surfaces(
            self.space, self.host, weights, self.relaxed, self.jumps
        )
        return [self.continuum(weights), *self.seams(weights), *surfaces]

    def seams(self, weights: Array) -> list[Term]:
        """The loads that join the continuum across the far field's cuts, and any faults' energy."""
        if self.slip.energies.any():
            faults = self.jumps.fault_energy(weights)
            return [Quadratic(np.zeros(self.relaxed.shape), constant=faults)]
        forces = partial(seam_forces, self.host, self.space, weights)
        return [Quadratic(forces(cut, self.far_field.gradient)) for cut in self.far_field.cuts]

    def around(self, sites: Array, offsets: Array) -> Array:
        """The `sites` and their neighbours at the `offsets`, also across cuts and plastic slip."""
        sites = across_cuts(self.host, self.far_field, keys.dilate(sites, offsets))
        if len(self.slip) == 0:
            return sites
        moves = within(self.host.lattice, self.slip.slack)
        slipped = keys.dilate(sites[self._beside_slip(sites)], moves)
        return keys.union(sites, slipped[self._beside_slip(slipped)])

    def nodal(self, sites: Array, values: Array | float) -> Array:
        """A field (nodes,) with the `values` at `sites`, one at interstitials, else zero."""
        field = np.zeros(self.space.size + 1)
        field[self.space.nodes_at(sites)] = values
        field[self.space.extra_nodes] = 1.0
        return field[:-1]

    def sampling(self, x: Array) -> SiteSampling:
        """The map from a field to its values at the sites `x` (n, d), also beyond the mesh."""
        supports, m = self.surroundings.supports, self.host.components
        sampled = sample_sites(self.space, self.defects.outline, supports, m, x)
        if len(self.slip) == 0:
            return sampled
        jump = self.jumps.missed(sampled.matrix, x)
        return sampled._replace(offset=sampled.offset + jump, jump=jump)

    def values_at(self, u: Array, x: Array) -> Array:
        """The values (n, m) of the field `u` at the sites `x` (n, d), also beyond the mesh."""
        sampled = self.sampling(x)
        return sampled.matrix @ u + sampled.offset

    def in_mesh(self, u: Array, x: Array, probes: Array | None = None) -> tuple[Array, Array]:
        """The values (n, m) of the field `u` at any points `x`, and the points outside a body."""
        matrix, missed = self.space.sampling(x, probes)
        return matrix @ u + self.jumps.missed(matrix, x, probes), missed

    @cached_property
    def jumps(self) -> SlipJumps:
        """The plastic slip in the elements that it cuts."""
        return SlipJumps(self.space, self.host, self.slip, self.solid, self.lagged)

    def elastic_gradient(self, u: Array) -> Array:
        """The gradient (m, d, n) of `u` at the quadrature points, without the plastic slip."""
        return self.space.points.all(u) - self.jumps.at_points

    def element_gradient(self, u: Array) -> Array:
        """`elastic_gradient` by element, (m, d, elements, points)."""
        return self.elastic_gradient(u).take(self.space.points.index, axis=2)

    @cached_property
    def perfect(self) -> DiscreteSetup:
        """This setup without its point defects, on the same space."""
        has_slipped = len(self.far_field.slipping) or len(self.slip)
        if has_slipped and len(self.defects.centres(self.host.lattice)) == 0:
            return self
        defects = DefectSites(self.defects.extra[:0], outline=self.defects.outline)
        if has_slipped:
            defects = replace(defects, wide=self.defects.wide, wide_cutoff=self.defects.wide_cutoff)
        perfect = replace(self, defects=defects)
        vars(perfect)["background"] = self.background  # the same, and costly
        return perfect

    @cached_property
    def background(self) -> Array:
        """The far field's gradient at the quadrature points."""
        return self.far_field.background(partial(projected, self.space))

    @cached_property
    def loads(self) -> list[Term]:
        """The terms of the surroundings: first the user's loads and forms, in their order."""
        return self.surroundings.terms(self.space, self.host)

    @cached_property
    def cylinders(self) -> list[Cylinder]:
        """The terms of the indenters, in their order."""
        return self.surroundings.cylinders(self.space, self.host, self.vacant_nodes)

    @cached_property
    def touching_faces(self) -> FaceContact | None:
        """The term of the faces that are opposite each other at the `lagged` field, if any are."""
        return self.faces_at(self.relaxed if self.lagged is None else self.lagged)

    def faces_at(self, u: Array) -> FaceContact | None:
        """The term of the faces that are opposite each other at the field `u`, if any are."""
        bonded = self.nodal(self.layout.sites, self.layout.weights) > 1 / 2
        return self.surroundings.face_contact(self.space, self.host, u, self.relaxed, bonded)

    @property
    def contacts(self) -> list[Contact]:
        """The terms of all contacts."""
        return [*self.cylinders, *filter(None, [self.touching_faces])]

    @cached_property
    def supported(self) -> tuple[Array, Array]:
        """Which entries (nodes, m) the user's supports hold, and their data."""
        return prescribed(self.space, self.surroundings.supports, self.host.components)

    @cached_property
    def relaxed(self) -> Array:
        """The relaxation (nodes, m) of the atoms under flat surfaces.

        Elements are strained by `u` less this field, so that a relaxed surface is at rest in the
        blend too.
        """
        return self.surroundings.relaxed(self.space, self.host.components)

    @cached_property
    def unresolved_relaxation(self) -> Array:
        """By how much (nodes, m) `u` falls short of the supports' data.

        These are for the outermost atoms of a surface. Where those are no nodes, `u` is the field
        of the crystal under them.
        """
        return self.surroundings.unresolved_relaxation(self.space, self.supported[0])

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """Which entries (nodes, m) are unknowns, and the values of the others."""
        space, held = self.space, self.supported[0].copy()
        values = self.supported[1] - self.unresolved_relaxation
        held[space.domain.beyond(space.x)] = True
        held[self.vacant_nodes] = True
        if space.ties is not None:
            held[space.ties.diagonal() == 0] = True
        return ~held, values

    @cached_property
    def vacant_nodes(self) -> Array:
        """The indices of the nodes at vacancies."""
        return self.space.nodes_at(self.defects.vacant)

    @cached_property
    def solid(self) -> Array:
        """A mask (elements,) of those that touch no vacancy and lie outside the surface strip."""
        return ~self.space.touching(self.vacant_nodes) & ~self.space.strip.elements

    def metric(self, near: Array | None = None, moving: Array | None = None) -> Metric:
        """The metric on the unknowns, or only on those at the nodes `moving` (a mask).

        Loads and contacts have their stiffness at the field `near`, or else at rest.
        """
        return self.surroundings.metric(self.metric_inputs(near, moving))

    def metric_inputs(self, near: Array | None = None, moving: Array | None = None) -> MetricInputs:
        """What `metric` is built from."""
        space, weights = self.space, np.where(self.solid, 1.0, VACANT_STIFFNESS)
        # However thin a triangle of the strip is, it holds its atoms like one of the lattice's.
        strip = space.strip.elements
        weights[strip] = np.minimum(2 * space.volumes[strip] / space.lattice.volume, 1)
        free = self.constraints[0] if moving is None else self.constraints[0] & moving[:, None]
        loads = [*self.loads, *self.contacts]
        if near is None and self.touching_faces is not None:
            near = self.relaxed  # at zero a slit's faces may overlap, and would be glued together
        return MetricInputs(
            space, self.host, weights, self.solid, free, loads, near, self.jumps.at_points
        )

    def start(self, metric: Metric | None, u: Array | None = None) -> Array:
        """A start for a solver: `u`, with the prescribed values extended by the `metric`.

        Without `u` it begins from zero, or from the far field's `push`. Without a `metric` it makes
        the one at `u`, unless the values differ from those of `u` by round-off alone.
        """
        near, (free, values) = u, self.constraints
        if u is None:
            u = np.zeros(free.shape)
            u[:, -1] = self.far_field.initial_shift(self.space.x)
        jump = np.where(free, 0.0, values - u)
        jump[self.vacant_nodes] = 0.0
        if metric is None:
            counted = self.space.tied(jump)
            if np.abs(counted).max() <= ROUND_OFF_STRAIN * np.abs(self.space.x).max():
                return u + jump
        return u + (metric or self.metric(near)).extend(jump)

    def without_overlap(self, energy: Term, u: Array) -> Array:
        """The start `u` of a solve for the `energy`, moved out of any deep overlap."""
        return predicted(u, energy, self.contacts, self.space.ties, self.metric)

    def tolerance(self, tol: float | None = None) -> Tolerance:
        """The residual, in the metric's dual norm, that leaves about the H1 error `tol`."""
        host = self.host
        unit, stiffness = host.lattice.spacing ** (self.space.dim / 2), np.sqrt(host.modulus)
        floor = ROUND_OFF_STRAIN * np.sqrt(self.space.volumes.sum())
        at_kink = 0.0 if host.potential.cutoff is None else KINK_SOLVE_ERROR * unit
        error = tol or DEFAULT_SOLVE_ERROR * unit
        return Tolerance((error + floor) * stiffness, at_kink * stiffness)

"""The terms from which a scheme builds its energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.defects import Flaws
from ..atomistics.neighbours import irregular_stencils, regular_stencils
from ..continuum.cauchy_born import CauchyBorn, projected
from ..continuum.conditions import prescribed, vector_basis
from ..continuum.metrics import body_metric, clamped_metric
from ..meshing.bonds import footprint
from ..meshing.space import Space
from ..model.problem import Problem
from ..solvers.newton import Tolerance, minimise
from ..solvers.state import Metric
from ..solvers.terms import Quadratic, ScaledForces, Sum, Term
from .sites import SiteTerm

VACANT_STIFFNESS = 1e-3
"""The preconditioner's weight of elements at a vacancy; it keeps a lone atom attached."""


@dataclass(frozen=True, eq=False)
class Parts:
    """The `problem` with the defects `flaws`, on `space`. Sites are sorted keys."""

    problem: Problem
    space: Space
    flaws: Flaws

    def atoms(self, sites: Array, weights: Array | float = 1.0) -> list[SiteTerm]:
        """The site energies at `sites` with their `weights`, and those of the interstitials."""
        medium, flaws, predictor = self.problem._medium, self.flaws, self.problem._predictor
        weights = np.broadcast_to(weights, sites.shape)
        occupied = ~keys.contains(flaws.vacant, sites)
        special = keys.union(flaws.wide, flaws.beside_extra(medium.lattice, medium.cutoff))
        irregular = occupied & keys.contains(special, sites)
        regular = occupied & ~irregular
        terms = []
        if regular.any():
            stencils = regular_stencils(medium, flaws, predictor, sites[regular])
            terms.append(SiteTerm(self.space, stencils, weights[regular]))
        if irregular.any() or len(flaws.extra):
            stencils = irregular_stencils(medium, flaws, predictor, sites[irregular])
            all_weights = np.r_[weights[irregular], np.ones(len(flaws.extra))]
            terms.append(SiteTerm(self.space, stencils, all_weights))
        return terms

    def continuum(self, weights: Array) -> CauchyBorn:
        """The Cauchy-Born energy on the fraction `weights` of each element."""
        return CauchyBorn(self.problem._medium, self.space, weights, self.background)

    def nodal(self, sites: Array, values: Array | float) -> Array:
        """A field (nodes,) with the `values` at `sites`, one at interstitials, else zero."""
        field = np.zeros(self.space.size + 1)
        field[self.space.nodes_at(sites)] = values
        field[self.space.extra_nodes] = 1.0
        return field[:-1]

    def mean(self, field: Array) -> Array:
        """The mean (elements,) of a nodal `field` over each element's vertices."""
        return field[self.space.mesh.t].mean(axis=0)

    def force_blend(self, sites: Array, weights: Array | float) -> list[Term]:
        """Atomistic forces times `weights` at the `sites`, and continuum forces for the rest."""
        share, ties = self.nodal(sites, weights), self.space.ties
        mean = self.mean(share)
        atoms = self.atoms(keys.dilate(sites, -footprint(self.problem._medium.offsets)))
        continuum = ScaledForces(Sum([self.continuum(1.0 * (mean < 1))], ties), 1 - share, 1 - mean)
        return [ScaledForces(Sum(atoms), share, mean), continuum] if atoms else [continuum]

    def ghost_correction(self, terms: Sequence[Term], sites: Array, weights: Array | float) -> Term:
        """The dead load that gives `terms` the forces of `force_blend` at the smooth solution."""
        ties, u = self.space.ties, self.smooth_solution
        actual = Sum(terms, ties).at(u)
        if self.problem._predictor is None and self.problem.mesh is None:
            uniform = self.problem._medium.stress[..., None, None]  # it has no forces: skip them
            return Quadratic(-actual.gradient, None, uniform - actual.stress())
        wanted = Sum(self.force_blend(sites, weights), ties).at(u)
        return Quadratic(wanted.gradient - actual.gradient, None, wanted.stress() - actual.stress())

    @cached_property
    def perfect(self) -> Parts:
        """The same without point defects."""
        return replace(self, flaws=Flaws(self.flaws.extra[:0]))

    @cached_property
    def background(self) -> Array | None:
        """The gradient of a dislocation's predictor at the quadrature points."""
        predictor = self.problem._predictor
        return None if predictor is None else projected(self.space, predictor.gradient)

    @cached_property
    def loads(self) -> list[Term]:
        """The user's loads and forms."""
        m = self.problem._medium.components
        return [load._term(vector_basis(self.space, m, load), m) for load in self.problem._loads]

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """Which entries (nodes, m) are unknowns, and the values of the others."""
        space = self.space
        held, values = prescribed(space, self.problem._supports, self.problem._medium.components)
        held[space.domain.beyond(space.x)] = True
        held[self.vacant_nodes] = True
        if space.ties is not None:
            held[space.ties.diagonal() == 0] = True
        return ~held, values

    @cached_property
    def vacant_nodes(self) -> Array:
        return self.space.nodes_at(self.flaws.vacant)

    @cached_property
    def solid(self) -> Array:
        """Which elements touch no vacancy."""
        return ~self.space.touching(self.vacant_nodes)

    def metric(self) -> Metric:
        """The preconditioner."""
        weights = np.where(self.solid, 1.0, VACANT_STIFFNESS)
        medium, free = self.problem._medium, self.constraints[0]
        if self.problem.mesh is None:
            return clamped_metric(self.space, medium, weights, free)
        return body_metric(self.space, medium, weights, free, self.loads)

    def start(self, metric: Metric, u: Array | None = None) -> Array:
        """`u`, or zero, with the prescribed values carried smoothly into the body."""
        free, values = self.constraints
        if u is None:
            u = np.zeros(free.shape)
            if self.problem._predictor is not None:
                u[:, -1] = self.problem._predictor.polarisation(self.space.x)
        jump = np.where(free, 0.0, values - u)
        jump[self.vacant_nodes] = 0.0
        return u + metric.extend(jump)

    def tolerance(self, tol: float | None = None) -> Tolerance:
        """The residual that leaves the H1 error `tol`, or as little as round-off lets it."""
        medium = self.problem._medium
        unit, stiffness = medium.lattice.spacing ** (self.space.dim / 2), np.sqrt(medium.modulus)
        floor = 2e-14 * np.sqrt(self.space.volumes.sum())
        at_kink = 0.0 if medium.potential.cutoff is None else 3e-3 * unit
        return Tolerance(((tol or 1e-10 * unit) + floor) * stiffness, at_kink * stiffness)

    @cached_property
    def smooth_solution(self) -> Array:
        """The displacement of the continuum alone under the body's conditions."""
        if self.problem.mesh is None:
            return np.zeros(self.constraints[0].shape)
        continuum = self.continuum(np.ones(self.space.mesh.nelements))
        energy, metric = Sum([continuum, *self.loads], self.space.ties), self.metric()
        return minimise(energy.at, self.start(metric), metric, self.tolerance())[0]

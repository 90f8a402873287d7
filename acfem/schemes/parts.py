"""A problem's setup, and the terms on a space from which a scheme builds its energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..atomistics import keys
from ..atomistics.defects import Flaws
from ..atomistics.far_field import FarField
from ..atomistics.medium import Medium
from ..atomistics.neighbours import irregular_stencils, regular_stencils
from ..continuum.cauchy_born import CauchyBorn, projected
from ..continuum.conditions import prescribed
from ..continuum.surroundings import Surroundings
from ..meshing.bonds import footprint
from ..meshing.space import Space
from ..solvers.linear import Metric
from ..solvers.newton import Tolerance, minimise
from ..solvers.terms import Quadratic, ScaledForces, Sum, Term
from .density_check import watched
from .sites import SiteTerm

VACANT_STIFFNESS = 1e-3
"""The preconditioner's weight of elements at a vacancy; it keeps a lone atom attached."""
EXACT, AT_KINK = 1e-10, 3e-3
"""The solver's H1 error in `a^(d/2)`: by default, and at most where a table's forces jump."""
ROUND_OFF = 2e-14
"""The strain that no solver can remove."""


class Lean:
    """A dataclass that is pickled without its cached properties."""

    def __getstate__(self: Any) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


@dataclass(frozen=True, eq=False)
class Setup(Lean):
    """The `medium` with its `flaws`, in a `far_field`, held by its `surroundings`."""

    medium: Medium
    flaws: Flaws
    far_field: FarField
    surroundings: Surroundings

    def centres(self) -> Array:
        """The positions (n, d) around which atoms are needed."""
        return np.vstack([self.far_field.centres, self.flaws.centres(self.medium.lattice)])

    def positions(self, x: Array, u: Array) -> Array:
        """Deformed positions (n, p) of the atoms at the reference points `x` with the field `u`."""
        heights = self.flaws.heights(self.medium, x)
        return self.medium.positions(np.c_[x, heights], u + self.far_field.displacement(x).T)


@dataclass(frozen=True, eq=False)
class Parts(Setup):
    """A setup on a `space`. Sites are sorted keys."""

    space: Space

    def atoms(self, sites: Array, weights: Array | float = 1.0) -> list[SiteTerm]:
        """The site energies at `sites` with their `weights`, and those of the interstitials."""
        medium, flaws, far_field = self.medium, self.flaws, self.far_field
        weights = np.broadcast_to(weights, sites.shape)
        occupied = ~keys.contains(flaws.vacant, sites)
        special = keys.union(flaws.wide, flaws.beside_extra(medium.lattice, medium.cutoff))
        irregular = occupied & keys.contains(special, sites)
        regular = occupied & ~irregular
        terms = []
        if regular.any():
            stencils = regular_stencils(medium, flaws, far_field, sites[regular])
            terms.append(SiteTerm(self.space, stencils, weights[regular]))
        if irregular.any() or len(flaws.extra):
            stencils = irregular_stencils(medium, flaws, far_field, sites[irregular])
            all_weights = np.r_[weights[irregular], np.ones(len(flaws.extra))]
            terms.append(SiteTerm(self.space, stencils, all_weights))
        return terms

    def continuum(self, weights: Array) -> CauchyBorn:
        """The Cauchy-Born energy on the fraction `weights` of each element."""
        return CauchyBorn(self.medium, self.space, weights, self.background)

    def nodal(self, sites: Array, values: Array | float) -> Array:
        """A field (nodes,) with the `values` at `sites`, one at interstitials, else zero."""
        field = np.zeros(self.space.size + 1)
        field[self.space.nodes_at(sites)] = values
        field[self.space.extra_nodes] = 1.0
        return field[:-1]

    def force_blend(self, sites: Array, weights: Array | float) -> list[Term]:
        """Atomistic forces times `weights` at the `sites`, and continuum forces for the rest."""
        share, ties = self.nodal(sites, weights), self.space.ties
        mean = self.space.mean(share)
        atoms = self.atoms(keys.dilate(sites, -footprint(self.medium.offsets)))
        continuum = ScaledForces(Sum([self.continuum(1.0 * (mean < 1))], ties), 1 - share, 1 - mean)
        return [ScaledForces(Sum(atoms), share, mean), continuum] if atoms else [continuum]

    def ghost_correction(self, terms: Sequence[Term], sites: Array, weights: Array | float) -> Term:
        """The dead load that gives `terms` the forces of `force_blend` at the smooth solution."""
        ties, u = self.space.ties, self.smooth_solution
        actual = Sum(terms, ties).at(u)
        if self.far_field.balanced and not u.any():
            uniform = self.medium.stress[..., None, None]  # it has no forces: skip them
            return Quadratic(-actual.gradient, None, uniform - actual.stress())
        wanted = Sum(self.force_blend(sites, weights), ties).at(u)
        return Quadratic(wanted.gradient - actual.gradient, None, wanted.stress() - actual.stress())

    @cached_property
    def perfect(self) -> Parts:
        """The same without point defects."""
        return replace(self, flaws=Flaws(self.flaws.extra[:0]))

    @cached_property
    def background(self) -> Array:
        """The far field's gradient at the quadrature points."""
        return self.far_field.background(partial(projected, self.space))

    @cached_property
    def loads(self) -> list[Term]:
        """The user's loads and forms."""
        return self.surroundings.terms(self.space, self.medium)

    @cached_property
    def constraints(self) -> tuple[Array, Array]:
        """Which entries (nodes, m) are unknowns, and the values of the others."""
        space = self.space
        held, values = prescribed(space, self.surroundings.supports, self.medium.components)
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
        free = self.constraints[0]
        return self.surroundings.metric(self.space, self.medium, weights, free, self.loads)

    def start(self, metric: Metric, u: Array | None = None) -> Array:
        """`u`, or zero, with the prescribed values carried smoothly into the body."""
        free, values = self.constraints
        if u is None:
            u = np.zeros(free.shape)
            u[:, -1] = self.far_field.push(self.space.x)
        jump = np.where(free, 0.0, values - u)
        jump[self.vacant_nodes] = 0.0
        return u + metric.extend(jump)

    def tolerance(self, tol: float | None = None) -> Tolerance:
        """The residual that leaves the H1 error `tol`, or as little as round-off lets it."""
        medium = self.medium
        unit, stiffness = medium.lattice.spacing ** (self.space.dim / 2), np.sqrt(medium.modulus)
        floor = ROUND_OFF * np.sqrt(self.space.volumes.sum())
        at_kink = 0.0 if medium.potential.cutoff is None else AT_KINK * unit
        return Tolerance(((tol or EXACT * unit) + floor) * stiffness, at_kink * stiffness)

    @cached_property
    def smooth_solution(self) -> Array:
        """The displacement of the continuum alone under the body's conditions."""
        values = self.constraints[1]
        if not (self.surroundings.supports or self.loads):
            return values
        continuum = self.continuum(np.ones(self.space.mesh.nelements))
        energy, metric = Sum([continuum, *self.loads], self.space.ties), self.metric()
        with watched(self.medium.potential, energy, energy) as at:
            return minimise(at, self.start(metric), metric, self.tolerance())[0]

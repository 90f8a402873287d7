"""Continue from an earlier solution, as `adapt` and `follow_load` do with `initial=`.

The new model has that solution's mesh and starts at its displacement. Its load, potential and
coupling may differ, while the lattice, the defects and the body must be the same.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.continuum.surroundings import with_surfaces
from acfem.errors import InputError
from acfem.model.fitting import build_system, least_radius
from acfem.model.model import Model, system_of
from acfem.model.problem import Problem, setup_of
from acfem.model.signature import (
    conditions_signature,
    first_difference,
    geometry_signature,
    material_signature,
)
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of
from acfem.schemes.engine_terms.unknowns import unknowns_of
from acfem.schemes.scheme import Scheme
from acfem.solvers.newton import residual_norm

RESIDUAL_SLACK = 2.0
"""A given solution counts as converged if its residual is within this factor of the solver's own. A
factor of one would reject it for the round-off by which two evaluations differ."""
SAME_STATE_STRAIN = 1e-2
"""Two equilibria that differ by more than this strain are not the same one. It is far above the
solver's error, and far below the tens of percent by which an atom's jump strains the lattice."""


def continued_model(problem: Problem, scheme: Scheme, solution: Solution) -> Model:
    """The model of `problem` and `scheme` on the mesh of `solution`, with that as its start."""
    system, setup, u = system_of(solution.model), setup_of(problem), field_of(solution)
    discrete = system.discrete
    if part := first_difference(geometry_signature(setup), geometry_signature(discrete)):
        raise InputError(
            f"the initial solution's mesh does not fit this problem: its {part} differs; leave "
            "out initial, or use solve(discretise(problem, scheme), initial=)"
        )
    surfaces = with_surfaces(setup.surroundings)
    if system.is_all_atoms and surfaces is not None and surfaces.takes_all_atoms:
        scheme = system.scheme  # refinement with any coupling ends there
    if scheme == system.scheme and not first_difference(
        material_signature(setup), material_signature(discrete)
    ):
        held = replace(discrete, surroundings=setup.surroundings, far_field=setup.far_field)
        now, then = conditions_signature(held, u), conditions_signature(discrete, u)
        if now.keys() == then.keys() and not first_difference(now, then):
            return Model(problem, replace(system, discrete=held, start=u))
    # The atoms reach as far as they did, or as far as they must.
    radii = system.region.radii * max(system.scheme.extent, 1) / max(scheme.extent, 1)
    if scheme != system.scheme or setup.host.cutoff > system.host.cutoff:
        radii = np.maximum(radii, least_radius(setup, scheme))
    new = build_system(setup, scheme, replace(system.region, radii=radii), system.space.domain)
    return Model(problem, new.starting_from(system, u))


def keep_if_solved(solved: Solution, initial: Solution, tol: float | None) -> Solution:
    """Return `solved`, but with the state and energy of `initial` if that was converged already.

    Which of two equal indicators is marked depends on the last digits. A resumed run must keep
    those digits to get the meshes of one that was never stopped.
    """
    system, before = system_of(solved.model), system_of(initial.model)
    if system.space is not before.space or system.host is not before.host:
        return solved
    new, old = field_of(solved), field_of(initial)
    kept, metric = system, system.discrete.metric(new)
    if before.discrete.lagged is not None or len(before.discrete.defects.shifted):
        with_shifts = system.starting_from(before, old).discrete
        kept = replace(system, discrete=replace(with_shifts, lagged=before.discrete.lagged))

    def residual(of: CoupledSystem, u: Array) -> float:
        unknowns = unknowns_of(of.discrete, of.forces)
        return residual_norm(unknowns.energy.at(unknowns.joined(u)), unknowns.metric(metric))

    allowed = RESIDUAL_SLACK * max(residual(system, new), system.discrete.tolerance(tol).wanted)
    if residual(kept, old) <= allowed and metric.strain(new - old) < SAME_STATE_STRAIN:
        return replace(initial, model=Model(solved.model.problem, kept))
    return solved

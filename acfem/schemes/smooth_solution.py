"""The smooth solution: the displacement of the continuum alone under a body's conditions.

It is the state at which `ghost_forces.py` measures a coupling's ghost forces.
"""

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from acfem.arrays import Array
from acfem.continuum.stiffening import StrainStiffening
from acfem.reuse import reused
from acfem.solvers.newton import minimise
from acfem.solvers.terms import Quadratic, Sum, Term, per_component
from .discrete_setup import DiscreteSetup
from .site_terms.density_check import watching_densities

SMOOTH_SOLVE_ERROR = 1e-4
"""The H1 error, in spacings, of the smooth solution of a body whose atoms reach a surface.

That solution is only the state at which ghost forces are measured, so its error changes the result
by much less than its own size.
"""
_SOLUTIONS: WeakKeyDictionary[DiscreteSetup, Array] = WeakKeyDictionary()
"""That of each setup, whose terms may be built many times."""


def smooth_solution(discrete: DiscreteSetup) -> Array:
    """The field (nodes, m) that minimises the energy of all elements, loads and contacts."""
    if not (discrete.surroundings.supports or discrete.surroundings.loads or discrete.cylinders):
        return discrete.constraints[1]
    if discrete not in _SOLUTIONS:
        solve = partial(_continuum_minimum, discrete)
        _SOLUTIONS[discrete] = reused("smooth solution", continuum_inputs(discrete), solve)
    return _SOLUTIONS[discrete]


def continuum_inputs(discrete: DiscreteSetup) -> tuple[object, ...]:
    """All that the terms of the continuum and the loads depend on, for `reused`."""
    setup = discrete.host, discrete.far_field, discrete.surroundings, discrete.defects.vacant
    return *setup, discrete.space, discrete.layout, discrete.slip, discrete.lagged


def _continuum_minimum(discrete: DiscreteSetup) -> Array:
    space, metric, tolerance = discrete.space, discrete.metric(), discrete.tolerance()
    terms = [*discrete.elements(np.ones(space.mesh.nelements)), *discrete.loads, *discrete.contacts]
    if len(space.strip.tied):
        # A notch, a punch or the surface stress at a corner strains a fine mesh without bound.
        # And no strain is uniform there, so no patch test needs the last digit.
        stiffening = StrainStiffening(discrete.host, space, discrete.solid)
        terms += [stiffening, _springs_on_detached_atoms(discrete)]
        error = SMOOTH_SOLVE_ERROR * space.lattice.spacing
        tolerance = replace(discrete.tolerance(error), tested=False)
    energy = Sum(terms, space.ties)
    start = discrete.without_overlap(energy, discrete.start(metric, discrete.relaxed))
    with watching_densities(discrete.host.potential, energy, energy) as at:
        return minimise(at, start, metric, tolerance)[0]


def _springs_on_detached_atoms(discrete: DiscreteSetup) -> Term:
    """Springs for the atoms that lie in no solid element, which the continuum does not hold."""
    space, m = discrete.space, discrete.host.components
    offsets = space.strip.detached_offsets()
    offsets.resize(offsets.shape[0], space.size)
    matrix = per_component(discrete.host.modulus * offsets.T @ offsets, m)
    return Quadratic(-(matrix @ discrete.relaxed.ravel()).reshape(-1, m), matrix)

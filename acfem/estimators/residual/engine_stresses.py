"""The stresses for the estimators of an engine, which has no bond forces to make one from.

`sigma^h` is the Cauchy-Born stress. The atoms' own forces do not vanish in the blend, where the
elements' forces balance them. `sigma^a - sigma^h` is the least stress that does their work.
"""

import numpy as np

from acfem.arrays import Array
from acfem.continuum.metrics import inverse_on
from acfem.model.system import CoupledSystem
from acfem.schemes.engine_terms.blended_forces import BlendedForces
from acfem.solvers.linear import conjugate_gradients
from .stresses import Stresses, comparable, far_field_stress


def engine_stresses(system: CoupledSystem, u: Array, accuracy: float) -> Stresses:
    """The stresses at the field `u`. The least one is found to the relative `accuracy`."""
    discrete, space, u = system.discrete, system.space, system.space.tied(u)
    stress = discrete.continuum(np.ones(len(space.volumes))).at(u).stress()
    coupled, potential = space.at_points(stress, u.shape[1]), np.zeros(u.shape)
    compared = comparable(space, system.host) & (system.weights[space.mesh.t] > 0).any(axis=0)
    inside = np.setdiff1d(space.mesh.t[:, compared], space.mesh.t[:, ~compared])
    inside = inside[(system.weights[inside] > 0) & ~space.domain.beyond(space.x[inside])]
    for term in system.energy.terms:
        if isinstance(term, BlendedForces) and len(inside):
            forces = (term.cluster.at(u).gradient - term.at(u).gradient)[inside]
            matrix = space.assembler.laplacian(1.0 * compared)
            inner, inverse = matrix[inside][:, inside], inverse_on(space, matrix, inside)
            wanted = accuracy * np.sqrt(np.vdot(forces, inverse(forces)))
            potential[inside] = conjugate_gradients(inner.dot, forces, inverse, wanted)[0]
    mismatch = space.gradient(space.tied(potential)).mean(axis=-1) * compared
    return Stresses(coupled, mismatch, far_field_stress(discrete))

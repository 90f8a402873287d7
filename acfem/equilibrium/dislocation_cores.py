"""Relax the cores of dislocations before a solve, and check afterwards that they stayed put.

The first makes every model find the same one of a core's many minima. The second refuses a solution
in which a dislocation has glided to the interface, where only the elements stop it.
"""

from dataclasses import replace

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.dislocations.predictor import Predictor
from acfem.errors import unstable
from acfem.model.system import CoupledSystem
from acfem.schemes.engine_terms.unknowns import Unknowns
from acfem.schemes.springs import preconditioner
from .slip_detection import slipped_elements

CORE_OFFSET = 1 / 16
"""How far a core is first moved along its glide plane, in Burgers vectors. That breaks the symmetry
by more than a mesh does, and is a small part of the distance between two Peierls valleys."""
CORE_RELAXATION_ERROR = 1e-2
"""The H1 error, in spacings, to which a core is relaxed at first. That only has to select a valley,
so it need only be small against `CORE_OFFSET`; the solve that follows gives the accuracy."""
ARRIVAL_SLIP = 0.2
"""A core has reached an element if `u` differs along one of its edges by this part of the Burgers
vector. That is more than an elastic strain gives, and less than the half that a partial leaves."""


def relax_cores(unknowns: Unknowns, u: Array) -> Array:
    """The `unknowns` at the start `u`, with each core that can glide relaxed on its own.

    The energy of such a core has a Peierls valley every fraction of a spacing. If all nodes were
    released at once, the predictor's core would pass over a few of them, and from a symmetric
    position the mesh would decide the direction. This way every model finds the same valley.
    """
    discrete = unknowns.discrete
    field, space, free = discrete.far_field, discrete.space, discrete.constraints[0]
    if not isinstance(field, Predictor) or len(field.slipping) == 0:
        return unknowns.joined(u)
    lines = [line for line in field.lines if line.planar]
    steps = np.array([CORE_OFFSET * np.linalg.norm(line.burgers) * line.tangent for line in lines])
    owner = proximity.closest(np.array([line.centre for line in lines]), space.x)[1][:, 0]
    u = u - free * np.einsum("ian,na->ni", field.gradient(space.x), steps[owner])
    return relax_around(unknowns, u, field.slipping)


def relax_around(unknowns: Unknowns, u: Array, centres: Array) -> Array:
    """The `unknowns` at `u`, with the atoms within one range of the `centres` (n, d) relaxed."""
    discrete, space = unknowns.discrete, unknowns.discrete.space
    near = proximity.distance(centres, space.x) <= discrete.host.reach
    rough = discrete.tolerance(CORE_RELAXATION_ERROR * space.lattice.spacing)
    metric = unknowns.metric(preconditioner(discrete, discrete.metric(moving=near), u))
    w = unknowns.joined(u)
    return discrete.minimiser(unknowns.energy.at, w, metric, replace(rough, tested=False))[0]


def require_contained(system: CoupledSystem, u: Array) -> None:
    """Raise `InstabilityError` if a dislocation has glided into the continuum at the field `u`.

    It is then at rest only because elements cannot slip, which has no physical meaning.
    """
    discrete, continuum = system.discrete, system.continuum
    if len(discrete.slip) and (arrived := slipped_elements(system, u) & continuum).any():
        raise unstable(
            "a dislocation has glided to the end of the atoms; use adapt or follow_load, whose "
            "atoms go with it",
            system.space.centroids[arrived.argmax()],
        )
    if not isinstance(discrete.far_field, Predictor):
        return
    space, elements = discrete.space, np.flatnonzero(continuum & discrete.space.canonical)
    corners = u[space.mesh.t[:, elements]]
    slip = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=2).max(axis=0)
    least = min(np.linalg.norm(line.burgers) for line in discrete.far_field.lines)
    if slip.max(initial=0) > ARRIVAL_SLIP * least:
        raise unstable(
            "a dislocation has glided to the end of the atoms: the load, or the pull of another "
            "defect, is past its Peierls stress. Lower the load, move the defects apart, or raise "
            "atomistic_radius if it will come to rest nearby",
            space.centroids[elements[slip.argmax()]],
        )

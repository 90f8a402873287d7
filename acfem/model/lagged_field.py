"""Bring up to date what a model has taken from an earlier displacement, after a solve.

That is the mesh under an indenter, and all that depends on `DiscreteSetup.lagged`. Each is fixed
during a solve, which keeps the energy smooth. The solve is repeated if it has moved too far.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.continuum.contact.opposite_faces import pairs_differ
from acfem.errors import warn
from acfem.solvers.linear import Metric
from .fitting import rebuild_system
from .system import CoupledSystem

MOST_LAG_UPDATES = 4
"""How often one solve is repeated for this. Each repeat gains about a digit, and the bound ends the
creeping of a dislocation that next to nothing holds."""
LAG_STRAIN = 3e-3
"""The strain by which the solution may differ from the lagged field in the blend. The ghost forces
of that strain are left. Under the punch of the tests, 4e-3 changes the force by under 0.1% and the
energy by 0.01 eV, which is about the error of the mesh."""


def updated_system(system: CoupledSystem, u: Array) -> CoupledSystem | None:
    """The system that suits its solution `u` better, and starts there; None if it suits."""
    discrete, space = system.discrete, system.space
    if discrete.cylinders and system.scheme.extent:
        domain = discrete.surroundings.refined(space.domain, discrete.host, space.function(u))
        if domain is not space.domain:
            return replace(rebuild_system(system, discrete, u), lineage=system.lineage)
    if blend_has_moved(system, u) or _faces_have_moved(system, u):
        return replace(system, discrete=replace(discrete, lagged=u), start=u)
    return None


def lagged_at_start(system: CoupledSystem, u: Array, metric: Metric) -> tuple[CoupledSystem, Array]:
    """The `system` and its start `u`, both brought up to date if the supports have moved.

    The `metric` carries their new values into the body. If that strains the blend, it becomes the
    lagged field at once, which often saves repeating the solve. A tenth of a spacing, as a
    new mesh may bring, is left to the solve.
    """
    discrete, (free, values) = system.discrete, system.discrete.constraints
    moved = np.abs(system.space.tied(~free * (values - u)))[discrete.supported[0]].max(initial=0)
    if moved <= system.host.atomic_lattice.spacing / 10:
        return system, u
    start = system.completed(discrete.start(metric, u))
    if not blend_has_moved(system, start):
        return system, start
    return replace(system, discrete=replace(discrete, lagged=start), start=start), start


def warn_if_faces_lag(system: CoupledSystem, u: Array) -> None:
    """Warn if the solution `u` still has other points in contact than its `system` has paired."""
    if _faces_have_moved(system, u):
        warn(
            "the faces that touch keep sliding, and their contact has not settled, so they may "
            "overlap slightly; apply the load in smaller steps with follow_load"
        )


def _faces_have_moved(system: CoupledSystem, u: Array) -> bool:
    discrete, spacing = system.discrete, system.host.atomic_lattice.spacing
    return pairs_differ(discrete.touching_faces, discrete.faces_at(u), u, spacing)


def blend_has_moved(system: CoupledSystem, u: Array) -> bool:
    """Whether the field `u` differs from the lagged one by over `LAG_STRAIN` in the blend."""
    space, lagged = system.space, system.discrete.lagged
    if lagged is None:
        return False
    blend = system.continuum & (space.mean(system.weights) > 0)
    squares = space.squares(u - space.tied(lagged))[blend].sum()
    return bool(squares > LAG_STRAIN**2 * np.sum(space.volumes[blend]))

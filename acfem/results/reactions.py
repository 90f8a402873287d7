"""The forces that supports and indenters exert on a body, and the pressure of its contacts."""

from collections.abc import Callable

import numpy as np

from acfem.arrays import Array
from acfem.continuum.conditions.supports_and_loads import Boundary, boundary_nodes, prescribed
from acfem.continuum.contact.indenter import Indenter, matching
from acfem.model.system import CoupledSystem


def reaction(
    system: CoupledSystem, u: Array, forces: Callable[[], Array], source: Boundary | Indenter
) -> Array:
    """The force (m,) at the field `u` of an indenter, or of all that acts on a boundary.

    `forces()` gives those (nodes, m) of the system at `u`.
    """
    discrete = system.discrete
    indenters = discrete.surroundings.indenters
    tools = [-cylinder.at(u).gradient.sum(axis=0) for cylinder in discrete.cylinders]
    if isinstance(source, Indenter):
        return tools[matching(indenters, source)]
    pressing = (force for force, tool in zip(tools, indenters) if tool.boundary == source)
    return sum(pressing, _of_supports(system, forces(), source))


def contact_pressure(system: CoupledSystem, u: Array) -> Array:
    """The pressure (nodes,) of all contacts at the field `u`, as a force per reference area."""
    discrete, host, pressure = system.discrete, system.host, np.zeros(system.space.size)
    for contact in discrete.contacts:
        state = contact.at(u)
        own, lengths = contact.nodes[state.pressed], contact.lengths[state.pressed]
        force, length = (np.bincount(own, each, len(pressure)) for each in (state.force, lengths))
        pressure += contact.sides * force / np.maximum(length, 1e-300) / host.thickness
    return pressure


def _of_supports(system: CoupledSystem, forces: Array, boundary: Boundary) -> Array:
    """The supports' force (m,), in the components that are held on all of the `boundary`."""
    space, supports = system.space, system.discrete.surroundings.supports
    nodes = space.strip.holding(boundary_nodes(space, boundary))
    # At a corner another support may hold what this boundary's own leave free.
    own = [support for support in supports if support.boundary == boundary]
    held = prescribed(space, own or supports, forces.shape[1])[0]
    return np.sum(forces[nodes], axis=0, where=held[nodes].all(axis=0))

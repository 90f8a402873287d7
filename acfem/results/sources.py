"""The places in a plane model at which forces act or defects lie, and so the field is not smooth.

A J-integral must keep clear of them, and so must a fit that smooths the stress.
"""

import numpy as np

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import points
from acfem.schemes.discrete_setup import DiscreteSetup


def held_points(discrete: DiscreteSetup) -> Array:
    """The nodes (n, 2) that a support holds."""
    return discrete.space.x[discrete.supported[0].any(axis=1)]


def pressed_points(discrete: DiscreteSetup, u: Array) -> Array:
    """The nodes (n, 2) that an indenter touches at the field `u`."""
    nodes = [cylinder.nodes[cylinder.at(u).pressed] for cylinder in discrete.cylinders]
    return discrete.space.x[np.concatenate([np.zeros(0, int), *nodes])]


def defect_points(discrete: DiscreteSetup) -> Array:
    """The places (n, 2) of the impurities, the interstitials and the dislocations' cores."""
    defects, far_field = discrete.defects, discrete.far_field
    foreign = points(discrete.space.lattice, keys.decode(defects.foreign, 2))
    cores = discrete.slip.cores.x
    if len(cores):  # slip also ends at the steps that it has left on the boundary
        outline = discrete.space.domain.outline
        cores = cores[outline.holds(cores) & ~outline.near_edge(cores, discrete.host.reach)]
    return np.vstack([foreign, defects.extra, far_field.centres, far_field.slipping, cores])

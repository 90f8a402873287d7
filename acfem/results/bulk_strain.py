"""Which elements hold an elastic strain of the bulk crystal, and what that strain is.

The stress at a point and the J-integral read the displacement as a continuum's. That fails where
the crystal has a gap or has slipped, and in the outer rows of atoms at a surface.
"""

import numpy as np

from acfem.arrays import Array
from acfem.continuum.cauchy_born import green_strain
from acfem.schemes.discrete_setup import DiscreteSetup

LARGEST_ELASTIC_STRAIN = 0.25
"""A triangle of atoms with a larger Green strain has opened or slipped. Crystals fail at less, and
a partial dislocation, which is the least slip, shears by 0.35."""


def intact_elements(discrete: DiscreteSetup) -> Array:
    """Which elements (a mask) have a strain: the solid ones that touch no interstitial."""
    return discrete.solid & ~discrete.space.touching(discrete.space.extra_nodes)


def bulk_gradient(discrete: DiscreteSetup, u: Array) -> Array:
    """`grad u` (m, d, elements, points), without plastic slip and the relaxation of flat faces."""
    return discrete.element_gradient(u - discrete.relaxed)


def elastic_elements(discrete: DiscreteSetup, gradient: Array) -> Array:
    """Which of the intact elements (a mask) are not broken under the `bulk_gradient`."""
    strain = green_strain(discrete.host.B, (gradient + discrete.background).mean(axis=-1))
    broken = discrete.space.atomic & (np.abs(strain).max(axis=(0, 1)) > LARGEST_ELASTIC_STRAIN)
    return intact_elements(discrete) & ~broken


def outer_atoms(discrete: DiscreteSetup, ranges: int = 1) -> Array:
    """Which nodes (a mask) are atoms within so many interaction `ranges` of a surface."""
    space, depth = discrete.space, ranges * discrete.host.reach
    outer = discrete.nodal(discrete.layout.sites, 1.0) > 0
    outer[outer] = space.domain.outline.near_surface(space.x[outer], depth)
    return outer

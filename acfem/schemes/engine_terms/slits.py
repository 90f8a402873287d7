"""The energy that it takes to cleave a slit, which an engine counts and a pair functional does not.

A pair functional has no bonds across a slit. An engine sees only positions, so at `u = 0` its slit
is closed. Adding this energy to the zero of an engine's term makes both count from a cleaved slit.
"""

import numpy as np

from acfem.arrays import Array, index_mask
from acfem.continuum.surface_energy import SurfaceEnergy
from acfem.continuum.surroundings import with_surfaces
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.setup import ProblemSetup


def open_slits(setup: ProblemSetup) -> Array:
    """A mask (lines,) of the outline's lines that are a slit's face and a `Surface`."""
    part = with_surfaces(setup.surroundings)
    return np.zeros(0, bool) if part is None else part.body.outline.slit & part.open_lines


def cleaving_energy(discrete: DiscreteSetup, weights: Array | float) -> float:
    """The energy of the unrelaxed surfaces, with the `weights` (elements,) of their elements."""
    space, weights = discrete.space, np.broadcast_to(weights, discrete.space.volumes.shape)
    terms = discrete.surroundings.surfaces(
        space, discrete.host, weights, discrete.relaxed, discrete.jumps
    )
    return sum(term.cleaving for term in terms if isinstance(term, SurfaceEnergy))


def slit_energy(discrete: DiscreteSetup, weights: Array | float) -> float:
    """`cleaving_energy` of the faces of slits alone."""
    if not (slit := open_slits(discrete)).any():
        return 0.0
    mesh, boundary = discrete.space.mesh, discrete.space.strip.boundary
    at_slit = index_mask(mesh.nelements, mesh.f2t[0, boundary.facets[slit[boundary.lines]]])
    return cleaving_energy(discrete, weights * at_slit)

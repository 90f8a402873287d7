"""The Cauchy stress at any reference point, for `Solution.stress_at`.

A point mixes the stresses that the vertices of its element give, by its barycentric coordinates, so
the result is continuous. An atom gives its virial stress, and a vacancy zero. Any other vertex
gives the Cauchy-Born stress of its recovered gradient at the point, to which a dislocation's far
field is added exactly.

The outer atoms of a surface are such other vertices too. Their virial is mostly the surface stress,
which is several GPa in one row and which elements do not show. With it the result would depend on
where a model has its atoms. Only about the tip of a slit, whose peak a fit would flatten, they keep
their virials.

Near a polygon that stands for a curve, the stress is interpolated between that of `rim_stress.py`
on the curve and this one below it.
"""

import numpy as np

from acfem.arrays import Array, index_mask
from acfem.errors import InputError, shown
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.model.system import CoupledSystem
from acfem.schemes.discrete_setup import DiscreteSetup
from .bulk_strain import bulk_gradient, elastic_elements, outer_atoms
from .drawn_curves import DrawnCurves, onto_outline
from .nodal_fields import atomic_measures, cauchy_born_stress, deformation_gradient
from .recovery import Recovery
from .rim_stress import rim_points

SURFACE_PATCH = 3.0
"""The radius of the patch of an outer atom, in interaction ranges. The first is the outer rows,
which are left out. A slope from the other two is extrapolated by half of their depth."""


def point_stress(system: CoupledSystem, u: Array, x: Array) -> Array:
    """The Cauchy stress (n, p, p) of the field `u` at the points `x` (n, d)."""
    discrete, space, outline = system.discrete, system.space, system.space.domain.outline
    if not isinstance(outline, DrawnOutline):
        stress, far = np.zeros((len(x), *system.host.B.shape)), space.domain.beyond(x)
        if far.any():
            stress[far] = _elastic_stress(discrete, x[far], np.zeros((u.shape[1], space.dim, 1)))
        stress[~far] = _in_elements(system, u, x[~far])
        return stress
    inside = x.copy()
    if len(lost := np.flatnonzero(space.locator.locate(x) < 0)):
        inside[lost] = onto_outline(outline, x[lost])
        if len(lost := lost[space.locator.locate(inside[lost]) < 0]):
            raise InputError(f"the point {shown(x[lost[0]])} lies outside the body")
    if (rim := rim_points(discrete, DrawnCurves(outline), u, x)) is None:
        return _in_elements(system, u, inside)
    inside[rim.chosen] = rim.inner
    stress, on_curve = (
        _in_elements(system, u, inside),
        _elastic_stress(discrete, rim.inner, rim.gradient),
    )
    stress[rim.chosen] = on_curve + rim.fraction[:, None, None] * (stress[rim.chosen] - on_curve)
    return stress


def _in_elements(system: CoupledSystem, u: Array, x: Array) -> Array:
    """The stress (n, p, p) at the points `x` (n, d) of the mesh, from their elements' vertices.

    A vertex of the surface strip is replaced by the atom that it follows.
    """
    space, shape = system.space, system.host.B.shape
    elements = space.locator.locate(x)
    vertices = space.strip.anchor[space.mesh.t[:, elements]]
    own = _from_vertices(system, u, np.tile(x, (len(vertices), 1)), vertices.ravel())
    shares = space.locator.barycentric(x, elements)
    return np.einsum("kn,knij->nij", shares, own.reshape(*shares.shape, *shape))


def _from_vertices(system: CoupledSystem, u: Array, x: Array, vertices: Array) -> Array:
    """The stress (n, p, p) that each of the `vertices` (n,) gives at its point of `x` (n, d)."""
    discrete, space, p = system.discrete, system.space, len(system.host.B)
    # A virial shares the bonds of the atom's neighbours, so it feels a surface from twice as far.
    stress, outer = np.zeros((len(x), p, p)), outer_atoms(discrete, ranges=2)
    tip_zone = SURFACE_PATCH * system.host.reach
    outer[outer] = ~space.domain.outline.near_tip(space.x[outer], tip_zone)
    is_atom = system.weights[vertices] > 0
    fitted = (~is_atom | outer[vertices]) & ~index_mask(space.size, discrete.vacant_nodes)[vertices]
    if fitted.any():
        gradient, found = _recovered(discrete, u, x[fitted], vertices[fitted])
        stress[fitted] = _elastic_stress(discrete, x[fitted], gradient)
        fitted[fitted] = found  # a film may be too thin to have a bulk
    if (is_atom := is_atom & ~fitted).any():
        # An engine's cluster and the terms of interstitials are made for all atoms at once.
        together = discrete.calls_engine or len(space.extra_nodes)
        atoms = np.flatnonzero(system.weights > 0) if together else np.unique(vertices[is_atom])
        virial = atomic_measures(discrete, atoms, u)[0]
        stress[is_atom] = virial[np.searchsorted(atoms, vertices[is_atom])]
    return stress


def _recovered(discrete: DiscreteSetup, u: Array, x: Array, vertices: Array) -> tuple[Array, Array]:
    """`Recovery.at`, with wide patches beside the outer atoms."""
    space, gradient, outer = discrete.space, bulk_gradient(discrete, u), outer_atoms(discrete)
    in_outer_rows = space.touching(np.flatnonzero(outer)) & space.atomic
    usable = elastic_elements(discrete, gradient) & ~in_outer_rows
    beside = index_mask(space.size, space.mesh.t[:, in_outer_rows])[vertices] | outer[vertices]
    depth = SURFACE_PATCH * discrete.host.reach * beside
    return Recovery(space, gradient, usable).at(x, vertices, depth)


def _elastic_stress(discrete: DiscreteSetup, x: Array, gradient: Array) -> Array:
    """The stress (n, p, p) at the points `x` (n, d), where `u` has the `gradient` (m, d, n)."""
    total = gradient + discrete.far_field.gradient(x)
    return cauchy_born_stress(discrete, deformation_gradient(discrete.host.B, total))

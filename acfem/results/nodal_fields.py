"""Stress, strain and centrosymmetry at the nodes, as one looks for them in a viewer.

They depend on the displacement alone, not on the scheme's weights. An atom has its virial stress.
Any other node has the mean Cauchy-Born stress of the elements around it. Under a uniform strain the
two are the same.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.continuum.cauchy_born import gradient_shapes
from acfem.meshing.spaces.space import Space
from acfem.schemes.discrete_setup import DiscreteSetup
from . import engine_results, virial
from .bulk_strain import intact_elements

MAX_VOLUME_RATIO = 2.0
"""An atom's volume is taken to stay within this factor of the host's. No elastic strain halves or
doubles a volume, but `det F` across a slip plane or a crack can have any value, even zero, and the
stress is divided by it."""


def nodal_fields(discrete: DiscreteSetup, atoms: Array, u: Array) -> dict[str, Array]:
    """The fields at all nodes, by their exported names. `atoms` lists the nodes that are atoms."""
    space, host, p = discrete.space, discrete.host, len(discrete.host.B)
    intact, F = intact_elements(discrete), _element_deformation(discrete, u)
    nodal_F = _nodal_deformation(discrete, F)

    is_atom = np.isin(np.arange(space.size), atoms)
    continuum = intact & ~is_atom[space.mesh.t].all(axis=0)
    stress, known = _nodal_mean(space, continuum, cauchy_born_stress(discrete, F[continuum]))
    symmetry = np.zeros(space.size)
    stress[atoms], symmetry[atoms] = atomic_measures(discrete, atoms, u, nodal_F)
    stress = _fill_gaps(space, stress, known | is_atom, 0 * host.B)

    trace = np.trace(stress, axis1=1, axis2=2)
    in_3d = np.pad(stress, ((0, 0), (0, 3 - p), (0, 3 - p)))
    deviator = in_3d - np.multiply.outer(trace / 3, np.eye(3))
    return {
        "total_displacement": total_displacement(discrete, space.x, u),
        "cauchy_stress": stress,
        "von_mises": np.sqrt(1.5 * np.sum(deviator**2, axis=(1, 2))),
        "pressure": -trace / p,
        "green_strain": (nodal_F.swapaxes(1, 2) @ nodal_F - np.eye(p)) / 2,
        "centrosymmetry": _linear_on_edges(space, symmetry),
    }


def total_displacement(discrete: DiscreteSetup, x: Array, u: Array) -> Array:
    """`y - x`, (n, p), at the reference points `x` (n, d) at which the unknown is `u` (n, m).

    It includes `B` and the predictor. In plane strain it is that of the plane `z = 0`.
    """
    points = np.pad(x, ((0, 0), (0, len(discrete.host.B) - x.shape[1])))
    return discrete.host.positions(points, u + discrete.far_field.displacement(x).T) - points


def atomic_measures(
    discrete: DiscreteSetup, atoms: Array, u: Array, nodal_F: Array | None = None
) -> tuple[Array, Array]:
    """The Cauchy stress (n, p, p) and the centrosymmetry (n,) at the nodes `atoms`.

    `nodal_F` (nodes, p, p) is the deformation gradient of `u`, if that is known already.
    """
    if nodal_F is None:
        nodal_F = _nodal_deformation(discrete, _element_deformation(discrete, u))
    host, J = discrete.host, np.linalg.det(discrete.host.B)
    source = engine_results if discrete.calls_engine else virial
    virials, symmetry = source.atomic_measures(discrete, atoms, u)
    if virials is None:  # the engine gives none, and Cauchy-Born's must stand in
        virials = host.law().virial(nodal_F[atoms])
    volume_ratio = np.linalg.det(nodal_F[atoms]).clip(J / MAX_VOLUME_RATIO, J * MAX_VOLUME_RATIO)
    return virials / (host.atomic_lattice.volume * volume_ratio)[:, None, None], symmetry


def deformation_gradient(B: Array, gradient: Array) -> Array:
    """`F = B + gradient`, (..., p, p), for a displacement's `gradient` (m, d, ...)."""
    m, d = gradient.shape[:2]
    F = np.tile(B, (*gradient.shape[2:], 1, 1))
    F[..., -m:, :d] += np.moveaxis(gradient, (0, 1), (-2, -1))
    return F


def _element_deformation(discrete: DiscreteSetup, u: Array) -> Array:
    """`F = grad y` at the quadrature points, (elements, points, p, p), with the predictor."""
    return deformation_gradient(discrete.host.B, discrete.element_gradient(u) + discrete.background)


def _nodal_deformation(discrete: DiscreteSetup, F: Array) -> Array:
    """The mean (nodes, p, p) of the `_element_deformation` `F` over the intact elements."""
    space, intact = discrete.space, intact_elements(discrete)
    return _fill_gaps(space, *_nodal_mean(space, intact, F[intact]), discrete.host.B)


def cauchy_born_stress(discrete: DiscreteSetup, F: Array) -> Array:
    """The Cauchy stress of the continuum under `F` (..., p, p)."""
    virial = discrete.host.law().virial(F.reshape(-1, *F.shape[-2:])).reshape(F.shape)
    return virial / (discrete.host.atomic_lattice.volume * np.linalg.det(F))[..., None, None]


def _nodal_mean(space: Space, elements: Array, values: Array) -> tuple[Array, Array]:
    """Average tensors from the quadrature points to the nodes.

    The `values` (e, points, p, p) belong to the elements in the mask `elements`. Each element
    extrapolates its own to its nodes. Returns the means (nodes, p, p), and which nodes have one.
    """
    at_points, at_nodes = (
        gradient_shapes(space, X) for X in (space.points.X, space.element.doflocs.T)
    )
    extension = np.linalg.solve(at_points, at_nodes)
    nodes, p = space.dofs.element_dofs.T[elements].ravel(), values.shape[-1]
    count, total = np.bincount(nodes, minlength=space.size), np.zeros((space.size, p, p))
    for i, j in np.ndindex(p, p):
        total[:, i, j] = np.bincount(nodes, (values[..., i, j] @ extension).ravel(), space.size)
    return total / np.maximum(count, 1)[:, None, None], count > 0


def _fill_gaps(space: Space, values: Array, known: Array, default: Array) -> Array:
    """Complete the `values` (nodes, p, p) at the nodes that are not `known`.

    A tied node of the surface strip copies the atom that it follows, and any other the nearest
    known node. If none is known, all get the `default`.
    """
    if not known.any():
        return np.broadcast_to(default, values.shape).copy()
    source, tied = np.arange(space.size), space.strip.tied
    source[tied] = np.where(known[tied], tied, space.strip.anchor[tied])
    unknown, donors = ~known[source], np.flatnonzero(known)
    source[unknown] = donors[proximity.closest(space.x[donors], space.x[unknown])[1][:, 0]]
    return _linear_on_edges(space, values[source])


def _linear_on_edges(space: Space, values: Array) -> Array:
    """Interpolate the nodal `values` linearly to the mid-edge nodes that have no unknown."""
    if space.edges.linear is None:
        return values
    return (space.edges.linear @ values.reshape(space.size, -1)).reshape(values.shape)

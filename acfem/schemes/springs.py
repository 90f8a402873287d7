"""The preconditioner of a model in plane strain: elasticity, with springs among the atoms.

The triangles between the columns of a plane-strain crystal may be far stiffer than the crystal
against short waves. Springs between nearest neighbours have about the right stiffness for all of
them, which saves a third to two thirds of the iterations. They change no result.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from acfem import compiled
from acfem.arrays import Array
from acfem.continuum.body_metrics import BodyMetrics
from acfem.continuum.cauchy_born import hessian_from_blocks
from acfem.continuum.metrics import elasticity
from acfem.meshing.spaces.patches import PatchGradient
from acfem.solvers.linear import Metric
from acfem.solvers.pairs import NodePairs
from .discrete_setup import DiscreteSetup

ELEMENT_SHARE = 0.05
"""The part of their stiffness that the elements keep among the atoms. It holds an atom that has too
few springs, and adds little to the short waves."""


def has_springs(discrete: DiscreteSetup) -> bool:
    """Whether springs suit the model, and its iterations are costly enough to pay for them."""
    host, bonds = discrete.host, len(discrete.layout.sites) * len(discrete.host.vectors)
    is_costly = discrete.calls_engine or bonds >= compiled.LEAST_COMPILED_BONDS
    return is_costly and host.components > discrete.space.dim and not host.basis_species


def preconditioner(discrete: DiscreteSetup, metric: Metric, u: Array) -> Metric:
    """The best metric for iterations near `u` on the unknowns of `metric`, which may be itself."""
    return spring_metric(discrete, u, metric.diagonal > 0) if has_springs(discrete) else metric


def spring_metric(discrete: DiscreteSetup, u: Array, free: Array) -> Metric:
    """The metric with springs near `u`, on the `free` entries (nodes, m)."""
    space, inputs = discrete.space, discrete.metric_inputs()
    share = discrete.nodal(discrete.layout.sites, discrete.layout.weights)
    continuum = (1 - ELEMENT_SHARE) * (1 - space.mean(share))
    in_patches, patches = _patches_at_supports(discrete, continuum)
    weights = inputs.weights * (ELEMENT_SHARE + continuum * ~in_patches)
    share[discrete.vacant_nodes] = 0.0

    def springs(u: Array, turned: bool) -> sparse.csr_matrix:
        return _springs(discrete, share, u, turned) + patches

    inputs = replace(inputs, weights=weights, free=free, springs=springs)
    return BodyMetrics(inputs, discrete.surroundings.has_varying_loads).at(space.tied(u))


def _patches_at_supports(
    discrete: DiscreteSetup, weights: Array
) -> tuple[Array, sparse.csr_matrix | int]:
    """Which elements are in the strip's patches at a support, and their stiffness by the `weights`.

    The continuum feels only the mean gradient of a patch. So it holds a node between a support and
    the crystal ten times more weakly than the patch's triangles would.
    """
    space = discrete.space
    held = space.strip.elements & space.touching(space.strip.on_supports)
    if not held.any():
        return held, 0
    patches = space.strip.patches
    gradient = PatchGradient(space.points, patches, held)
    moduli = elasticity(discrete.host)[..., None] * gradient.volumes(weights)
    return patches.T @ (patches @ held) > 0, hessian_from_blocks(gradient.matrix, moduli)


def _springs(discrete: DiscreteSetup, share: Array, u: Array, turned: bool) -> sparse.csr_matrix:
    """The stiffness of springs along the bonds at `u`, for atoms with the weights `share`.

    If the body has neither slipped nor `turned`, the bonds at rest do as well, and their
    factorisation serves many loads. An engine's calls are worth a new one.
    """
    u = u * (turned or discrete.lagged is not None or discrete.calls_engine)
    host, space, atoms = discrete.host, discrete.space, np.flatnonzero(share)
    i, j, bonds = host.near_pairs(discrete.positions(space.x[atoms], u[atoms]), host.spring_range)
    i, j, bonds = atoms[i[i < j]], atoms[j[i < j]], bonds[i < j].T
    r = np.linalg.norm(bonds, axis=0)
    k = np.minimum(share[i], share[j]) * host.springs(r) / r**2
    pairs = NodePairs(i, j, space.size)
    blocks = [[np.bincount(pairs.index, k * a * b, pairs.count) for a in bonds] for b in bonds]
    return sparse.csr_matrix(pairs.matrix(-np.array(blocks)))

"""The Hessian of site energies, assembled once for many products.

It is a matrix of springs between pairs of atoms, plus `G' curvature G`, where `G` gives the change
of each site's density. That part is left as factors: multiplied out, it would reach twice as far.
"""

import copy

import numpy as np
import scipy.sparse as sparse

from ..arrays import Array
from ..atomistics.kernel import SiteEnergy
from ..atomistics.neighbours import Stencils
from ..solvers.pairs import Pairs
from ..solvers.terms import Operator
from .differences import Differences

FAINT = 1e-5
"""Bonds are left out whose stiffness, and whose slope of the density, stay below this part of the
largest. Some tables have such a tail over half their range."""
PRECISION = {2: np.float64, 3: np.float32}
"""By dimension. A slender body turns far more than it strains, and needs every digit."""


def assembled(
    sites: SiteEnergy, stencils: Stencils, weights: Array, sampling: sparse.csr_matrix
) -> Operator:
    """The product with fields, which `sampling` takes to the points of the `stencils`."""
    (x, start, end, _), selection, m = stencils.neighbours, stencils.mixing, len(sites.direction)
    felt, precision = _felt(sites), PRECISION[x.shape[1]]
    if selection is not None:  # several bonds end in one column, and are summed
        used = selection[felt].any(axis=0)
        selection = selection[felt][:, used].T
    end = end[felt if selection is None else used]

    def merged(values: Array) -> Array:
        return values if selection is None else selection @ values

    direction, apart = sites.direction[:, felt], np.flatnonzero(end != start)
    pairs = Pairs(np.minimum(end, start).take(apart), np.maximum(end, start).take(apart), len(x))
    upper, axial = np.empty((m, m, pairs.count), precision), weights * sites.axial[felt]
    for i, j in zip(*np.triu_indices(m)):
        spring = axial * direction[i] * direction[j]
        if i == j:
            spring += weights * sites.transverse[felt]
        upper[i, j] = upper[j, i] = -np.bincount(
            pairs.index, merged(spring).ravel()[apart], pairs.count
        )
    springs = pairs.matrix(upper)
    del upper, axial, spring, apart, pairs

    slopes = np.empty((len(start), len(end) + 1, m), precision)
    for axis, cosine in enumerate(direction):
        slope = merged(sites.slope[felt] * cosine)
        slopes[:, 1:, axis], slopes[:, 0, axis] = slope.T, -slope.sum(axis=0)
    columns = (m * np.c_[start, end.T].astype(np.int32))[..., None] + np.arange(m, dtype=np.int32)
    rows = np.arange(0, slopes.size + 1, slopes[0].size)
    density = sparse.csr_matrix((slopes.ravel(), columns.ravel(), rows), (len(start), m * len(x)))
    curvature, back, spreading = (
        (weights * sites.curvature).astype(precision),
        density.T,
        sampling.T,
    )

    def product(v: Array) -> Array:
        values = (sampling @ v).astype(precision, copy=False).ravel()
        return spreading @ (springs @ values + back @ (curvature * (density @ values))).reshape(
            -1, m
        )

    return product


def mixed(sites: SiteEnergy, mixing: Array, weights: Array, differences: Differences) -> Operator:
    """The product for sites that each have their own `mixing` (n, k, K).

    Reading those coefficients takes most of its time, so it has them in single precision.
    """
    felt, rows = _felt(sites), copy.copy(sites)
    rows.direction, rows.axial = sites.direction[:, felt], sites.axial[felt]
    rows.transverse, rows.slope = sites.transverse[felt], sites.slope[felt]
    forward = mixing[:, felt].astype(np.float32)

    def product(v: Array) -> Array:
        bonds = forward @ differences(v).T.astype(np.float32, order="C")
        forces = weights * rows.apply(bonds.T.astype(float, order="C"))
        forces = forces.transpose(2, 0, 1).astype(np.float32, order="C") @ forward
        return differences.transposed(forces.transpose(1, 2, 0).astype(float, order="C"))

    return product


def _felt(sites: SiteEnergy) -> Array | slice:
    """The bonds (k,) that are not `FAINT`."""
    parts = sites.axial, sites.transverse, sites.slope
    sizes = (np.maximum(part.max(axis=1), -part.min(axis=1)) for part in parts)
    felt = ~np.all([size < FAINT * size.max() + 1e-300 for size in sizes], axis=0)
    return slice(None) if felt.all() else felt

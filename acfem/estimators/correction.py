"""Stress correction: remove from a stress what does no work.

A stress is fixed only up to a divergence-free field, so `sigma^a - sigma^h` is of order one at an
interface even where the forces agree. Both functions here return the field nearest to `stress`
(m, d, patch) that lives on the elements `patch`, and does no work on any P1 function that vanishes
on the mesh's boundary.
"""

import numpy as np
import scipy.sparse as sparse
import skfem
from scipy.sparse.csgraph import connected_components
from skfem.models.poisson import laplace

from ..arrays import Array
from ..continuum.cauchy_born import residual
from ..meshing.space import ELEMENTS, quadrature
from ..meshing.topology import components, with_facets
from ..solvers.linear import approximate_inverse, conjugate_gradients


def by_crouzeix_raviart(mesh: skfem.MeshTri, patch: Array, stress: Array) -> Array:
    """In 2D it is `grad(c) J`, with `c` Crouzeix-Raviart and constant on each piece outside."""
    outside = np.ones(mesh.nelements + 1, bool)
    outside[patch] = outside[-1] = False
    sides = with_facets(mesh).f2t
    piece = components(mesh.nelements, *sides[:, outside[sides].all(axis=0)])
    unknown = mesh.nelements + np.arange(mesh.nfacets)
    for side in sides:
        unknown = np.where(outside[side], piece[side], unknown)
    rotated = np.stack([-stress[:, 1], stress[:, 0]], axis=1)
    gradient = _nearest_gradient(mesh, skfem.ElementTriCR(), patch, unknown, rotated)
    return np.stack([gradient[:, 1], -gradient[:, 0]], axis=1)


def by_poisson(mesh: skfem.Mesh, patch: Array, stress: Array) -> Array:
    """In any dimension it is what the nearest gradient of a P1 field leaves over."""
    unknown = np.arange(mesh.nvertices)
    unknown[with_facets(mesh).boundary_nodes()] = -1
    return stress - _nearest_gradient(mesh, ELEMENTS[mesh.dim()][1](), patch, unknown, stress)


CORRECTIONS = {2: by_crouzeix_raviart, 3: by_poisson}
"""By dimension."""


def _nearest_gradient(
    mesh: skfem.Mesh, element: skfem.Element, patch: Array, unknown: Array, field: Array
) -> Array:
    """The gradient (m, d, patch) nearest to `field` in L2; dofs with one `unknown` are equal."""
    basis = skfem.Basis(
        mesh, element, elements=patch, quadrature=quadrature(mesh.dim(), 1), disable_doflocs=True
    )
    dofs = np.unique(basis.element_dofs)
    column = np.unique(unknown[dofs], return_inverse=True)[1]
    merge = sparse.csr_matrix((np.ones(len(dofs)), (dofs, column)), (basis.N, column.max() + 1))
    matrix = (merge.T @ laplace.assemble(basis) @ merge).tocsr()
    load = merge.T @ np.column_stack([residual.assemble(basis, row=f[..., None]) for f in field])
    # Each connected piece leaves a constant open; hold one of its unknowns.
    piece = connected_components(matrix, directed=False)[1]
    free = np.setdiff1d(np.arange(len(piece)), np.unique(piece, return_index=True)[1])
    c = np.zeros(load.shape)
    if len(free):
        matrix = matrix[free][:, free]
        tolerance = 1e-13 * np.sqrt(np.sum(field**2 * basis.dx[:, 0]))
        inverse = approximate_inverse(matrix, mesh.dim())
        c[free] = conjugate_gradients(matrix.dot, load[free], inverse, tolerance)[0]
    values = (merge @ c)[basis.element_dofs]
    return np.einsum("kem,kae->mae", values, np.array([f[0].grad[..., 0] for f in basis.basis]))

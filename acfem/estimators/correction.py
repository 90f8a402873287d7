"""Stress correction: remove from a stress what does no work.

A stress is fixed only up to a divergence-free field, so `sigma^a - sigma^h` is of order one at an
interface even where the forces agree.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem
from scipy.sparse.csgraph import connected_components

from ..arrays import Array
from ..meshing.space import ELEMENTS, quadrature
from ..meshing.topology import simplex_mesh, with_facets
from ..solvers.linear import approximate_inverse, conjugate_gradients


def divergence_free_part(mesh: skfem.Mesh, patch: Array, stress: Array) -> Array:
    """The divergence-free field on the elements `patch` nearest to `stress` (m, d, patch).

    It is zero outside the patch, so it does no work on any P1 function of the mesh.
    """
    vertices, cells = np.unique(mesh.t[:, patch], return_inverse=True)
    local = simplex_mesh(mesh.p.T[vertices], cells.reshape(-1, len(patch)).T)
    if mesh.dim() == 2:
        return by_crouzeix_raviart(local, stress)
    return stress - nearest_gradient(local, stress)


def by_crouzeix_raviart(mesh: skfem.MeshTri, stress: Array) -> Array:
    """The nearest `grad(c) J`, with `c` Crouzeix-Raviart and constant on each boundary loop."""
    basis = skfem.Basis(with_facets(mesh), skfem.ElementTriCR(), quadrature=quadrature(2, 1))
    rim = mesh.boundary_facets()
    links = sparse.coo_matrix(
        (np.ones(len(rim)), tuple(mesh.facets[:, rim])), (mesh.nvertices,) * 2
    )
    unknown = np.arange(basis.N)
    unknown[rim] = basis.N + connected_components(links, directed=False)[1][mesh.facets[0, rim]]
    unknown = np.unique(unknown, return_inverse=True)[1]
    merge = sparse.csr_matrix((np.ones(basis.N), (np.arange(basis.N), unknown)))
    gradient = _fit(basis, np.stack([-stress[:, 1], stress[:, 0]], axis=1), merge)
    return np.stack([gradient[:, 1], -gradient[:, 0]], axis=1)


def nearest_gradient(mesh: skfem.Mesh, stress: Array) -> Array:
    """The gradient of a P1 field nearest to `stress`: its part that does work, in any dimension."""
    dim = mesh.dim()
    basis = skfem.Basis(mesh, ELEMENTS[dim][1](), quadrature=quadrature(dim, 1))
    return _fit(basis, stress, sparse.identity(basis.N, format="csr"))


@skfem.BilinearForm
def _laplace(u: Any, v: Any, w: Any) -> Array:
    return np.einsum("aeq,aeq->eq", u.grad, v.grad)


@skfem.LinearForm
def _work(v: Any, w: Any) -> Array:
    return np.einsum("aeq,aeq->eq", w.row, v.grad)


def _fit(basis: skfem.CellBasis, field: Array, merge: sparse.csr_matrix) -> Array:
    """The gradient (m, d, elements) of `merge @ c` that is nearest to `field` in L2."""
    matrix = (merge.T @ _laplace.assemble(basis) @ merge).tocsr()
    load = merge.T @ np.column_stack([_work.assemble(basis, row=row[..., None]) for row in field])
    # Each connected piece leaves a constant open; hold one of its unknowns.
    piece = connected_components(matrix, directed=False)[1]
    free = np.setdiff1d(np.arange(len(piece)), np.unique(piece, return_index=True)[1])
    matrix = matrix[free][:, free]
    c = np.zeros(load.shape)
    tolerance = 1e-13 * np.sqrt(np.sum(field**2 * basis.dx[:, 0]))
    inverse = approximate_inverse(matrix, basis.mesh.dim())
    c[free] = conjugate_gradients(matrix.dot, load[free], inverse, tolerance)[0]
    values = (merge @ c)[basis.element_dofs]
    return np.einsum("kem,kae->mae", values, np.array([f[0].grad[..., 0] for f in basis.basis]))

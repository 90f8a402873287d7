"""The elastic gradient at any point, by Zienkiewicz and Zhu's superconvergent patch recovery.

An element's own gradient jumps at its sides, and is least accurate on the boundary. So each vertex
fits a polynomial to the gradient at the quadrature points of the elements around it, which are its
patch. A patch grows from element to element, so it does not reach across a slit.
"""

import itertools

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array, index_mask
from acfem.meshing.spaces.space import Space

PATCH_BATCH = 200
"""How many points are fitted at once, which bounds the memory. It changes no result."""
PATCH_RANK_TOLERANCE = 1e-10
"""Eigenvalues of a fit's normal equations below this part of the largest count as zero. That is far
above their round-off, and is met only where a patch has too few points for its polynomial."""


class Recovery:
    """Fits to the `gradient` (m, d, elements, points) on the `usable` elements (a mask)."""

    def __init__(self, space: Space, gradient: Array, usable: Array) -> None:
        self.space, self.gradient, self.usable = space, gradient, usable
        corners, count = space.mesh.t, space.mesh.nelements
        places = corners.ravel(), np.tile(np.arange(count), len(corners))
        self._touching = sparse.csr_matrix((np.ones(corners.size), places), (space.size, count))
        self._corners = self._touching.T.tocsr()
        boundary = np.append(space.strip.boundary.edges, corners[:, ~usable])
        self._surrounded = ~index_mask(space.size, boundary) & ~space.domain.beyond(space.x)
        self._surrounded &= self._touching.getnnz(axis=1) > space.dim + 1

    def at(self, x: Array, vertices: Array, radii: Array) -> tuple[Array, Array]:
        """The gradient (m, d, n) at the points `x` (n, d), each from the patch of its vertex.

        A patch has at least the elements within its entry of `radii` (n,). The polynomial has the
        elements' degree, but is linear if there is a radius, since such a fit is extrapolated. Also
        returns which points (n,) have a patch at all.
        """
        values, found = np.zeros((len(x), *self.gradient.shape[:2])), np.zeros(len(x), bool)
        distinct, first, which = np.unique(vertices, return_index=True, return_inverse=True)
        for start in range(0, len(distinct), PATCH_BATCH):
            own = first[start : start + PATCH_BATCH]
            rows = np.flatnonzero((which >= start) & (which < start + PATCH_BATCH))
            patches, patch = self._patches(vertices[own], radii[own]), which[rows] - start
            coefficients, centre, size = self._fit(patches, radii[own] > 0)
            basis = _monomials((x[rows] - centre[patch]) / size[patch, None])
            fitted = np.einsum("nk,nkc->nc", basis, coefficients[patch])
            values[rows] = fitted.reshape(len(rows), *values.shape[1:])
            found[rows] = patches.getnnz(axis=1)[patch] > 0
        return values.transpose(1, 2, 0), found

    def _patches(self, vertices: Array, radii: Array) -> sparse.csr_matrix:
        """The pattern (vertices, elements) of the usable elements in each patch.

        They are those that touch the vertex, and those that touch a vertex within its radius. If
        the first do not surround it, as on the boundary, the patch has their neighbours too.
        """
        x, patches = self.space.x, self._touching[vertices]
        widened = sparse.diags(1.0 * ~self._surrounded[vertices]) @ patches
        patches, size = patches + widened @ self._corners @ self._touching, 0
        while patches.nnz > size:
            size, near = patches.nnz, (patches @ self._corners).tocoo()
            gaps = np.linalg.norm(x[near.col] - x[vertices[near.row]], axis=1)
            near.data = 1.0 * (gaps < radii[near.row])
            patches = patches + near.tocsr() @ self._touching
        return (patches @ sparse.diags(1.0 * self.usable)).tocsr()

    def _fit(self, patches: sparse.csr_matrix, wide: Array) -> tuple[Array, ...]:
        """The least-squares polynomials on `v` `patches`.

        The points of the `wide` ones (a mask) count by their volume. Returns the coefficients
        (v, k, m d), and the centres (v, d) and sizes (v,) by which the variables are scaled.
        """
        space, count, (patch, element) = self.space, patches.shape[0], patches.nonzero()
        shares = np.vstack([1 - space.points.X.sum(axis=0), space.points.X])
        x = np.einsum("aie,iq->eqa", space.mesh.p[:, space.mesh.t[:, element]], shares)
        values = self.gradient[:, :, element].reshape(len(self.gradient) * space.dim, -1).T
        weights = np.where(wide[patch], space.volumes[element], 1.0).repeat(shares.shape[1])
        x, patch = x.reshape(-1, space.dim), patch.repeat(shares.shape[1])
        weights /= np.bincount(patch, weights, count)[patch]
        mean = sparse.csr_matrix((weights, (patch, np.arange(len(x)))), (count, len(x)))

        def products(left: Array, right: Array) -> Array:
            return np.stack([mean @ (column[:, None] * right) for column in left.T], axis=1)

        centre = mean @ x
        size = np.sqrt(mean @ np.sum((x - centre[patch]) ** 2, axis=1))
        size[size == 0] = np.inf  # a single point gives a constant
        basis = _monomials((x - centre[patch]) / size[patch, None])
        basis[wide[patch] | (space.degree == 1), space.dim + 1 :] = 0.0
        inverse = np.linalg.pinv(products(basis, basis), PATCH_RANK_TOLERANCE, hermitian=True)
        # The mean is taken off, so that a patch with too few points still has a constant exactly.
        level = mean @ values
        coefficients = inverse @ products(basis, values - level[patch])
        coefficients[:, 0] += level
        return coefficients, centre, size


def _monomials(x: Array) -> Array:
    """The monomials (n, k) up to the degree two at the points `x` (n, d), by rising degree."""
    factors = np.c_[np.ones(len(x)), x]
    choices = list(itertools.combinations_with_replacement(range(factors.shape[1]), 2))
    return factors[:, choices].prod(axis=2)

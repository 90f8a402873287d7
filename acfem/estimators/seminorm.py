"""The H1 seminorm of lattice interpolants, in which both true and estimated errors are taken.

It is the L2 norm of the gradient of the piecewise linear function that has a solution's values at
the sites. A large domain has too many canonical simplices to sum, so they are sampled.
"""

import numpy as np

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import coordinates, longest_edge, points
from acfem.model.model import system_of
from acfem.results.solution import Solution, field_of

UNIFORM_SAMPLES = 60_000
"""How many random simplices the coarse elements share. With these the norm scatters by under 1%;
the scatter falls like the inverse root of the number, and the cost grows in proportion."""
IMPORTANCE_SAMPLES, BACKGROUND_SAMPLES = 2500, 2500
"""How many simplices are drawn in proportion to the expected squared norm, which makes them about
as accurate as `UNIFORM_SAMPLES`; and how many more are shared equally by the elements, in case that
expectation is wrong."""


class LatticeSamples:
    """A weighted sample of the canonical simplices in a solution's domain.

    Each simplex that is an element counts itself. Coarser elements draw theirs at random, with a
    fixed seed: a quadrature rule would favour some of the few simplices in a small element. They
    share the `count` equally. If each element's expected part of the squared norm is given as
    `importance` (elements,), all elements are drawn in proportion to that.

    Attributes
    ----------
    elements, weights : ndarray, shape (s,)
        The element from which each simplex was drawn, and the volume that it stands for.
    x : ndarray, shape (n, d)
        The sites at the simplices' corners.
    corners : ndarray, shape (s, d + 1)
        Each simplex's corners, as indices into `x`.
    dual : ndarray, shape (s, d, d)
        The matrices that turn the differences between successive corners into a gradient.
    own : ndarray, shape (n, m)
        The `values` of the solution that the sample was drawn for.
    """

    def __init__(
        self, solution: Solution, count: int = UNIFORM_SAMPLES, importance: Array | None = None
    ) -> None:
        discrete = system_of(solution.model).discrete
        space, solid = discrete.space, discrete.solid
        lattice, dim = space.lattice, space.dim
        coarse = solid & ~space.canonical
        wanted = np.where(coarse, max(2, count // max(1, coarse.sum())), 1.0 * solid)
        if importance is not None:
            share = importance * solid / (importance @ solid or 1.0)
            wanted = count * share + solid * min(1, BACKGROUND_SAMPLES / max(1, solid.sum()))
            whole = np.floor(np.where(coarse, wanted, np.minimum(wanted, 1)))
            wanted = np.where(wanted < 1, wanted, whole)
        # An element that is due less than one sample gets it by that chance, and weighs the more.
        repeats = np.diff(np.floor(np.cumsum(np.r_[0.5, wanted]))).astype(int)
        fine = np.flatnonzero(repeats * ~coarse)
        drawn = np.repeat(np.arange(len(wanted)), repeats * coarse)
        barycentric = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(drawn))
        x = np.einsum("nk,nkd->nd", barycentric, space.x[space.mesh.t.T[drawn]])
        z = coordinates(lattice, np.vstack([space.centroids[fine], x]))
        self.elements = np.r_[fine, drawn]
        self.weights = space.volumes[self.elements] / wanted[self.elements]

        # A point's simplex is the path along the axes in the order of its falling fractions.
        steps = np.eye(dim, dtype=np.int64)[np.argsort(np.floor(z) - z, axis=1)]
        path = np.pad(np.cumsum(keys.encode(steps), axis=1), ((0, 0), (1, 0)))
        corners = keys.encode(np.floor(z))[:, None] + path
        sites = keys.union(corners)
        self.corners = np.searchsorted(sites, corners)
        self.x = points(lattice, keys.decode(sites, dim))
        self.dual = steps @ coordinates(lattice, np.eye(dim)).T
        self.weights *= ~keys.contains(discrete.defects.vacant, corners).any(axis=1)
        # The outer rows of a surface relax everywhere, which no element can show or should.
        middle, outline = self.x[self.corners].mean(axis=1), discrete.defects.outline
        self.weights *= ~outline.in_outer_rows(middle, discrete.host.reach)
        self.weights *= ~outline.near_slit(middle, longest_edge(lattice))
        self.own = self.values(solution)

    def values(self, solution: Solution) -> Array:
        """The displacement (n, m) at the points `x`, less a flat surface's relaxation.

        It is NaN outside a body.
        """
        discrete = system_of(solution.model).discrete
        values, missed = discrete.in_mesh(field_of(solution) - discrete.relaxed, self.x)
        values[missed] = np.nan
        return values

    def squares(self, values: Array) -> Array:
        """Each simplex's share in the squared seminorm of the `values` (n, m) at the points `x`."""
        gradient = np.diff(values[self.corners], axis=1).swapaxes(1, 2) @ self.dual
        # Simplices that stick out of a body are left out.
        return np.nan_to_num(self.weights * np.einsum("nmd,nmd->n", gradient, gradient))

    def norm(self, values: Array) -> float:
        """The H1 seminorm of the lattice function with the `values` (n, m) at the points `x`."""
        return float(np.sqrt(self.squares(values).sum()))

    def distance(self, solution: Solution) -> float:
        """The H1 seminorm of the difference from `solution`."""
        return self.norm(self.own - self.values(solution))


def seminorm(fine: Solution, other: Solution | None, difference: Array) -> float:
    """The H1 seminorm of `fine - other`, or of `fine` alone if `other` is None.

    `difference` (nodes, m) approximates that field on the space of `fine`. It only says where to
    put the samples, so that few are needed.
    """
    importance = system_of(fine.model).space.squares(difference)
    samples = LatticeSamples(fine, IMPORTANCE_SAMPLES, importance)
    return samples.norm(samples.own) if other is None else samples.distance(other)

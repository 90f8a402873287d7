"""The distance between two solutions on different meshes."""

import numpy as np

from ..arrays import Array, instance
from ..atomistics import keys
from ..atomistics.lattice import coordinates, points
from ..errors import InputError
from ..model.model import system_of
from ..model.solution import Solution, field_of

SAMPLES = 60_000
"""The least number of random simplices in the coarse elements; the result scatters by under 1%."""


class Samples:
    """Lattice simplices, with weights, that stand for all those in a solution's domain.

    Each simplex that is an element counts itself. Coarser elements draw theirs at random, with a
    fixed seed: a quadrature rule would favour some of the few simplices in a small element.
    """

    def __init__(self, solution: Solution) -> None:
        parts = system_of(solution.model).parts
        space, solid = parts.space, parts.solid
        lattice, dim = space.lattice, space.dim
        fine, coarse = (np.flatnonzero(solid & k) for k in (space.canonical, ~space.canonical))
        repeats = max(2, SAMPLES // max(1, len(coarse)))
        drawn = np.repeat(coarse, repeats)
        barycentric = np.random.default_rng(0).dirichlet(np.ones(dim + 1), len(drawn))
        x = np.einsum("nk,nkd->nd", barycentric, space.x[space.mesh.t.T[drawn]])
        z = coordinates(lattice, np.vstack([space.centroids[fine], x]))
        self.weights = np.r_[space.volumes[fine], space.volumes[drawn] / repeats]
        # A point's simplex is the path along the axes in the order of its falling fractions.
        steps = np.eye(dim, dtype=np.int64)[np.argsort(np.floor(z) - z, axis=1)]
        path = np.pad(np.cumsum(keys.encode(steps), axis=1), ((0, 0), (1, 0)))
        corners = keys.encode(np.floor(z))[:, None] + path
        sites = keys.union(corners)
        self.corners = np.searchsorted(sites, corners)
        self.x = points(lattice, keys.decode(sites, dim))
        self.dual = steps @ coordinates(lattice, np.eye(dim)).T
        self.weights *= ~keys.contains(parts.flaws.vacant, corners).any(axis=1)
        self.own = self._values(solution)

    def _values(self, solution: Solution) -> Array:
        sampling, missed = system_of(solution.model).space.sampling(self.x)
        values = sampling @ field_of(solution)
        values[missed] = np.nan
        return values

    def distance(self, solution: Solution) -> float:
        """The H1 seminorm of the difference from `solution`."""
        return self.norm(self.own - self._values(solution))

    def norm(self, values: Array) -> float:
        """The H1 seminorm of the lattice function with the `values` (n, m) at the points `x`."""
        gradient = np.einsum("nkm,nkd->nmd", np.diff(values[self.corners], axis=1), self.dual)
        # Simplices that stick out of a body are left out.
        return float(np.sqrt(np.nansum(self.weights * np.sum(gradient**2, axis=(1, 2)))))


def h1_error(solution: Solution, reference: Solution | None = None) -> float:
    """The H1 seminorm of the difference of the two lattice interpolants, or of one alone.

    Simplices that touch a vacancy are left out, and so are the interstitials themselves.
    """
    instance("solution", solution, Solution, "a Solution")
    if reference is None:
        samples = Samples(solution)
        return samples.norm(samples.own)
    require_comparable(solution, reference)
    small, large = sorted([solution, reference], key=lambda s: (s.model.radius or 0, s.n_nodes))
    return Samples(large).distance(small)


def energy_error(solution: Solution, reference: Solution) -> float:
    """The absolute difference of the two energies."""
    require_comparable(solution, reference)
    return abs(solution.energy - reference.energy)


def require_comparable(solution: Solution, reference: Solution) -> None:
    """Raise `InputError` unless both are fields of one kind on one lattice."""
    instance("solution", solution, Solution, "a Solution")
    instance("reference", reference, Solution, "a Solution, such as reference_solution(p).solution")
    one, other = (system_of(each.model).medium for each in (solution, reference))
    same = one.lattice.dim == other.lattice.dim and np.allclose(one.lattice.A, other.lattice.A)
    if not same or one.components != other.components:
        raise InputError("the two solutions live on different lattices and cannot be compared")

"""The energy `sum_p k_p max(0, overlap_p)^3 / 3` of points that must not pass an obstacle.

A point is an atom, or a node of the boundary that stands for the atoms along its facets. The cube
has two continuous derivatives, so Newton's method needs no active set.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics.crystals.host import HostCrystal
from acfem.meshing.spaces.space import Space
from acfem.solvers.terms import Operator, TermState, per_component

HARD_CONTACT = 1e3
"""The `k` of an atom in a hard contact, over the host's modulus.

A pressure of a tenth of the modulus then overlaps by a hundredth of a spacing, which is far below
the roughness of atoms. A larger value costs Newton steps, since each only halves an overlap.
"""


class Overlap(NamedTuple):
    """How `n` points meet an obstacle.

    They are a `depth` (n,) inside it, which is negative outside. It pushes them along the unit
    vectors `normal` (n, 2), and is convex with the `curvature` (n,).
    """

    depth: Array
    normal: Array
    curvature: Array


@dataclass(frozen=True, eq=False)
class Contact:
    """The penalty on `n` points that move by `matrix @ u`, each with its own `stiffness` (n,) `k`.

    The points belong to the `nodes` (n,), and stand for the `lengths` (n,) of the boundary. No
    crystal bears more than the force `utmost` per length. A subclass defines `overlap`.
    """

    matrix: sparse.csr_matrix
    stiffness: Array
    nodes: Array
    lengths: Array
    utmost: float
    sides: ClassVar[int] = 1
    """How many surfaces have points, and so share the force between them."""

    def overlap(self, moved: Array) -> Overlap:
        """The overlap of the points when they have `moved` (n, 2)."""
        raise NotImplementedError

    def least_stiffness(self, m: int) -> sparse.csr_matrix | None:
        """A matrix that a metric has even while nothing touches, if the body may need one."""
        return None

    def at(self, u: Array) -> "ContactState":
        return ContactState(self, u)


class ContactState(TermState):
    """A `Contact` at `u`. Its arrays hold only the points that are `pressed` (indices)."""

    def __init__(self, term: Contact, u: Array) -> None:
        overlap = term.overlap(term.matrix @ u[:, :2])
        self.term, self.m = term, u.shape[1]
        self.pressed = np.flatnonzero(~(overlap.depth <= 0))  # so that NaN shows in the energy
        self.depth, self.normal, self.curvature = (each[self.pressed] for each in overlap)
        self.matrix, self.k = term.matrix[self.pressed], term.stiffness[self.pressed]
        self.force = self.k * self.depth**2

    @property
    def is_unbearable(self) -> bool:
        """Whether a force is past the `utmost`, so that `u` is far from any equilibrium."""
        return bool((self.force > self.term.utmost * self.term.lengths[self.pressed]).any())

    @property
    def energy(self) -> float:
        """The whole penalty. It does not count from `u = 0`, where a tool may be deep inside."""
        return float(self.force @ self.depth) / 3

    @cached_property
    def gradient(self) -> Array:
        in_plane = -(self.matrix.T @ (self.force[:, None] * self.normal))
        return np.pad(in_plane, ((0, 0), (0, self.m - 2)))

    def hessian(self) -> sparse.csr_matrix:
        return self._hessian

    @cached_property
    def _hessian(self) -> sparse.csr_matrix:
        return self._stiffness(self.force)

    def product(self, frame: sparse.csr_matrix) -> Operator | None:
        """The forces are cut to the `utmost`, so that a tool's advance is not taken for buckling.

        Until the first steps have removed that overlap, the forces on the points are enormous, and
        would make them slide off the curved tool.
        """
        if len(self.pressed) == 0:
            return None
        borne = np.minimum(self.force, self.term.utmost * self.term.lengths[self.pressed])
        kept = per_component(frame, self.m)
        matrix = (kept.T @ self._stiffness(borne) @ kept).tocsr()
        return lambda v: (matrix @ v.ravel()).reshape(v.shape)

    def positive_hessian(self) -> sparse.csr_matrix:
        matrix, least = self._stiffness(0 * self.force), self.term.least_stiffness(self.m)
        return matrix if least is None else matrix + least

    def _stiffness(self, force: Array) -> sparse.csr_matrix:
        """The matrix of `2 k depth` along the normals, and `-force curvature` across them."""
        tangent = self.normal[:, ::-1] * [-1, 1]
        along = springs(self.matrix, self.normal, 2 * self.k * self.depth, self.m)
        return along - springs(self.matrix, tangent, force * self.curvature, self.m)


def springs(
    matrix: sparse.csr_matrix, directions: Array, stiffness: Array, m: int
) -> sparse.csr_matrix:
    """The Hessian of springs (n,) on the points `matrix @ u`, along the `directions` (n, 2)."""
    n = len(directions)
    places = np.arange(n).repeat(2), (m * np.arange(n)[:, None] + [0, 1]).ravel()
    stretch = sparse.csr_matrix((directions.ravel(), places), (n, m * n)) @ per_component(matrix, m)
    return (stretch.T @ sparse.diags(stiffness) @ stretch).tocsr()


def site_length(host: HostCrystal) -> float:
    """The root of the area of a site, which is the mean distance of the atoms along a surface."""
    return float(np.sqrt(host.lattice.volume))


def hard_stiffness(host: HostCrystal) -> float:
    """The `k` of one atom in a hard contact."""
    return HARD_CONTACT * host.modulus / site_length(host)


def nodal_rule(space: Space, facets: Array) -> tuple[Array, Array]:
    """The nodes and the weights, both (degree + 1, n), of Lobatto's rule on the `facets`.

    Points between the nodes would be more constraints than unknowns, and would lock a hard contact.
    """
    nodes = space.facet_nodes(facets)
    lengths = np.linalg.norm(space.x[nodes[1]] - space.x[nodes[0]], axis=1)
    return nodes, np.outer([1 / 2, 1 / 2] if space.degree == 1 else [1 / 6, 1 / 6, 2 / 3], lengths)

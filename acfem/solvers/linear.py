"""Solvers for sparse symmetric positive definite systems, and the metric that is built on them.

Newton's method and the estimators solve with the Hessian by conjugate gradients. The `Metric`
preconditions those solves, and defines the norm in which their residuals are measured.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import SuperLU, splu

from acfem.arrays import Array
from acfem.reuse import reused
from .terms import Operator, TermState

DIRECT_SOLVE_UNKNOWNS = {2: 400_000, 3: 1000}
"""By dimension, the number of unknowns up to which a factorisation is quicker than multigrid.

Factorising takes about `n^1.5` operations in 2D but `n^2` in 3D, where multigrid wins far sooner.
The choice changes the preconditioner, and not the equilibrium.
"""


@dataclass(frozen=True)
class Metric:
    """A positive definite approximation `K` of the Hessian, which measures and preconditions.

    Attributes
    ----------
    inverse : callable
        Applies the inverse of `K` to an array (kept, m). The result is zero where the displacement
        is prescribed.
    kept : (kept,) int array
        The nodes that have unknowns. The others follow from ties.
    diagonal : (nodes, m) array
        The diagonal of `K`, with zeros where there is no unknown.
    strain : callable
        Gives the size of the largest gradient of a displacement (nodes, m).
    extend : callable
        Carries a displacement's prescribed values smoothly over to the unknowns.
    place : callable
        Gives the point (d,) at which a displacement has its largest gradient, or None.
    renewed : callable
        `renewed(u, angle)` gives a new metric if this one does not fit the Hessian at `u`, or if
        the body has turned by more than `angle`. Otherwise it gives None.
    """

    inverse: Operator
    kept: Array
    diagonal: Array
    strain: Callable[[Array], float]
    extend: Operator
    place: Callable[[Array], Array | None] = lambda v: None
    renewed: Callable[[Array, float], "Metric | None"] = lambda u, turn: None

    @cached_property
    def frame(self) -> sparse.csr_matrix:
        """The matrix (nodes, kept) that extends values at the `kept` nodes by zero."""
        return sparse.identity(len(self.diagonal), format="csr")[self.kept].T.tocsr()

    def solve(self, forces: Array) -> Array:
        """The displacement (nodes, m) that solves `K u = forces`, with zeros off `kept`."""
        return self._on_all_nodes(self._inverse_once(forces.take(self.kept, axis=0)))

    def response(
        self, state: TermState, load: Array, tolerance: float, most: int = 500
    ) -> tuple[Array, Array | None, bool]:
        """Solve `H x = load` for fields (nodes, m), with the Hessian `H` of the `state`.

        The other arguments and the results are those of `conjugate_gradients`. The differences of
        an engine's forces need `arnoldi` in its place.
        """
        product, b = state.product(self.frame) or np.zeros_like, load.take(self.kept, axis=0)
        if state.costly:
            x, mode, met = arnoldi(product, b, self.inverse, tolerance)
        else:
            first = self._inverse_once(b)
            x, mode, met = conjugate_gradients(product, b, self.inverse, tolerance, most, first)
        return self._on_all_nodes(x), None if mode is None else self._on_all_nodes(mode), met

    def _inverse_once(self, forces: Array) -> Array:
        """`inverse(forces)`. A Newton step begins with the forces whose norm was just taken."""
        return reused("metric solve", (self.inverse, forces), partial(self.inverse, forces))

    def _on_all_nodes(self, values: Array) -> Array:
        field = np.zeros(self.diagonal.shape)
        field[self.kept] = values
        return field


def factorise(matrix: sparse.spmatrix) -> Operator:
    """A function that solves with the positive definite `matrix`."""
    return symmetric_lu(matrix).solve


def symmetric_lu(matrix: sparse.spmatrix) -> SuperLU:
    """The factors of a positive definite `matrix`, in a minimum degree order without pivoting."""
    options = {"SymmetricMode": True}
    matrix = sparse.csc_matrix(matrix)
    # Relaxed supernodes would store half as many entries again, and take twice the time.
    return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, options=options)


def approximate_inverse(matrix: sparse.spmatrix, dim: int, modes: Array | None = None) -> Operator:
    """A factorisation of `matrix`, or if that is large one cycle of algebraic multigrid.

    `modes` (n, k) span the near null space, by default the constants. The Jacobi weight 1.6 is
    below the stability bound of 2 for absolute row sums, and the coarsest level of at most 2000
    unknowns is cheap to factorise. Both affect only the speed.
    """
    if matrix.shape[0] <= DIRECT_SOLVE_UNKNOWNS[dim]:
        return factorise(matrix)
    import pyamg

    # Local weighting needs no spectral radius, whose estimate would draw random numbers.
    smooth = ("jacobi", {"weighting": "local", "omega": 1.6})
    levels = pyamg.smoothed_aggregation_solver(
        sparse.csr_matrix(matrix), modes, smooth=smooth, max_coarse=2000, coarse_solver="splu"
    )
    cycle = levels.aspreconditioner()
    return lambda b: cycle @ b


def conjugate_gradients(
    apply: Operator,
    b: Array,
    precondition: Operator,
    tolerance: float,
    most: int = 500,
    first: Array | None = None,
) -> tuple[Array, Array | None, bool]:
    """Solve `apply(x) = b` until `sqrt(r . precondition(r)) <= tolerance` for the residual `r`.

    It takes at `most` so many steps, and the `first` direction is `precondition(b)`. Returns `x`; a
    direction of non-positive curvature if one stopped the iteration, else None; and whether the
    tolerance was met.
    """
    x, residual = np.zeros_like(b), b.copy()
    direction = precondition(b) if first is None else first
    square = np.vdot(residual, direction)
    for _ in range(most):
        if square <= tolerance**2:
            return x, None, True
        image = apply(direction)
        curvature = np.vdot(direction, image)
        if not curvature > 0:
            return x, direction, False
        x += (square / curvature) * direction
        residual -= (square / curvature) * image
        preconditioned = precondition(residual)
        square, before = np.vdot(residual, preconditioned), square
        direction = preconditioned + (square / before) * direction
    return x, None, False


def arnoldi(
    apply: Operator, b: Array, precondition: Operator, tolerance: float, most: int = 200
) -> tuple[Array, Array | None, bool]:
    """Do what `conjugate_gradients` does, for an `apply` that is only nearly symmetric and linear.

    Conjugate gradients would then stall. This is the same Galerkin method, but it keeps the whole
    basis of the Krylov space, each field with the load that `precondition` takes to it.
    """
    fields: list[Array] = []
    loads: list[Array] = []
    projected, weights, load = np.zeros((most + 1, most + 1)), np.ones(1), b.copy()
    for k in range(most + 1):
        field = precondition(load)
        size = projected[k, k - 1] = np.sqrt(abs(np.vdot(field, load)))
        if (met := size * abs(weights[-1]) <= tolerance) or k == most:
            break
        fields.append(field / size)
        loads.append(load / size)
        load = apply(fields[k])
        for j in range(k + 1):
            projected[j, k] = np.vdot(fields[j], load)
            load = load - projected[j, k] * loads[j]
        matrix = projected[: k + 1, : k + 1]
        values, vectors = np.linalg.eigh(matrix + matrix.T)
        if not values[0] > 0:
            return np.zeros_like(b), np.tensordot(vectors[:, 0], fields, 1), False
        weights = np.linalg.solve(matrix, projected[0, -1] * np.eye(k + 1)[0])
    return (np.tensordot(weights, fields, 1) if fields else np.zeros_like(b)), None, bool(met)

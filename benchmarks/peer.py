"""The strongest peer: all atoms, relaxed by preconditioned L-BFGS on the forces of LAMMPS.

LAMMPS is the wheel of the extra `lammps`, in this process. It evaluates no energies, and keeps its
neighbour lists until an atom has crossed half of the skin. The preconditioner is one multigrid
cycle in single precision, for springs or for a Laplacian on the reference lattice. Beside the
forces it costs little.

This module does not import acfem, so that the peer's processes do not pay for it.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

Array = NDArray
Operator = Callable[[Array], Array]

COARSEST = 300
"""The number of unknowns from which on down the cycle inverts a dense matrix."""
JACOBI = 1.8
"""The smoother is this over the absolute row sums. Any weight below two converges."""
LONGEST_STEP = 0.1
"""The most that one step may change a bond, as a share of the shortest bond."""


@dataclass(frozen=True)
class Sample:
    """`n` atoms that move in `m` directions, on a lattice of `d` dimensions.

    Those that are held in every direction come last.
    """

    positions: Array
    """Where the atoms start, (n, m)."""
    sites: Array
    """The lattice coordinates (f, d) of the `f` atoms that are free in some direction."""
    walls: Array
    """The lattice coordinates (n - f, d) of the others."""
    free: Array
    """The directions (f, m) in which each of those `f` atoms is free."""
    offsets: Array
    """The steps (k, d) in lattice coordinates that the preconditioner's bonds take."""
    stiffness: Array
    """Each of those bonds' spring (k, m, m), or its weight (k, 1, 1) in a Laplacian."""
    spacing: float
    """The length of the shortest bond."""
    period: float | None
    """The period along z, in plane strain."""
    commands: str
    """What sets LAMMPS's potential and its neighbour lists."""


class Forces:
    """LAMMPS with the atoms of a `sample`. Displacements `u` are those (f, m) of the free ones."""

    def __init__(self, sample: Sample) -> None:
        import mpi4py.MPI  # noqa: F401, I001 - it loads the MPI library, which the wheel needs
        import lammps

        n, m = sample.positions.shape
        y = np.zeros((n, 3))
        y[:, :m] = sample.positions
        low, high = y.min(axis=0) - 10, y.max(axis=0) + 10
        if sample.period:
            low[2], high[2], y[:, 2] = 0, sample.period, y[:, 2] % sample.period
        self.lmp = lammps.lammps(cmdargs=["-log", "none", "-screen", "none", "-nocite"])
        self.lmp.commands_string(
            f"units metal\ndimension {m}\nboundary f f {'p' if sample.period or m == 2 else 'f'}\n"
            "atom_modify sort 0 0\n"
            f"region all block {' '.join(f'{a} {b}' for a, b in zip(low, high))}\n"
            "create_box 1 all\n"
        )
        # The module's own `create_atoms` would copy the arrays number by number.
        create, types = self.lmp.lib["lammps_create_atoms"], np.ones(n, ctypes.c_int)
        create.argtypes = [ctypes.c_void_p, ctypes.c_int, *[ctypes.c_void_p] * 5, ctypes.c_int]
        create(self.lmp.lmp, n, None, types.ctypes.data, y.ctypes.data, None, None, 0)
        self.lmp.commands_string(f"{sample.commands}\nthermo_style custom step\n")
        # While these exist, the last step of each run sums the energy and the virial.
        self.lmp.commands_list(["uncompute thermo_pe", "uncompute thermo_press"])
        self.u, self.calls = np.zeros(sample.free.shape), 0

    def gradient(self, u: Array) -> Array:
        """The energy's gradient (f, m), in the held directions too."""
        self._move(u)
        # Without an integrator, a time step only renews the lists if need be, and the forces.
        self.lmp.command("run 1 pre no post no" if self.calls else "run 0 post no")
        self.calls += 1
        return -self._rows("f")

    def energy(self, u: Array) -> float:
        self._move(u)
        self.lmp.commands_list(["compute sum all pe", "run 0 post no"])
        energy = self.lmp.numpy.extract_compute("sum", 0, 0)
        self.lmp.command("uncompute sum")
        return energy

    def _move(self, u: Array) -> None:
        self._rows("x")[:] += u - self.u  # LAMMPS may have wrapped an atom around the period
        self.u = u

    def _rows(self, name: str) -> Array:
        return self.lmp.numpy.extract_atom(name)[: len(self.u), : self.u.shape[1]]


class Relaxer:
    """L-BFGS for a `sample`, which remembers so many steps, also from one call to the next.

    A step costs one evaluation of the forces and one cycle. It is accepted by the work along it,
    from the trapezoidal rule, so that no energy is needed and round-off stalls nothing.
    """

    def __init__(self, sample: Sample, memory: int = 10) -> None:
        self.sample, self.forces = sample, Forces(sample)
        self.neighbours = _neighbours(sample)
        self.cycle = _preconditioner(sample, self.neighbours)
        self.steps, self.changes, self.cycled = np.zeros((3, memory, sample.free.size), np.float32)
        self.products = np.zeros((memory, memory))
        self.count, self.scale = 0, 1.0
        self.gradient = np.zeros(sample.free.shape)
        """The gradient (f, m) at the last point of evaluation, which has the reactions too."""

    def relax(
        self, u: Array, calls: int = 100_000, done: Callable[[Array, float], bool] | None = None
    ) -> Array:
        """Go down from `u`, for so many `calls` of LAMMPS or until `done(u, residual)`.

        The residual is the gradient's norm in the metric of the cycle. Its square is about twice
        the energy that is still to be gained. The step after the last call is free, and is taken.
        """
        last, stretch = self.forces.calls + calls, 1.0
        g = self._evaluate(u)
        cycled = self.cycle(g)
        while not (done and done(u, float(g @ cycled) ** 0.5)):
            step = -stretch * self._inverse(g, cycled)
            step *= self._allowed(step)
            while True:
                moved = u + step.reshape(u.shape)
                if self.forces.calls >= last:
                    return moved
                new = self._evaluate(moved)
                before, after = float(g @ step), float(new @ step)
                if after < -0.9 * before:
                    break
                step *= max(0.1, before / (before - after))
            new_cycled = self.cycle(new)
            convex = after - before > -1e-3 * before
            if convex:
                self._remember(step, new - g, new_cycled - cycled)
            u, g, cycled, stretch = moved, new, new_cycled, 1.0 if convex else min(3 * stretch, 1e3)
        return u

    def forget(self) -> None:
        """Drop the remembered steps, which mislead after a jump to another state."""
        self.count = 0

    def largest_change(self, u: Array) -> float:
        """The largest component by which `u` changes a bond between free atoms."""
        own, largest = np.arange(len(u)), 0.0
        for other in self.neighbours.T[: self.neighbours.shape[1] // 2]:
            other = np.where((other < 0) | (other >= len(u)), own, other)
            largest = max(largest, float(np.abs(u.take(other, axis=0) - u).max()))
        return largest

    def _allowed(self, step: Array) -> float:
        """The share of the `step` that changes no bond by too much."""
        limit = LONGEST_STEP * self.sample.spacing
        if np.ptp(step) <= limit:
            return 1.0
        return limit / max(limit, self.largest_change(step.reshape(self.gradient.shape)))

    def _evaluate(self, u: Array) -> Array:
        self.gradient = self.forces.gradient(u)
        return np.multiply(self.gradient, self.sample.free, dtype=np.float32).ravel()

    def _remember(self, step: Array, change: Array, cycled: Array) -> None:
        slot = self.count % len(self.steps)
        self.steps[slot], self.changes[slot], self.cycled[slot] = step, change, cycled
        self.count += 1
        self.products[: self.count, slot] = self.steps[: self.count] @ change
        self.scale = float(self.products[slot, slot] / (change @ cycled))

    def _inverse(self, g: Array, cycled: Array) -> Array:
        """The two loops of L-BFGS as products of matrices. They need no further cycle."""
        k = min(self.count, len(self.steps))
        order = np.arange(self.count - k, self.count) % len(self.steps)
        upper, weights = np.triu(self.products[np.ix_(order, order)]), np.zeros(k, np.float32)
        weights[order] = first = np.linalg.solve(upper, (self.steps[:k] @ g)[order])
        step = self.scale * (cycled - weights @ self.cycled[:k])
        rest = upper.diagonal() * first - (self.changes[:k] @ step)[order]
        weights[order] = np.linalg.solve(upper.T, rest)
        return step + weights @ self.steps[:k]


def _strides(sites: Array, margin: int) -> tuple[Array, Array, int]:
    """The flat indices of the `sites` in a box with a `margin`, its strides and its size."""
    low = np.array([column.min() for column in sites.T]) - margin
    shape = np.array([column.max() for column in sites.T]) - low + margin + 1
    strides = np.cumprod(np.r_[1, shape[:0:-1]])[::-1]
    return sites @ strides - low @ strides, strides, int(shape.prod())


def _neighbours(sample: Sample) -> Array:
    """The atom (f, k) at each offset from each free one, or -1."""
    sites = np.vstack([sample.sites, sample.walls])
    flat, strides, size = _strides(sites, np.abs(sample.offsets).max())
    atoms = np.full(size, -1, np.int32)
    atoms[flat] = np.arange(len(flat))
    return atoms[flat[: len(sample.sites), None] + sample.offsets @ strides]


def _preconditioner(sample: Sample, neighbours: Array) -> Operator:
    """The cycle for flat gradients. A Laplacian needs atoms that are free in every direction."""
    (f, k), b = neighbours.shape, sample.stiffness.shape[1]
    blocks = sample.stiffness.astype(np.float32)
    columns = np.c_[neighbours, np.arange(f, dtype=np.int32)]
    inner = (columns >= 0) & (columns < f)
    values = np.empty((f, k + 1, b, b), np.float32)
    values[:, :k], values[:, k] = -blocks, np.tensordot(neighbours >= 0, blocks, 1)
    starts = np.r_[0, np.cumsum(inner.sum(axis=1))]
    matrix = sparse.bsr_matrix((values[inner], columns[inner], starts), (f * b, f * b)).tocsr()
    matrix.eliminate_zeros()
    cycle = _cycle(matrix, sample.sites, sample.free[:, :b].ravel())
    return lambda g: cycle(g.reshape(f * b, -1)).ravel()


def _cycle(matrix: sparse.csr_matrix, sites: Array, free: Array) -> Operator:
    """A V-cycle for the `free` unknowns at the `sites`, with one Jacobi step on either side."""
    size, b = matrix.shape[0], matrix.shape[0] // len(sites)
    sums = abs(matrix) @ np.ones(size, np.float32)
    free = free & (sums > 0)
    if size <= COARSEST:
        # The coarse functions at a boundary may depend on each other.
        dense = matrix.toarray() * np.outer(free, free) + np.diag(1e-5 * sums.astype(float) + ~free)
        return np.linalg.inv(dense).astype(np.float32).dot
    # A site lies halfway between two of the lattice of twice the spacing, which may be the same.
    parents = np.stack([sites >> 1, (sites + 1) >> 1], axis=1).reshape(-1, sites.shape[1])
    flat, _, room = _strides(parents, 0)
    owner = np.full(room, -1)
    owner[flat] = np.arange(len(flat))
    used = owner >= 0
    columns = (np.cumsum(used) - 1)[flat].reshape(-1, 1, 2) * b + np.arange(b)[:, None]
    halves = np.repeat(np.float32(0.5) * free, 2)
    up = sparse.csr_matrix((halves, columns.ravel(), 2 * np.arange(size + 1)))
    down, image = up.T.tocsr(), matrix @ up
    coarse = _cycle(down @ image, parents[owner[used]], np.ones(up.shape[1], bool))
    weights = np.divide(JACOBI, sums, out=np.zeros_like(sums), where=free)[:, None]

    def cycle(load: Array) -> Array:
        residual = load - matrix @ (weights * load)
        correction = coarse(down @ residual)
        residual += load
        residual -= image @ correction
        residual *= weights
        residual += up @ correction
        return residual

    return cycle

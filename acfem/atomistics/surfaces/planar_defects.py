"""The energies of a free surface and of a stacking fault on any lattice plane of a crystal at rest.

Both are the work of moving one half of the crystal against the other: far away for two surfaces,
and along the plane for a fault. The halves are a slab with one cell of the plane, whose atoms relax
near the cut. Its far ends are rigid, so their own surfaces cancel in the difference of energies.

`faces.py` and `dislocations/stacking_faults.py` serve a mesh, and so treat only planes along z that
pass between whole cells. Here the plane and the gap between its layers of atoms are free.
"""

from functools import cached_property, lru_cache

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array, in_rows
from acfem.atomistics.crystals.material import Material, bond_vectors
from acfem.atomistics.crystals.orientation import OrientedMaterial, relaxed
from acfem.atomistics.engines.boxes import reduced_periods
from acfem.atomistics.engines.engine import Configuration, Engine
from acfem.atomistics.engines.own_engine import FixedNeighbours, OwnEngine, pairs_within
from acfem.atomistics.lattice import completed_basis
from acfem.atomistics.potentials.pair_functionals import Potential
from acfem.errors import InputError
from acfem.solvers.linear import Metric, factorise
from acfem.solvers.newton import Tolerance
from acfem.solvers.quasi_newton import descend
from acfem.solvers.terms import TermState
from .relaxation import RELAXED_DEPTH

SAME_LAYER = 1e-3
"""Atoms whose heights differ by less than this share of the planes' distance are in one layer. That
is above the error of a relaxed basis, and too little for all gaps of 24 atoms to vanish."""
CLOSEST_START = 0.8
"""A fault is opened before it relaxes, until no atoms are nearer than this share of a bond. They
then still repel, and are not so near that a table ends or a learned potential is untrained."""


def surface_energy(material: Material, indices: Array, gap: int | None) -> float:
    """Half the work per area of cleaving the planes with the Miller `indices` at a `gap`.

    If `gap` is None, it is the least over all gaps.
    """
    planes = _Planes(material, indices)
    apart = 4 * planes.reach * planes.normal  # either face may relax outward
    return min(planes.work(cut, apart, np.eye(3)) for cut in planes.cuts(gap)) / 2


def fault_energy(material: Material, indices: Array, shift: Array, gap: int | None) -> float:
    """The work per area of a `shift`, in fractions of `A`, with atoms relaxed along the normal."""
    planes = _Planes(material, indices)
    vector = planes.wrapped(shift @ planes.vectors)
    return min(planes.work(cut, vector, planes.normal[None]) for cut in planes.cuts(gap))


@lru_cache(maxsize=8)
def _at_rest(material: Material) -> OrientedMaterial:
    """The `material` on its lattice without stress."""
    return relaxed(OrientedMaterial(material, material.lattice))


class _Planes:
    """The lattice planes of a `material` at rest that have the Miller `indices` (p,).

    They are `distance` apart along their unit `normal`. The lattice vectors `periods` (p - 1, 3)
    span one, and `step` leads to the next. A 2D crystal lies in the plane z = 0.
    """

    def __init__(self, material: Material, indices: Array) -> None:
        rest, dim = _at_rest(material), len(indices)
        self.material, self.host = rest.material, rest.host(np.eye(dim))
        lattice, padding = rest.lattice, ((0, 0), (0, 3 - dim))
        self.vectors, self.offsets = np.pad(lattice.A.T, padding), np.pad(lattice.offsets, padding)
        # The rows of this inverse have the products 1, 0 and 0 with the indices.
        basis = np.rint(np.linalg.inv(completed_basis(indices))) @ self.vectors
        self.step, self.periods = basis[0], reduced_periods(basis[1:])
        reciprocal = np.linalg.pinv(self.vectors) @ indices
        self.distance = 1 / float(np.linalg.norm(reciprocal))
        self.normal, self.area = reciprocal * self.distance, lattice.volume / self.distance
        self.reach = max(self.material.cutoff, self.material.potential.reach)

    def wrapped(self, x: Array) -> Array:
        """The images (..., 3) of the points `x` in the plane's cell around the normal."""
        return x - np.rint(x @ np.linalg.pinv(self.periods)) @ self.periods

    def cuts(self, gap: int | None) -> Array:
        """The height of the middle of the chosen `gap` between layers of atoms, or those of all.

        Gaps count from the widest. Equal ones count along the normal from the basis's first atom.
        """
        layers = np.sort((self.offsets @ self.normal / self.distance + SAME_LAYER) % 1) - SAME_LAYER
        widths = np.diff(layers, append=layers[0] + 1)
        equal_or_wider = np.sum(widths[:, None] < widths + SAME_LAYER, axis=1)
        order = np.argsort(equal_or_wider, kind="stable")
        heights = self.distance * (layers + widths / 2)[order[widths[order] > SAME_LAYER]]
        if gap is None:
            return heights
        if isinstance(gap, bool) or not isinstance(gap, int | np.integer):
            raise InputError(f"gap must be a whole number, with 0 for the widest, not {gap!r}")
        if not 0 <= gap < len(heights):
            raise InputError(
                f"gap must be among {list(range(len(heights)))} for this plane, not {gap}"
            )
        return heights[[gap]]

    def work(self, cut: float, move: Array, directions: Array) -> float:
        """The energy per area of moving the atoms above the height `cut` by `move` (3,).

        The atoms relax along the orthonormal `directions` (k, 3). They do so down to a depth that
        grows with the plane's cell, since the field of a row of steps decays over its period.
        """
        period = np.linalg.norm(self.periods, axis=1).max()
        depth = RELAXED_DEPTH * max(self.reach, 2 * self.host.lattice.spacing) + period / 2
        whole = self._slab(cut, depth + 2 * self.reach)
        height = whole.positions @ self.normal - cut
        above = (height > 0)[:, None]
        moved = whole._replace(positions=whole.positions + above * move)
        engine, y = self._engine(moved), moved.positions + above * self._opening(moved, above[:, 0])
        # Each atom within the depth has its own unknowns, and each end has one set for all.
        labels = np.where(np.abs(height) < depth, np.arange(len(y)), -1 - above[:, 0])
        labels = np.unique(labels, return_inverse=True)[1]
        spread = sparse.identity(labels.max() + 1, format="csr")[labels]

        class SlabState(TermState):
            def __init__(self, u: Array) -> None:
                self.result = engine.evaluate(moved._replace(positions=y + u[labels] @ directions))

            @cached_property
            def energy(self) -> float:
                return self.result.energy

            @cached_property
            def gradient(self) -> Array:
                return spread.T @ self.result.gradient @ directions.T

        metric = self._metric(moved._replace(positions=y), spread, len(directions))
        # The energy errs by about the square of the residual.
        unit = np.sqrt(self.host.modulus * self.area * self.host.bond_length)
        tolerance = Tolerance(3e-5 * unit, 3e-3 * unit, tested=False)
        state = descend(SlabState, np.zeros(metric.diagonal.shape), metric, tolerance)[1]
        return float(state.energy - self._engine(whole).evaluate(whole).energy) / self.area

    def _slab(self, cut: float, depth: float) -> Configuration:
        """The atoms of the perfect crystal within `depth` of the height `cut`."""
        most = int((depth + np.abs(self.offsets @ self.normal - cut).max()) / self.distance) + 1
        y = in_rows(np.arange(-most, most + 1)[:, None, None] * self.step + self.offsets)
        inside = np.abs(y @ self.normal - cut) < depth
        species = np.resize(self.host.species, len(y))
        return Configuration(self.wrapped(y[inside]), species[inside], self.periods)

    def _engine(self, atoms: Configuration) -> Engine:
        """What evaluates the `atoms` as they relax.

        A potential without a cut-off keeps the neighbours that they have now. Its lists end halfway
        between the crystal's last shell and the next, so that a small shift changes none.
        """
        material, potential = self.material, self.material.potential
        if isinstance(potential, Engine):
            return potential
        assert isinstance(potential, Potential)
        if potential.cutoff is not None:
            return OwnEngine(potential)
        further = bond_vectors(material.lattice, self.reach + material.lattice.spacing, np.inf)
        shells, listed = np.sort(np.linalg.norm(further, axis=1)), len(self.host.reference_bonds)
        return FixedNeighbours(potential, atoms, shells[listed - 1 : listed + 1].mean())

    def _opening(self, atoms: Configuration, above: Array) -> Array:
        """The least lift (3,) of the atoms `above` (a mask) that keeps them `CLOSEST_START` off."""
        least = CLOSEST_START * self.host.bond_length
        pairs = pairs_within(atoms, least)
        bonds = pairs.bonds()[above[pairs.i] != above[pairs.j]]
        rise = np.abs(bonds @ self.normal)
        lifts = np.sqrt(np.maximum(least**2 - np.sum(bonds**2, axis=1), 0) + rise**2) - rise
        return lifts.max(initial=0.0) * self.normal

    def _metric(self, atoms: Configuration, spread: sparse.csr_matrix, components: int) -> Metric:
        """The metric of the host's springs between the `atoms`, whose moves are `spread @ u`.

        Weak springs to the ground make it definite. They hardly move a half, since no force on one
        is left over.
        """
        host, pairs = self.host, pairs_within(atoms, self.host.spring_range)
        differences = spread[pairs.j] - spread[pairs.i]
        lengths = np.maximum(np.linalg.norm(pairs.bonds(), axis=1), host.bond_length)
        matrix = differences.T @ sparse.diags(host.springs(lengths) / len(host.B)) @ differences
        matrix = matrix + 1e-6 * matrix.diagonal().mean() * sparse.identity(matrix.shape[0])

        def strain(v: Array) -> float:
            return float(np.abs(differences @ v).max()) / host.bond_length

        diagonal = np.repeat(matrix.diagonal()[:, None], components, axis=1)
        return Metric(factorise(matrix), np.arange(len(diagonal)), diagonal, strain, lambda v: v)

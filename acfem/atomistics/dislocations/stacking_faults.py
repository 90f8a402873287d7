"""The stable stacking faults of a glide plane, and the partial dislocations that they allow.

One half of the crystal is shifted rigidly over a grid, and each local minimum of the energy is
relaxed. `placement` uses the faults to decide whether a dislocation splits, and how widely.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import Lattice, box, coordinates, nearest, points, stacked_rows
from acfem.atomistics.potentials.kernel import SiteEnergy
from .volterra import Volterra

FAULT_GRID = 12
"""The number of trial shifts along each side of the plane's cell. Symmetry puts faults at halves,
thirds, quarters or sixths of lattice vectors, and this is their least common denominator."""
NARROWEST_SPLIT = 2.0
"""Partials that would be fewer Burgers vectors apart than this are treated as one dislocation. Each
core is about one Burgers vector in radius, so they would overlap, and elasticity could not predict
their distance. The atoms can still split such a core."""


@dataclass(frozen=True, eq=False)
class GlidePlane:
    """The lattice planes that contain z and the primitive vector `step` (2,) of the columns."""

    host: HostCrystal
    step: Array

    @classmethod
    def along(cls, host: HostCrystal, vector: Array) -> "GlidePlane":
        """The plane along any `vector` (2,) between two columns. Its step points right, or up."""
        z = nearest(host.lattice, vector)[0]
        step = points(host.lattice, z // np.gcd(*z))
        return cls(host, step * np.sign(step @ [1, 1e-9]))

    @property
    def angle(self) -> float:
        """The angle from the x axis to `step`, in radians."""
        return float(np.arctan2(self.step[1], self.step[0]))

    @property
    def normal(self) -> Array:
        """The unit normal (2,) that points to the left of `step`."""
        return np.array([-self.step[1], self.step[0]]) / np.linalg.norm(self.step)

    @property
    def spacing(self) -> float:
        """The distance between two planes."""
        return self.host.lattice.volume / float(np.linalg.norm(self.step))

    @cached_property
    def cell(self) -> Array:
        """Two short lattice vectors (2, 3) that span the plane."""
        length, rise = np.linalg.norm(self.step), self.host.heights(self.step[None]).item()
        flat = Lattice(np.array([[length, 0], [rise, self.host.thickness]])).cell.T
        return flat @ np.array([[*self.step / length, 0], [0, 0, 1]])

    def faults(self) -> list[tuple[Array, float]]:
        """Each stable shift (3,) of the lower half, with its relaxed energy per length of row.

        A shift that relaxes to within a tenth of a spacing of a lattice vector is no fault.
        """
        kind = _EngineStack if isinstance(self.host, EngineHost) else _BondStack
        stack, n = kind(self), FAULT_GRID
        grid = np.indices((n, n)).reshape(2, -1).T
        shifts = (grid / n - (grid > n / 2)) @ self.cell
        rigid = np.array([stack.energy(stack.shifted(f))[0] for f in shifts]).reshape(n, n)
        around = [np.roll(rigid, step, (0, 1)) for step in box(np.ones(2, int)) if step.any()]
        lowest = np.flatnonzero(rigid < np.min(around, axis=0))
        found = (stack.relaxed(shifts[index]) for index in lowest if index)
        lattice = self.host.atomic_lattice
        return [(f, gamma) for f, gamma in found if nearest(lattice, f)[1] > 0.1 * lattice.spacing]

    def split(self, burgers: Array) -> tuple[Array, float]:
        """The partials (q, 3) of `burgers` in their order along `step`, and their distance.

        Two partials rest at the distance `d` at which their repulsion `k(b1) . b2 / d` equals the
        energy of the fault, and the widest pair is taken. A dislocation that does not split is
        returned as its only partial, with the distance zero.
        """
        host, length = self.host, float(np.linalg.norm(burgers))
        best, widest = burgers[None], 0.0
        for fault, gamma in self.faults():
            for first in fault + box(np.full(2, 2)) @ self.cell:
                if max(np.linalg.norm([first, burgers - first], axis=1)) < length:
                    repulsion = Volterra(host, first, length).k @ host.B @ (burgers - first)
                    width = repulsion / gamma if gamma > 0 else np.inf
                    if repulsion > 0 and width > max(widest * (1 + 1e-6), NARROWEST_SPLIT * length):
                        best, widest = np.array([first, burgers - first]), float(width)
        return best, widest


class _PlaneStack(ABC):
    """A stack of rigid lattice planes with a fault in the middle.

    The unknowns `gaps` (2 depth + 1, 3) are the displacements of each plane against the one below.
    """

    def __init__(self, plane: GlidePlane) -> None:
        self.host, self.plane = plane.host, plane
        self.depth = int(plane.host.reach / plane.spacing) + 1

    def shifted(self, fault: Array) -> Array:
        """The `gaps` of a rigid shift of the lower half by the reference vector `fault` (3,)."""
        gaps = np.zeros((2 * self.depth + 1, 3))
        gaps[self.depth] = -self.host.B @ fault
        return gaps

    @abstractmethod
    def energy(self, gaps: Array) -> tuple[float, Array]:
        """The energy per length of row, and its gradient."""

    def relaxed(self, fault: Array) -> tuple[Array, float]:
        """The shift in the plane and the energy of the minimum next to `fault`."""
        from scipy.optimize import minimize

        lattice = self.host.atomic_lattice
        unit = lattice.spacing / 10  # the minimiser's first step is one unit, and stays in the well

        def scaled(v: Array) -> tuple[float, Array]:
            energy, gradient = self.energy(unit * v.reshape(-1, 3))
            return energy / scale, unit * gradient.ravel() / scale

        scale = self.host.modulus * unit**2 / self.plane.spacing
        found = minimize(scaled, self.shifted(fault).ravel() / unit, jac=True, tol=1e-6)
        shift = -np.linalg.solve(self.host.B, unit * found.x.reshape(-1, 3)[self.depth])
        shift[:2] -= (shift[:2] @ self.plane.normal) * self.plane.normal
        # Relaxation shears the fault a little. A simple fraction of the lattice is what was meant.
        simple = points(lattice, np.rint(FAULT_GRID * coordinates(lattice, shift))) / FAULT_GRID
        if np.linalg.norm(simple - shift) < 0.1 * unit:
            shift = simple
        return shift, float(found.fun * scale)


class _BondStack(_PlaneStack):
    """The stack of a pair functional, as a sum of site energies."""

    def __init__(self, plane: GlidePlane) -> None:
        super().__init__(plane)
        host, slack = self.host, np.linalg.norm(plane.cell, axis=1).sum() / 2
        rho = replace(host, cutoff=host.cutoff + slack).reference_bonds
        self.bonds = (host.B @ rho.T)[:, :, None]
        gaps = np.arange(-self.depth, self.depth + 1) + 0.5
        start = np.arange(-2 * self.depth, 2 * self.depth + 2)
        end = start + np.rint(rho[:, :2] @ plane.normal / plane.spacing)[:, None]
        self.spans = 1.0 * (end[..., None] > gaps) - (start[:, None] > gaps)
        """With which sign (k, planes, gaps) each bond passes each gap."""

    def energy(self, gaps: Array) -> tuple[float, Array]:
        host, length = self.host, np.linalg.norm(self.plane.step)
        change = np.moveaxis(self.spans @ gaps, -1, 0)
        sites = SiteEnergy(host.chemistry(), self.bonds, change)
        gradient = np.einsum("ikn,kng->gi", sites.forces(), self.spans)
        return float(np.sum(sites.energy - host.energy) / length), gradient / length


class _EngineStack(_PlaneStack):
    """The stack of an engine: a slab whose two faces are too far from the gaps to feel them."""

    host: EngineHost

    def __init__(self, plane: GlidePlane) -> None:
        super().__init__(plane)
        levels = np.arange(-3 * self.depth, 3 * self.depth + 2)
        self.y = self.host.atoms_of(stacked_rows(self.host.lattice, plane.step, levels))
        levels = levels.repeat(len(self.host.species))
        self.above = 1.0 * (levels[:, None] > np.arange(-self.depth, self.depth + 1))
        """Which atoms (atoms, gaps) lie above each gap."""
        self.rest = self.host.evaluate(self.y, plane.step[None]).energy

    def energy(self, gaps: Array) -> tuple[float, Array]:
        result = self.host.evaluate(self.y + self.above @ gaps, self.plane.step[None])
        length = float(np.linalg.norm(self.plane.step))
        return (result.energy - self.rest) / length, self.above.T @ result.gradient / length

"""The relaxation of one flat surface with an engine, on a slab that has one cell in each row.

The outer rows of one face relax as in `relaxation.py`, and the others are held. What the far face
adds is taken off. Before any atom moves that is half of the slab's excess, if an inversion maps the
cell on itself. Otherwise the faces differ, and the values of single atoms tell them apart. The
planes of such a crystal carry opposite stresses, so the two faces share them by a smooth step.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.engines.engine import Evaluation
from acfem.atomistics.lattice import stacked_rows
from acfem.errors import InputError
from acfem.solvers.linear import Metric
from acfem.solvers.quasi_newton import descend
from acfem.solvers.terms import TermState
from .relaxation import RelaxedSurface, RowChain


def relax_slab(host: EngineHost, period: Array) -> RelaxedSurface:
    """Do what `relax_surface` does. If the engine has no virials of single atoms, the tension is
    taken to act in the outermost row."""
    chain, lattice, length = RowChain(host, period), host.lattice, float(np.linalg.norm(period))
    tangent, count = period / length, 2 * (chain.free // 2 + 1 + chain.inward.max())
    y, n = host.atoms_of(stacked_rows(lattice, period, np.arange(count))), len(host.species)

    def evaluate(u: Array, per_site: bool = False) -> Evaluation:
        return host.evaluate(y + np.pad(u, ((0, len(y) - len(u)), (0, 0))), period[None], per_site)

    class SlabState(TermState):
        def __init__(self, u: Array) -> None:
            self.result = evaluate(u)

        @cached_property
        def gradient(self) -> Array:
            return self.result.gradient[: n * chain.free]

    rest = np.zeros((n * chain.free, 3))
    u = descend(SlabState, rest, _atoms_metric(host, chain), chain.tolerance(tested=False))[0]
    symmetric = _has_inversion(host)
    cleaved, relaxed = evaluate(rest, per_site=not symmetric), evaluate(u, per_site=True)
    if not symmetric and (cleaved.site_virials is None or cleaved.site_energies is None):
        raise InputError(
            "opposite faces of this crystal end with different atoms, so a Surface needs the "
            "energies and stresses of single atoms, which this potential does not give"
        )

    def far_face(total: Any, parts: Any, weights: Array) -> Any:
        return total / 2 if symmetric else np.tensordot(weights, parts, 1)

    inward = np.linalg.inv(host.B)[:2].T @ (tangent[::-1] * [-1, 1])
    depth = (y - y.mean(axis=0)) @ inward / chain.row
    t = np.clip(depth, -1, 1)
    shared = 1 / 2 + t - t * np.abs(t) / 2  # a step, averaged twice over one row

    # No force is left on the rows that have moved, so a virial is `sum f (x) B rho` over the bonds.
    pull = np.linalg.inv(host.B).T[:, :2] @ tangent / length
    perfect, along = host.stress @ tangent * chain.row, host.B[:, :2] @ tangent
    near_virial = relaxed.virial - far_face(cleaved.virial, cleaved.site_virials, shared)
    tension = near_virial @ pull - count / 2 * perfect
    moment = chain.row / 2 * tension @ along
    if relaxed.site_virials is not None:
        shares = (1 - shared) * ((relaxed.site_virials @ pull - perfect / n) @ along)
        moment = chain.row * (depth + count / 2) @ shares
    near_energy = cleaved.energy - far_face(
        cleaved.energy, cleaved.site_energies, np.arange(len(y)) >= len(y) / 2
    )
    cleaving, relaxation = near_energy - count / 2 * host.energy, relaxed.energy - cleaved.energy
    rows = u.reshape(-1, n, 3).mean(axis=1)
    if n > 1:
        rows = np.c_[rows, u.reshape(-1, 3 * n) - np.tile(rows, n)]
    return RelaxedSurface(cleaving / length, relaxation / length, rows, tension, moment)


def _has_inversion(host: EngineHost) -> bool:
    """Whether the inversion about a cell's centroid takes each of its atoms to one of its kind."""
    offsets, species = host.cells.unit.under(host.B).offsets, np.array(host.species)
    opposite = np.linalg.norm(offsets[:, None] + offsets, axis=2) < 1e-3 * host.lattice.spacing
    return bool((opposite & (species[:, None] == species)).any(axis=1).all())


def _atoms_metric(host: EngineHost, chain: RowChain) -> Metric:
    """The `chain`'s metric for each row's mean, and the host's stiffness for its shifts."""
    rows = chain.metric(host.springs(np.linalg.norm(host.bonds, axis=0)) / 6)  # isotropic, twice
    if (n := len(host.species)) == 1:
        return rows

    def inverse(forces: Array) -> Array:
        cells = forces.reshape(-1, n, 3)
        shifts = (cells - cells.mean(axis=1, keepdims=True)) / host.shift_stiffness
        return (rows.inverse(cells.sum(axis=1))[:, None] + shifts).reshape(-1, 3)

    def strain(v: Array) -> float:
        return 2 * float(np.abs(v).max()) / host.atomic_lattice.spacing

    diagonal = rows.diagonal.repeat(n, axis=0)
    return replace(
        rows, inverse=inverse, kept=np.arange(len(diagonal)), diagonal=diagonal, strain=strain
    )

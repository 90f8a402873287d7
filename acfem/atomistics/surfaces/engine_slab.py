"""The relaxation of one flat surface with an engine, on a slab that has one cell in each row.

The outer rows of one face relax as in `relaxation.py`, and the others are held. What the far face
adds is taken off. Before any atom moves that is half of the slab's excess, unless a basis ends the
two faces with different atoms; the engine's values for single atoms then tell them apart.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.engines.engine import Evaluation
from acfem.atomistics.lattice import stacked_rows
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
    cleaved, relaxed = evaluate(rest, per_site=n > 1), evaluate(u, per_site=True)

    def far_face(total: Any, parts: Array | None) -> Any:
        return total / 2 if parts is None else parts[len(y) // 2 :].sum(axis=0)

    # No force is left on the rows that have moved, so a virial is `sum f (x) B rho` over the bonds.
    pull = np.linalg.inv(host.B).T[:, :2] @ tangent / length
    perfect, along = host.stress @ tangent * chain.row, host.B[:, :2] @ tangent
    near_virial = relaxed.virial - far_face(cleaved.virial, cleaved.site_virials)
    tension = near_virial @ pull - count / 2 * perfect
    shares = tension[None]
    if relaxed.site_virials is not None:
        shares = (relaxed.site_virials[: len(u)] @ pull).reshape(-1, n, 3).sum(axis=1) - perfect
        shares[0] += tension - shares.sum(axis=0)
    moment = chain.row * (np.arange(len(shares)) + 0.5) @ shares @ along
    near_energy = cleaved.energy - far_face(cleaved.energy, cleaved.site_energies)
    energies = np.array([near_energy - count / 2 * host.energy, relaxed.energy - cleaved.energy])
    rows = u.reshape(-1, n, 3).mean(axis=1)
    if n > 1:
        rows = np.c_[rows, u.reshape(-1, 3 * n) - np.tile(rows, n)]
    return RelaxedSurface(*energies / length, rows, tension, moment)


def _atoms_metric(host: EngineHost, chain: RowChain) -> Metric:
    """The `chain`'s metric for each row's mean, and the host's stiffness for the shifts in a row."""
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

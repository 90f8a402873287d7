"""The relaxation of one flat surface with an engine, on a slab that has one atom in each row.

The outer rows of one face relax as in `relaxation.py`, and the others are held. Before they move
the two faces are alike, so half of the slab's excess then belongs to the far one, and is taken off.
"""

from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.engines.engine import Evaluation
from acfem.atomistics.lattice import stacked_rows
from acfem.solvers.quasi_newton import descend
from acfem.solvers.terms import TermState
from .relaxation import RelaxedSurface, RowChain


def relax_slab(host: EngineHost, period: Array) -> RelaxedSurface:
    """Do what `relax_surface` does. If the engine has no virials of single atoms, the tension is
    taken to act in the outermost row."""
    chain, lattice, length = RowChain(host, period), host.lattice, float(np.linalg.norm(period))
    tangent, count = period / length, chain.free + 2 * chain.inward.max()
    y = host.deformed(stacked_rows(lattice, period, np.arange(count)))

    def evaluate(u: Array, per_site: bool = False) -> Evaluation:
        moved = np.pad(u, ((0, count - chain.free), (0, 0)))
        return host.evaluate(y + moved, period[None], per_site)

    class SlabState(TermState):
        def __init__(self, u: Array) -> None:
            self.result = evaluate(u)

        @cached_property
        def gradient(self) -> Array:
            return self.result.gradient[: chain.free]

    springs = host.springs(np.linalg.norm(host.bonds, axis=0)) / 6  # isotropic, and listed twice
    rest = np.zeros((chain.free, 3))
    u = descend(SlabState, rest, chain.metric(springs), chain.tolerance(tested=False))[0]
    cleaved, relaxed = evaluate(rest), evaluate(u, per_site=True)

    # No force is left on the rows that have moved, so a virial is `sum f (x) B rho` over the bonds.
    pull = np.linalg.inv(host.B).T[:, :2] @ tangent / length
    perfect, along = host.stress @ tangent * chain.row, host.B[:, :2] @ tangent
    assert cleaved.virial is not None and relaxed.virial is not None
    tension = (relaxed.virial - cleaved.virial / 2) @ pull - count / 2 * perfect
    shares = tension[None]
    if relaxed.site_virials is not None:
        shares = relaxed.site_virials[: chain.free] @ pull - perfect
        shares[0] += tension - shares.sum(axis=0)
    moment = chain.row * (np.arange(len(shares)) + 0.5) @ shares @ along
    cleaving = (cleaved.energy - count * host.energy) / (2 * length)
    return RelaxedSurface(cleaving, (relaxed.energy - cleaved.energy) / length, u, tension, moment)

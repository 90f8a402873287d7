"""The preconditioner of a plane model with an engine: elasticity, with springs among the atoms.

The triangles between the columns of a plane-strain crystal may be far stiffer than the crystal
against short waves. Springs between nearest neighbours have about the right stiffness for all of
them, which saves up to two thirds of the calls. They change no result.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.continuum.body_metrics import BodyMetrics
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.linear import Metric
from acfem.solvers.pairs import NodePairs
from acfem.solvers.terms import Quadratic, TermState

ELEMENT_SHARE = 0.05
"""The part of their stiffness that the elements keep among the atoms. It holds an atom that has too
few springs, and adds little to the short waves."""


def preconditioner(discrete: DiscreteSetup, metric: Metric, u: Array) -> Metric:
    """The best metric for iterations near `u` on the unknowns of `metric`, which may be itself."""
    if not discrete.calls_engine or u.shape[1] <= discrete.space.dim or discrete.host.basis_species:
        return metric
    space, inputs = discrete.space, discrete.metric_inputs()
    share = discrete.nodal(discrete.layout.sites, discrete.layout.weights)
    weights = inputs.weights * (1 - (1 - ELEMENT_SHARE) * space.mean(share))
    share[discrete.vacant_nodes] = 0.0
    loads = [*inputs.loads, _Springs(discrete, share)]
    inputs = replace(inputs, weights=weights, free=metric.diagonal > 0, loads=loads)
    return BodyMetrics(inputs, discrete.surroundings.has_varying_loads).at(space.tied(u))


@dataclass(frozen=True, eq=False)
class _Springs:
    """Springs along the bonds that the atoms have at `u`, with the atoms' weights `share`."""

    discrete: DiscreteSetup
    share: Array

    def at(self, u: Array) -> TermState:
        host, space, atoms = self.discrete.host, self.discrete.space, np.flatnonzero(self.share)
        assert isinstance(host, EngineHost)
        y = self.discrete.positions(space.x[atoms], u[atoms])
        i, j, bonds = host.near_pairs(y, host.spring_range)
        i, j, bonds = atoms[i[i < j]], atoms[j[i < j]], bonds[i < j].T
        r = np.linalg.norm(bonds, axis=0)
        k = np.minimum(self.share[i], self.share[j]) * host.springs(r) / r**2
        pairs = NodePairs(i, j, space.size)
        blocks = [[np.bincount(pairs.index, k * a * b, pairs.count) for a in bonds] for b in bonds]
        matrix = sparse.csr_matrix(pairs.matrix(-np.array(blocks)))
        return Quadratic(np.zeros(u.shape), matrix).at(u)

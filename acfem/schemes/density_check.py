"""Whether the densities of a model's atoms and continuum are ones that the potential knows."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from ..arrays import Array
from ..atomistics.densities import require_defined, warn_outside_table
from ..atomistics.potentials import Potential
from ..atomistics.tabulated import TabulatedEAM
from ..continuum.cauchy_born import CauchyBorn
from ..errors import InputError, SolveError
from ..solvers.terms import State, Sum
from .sites import SiteTerm

TRIALS = 12
"""How many of a failed solver's last trials are searched for the cause: one line search."""
MOST_STRAINED = 1000
"""The quadrature points among which the extreme densities are sought."""


def warn_if_extrapolated(potential: Potential, energy: Sum, u: Array) -> None:
    """Warn if the `energy` at `u` rests on a density outside a file's embedding table."""
    if isinstance(potential, TabulatedEAM):
        for species, rho in _densities(energy, u):
            warn_outside_table(potential, rho, species, "in this solution")


@contextmanager
def watched(potential: Potential, energy: Sum, solved: Sum) -> Iterator[Callable[[Array], State]]:
    """`solved.at` for a solver. If it fails where the `energy` is undefined, the error says so."""
    trials: deque[Array] = deque(maxlen=TRIALS)

    def at(u: Array) -> State:
        if np.isfinite(u).all():
            trials.append(u)
        return solved.at(u)

    try:
        yield at
    except SolveError as error:
        try:
            for u in reversed(trials):
                for species, rho in _densities(energy, u):
                    require_defined(potential, rho, species, "during the solve")
        except InputError as cause:
            error.args = (f"{cause}. As a result, {error}",)
        raise


def _densities(energy: Sum, u: Array) -> list[tuple[int, Array]]:
    """Each species with the densities at its atoms, and for the host at the quadrature points."""
    u = u if energy.ties is None else energy.ties @ u
    densities, species = [], []
    for term in energy.terms:
        if isinstance(term, SiteTerm):
            rho, chemistry = term.sites(u).density, term.stencils.chemistry
        elif isinstance(term, CauchyBorn):
            law, strain = term.uniform, term.gradient(u) + term.uniform.background
            order = np.argsort(-np.einsum("man,man->n", strain, strain))
            rho = law.sites(strain[..., order[:MOST_STRAINED]]).density
            chemistry = law.chemistry
        else:
            continue
        kind = chemistry.host if chemistry.site is None else chemistry.site
        densities.append(rho)
        species.append(np.broadcast_to(kind, rho.shape))
    rho, kinds = np.concatenate(densities), np.concatenate(species)
    return [(int(kind), rho[kinds == kind]) for kind in np.unique(kinds)]

"""Check that a model's atoms and elements stay where the potential is defined and smooth.

The checks change no result. They warn of an extrapolated table, and add the cause to the message of
a solve that fails.
"""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.laws.uniform_strain import UniformStrainEnergy
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.atomistics.potentials.density_range import require_defined, warn_outside_table
from acfem.atomistics.potentials.kernel import SiteEnergy
from acfem.atomistics.potentials.pair_functionals import Potential
from acfem.atomistics.potentials.tabulated import TabulatedEAM
from acfem.continuum.cauchy_born import CauchyBorn
from acfem.errors import InputError, InstabilityError, SolveError
from acfem.solvers.terms import Sum, Term, TermState
from .site_term import SiteTerm

KEPT_TRIALS = 12
"""How many of a failed solver's last displacements are searched for the cause: one line search."""
MOST_STRAINED_POINTS = 1000
"""How many quadrature points, the most strained ones, are searched for extreme densities.

The extremes lie at large strains, and summing the bonds of all points would be costly in 3D.
"""
CUTOFF_JUMP_SHARE = 1e-4
"""The relative size that counts as a jump of the forces, and as a bond that lies at the cut-off.

A function jumps if its slope at the cut-off exceeds this share of its slope at half that distance.
The value is above a table's rounding, and far below the gaps between shells of neighbours.
"""


def warn_if_extrapolated(potential: AnyPotential, energy: Sum, u: Array) -> None:
    """Warn if the `energy` at `u` rests on a density outside a file's embedding table."""
    if isinstance(potential, TabulatedEAM):
        for species, rho in _densities(energy, u):
            warn_outside_table(potential, rho, species, "in this solution")


@contextmanager
def watching_densities(
    potential: AnyPotential, energy: Sum, solved: Sum
) -> Iterator[Callable[[Array], TermState]]:
    """Yield `solved.at` for a solver, and add to a `SolveError` if the potential is its cause.

    The atoms and elements of `energy` are checked at the solver's last displacements.
    """
    if not isinstance(potential, Potential):
        yield solved.at
        return
    trials: deque[Array] = deque(maxlen=KEPT_TRIALS)

    def at(u: Array) -> TermState:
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
        if trials and _at_jump(potential, energy, trials[-1]):
            jump = (
                "pairs of atoms lie at the potential's cut-off, where its forces jump; the remedy "
                "for that is a potential that ends smoothly"
            )
            if isinstance(error, InstabilityError):
                error.args = (f"{error}. The cause may also be that {jump}",)
            else:
                error.args = (f"{str(error).partition(';')[0]}: {jump}",)
        raise


def _at_jump(potential: Potential, energy: Sum, u: Array) -> bool:
    """Whether the potential ends with a slope, and some bond is as long as its cut-off at `u`."""
    if potential.cutoff is None:
        return False
    r = potential.cutoff * np.array([0.5, 1 - 1e-9])
    slopes = np.abs([potential.pair(r)[1], potential.density(r)[1]])
    gaps = (np.abs(lengths / potential.cutoff - 1) for lengths in _lengths(energy, u))
    jumps = bool((slopes[:, 1] > CUTOFF_JUMP_SHARE * slopes[:, 0]).any())
    return jumps and any((gap < CUTOFF_JUMP_SHARE).any() for gap in gaps)


def _lengths(energy: Sum, u: Array) -> Iterator[Array]:
    """The lengths at `u` of the bonds of each term, of atoms or of the continuum."""
    u = u if energy.ties is None else energy.ties @ u
    for term in energy.terms:
        if isinstance(term, SiteTerm):
            yield term.lengths(u)
        elif _bond_law(term):
            yield _strained_sites(term, u, None).length


def _bond_law(term: Term) -> UniformStrainEnergy | None:
    """The law of a continuum's `term`, if it is a sum over bonds."""
    is_sum = isinstance(term, CauchyBorn) and isinstance(term.uniform, UniformStrainEnergy)
    return term.uniform if is_sum else None  # type: ignore[attr-defined]


def _strained_sites(term: Any, u: Array, most: int | None) -> SiteEnergy:
    """The sites at the `most` strained points of a `term` with a `_bond_law`, or at all."""
    strain = term.elastic_gradient(u) + term.uniform.background
    order = np.argsort(-np.einsum("man,man->n", strain, strain))
    return term.uniform.sites(strain[..., order[:most]])


def _densities(energy: Sum, u: Array) -> list[tuple[int, Array]]:
    """Each species with the densities at its atoms, and for the host at the quadrature points."""
    densities, species, u = [], [], u if energy.ties is None else energy.ties @ u
    for term in energy.terms:
        if isinstance(term, SiteTerm):
            rho, chemistry = term.densities(u), term.stencils.chemistry
        elif law := _bond_law(term):
            rho, chemistry = _strained_sites(term, u, MOST_STRAINED_POINTS).density, law.chemistry
        else:
            continue
        kind = chemistry.host_species if chemistry.site is None else chemistry.site
        densities.append(rho)
        species.append(np.broadcast_to(kind, rho.shape))
    rho, kinds = np.concatenate(densities), np.concatenate(species)
    return [(int(kind), rho[kinds == kind]) for kind in np.unique(kinds)]

"""Find pairs that have come within the potential's cut-off but are in no neighbour list.

The lists are fixed in the reference lattice, so a large displacement can bring an unlisted pair in
range. Each function here returns the setup with its lists extended by one step, or None.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.crystals.material import LIST_MARGIN, shortest_links
from acfem.atomistics.lattice import nearest, points
from acfem.continuum.cauchy_born import green_strain
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.setup import ProblemSetup
from acfem.schemes.site_terms.site_term import SiteTerm
from acfem.solvers.terms import Term

LIST_EXTENSION = 0.4
"""The length by which a list that is too short is extended at a time, in spacings.

It is about the gap between the first two shells of FCC, so a step adds a shell or a few. Smaller
steps need more rounds, and larger ones list pairs that never meet.
"""
CONCENTRATION_RATIO = 2.0
"""In a body with surfaces, elements strained by more than this times the root mean square are
ignored when the range of the whole crystal is chosen.

Pure bending peaks at `sqrt(3)` times the root mean square, and so still counts. The strain at a
notch grows without bound, and would lengthen every list for the sake of a few elements.
"""


def extend_lists(
    discrete: DiscreteSetup, sites: Array, terms: Sequence[Term], u: Array
) -> ProblemSetup | None:
    """The setup with longer lists if the `terms` of the `sites` miss a pair at `u`, else None.

    Atoms at a defect get longer lists of their own. If the continuum or the interface is short of
    a bond, the range of the whole crystal grows.
    """
    return longer_range(discrete, terms, u) or longer_lists(discrete, sites, terms, u)


def longer_range(discrete: DiscreteSetup, terms: Sequence[Term], u: Array) -> ProblemSetup | None:
    """The setup with a longer range if the continuum or the interface misses a bond at `u`."""
    host, space = discrete.host, discrete.space
    if host.potential.cutoff is None:
        return None
    atoms = [term.nodes()[0] for term in _atoms(terms)]
    if discrete.calls_engine:  # which lists the neighbours itself, but the buffer must hold them
        atoms = [np.flatnonzero(discrete.nodal(discrete.layout.sites, 1.0))]
    covered = np.concatenate([discrete.vacant_nodes, *atoms])
    strain, counted = discrete.elastic_gradient(u), discrete.solid & ~space.touching(covered)
    strain += space.points.gathered(discrete.background, space.points.all.chosen)
    counted = counted[space.points.elements]
    if space.strip.boundary.open.any():
        # A surface's concentrations strain a few elements without bound, until atoms come there.
        squares = space.points.largest(np.sum(green_strain(host.B, strain) ** 2, axis=(0, 1)))
        mean = np.average(squares, weights=space.volumes * discrete.solid)
        counted &= (squares <= CONCENTRATION_RATIO**2 * mean)[space.points.elements]
    strain *= counted
    missing = _continuum_range(host, strain)
    if missing > host.cutoff:
        return replace(discrete, host=replace(host, cutoff=missing))
    return None


def longer_lists(
    discrete: DiscreteSetup, sites: Array, terms: Sequence[Term], u: Array
) -> DiscreteSetup | None:
    """The setup with wide lists for the atoms that miss a neighbour at `u`; None if none does."""
    host, defects, atoms = discrete.host, discrete.defects, _atoms(terms)
    if host.potential.cutoff is None:
        return None
    short = _short_sites(discrete, sites, atoms, u) if atoms and _may_meet(discrete, u) else ()
    if len(short) == 0:
        return None
    z, gap = nearest(host.lattice, np.asarray(short))
    sites = keys.encode(z[gap < 1e-6 * host.lattice.spacing])
    wide, cutoff = keys.union(defects.wide, sites), max(host.cutoff, defects.wide_cutoff)
    if len(wide) == len(defects.wide) or cutoff == host.cutoff:  # the long lists are too short
        cutoff += LIST_EXTENSION * host.atomic_lattice.spacing
    return replace(discrete, defects=replace(defects, wide=wide, wide_cutoff=cutoff))


def _atoms(terms: Sequence[Term]) -> list[SiteTerm]:
    """The terms of atoms among the `terms`, without those of reconstructed interface sites."""
    return [term for term in terms if isinstance(term, SiteTerm) and not term.reconstructed]


def _continuum_range(host: HostCrystal, strain: Array) -> float:
    """The longest reference bond that one of the gradients `strain` (m, d, n) brings in range."""
    wider = replace(host, cutoff=host.cutoff + LIST_EXTENSION * host.atomic_lattice.spacing)
    links = shortest_links(host.atomic_lattice, wider.reference_bonds)
    length, bonds = np.linalg.norm(links, axis=1), host.B @ links.T
    reach, cutoff = 0.0, host.potential.reach
    # Only a strain that can close the gap to the cut-off needs a look.
    gap = (np.linalg.norm(bonds, axis=0) - cutoff) / length
    size = np.sqrt(np.einsum("man,man->n", strain, strain))
    for k in np.flatnonzero((length > host.cutoff * (1 + 1e-9)) & (gap < size.max(initial=0))):
        change = links[k, : host.lattice.dim] @ strain[..., size > gap[k]]
        bond = bonds[:, k, None] + np.pad(change, ((len(bonds) - len(change), 0), (0, 0)))
        if np.linalg.norm(bond, axis=0).min() < cutoff:
            reach = max(reach, length[k])
    return float(reach)


def _may_meet(discrete: DiscreteSetup, u: Array) -> bool:
    """Whether an unlisted pair may be within the cut-off at `u`, by a quick and safe bound.

    It cannot be if no atom moves by half the gap between the nearest such pair and the cut-off.
    """
    host = discrete.host
    supports = discrete.surroundings.supports
    if len(discrete.defects.extra) or not discrete.far_field.balanced or supports:
        return True
    wider = replace(host, cutoff=2 * host.cutoff)
    unlisted = np.linalg.norm(wider.reference_bonds, axis=1) > host.cutoff * (1 + 1e-9)
    shortest = np.linalg.norm(wider.bonds[:, unlisted], axis=0).min()
    return bool(2 * np.linalg.norm(u, axis=1).max() >= shortest - host.potential.reach)


def _short_sites(discrete: DiscreteSetup, sites: Array, atoms: list[SiteTerm], u: Array) -> Array:
    """The reference positions (n, d) of the atoms that have unlisted neighbours at `u`.

    If there are any, those that nearly have one are included, which saves most further rounds.
    """
    host, defects = discrete.host, discrete.defects
    longest = max(host.cutoff, defects.wide_cutoff)
    margin = replace(host, cutoff=longest + host.atomic_lattice.spacing)
    around = (
        discrete.around(sites, margin.offsets)
        if len(discrete.slip)
        else keys.dilate(sites, margin.offsets)
    )
    around = around[defects.occupied(host.lattice, around)]
    x = np.vstack([points(host.lattice, keys.decode(around, host.lattice.dim)), defects.extra])
    cutoff = host.potential.reach * (1 - 1e-9)
    y = discrete.positions(x, discrete.values_at(u, x))
    y, others, owners = host.with_images(y, cutoff + LIST_MARGIN * host.atomic_lattice.spacing)
    own = np.vstack([term.stencils.neighbours.x[term.stencils.neighbours.start] for term in atoms])
    index = proximity.closest(x, own)[1][:, 0]
    centres, faces = y[index], np.flatnonzero(defects.outline.near_slit(own, margin.reach))
    lengths = [term.lengths(u) for term in atoms]

    def short(distance: float) -> Array:
        listed = [np.sum(length < distance * (1 + 1e-10), axis=0) for length in lengths]
        found = proximity.count_within(others, centres, distance) - 1
        atom, other = proximity.pairs(others, centres[faces], distance)
        parted = defects.outline.separates(x, index[faces[atom]], owners[other][None])[0]
        return found - np.bincount(faces[atom[parted]], minlength=len(own)) > np.concatenate(listed)

    missing = short(cutoff)
    if missing.any():
        missing |= short(cutoff + LIST_MARGIN / 2 * host.atomic_lattice.spacing)
    return own[missing]

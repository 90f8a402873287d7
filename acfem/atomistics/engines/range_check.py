"""Refuse an engine whose potential reaches past its stated cut-off.

Two tests need no lattice. Two small groups of atoms must exert no force on each other across a gap
wider than the cut-off. And the end of a dense chain must exert none on the atoms more than two
cut-offs along it, which a model that passes messages from atom to atom would. The groups and the
chain have the bond length of the dimer, and forces are measured against those of that dimer.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.errors import EngineError, InputError
from .engine import Configuration, Engine

NEGLIGIBLE_FORCE = 1e-3
"""A force is negligible below this share of the force in a dimer that is compressed by a tenth.

That is about 5 meV/Å in a metal. The tail of EMT and the noise of single precision are below it,
and the forces of a shell that a potential was fitted to are above it.
"""
DIMER_LENGTHS = 6.0 * 0.95 ** np.arange(44)
"""The lengths in Å at which a bond is sought. They span caesium's 4.6 and hydrogen's 0.74."""
CORE_FORCE = 20.0
"""The repulsion in eV/Å that marks the core. Further in, a fitted potential may give anything."""
GAPS = np.array([1.001, 1.03, 1.06, 1.1, 1.15, 1.2, 1.3, 1.4, 1.6, 1.8, 2.0, 2.5, 3.0])
"""The gaps between the groups, in cut-offs. There are several, as a force may vanish at one."""
CHAIN_CUTOFFS = 4.0
"""The chain's length in cut-offs, which shows the whole range of two layers of messages."""
SCREENED_REACH = 2.1
"""The cut-offs along the chain from which no force may act: two, and 5% for MEAM's screening."""
LONGEST_CUTOFF = 100.0
"""The longest cut-off in Å. A longer one is in other units, and its bonds would fill the memory."""


class Dimer(NamedTuple):
    """The `length` of an element's bond, and the `force` that is negligible beside that bond's."""

    length: float
    force: float


def check_range(engine: Engine) -> None:
    """Raise `InputError` if atoms affect each other from further than `engine.cutoff` allows."""
    if engine.cutoff > LONGEST_CUTOFF:
        raise InputError(f"cutoff must be in Å and at most {LONGEST_CUTOFF:g}, not {engine.cutoff}")
    dimers = [_dimer(engine, species) for species in range(len(engine.elements))]
    pairs = itertools.combinations_with_replacement(range(len(dimers)), 2)
    gap = max(_widest_gap(engine, pair, dimers) for pair in pairs)
    if gap > 0:
        more = " or more" * bool(gap == GAPS[-1] * engine.cutoff)
        raise InputError(
            f"the potential reaches past cutoff={engine.cutoff:g}: atoms {gap:.2f} Å{more} apart "
            "still exert a force on each other. Give its whole range as cutoff; a potential "
            "without a finite range cannot be used"
        )
    far = max(_chain_reach(engine, species, dimer) for species, dimer in enumerate(dimers))
    if far > SCREENED_REACH * engine.cutoff:
        raise InputError(
            f"the potential reaches past cutoff={engine.cutoff:g}: through other atoms, an atom "
            f"changes a force {far:.2f} Å away, so its range is at least {far / 2:.2f} Å. For a "
            "message-passing model, give the cut-off of one layer times the number of layers"
        )


def _forces(engine: Engine, groups: Array, species: Array | int) -> Array:
    """The forces (g, n, 3) in `groups` (g, n, 3) that lie along x, from one evaluation.

    The groups are set side by side, far apart, in a cell whose three periods keep every gap as is.
    """
    count, n = groups.shape[:2]
    room = GAPS[-1] * max(engine.cutoff, DIMER_LENGTHS[0]) + 2 * DIMER_LENGTHS[0]
    side = int(np.ceil(np.sqrt(count)))
    places = room * (np.column_stack([np.zeros(count), *np.divmod(np.arange(count), side)]) + 0.5)
    periods = room * np.diag([2 + CHAIN_CUTOFFS, side, side])
    kinds = np.broadcast_to(species, (count, n)).ravel()
    atoms = Configuration((groups + places[:, None]).reshape(-1, 3), kinds, periods)
    return -engine.compute(atoms, False, False).gradient.reshape(count, n, 3)


def _change(engine: Engine, groups: Array, species: Array, kept: int) -> Array:
    """How much (g, kept) the other atoms of each group change the forces on its first `kept`."""
    whole = _forces(engine, groups, species)[:, :kept]
    change = np.linalg.norm(whole - _forces(engine, groups[:, :kept], species[:kept]), axis=2)
    if not np.isfinite(change).all():
        raise EngineError(f"{engine!r} gave forces that are not finite for a few bonded atoms")
    return change


def _repulsions(engine: Engine, species: int) -> Iterator[float]:
    """The force in a dimer of each length, down to the core or to where the engine gives up."""
    for length in DIMER_LENGTHS:
        try:
            push = _forces(engine, np.array([[[0, 0, 0], [length, 0, 0]]]), species)[0, 1, 0]
        except EngineError:  # a table, for one, has a least distance
            if length == DIMER_LENGTHS[0]:
                raise
            return
        yield push if np.isfinite(push) else CORE_FORCE
        if not push < CORE_FORCE:
            return


def _dimer(engine: Engine, species: int) -> Dimer:
    """The bond of least energy outside the core. Without one, half the cut-off and 1 eV/Å serve."""
    push = np.array(list(_repulsions(engine, species)))
    best = int(np.argmin(np.r_[0, np.cumsum(push * DIMER_LENGTHS[: len(push)])])) - 1
    if best < 0:
        return Dimer(min(engine.cutoff, DIMER_LENGTHS[0]) / 2, NEGLIGIBLE_FORCE)
    # The least energy lies between this length and the next, and each step is 5%.
    return Dimer(DIMER_LENGTHS[best], NEGLIGIBLE_FORCE * abs(push[best : best + 4]).max())


def _helix(count: int, bond: float) -> Array:
    """Atoms (count, 3) along x, of which any four in a row are a regular tetrahedron."""
    k = np.arange(count)
    radius, angle = np.sqrt(27) / 10, np.arccos(-2 / 3) * k
    return bond * np.c_[k / np.sqrt(10), radius * np.cos(angle), radius * np.sin(angle)]


def _widest_gap(engine: Engine, pair: tuple[int, ...], dimers: list[Dimer]) -> float:
    """The widest gap across which tetrahedra of a `pair` of species interact; zero if none."""
    one, other = (dimers[species] for species in pair)
    gaps = GAPS * engine.cutoff
    left, right = _helix(4, one.length), _helix(4, other.length)
    groups = np.tile(np.r_[left - left[-1], right - right[0]], (len(gaps), 1, 1))
    groups[:, 4:, 0] += gaps[:, None]
    change = _change(engine, groups, np.repeat(pair, 4), 4).max(axis=1)
    return float(gaps[change > max(one.force, other.force)].max(initial=0))


def _chain_reach(engine: Engine, species: int, dimer: Dimer) -> float:
    """The greatest distance at which the last atom of a chain changes a force."""
    count = int(CHAIN_CUTOFFS * engine.cutoff * np.sqrt(10) / dimer.length) + 2
    chain = _helix(count, dimer.length)
    change = _change(engine, chain[None], np.full(count, species), count - 1)[0]
    distances = np.linalg.norm(chain[:-1] - chain[-1], axis=1)
    return float(distances[change > dimer.force].max(initial=0))

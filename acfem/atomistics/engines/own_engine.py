"""A pair functional as an engine, which is how a crystal with a basis takes it.

It finds the neighbours of the atoms itself, and keeps that list while they move little.
"""

import itertools
from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.potentials.pair_functionals import Potential
from .engine import Configuration, Engine, Evaluation

LIST_SKIN = 0.06
"""How far a list reaches past the cut-off, as a share of it. A list serves until an atom has moved
by half of that, which is about 0.2 Å and so most steps of a solve. It costs a fifth more pairs."""


class Pairs(NamedTuple):
    """Each pair once: from the atom `i` to the atom `j`, moved by `images` (k, periods)."""

    atoms: Configuration
    i: Array
    j: Array
    images: Array

    def bonds(self) -> Array:
        """The vectors (k, 3) from `i` to `j`, for the `atoms` as they were listed."""
        y = self.atoms.positions
        return y[self.j] - y[self.i] + self.images @ self.atoms.periods


class OwnEngine(Engine):
    """The `potential`, which must have a cut-off, with the interface of an engine."""

    def __init__(self, potential: Potential) -> None:
        self.potential, self.cutoff, self.elements = potential, potential.reach, potential.elements
        self._pairs: Pairs | None = None

    def __repr__(self) -> str:
        return repr(self.potential)

    def __reduce__(self) -> tuple[type, tuple[Potential]]:
        return OwnEngine, (self.potential,)

    def compute(self, atoms: Configuration, virial: bool, per_site: bool) -> Evaluation:
        y, n = atoms.positions, len(atoms.positions)
        _, i, j, images = self._listed(atoms)
        bonds = y.T.take(j, axis=1) - y.T.take(i, axis=1) + (images @ atoms.periods).T
        r = np.sqrt(np.einsum("ak,ak->k", bonds, bonds))
        near = np.flatnonzero(r < self.cutoff)
        i, j, bonds, r = i[near], j[near], bonds.take(near, axis=1), r[near]
        with np.errstate(all="ignore"):  # `evaluate` refuses a result that is not finite
            energies, tension = self._energies(atoms.species, i, j, r)
            forces = bonds * (tension / r)
        gradient = np.column_stack([np.bincount(j, f, n) - np.bincount(i, f, n) for f in forces])
        result = Evaluation(float(energies.sum()), gradient, forces @ bonds.T)
        if not per_site:
            return result
        dyads = (f * g for f in forces for g in bonds)
        halves = [np.bincount(i, each, n) + np.bincount(j, each, n) for each in dyads]
        virials = np.column_stack(halves).reshape(n, 3, 3) / 2
        return result._replace(site_energies=energies, site_virials=virials)

    def _energies(self, species: Array, i: Array, j: Array, r: Array) -> tuple[Array, Array]:
        """The sites' energies (n,), and the total's derivative (k,) by the pairs' distances `r`."""
        potential, n, kinds = self.potential, len(species), np.unique(species).tolist()
        pair, at_i, at_j = np.zeros((3, 2, len(r)))
        for a, b in itertools.product(kinds, repeat=2):
            own = (species[i] == a) & (species[j] == b) if len(kinds) > 1 else slice(None)
            pair[:, own] = potential.pair(r[own], a, b)[:2]
            at_i[:, own] = potential.density(r[own], a, b)[:2]
            at_j[:, own] = at_i[:, own] if a == b else potential.density(r[own], b, a)[:2]
        density, embedding = (
            np.bincount(i, at_i[0], n) + np.bincount(j, at_j[0], n),
            np.zeros((2, n)),
        )
        for kind in kinds:
            embedding[:, species == kind] = potential.embedding(density[species == kind], kind)[:2]
        energies = embedding[0] + np.bincount(i, pair[0], n) + np.bincount(j, pair[0], n)
        return energies, 2 * pair[1] + embedding[1, i] * at_i[1] + embedding[1, j] * at_j[1]

    def _listed(self, atoms: Configuration) -> Pairs:
        """The last list if it holds all pairs of the `atoms`, and else a new one."""
        pairs, skin = self._pairs, LIST_SKIN * self.cutoff
        if pairs is not None and all(
            old.shape == new.shape for old, new in zip(pairs.atoms, atoms)
        ):
            moved = np.linalg.norm(atoms.positions - pairs.atoms.positions, axis=1).max(initial=0)
            if 2 * moved < skin and np.array_equal(atoms.periods, pairs.atoms.periods):
                return pairs
        pairs = self._pairs = pairs_within(atoms, self.cutoff + skin)
        return pairs


class FixedNeighbours(OwnEngine):
    """A `potential` without a cut-off, between those of the `atoms` that are now within `reach`."""

    def __init__(self, potential: Potential, atoms: Configuration, reach: float) -> None:
        super().__init__(potential)
        self.cutoff, self._fixed = np.inf, pairs_within(atoms, reach)

    def _listed(self, atoms: Configuration) -> Pairs:
        return self._fixed


def pairs_within(atoms: Configuration, reach: float) -> Pairs:
    """The pairs that are at most `reach` apart, with all periodic images."""
    from scipy.spatial import cKDTree

    y, periods, n = atoms.positions, atoms.periods, len(atoms.positions)
    dual = np.linalg.pinv(periods) if len(periods) else np.zeros((3, 0))
    wraps = np.floor(y @ dual)
    y = y - wraps @ periods
    most = np.ceil(reach * np.linalg.norm(dual, axis=0)).astype(int)
    shifts = np.array(list(itertools.product(*(range(-k, k + 1) for k in most))), float)
    shifts = shifts[len(shifts) // 2 :]  # none first, and then one of each two opposite ones
    others = (y + (shifts @ periods)[:, None]).reshape(-1, 3)
    found = cKDTree(y).sparse_distance_matrix(cKDTree(others), reach, output_type="ndarray")
    found = found[found["i"] < found["j"]]
    i, (shift, j) = found["i"].copy(), np.divmod(found["j"], max(n, 1))
    kept = atoms._replace(positions=atoms.positions.copy())
    return Pairs(kept, i, j, shifts[shift] + wraps[i] - wraps[j])

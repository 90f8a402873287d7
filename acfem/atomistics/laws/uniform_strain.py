"""The Cauchy-Born law of a pair functional: the site energy `V((B + H) R)`, summed over bonds.

`R` are the reference bonds, and `H` is a uniform strain.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.potentials.kernel import BondSpecies, SiteEnergy
from acfem.atomistics.potentials.tabulated import compiles, packed_tables
from .compiled_strain import CompiledSums
from .law import Law, UniformResponse

SIMPSON_STRAIN = 1e-3
"""Below this strain, `V(B + H) - V(B)` is the integral of the stress by Simpson's rule, because the
round-off of the plain difference would be multiplied by the volume of a huge element. The rule errs
like `|H|^5`, which at this strain is of the order of that round-off."""
UNIFORM_BATCH_BONDS = 30_000
"""How many bonds one `SiteEnergy` holds. An array of them takes 240 kB, so that the temporaries of
the stress and the moduli stay in the cache. It changes no result."""


class UniformStrainEnergy(Law):
    """The energy of a site of the `species`, whose bonds are the `reference` ones (k, p) under `B`.

    The other arguments are those of `Law`.
    """

    def __init__(
        self,
        species: BondSpecies,
        reference: Array,
        B: Array,
        shape: tuple[int, int],
        background: Array | None = None,
    ) -> None:
        super().__init__(shape, background)
        # A bond and its opposite are equally long under any F, so half the bonds do.
        self.reference = reference[: len(reference) // 2]
        self.vectors, self.bonds = self.reference[:, : shape[1]], (B @ self.reference.T)[..., None]
        self.chemistry = replace(species, count=np.array([[2.0]]))

    def at(self, strain: Array) -> UniformResponse:
        return _BondResponse(self, strain)

    def virial(self, F: Array) -> Array:
        rho, second_piola = self.reference, np.empty(F.shape)
        dyads = (rho[:, :, None] * rho[:, None, :]).reshape(len(rho), -1)
        step = UNIFORM_BATCH_BONDS // len(rho)
        for batch in (slice(first, first + step) for first in range(0, len(F), step)):
            g = rho @ F[batch].transpose(1, 2, 0)
            tension = SiteEnergy(self.chemistry, 0 * g[..., :1], g).transverse
            second_piola[batch] = (tension.T @ dyads).reshape(-1, *F.shape[1:])
        return F @ second_piola @ F.swapaxes(1, 2)

    def sites(self, total: Array) -> SiteEnergy:
        """One site under each `B + total`, where `total` (m, d, n) includes the background."""
        return SiteEnergy(self.chemistry, self.bonds, self.vectors @ total)

    def sums(self, total: Array, with_moduli: bool = False) -> "_BatchSums | CompiledSums":
        """The energy of the `sites` under `B + total`, with its derivatives in `total`."""
        potential, species = self.chemistry.potential, self.chemistry.host_species
        if compiles(potential, total.shape[2] * len(self.vectors)):
            tables = packed_tables(potential)
            return CompiledSums(tables, species, self.bonds, self.vectors, total, with_moduli)
        return _BatchSums(self, total)

    @cached_property
    def rest(self) -> tuple[Array, Array]:
        """`V` (n or 1,) and `dV/dF` (m, d, n or 1) under the background alone."""
        sums = self.sums(self.background)
        return sums.energy, sums.stress


class _BatchSums:
    """`V` (n,) and `dV/dF` (m, d, n) of a `law`'s sites, in batches that fit the cache."""

    def __init__(self, law: UniformStrainEnergy, total: Array) -> None:
        self.vectors = law.vectors
        count = 1 + total.shape[2] * len(law.vectors) // UNIFORM_BATCH_BONDS
        self.batches = [law.sites(piece) for piece in np.array_split(total, count, axis=2)]
        self.energy = np.concatenate([sites.energy for sites in self.batches])
        self.stress = np.concatenate([self.vectors.T @ each.forces() for each in self.batches], 2)

    def moduli(self) -> Array:
        """`d2V / dF2`, (m, d, m, d, n)."""
        return np.concatenate([sites.moduli(self.vectors) for sites in self.batches], axis=-1)


class _BondResponse(UniformResponse):
    """The response as a sum over bonds. Its energy and moduli are computed on first use."""

    def __init__(self, law: UniformStrainEnergy, strain: Array) -> None:
        self.law, self.strain = law, strain
        # Ghost forces and initial guesses ask for zero strain, whose stress is cached.
        stress = self.sums.stress if strain.any() else law.rest[1]
        self.stress = np.broadcast_to(stress, strain.shape)

    @cached_property
    def sums(self) -> _BatchSums | CompiledSums:
        return self.law.sums(self.strain + self.law.background, self.law.expects_moduli)

    @cached_property
    def energy(self) -> Array:
        return self.energy_exact_at(np.ones(self.strain.shape[2], bool))

    def energy_exact_at(self, chosen: Array) -> Array:
        law, strain, (energy, stress) = self.law, self.strain, self.law.rest
        if not strain.any():
            return np.zeros(strain.shape[2])
        change = self.sums.energy - energy
        small = np.flatnonzero(chosen)
        small = small[np.abs(strain.take(small, axis=2)).max(axis=(0, 1)) < SIMPSON_STRAIN]
        H, end, start, background = (
            each if each.shape[2] == 1 < len(change) else each.take(small, axis=2)
            for each in (strain, self.stress, stress, law.background)
        )
        simpson = (start + end + 4 * law.sums(H / 2 + background).stress) / 6
        change[small] = np.einsum("ian,ian->n", simpson, H)
        return change

    @cached_property
    def moduli(self) -> Array:
        return self.sums.moduli()

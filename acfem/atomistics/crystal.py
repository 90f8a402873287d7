"""A perfect crystal: lattice, potential and interaction range."""

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, finite, instance, positive
from ..errors import InputError
from .kernel import Chemistry, SiteEnergy
from .lattice import Lattice, count_within, points, within
from .potentials import Potential, check_derivatives

SKIN = 0.05
"""What the default range adds to a potential's own cut-off, in nearest-neighbour distances."""


class Crystal:
    """Atoms of `element` on `lattice` that interact through `potential`.

    Neighbours are the sites within `cutoff` in the reference lattice; by default the potential's
    own cut-off plus a skin. If the potential has a cut-off, every pair that comes within it
    counts too. `element` may be left out if the potential has only one.
    """

    def __init__(
        self,
        lattice: Lattice,
        potential: Potential,
        cutoff: float | None = None,
        element: str | None = None,
    ) -> None:
        instance("lattice", lattice, Lattice, "a Lattice, such as Lattice.triangular()")
        instance("potential", potential, Potential, "a potential, such as MorseEAM()")
        if cutoff is None and potential.cutoff is None:
            raise InputError("this potential has no cut-off of its own; pass cutoff= to Crystal")
        if element is None and len(potential.elements) > 1:
            raise InputError(f"pass element=, one of {', '.join(potential.elements)}")
        self.lattice, self.potential = lattice, potential
        self.host = 0 if element is None else potential.species(element)
        self.element = potential.elements[self.host] if potential.elements else None
        default = (potential.cutoff or 0.0) + SKIN * lattice.spacing
        self.cutoff = default if cutoff is None else positive("cutoff", cutoff)
        r = np.linalg.norm(bond_vectors(lattice, self.cutoff), axis=1)
        if len(r) == 0:
            raise InputError(
                f"no neighbour lies within the cutoff {self.cutoff:g}: the nearest is "
                f"{lattice.spacing:g} away; raise the cutoff or check the units of length"
            )
        check_derivatives(potential, r, self.host)

    def energy_per_atom(self, F: ArrayLike | None = None) -> float:
        """The site energy under the uniform deformation `F`, by default the ground state."""
        return float(self._site(F)[0].energy[0])

    def ground_state(self) -> Array:
        """`F0`, the multiple of the identity that minimises the energy: (d, d).

        It is the first minimum downhill from the reference lattice. On a lattice of low symmetry
        a shear stress remains.
        """
        identity = np.eye(self.lattice.dim)

        def slopes(s: float) -> tuple[float, float]:
            site, vectors = self._site(s * identity)
            first = np.sum(site.tension * site.length) / s
            return float(first), float(np.einsum("iijjn->", site.moduli(vectors)))

        expand = slopes(1.0)[0] < 0
        factor = 1.02 if expand else 1 / 1.02
        s = 1.0
        while (slopes(s * factor)[0] < 0) == expand:
            s *= factor
            if not 0.1 < s < 10:
                raise InputError(
                    "the energy has no minimum between 0.1 and 10 times the lattice's size; "
                    "check that lattice and potential have the same units of length"
                )
        low, high = sorted([s, s * factor])
        for _ in range(100):  # Newton's method, kept inside the bracket
            first, second = slopes(s)
            low, high = (s, high) if first < 0 else (low, s)
            guess = s - first / second if second > 0 else np.inf
            s, before = (guess if low <= guess <= high else (low + high) / 2), s
            if abs(s - before) < 1e-14:
                break
        if self.potential.elements and self.energy_per_atom(s * identity) > 0:
            raise InputError(
                f"near the spacing {self.lattice.spacing:g} the atoms do not bind; give the "
                "lattice about its true size, in the potential's units"
            )
        return s * identity

    def lattice_constant(self) -> float:
        """The ground state's cube edge for FCC and BCC; else its nearest-neighbour distance."""
        lattice = self.lattice
        edge = lattice.spacing
        neighbours = len(bond_vectors(lattice, lattice.spacing))
        # By the number of nearest neighbours: atoms in the cube, and its edge over their distance.
        cubes = {8: (2, 2 / np.sqrt(3)), 12: (4, np.sqrt(2))}
        if neighbours in cubes:
            atoms, ratio = cubes[neighbours]
            if np.isclose((ratio * edge) ** 3 / lattice.volume, atoms):
                edge *= ratio
        return float(edge * self.ground_state()[0, 0])

    def elastic_constants(self, F: ArrayLike | None = None) -> Array:
        """The Voigt matrix, 6x6 or 3x3, at `F`, by default the ground state.

        It is the second derivative of the energy per deformed volume with respect to a small
        symmetric strain on top of `F`. Multiply eV/Å^3 by 160.2177 to get GPa.
        """
        F = self._deformation(F)
        site, vectors = self._site(F)
        C = site.moduli(vectors @ F.T)[..., 0] / (self.lattice.volume * np.linalg.det(F))
        C = (C + C.transpose(1, 0, 2, 3)) / 2
        C = (C + C.transpose(0, 1, 3, 2)) / 2
        voigt = {2: ([0, 1, 0], [0, 1, 1]), 3: ([0, 1, 2, 1, 0, 0], [0, 1, 2, 2, 2, 1])}
        i, j = voigt[self.lattice.dim]
        return C[i, j][:, i, j]

    def _deformation(self, F: ArrayLike | None) -> Array:
        return self.ground_state() if F is None else deformation_gradient(F, self.lattice.dim)

    def _site(self, F: ArrayLike | None) -> tuple[SiteEnergy, Array]:
        F = self._deformation(F)
        vectors = bond_vectors(self.lattice, range_under(self, F))
        g = (F @ vectors.T)[:, :, None]
        return SiteEnergy(Chemistry(self.potential, self.host), g, np.zeros_like(g)), vectors


def deformation_gradient(F: ArrayLike, dim: int) -> Array:
    """`F` as a checked (dim, dim) array."""
    F = finite("the deformation", F)
    if F.shape != (dim, dim):
        raise InputError(f"the deformation must have the shape ({dim}, {dim}), not {F.shape}")
    stretches = np.linalg.svd(F, compute_uv=False)
    if stretches[-1] <= 1e-3 * stretches[0] or np.linalg.slogdet(F)[0] <= 0:
        raise InputError(
            "the deformation is singular or inverts the crystal; give the whole gradient with a "
            "positive determinant, such as (I + strain) @ crystal.ground_state()"
        )
    if not 1e-3 < stretches[0] < 1e3:
        raise InputError(f"the deformation stretches by {stretches[0]:g}; it should be near 1")
    return F


def bond_vectors(lattice: Lattice, cutoff: float, most: float = limits.NEIGHBOURS) -> Array:
    """The lattice vectors (k, d) with `0 < |rho| <= cutoff`; `rho[k - 1 - i] = -rho[i]`."""
    mend = "lower the cutoff, or check that lattice and potential have the same units of length"
    what = "the number of neighbours of a site"
    if count_within(lattice, cutoff) > 4 * most:  # too many to list
        limits.require(what, count_within(lattice, cutoff), most, mend)
    z = within(lattice, cutoff)
    limits.require(what, len(z) - 1, most, mend)
    return points(lattice, z[z.any(axis=1)])


def range_under(crystal: Crystal, F: Array) -> float:
    """The reference range that holds every bond that `F` brings near the potential's cut-off."""
    if crystal.potential.cutoff is None:
        return crystal.cutoff
    near = bond_vectors(
        Lattice(F @ crystal.lattice.A), crystal.potential.cutoff + SKIN * crystal.lattice.spacing
    )
    lengths = np.linalg.norm(np.linalg.solve(F, near.T), axis=0)
    return float(lengths.max(initial=crystal.cutoff))

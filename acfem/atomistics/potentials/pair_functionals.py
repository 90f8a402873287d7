"""The interface of a potential, and the potentials that are given by formulas.

Each is a pair functional: a site with neighbours at the distances `r_j` has the energy::

    V = sum_j pair(r_j) + embedding(sum_j density(r_j)).
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array, finite, number, positive
from acfem.errors import InputError, naming_failure
from acfem.reprs import call
from .any_potential import AnyPotential

Jet = tuple[Array, Array, Array]
"""A function's values, first derivatives and second derivatives, shaped like its argument."""


class Potential(AnyPotential, ABC):
    """The base of the pair functionals. A subclass defines `pair`, `density` and `embedding`.

    Their arguments `site` and `other` are indices into `elements`, for an atom and its neighbour.
    """

    @abstractmethod
    def pair(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        """Return a site's share of the energy of a bond, which is half that of the pair.

        Parameters
        ----------
        r : ndarray
            The lengths of the bonds, of any shape (Å for a metal).
        site, other : int, default 0
            The species of the atom and of its neighbour, as indices into `elements`.

        Returns
        -------
        value, first, second : ndarray
            The energy (eV for a metal) and its two derivatives in `r`, each shaped like `r`.
        """

    @abstractmethod
    def density(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        """Return what a neighbour adds to the density at a site.

        Parameters
        ----------
        r : ndarray
            The distances of the neighbours, of any shape (Å for a metal).
        site, other : int, default 0
            The species of the atom and of its neighbour, as indices into `elements`.

        Returns
        -------
        value, first, second : ndarray
            The density and its two derivatives in `r`, each shaped like `r`.
        """

    @abstractmethod
    def embedding(self, rho: Array, site: int = 0) -> Jet:
        """Return the energy of embedding a site in the density of its neighbours.

        Parameters
        ----------
        rho : ndarray
            The sums of `density` over the neighbours, of any shape.
        site : int, default 0
            The species of the atom, as an index into `elements`.

        Returns
        -------
        value, first, second : ndarray
            The energy (eV for a metal) and its two derivatives in `rho`, each shaped like `rho`.
        """


@dataclass(frozen=True)
class MorseEAM(Potential):
    """The model potential of Liao, Lin and Zhang, in units in which the spacing is about one.

    Its functions are::

        pair(r)        = pair_weight (exp(-2a (r - 1)) - 2 exp(-a (r - 1))),
        density(r)     = exp(-b r),
        embedding(rho) = c ((rho - rho0)^2 + (rho - rho0)^4).

    Parameters
    ----------
    a : float, default 4.4
        The inverse width of the Morse well; positive.
    b : float, default 3.0
        The rate at which the density decays.
    c : float, default 5.0
        The strength of the embedding energy.
    rho0 : float, optional
        The density with no embedding energy. By default it is `6 exp(-b)`, that of six
        neighbours at the distance one.
    pair_weight : float, default 1.0
        The factor of the pair term; positive. Use 0.5 to match a code that halves the pair sum.

    Attributes
    ----------
    cutoff : None
        The functions never vanish, so `Crystal` needs a `cutoff`.
    elements : tuple
        Empty, because there is one unnamed species.

    Raises
    ------
    InputError
        If a parameter is not finite, or `a` or `pair_weight` is not positive.

    Examples
    --------
    >>> import acfem
    >>> value, first, second = acfem.MorseEAM().pair(1.0)
    >>> print(f"{value:.2f} {second:.2f}")
    -1.00 38.72
    """

    a: float = 4.4
    b: float = 3.0
    c: float = 5.0
    rho0: float | None = None
    pair_weight: float = 1.0

    def __post_init__(self) -> None:
        for name in ("a", "pair_weight"):
            positive(name, getattr(self, name))
        for name in ("b", "c", "rho0"):
            number(name, getattr(self, name) or 0.0)

    def pair(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        a, weight = self.a, self.pair_weight
        e = np.exp(a - a * r)
        square = e * e
        excess = square - e
        value = weight * (excess - e)
        return value, (-2 * a * weight) * excess, (2 * a * a * weight) * (excess + square)

    def density(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        e = np.exp(-self.b * r)
        return e, -self.b * e, self.b**2 * e

    def embedding(self, rho: Array, site: int = 0) -> Jet:
        x = rho - (6 * np.exp(-self.b) if self.rho0 is None else self.rho0)
        c, square = self.c, x * x
        return c * square * (1 + square), c * x * (2 + 4 * square), c * (2 + 12 * square)


@dataclass(frozen=True)
class FinnisSinclair(Potential):
    """The closed form of Finnis and Sinclair (1984) for one element, in eV and Å.

    Its functions are::

        pair(r)        = (r - c)^2 (c0 + c1 r + c2 r^2) / 2    for r < c,
        density(r)     = (r - d)^2 + beta (r - d)^3 / d        for r < d,
        embedding(rho) = -A sqrt(rho).

    Parameters
    ----------
    A : float
        The strength of the embedding energy, in eV/Å.
    d, c : float
        The distances from which the density and the pair energy are zero, in Å; positive.
    c0, c1, c2 : float
        The coefficients of the pair energy, in eV/Å², eV/Å³ and eV/Å⁴.
    beta : float, default 0.0
        The weight of the density's cubic term.
    element : str, default "X"
        The name of the element.

    Attributes
    ----------
    cutoff : float
        The larger of `c` and `d`.
    elements : tuple of str
        The one name `element`.

    Raises
    ------
    InputError
        If a parameter is not finite, or `c` or `d` is not positive.

    Examples
    --------
    >>> import acfem
    >>> tungsten = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
    >>> print(f"{tungsten.energy_per_atom():.2f} eV")
    -8.90 eV
    """

    A: float
    d: float
    c: float
    c0: float
    c1: float
    c2: float
    beta: float = 0.0
    element: str = "X"

    def __post_init__(self) -> None:
        finite("a Finnis-Sinclair parameter", [self.A, self.c0, self.c1, self.c2, self.beta])
        object.__setattr__(self, "cutoff", max(positive("c", self.c), positive("d", self.d)))
        object.__setattr__(self, "elements", (self.element,))

    @classmethod
    def tungsten(cls) -> FinnisSinclair:
        """Return the potential with Finnis and Sinclair's parameters for tungsten.

        Returns
        -------
        FinnisSinclair
            The potential of the element "W", which is BCC with the lattice constant 3.1652 Å.
        """
        return cls(1.896373, 4.400224, 3.25, 47.1346499, -33.7665655, 6.2541999, element="W")

    def pair(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        x = np.minimum(r - self.c, 0.0)
        q, dq = self.c0 + r * (self.c1 + r * self.c2), self.c1 + 2 * self.c2 * r
        second = q * (x < 0) + x * (2 * dq + x * self.c2)
        return 0.5 * x * x * q, x * (q + 0.5 * x * dq), second

    def density(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        x = np.minimum(r - self.d, 0.0)
        cubic = (self.beta / self.d) * x
        return x * x * (1 + cubic), x * (2 + 3 * cubic), 2.0 * (x < 0) + 6 * cubic

    def embedding(self, rho: Array, site: int = 0) -> Jet:
        root = np.sqrt(np.maximum(rho, 1e-40))  # an atom may have no neighbour in reach
        return -self.A * root, -0.5 * self.A / root, 0.25 * self.A / root**3


class PairFunctional(Potential):
    """A potential from your own functions, `V = sum_j pair(r_j) + embedding(sum_j density(r_j))`.

    Each function takes an array, and returns the tuple of its values, first derivatives and second
    derivatives. `Crystal` checks the derivatives against finite differences.

    Parameters
    ----------
    pair : callable
        A site's share of the energy of a bond of length `r`, which is half that of the pair.
    density : callable, optional
        What a neighbour at the distance `r` adds to the density. Leave out both this and
        `embedding` for a pair potential.
    embedding : callable, optional
        The energy of a site in the density `rho`.
    cutoff : float, optional
        The distance from which `pair` and `density` are taken as zero, in the lattice's unit of
        length. Without it, `Crystal` needs a `cutoff`.

    Attributes
    ----------
    elements : tuple
        Empty, because there is one unnamed species.

    Raises
    ------
    InputError
        If only one of `density` and `embedding` is given, or `cutoff` is not positive.

    Examples
    --------
    >>> import acfem
    >>> def lennard_jones(r):
    ...     return (r**-12 - 2 * r**-6) / 2, 6 * (r**-7 - r**-13), 78 * r**-14 - 42 * r**-8
    >>> potential = acfem.PairFunctional(lennard_jones)
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), potential, cutoff=1.5)
    >>> print(f"{crystal.energy_per_atom():.3f}")
    -3.000
    """

    def __init__(
        self,
        pair: Callable[[Array], Jet],
        density: Callable[[Array], Jet] | None = None,
        embedding: Callable[[Array], Jet] | None = None,
        cutoff: float | None = None,
    ) -> None:
        if (density is None) != (embedding is None):
            raise InputError("give both density and embedding, or neither")
        self._functions = {"pair": pair, "density": density, "embedding": embedding}
        self.cutoff = None if cutoff is None else positive("cutoff", cutoff)

    def __repr__(self) -> str:
        return call("PairFunctional", **self._functions, cutoff=self.cutoff)

    def pair(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        return self._call("pair", r, self.cutoff)

    def density(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        return self._call("density", r, self.cutoff)

    def embedding(self, rho: Array, site: int = 0) -> Jet:
        return self._call("embedding", rho, None)

    def _call(self, name: str, x: Array, cutoff: float | None) -> Jet:
        """Call the user's function `name`, check what it returns, and zero it from `cutoff` on."""
        function = self._functions[name]
        with naming_failure(
            f"the potential's {name}", "it must take an array: use numpy's functions"
        ):
            jet = (0.0, 0.0, 0.0) if function is None else function(x)
        if not isinstance(jet, tuple | list) or len(jet) != 3:
            raise InputError(f"{name} must return (value, first derivative, second derivative)")
        inside = x < (cutoff or np.inf)
        value, first, second = (np.where(inside, part, 0.0) for part in jet)
        return value, first, second


def check_derivatives(potential: Potential, r: Array, species: int) -> None:
    """Raise `InputError` if the potential's derivatives disagree with finite differences.

    They are tested at the bond lengths `r` (k,) of one site, and at that site's density. A relative
    step of 1e-6 errs by far less than the 0.1% allowed, and a wrong formula by far more.
    """
    rho = np.atleast_1d(potential.density(r, species, species)[0].sum())
    functions: dict[str, tuple[Callable[[Array], Jet], Array]] = {
        "pair": (lambda x: potential.pair(x, species, species), r),
        "density": (lambda x: potential.density(x, species, species), r),
        "embedding": (lambda x: potential.embedding(x, species), rho),
    }
    for name, (function, x) in functions.items():
        step = 1e-6 * (np.abs(x).max() or 1.0)
        jets = (function(x + sign * step) for sign in (-1, 0, 1))
        below, at, above = (finite(f"the potential's {name}", jet) for jet in jets)
        for order, label in ((1, "first"), (2, "second")):
            # Where the function jumps, as it may at a cut-off, one of the two sides is right.
            sides = np.diff([below[order - 1], at[order - 1], above[order - 1]], axis=0) / step
            error = np.abs([*sides, sides.mean(axis=0)] - at[order]).min(axis=0)
            # A kink inside the step may put the difference anywhere between the two sides.
            slack = np.abs(above[order] - below[order]) + 1e-3 * np.abs(at[order]).max()
            slack += 1e-13 * np.abs(at[order - 1]).max() / step
            if (error > slack).any():
                raise InputError(
                    f"the {label} derivative of the potential's {name} disagrees with finite "
                    "differences; return (value, first derivative, second derivative)"
                )

"""Embedded-atom potentials that are given as tables on uniform grids.

`Table` interpolates one function with the cubics that LAMMPS uses, so that both codes give the same
energies. `read_eam` builds a `TabulatedEAM` from the tables of a potential file.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.compiled import formula, pays
from .pair_functionals import Jet, Potential

NEGLIGIBLE_TAIL = 1e-10
"""Neighbours are not listed where every function stays below this share of its largest value.
Leaving them out changes an atom's energy by less than 1e-9 eV."""
SHORTEST_METAL_BOND = 2.0
"""That largest value is taken beyond this distance, in Å, which is a little below the spacing of
any metal. Nearer in, the repulsion is so large that real bonds would seem negligible beside it."""


class Table:
    """The piecewise cubic Hermite interpolant of `values[k] = f(k step)`, shape `(n,)`, `n >= 3`.

    Below zero the first cubic goes on. Past the last point both the value and the slope stay what
    they are there, as in LAMMPS; from `linear_from` on, if given, the value follows that slope.
    From `cutoff` on all is zero. With `over_x` the function is the interpolant divided by `x`.
    """

    def __init__(
        self,
        values: Array,
        step: float,
        *,
        linear_from: float | None = None,
        cutoff: float | None = None,
        over_x: bool = False,
    ) -> None:
        self.step, self.linear_from, self.cutoff, self.over_x = step, linear_from, cutoff, over_x
        self._last = len(values) - 1
        slope, chord = _slopes(values) / step, np.diff(values) / step
        left, right = slope[:-1] - chord, slope[1:] - chord
        # Row k holds the coefficients of the powers of x - k step. A straight line at the last
        # point and a row of zeros for the cutoff follow, so that evaluation needs no branches.
        self.cubics = np.zeros((len(values) + 1, 4))
        self.cubics[:-1, 0], self.cubics[:-1, 1] = values, slope
        self.cubics[:-2, 2] = -(2 * left + right) / step
        self.cubics[:-2, 3] = (left + right) / step**2

    def __call__(self, x: Array) -> Jet:
        """Values, first and second derivatives, each shaped like `x`."""
        shape, x = np.shape(x), np.asarray(x, dtype=float).ravel()
        row, t = interval(x, self.step, self._last)
        row = row.astype(np.intp)
        if self.linear_from is not None:
            t += np.maximum(x - self.linear_from, 0.0)
        if self.cutoff is not None:
            np.putmask(row, x >= self.cutoff, self._last + 1)
        c0, c1, c2, c3 = self.cubics.take(row, axis=0).T
        jet = cubic_jet(c0, c1, c2, c3, t)
        if self.over_x:
            jet = divided_jet(*jet, np.divide(1.0, x, out=t))
        return jet[0].reshape(shape), jet[1].reshape(shape), jet[2].reshape(shape)


@formula
def cubic_jet(c0: Any, c1: Any, c2: Any, c3: Any, t: Any) -> Jet:
    """`c0 + c1 t + c2 t^2 + c3 t^3` and its two derivatives, for numbers or for arrays.

    This is Horner's scheme, whose partial sums give the derivatives too.
    """
    cubic = c3 * t
    second = cubic + c2
    value = second * t
    value += c1
    second += cubic
    first = second * t
    first += value
    value *= t
    value += c0
    second += cubic
    second *= 2
    return value, first, second


@formula
def divided_jet(value: Any, first: Any, second: Any, inverse: Any) -> Jet:
    """The jet of `f(x) / x`, from that of `f` and `inverse = 1 / x`. Arrays are overwritten."""
    value *= inverse
    first -= value
    first *= inverse
    second -= first
    second -= first
    second *= inverse
    return value, first, second


def _slopes(f: Array) -> Array:
    """Slopes per grid step: five-point differences, with three and two points towards the ends."""
    slope: Array = np.gradient(f)
    slope[2:-2] = (8 * (f[3:-1] - f[1:-3]) - (f[4:] - f[:-4])) / 12
    return slope


class PackedTables(NamedTuple):
    """The tables of a potential with `s` species, as arrays that a compiled loop can take.

    `bonds` (s, s, rows, 8) has the `cubics` of the pair energy and of the density side by side, on
    a grid with this `step`. `embeddings` (s, rows, 4) has those of the embedding energies, which
    have the `density_step`, and are `linear_from` (s,) on.
    """

    bonds: Array
    step: float
    cutoff: float
    embeddings: Array
    density_step: float
    linear_from: Array


@formula
def interval(x: Any, step: float, last: int) -> tuple[Any, Any]:
    """The row of a `Table` for `x`, as a float, and the distance `t` from that row's point.

    `last` is the number of the last point. NaN gets a valid row, and shows in `t`.
    """
    row = np.floor(np.fmin(np.fmax(x * (1 / step), 0.0), last))
    return row, np.minimum(x, last * step) - row * step


def compiles(potential: object, bonds: float) -> bool:
    """Whether compiled loops evaluate so many `bonds` of a `potential`. They take only tables."""
    return type(potential) is TabulatedEAM and pays(bonds)


def packed_tables(potential: Any) -> PackedTables:
    """The tables of a `potential` that `compiles`."""
    return potential._packed  # noqa: SLF001


class TabulatedEAM(Potential):
    """An embedded-atom potential from tables, in eV and Å, as `read_eam` returns it.

    Attributes
    ----------
    elements : tuple of str
        The names of the species, in the file's order.
    cutoff : float
        The distance from which the pair energies and the densities are zero, in Å.
    lattice_constants : tuple of float
        What the file's header states for each element, in Å, or 0.0.
    structures : tuple of str
        What the header states for each element, in lower case, or "".
    largest_densities : tuple of float
        The density at which each element's embedding table ends.
    """

    cutoff: float

    def __init__(
        self,
        elements: Sequence[str],
        cutoff: float,
        pairs: Sequence[Sequence[Table]],
        densities: Sequence[Sequence[Table]],
        embeddings: Sequence[Table],
        lattice_constants: Sequence[float],
        structures: Sequence[str],
    ) -> None:
        """`pairs[site][other]` is half the pair energy, and `densities[site][other]` is what a
        neighbour of the species `other` adds to the density at one of the species `site`."""
        self.elements, self.cutoff = tuple(elements), cutoff
        self.lattice_constants, self.structures = tuple(lattice_constants), tuple(structures)
        self.largest_densities = tuple(table.linear_from or np.inf for table in embeddings)
        self._pairs, self._densities, self._embeddings = pairs, densities, embeddings

    @cached_property
    def reach(self) -> float:
        """The distance in Å from which every function is negligible.

        Some files go on for several shells beyond it. If it is within the last 5% of the distances
        sampled, there is little to save, and the cut-off itself is returned.
        """
        r = np.linspace(min(SHORTEST_METAL_BOND, self.cutoff), self.cutoff, 201)
        tables = {table for rows in (self._pairs, self._densities) for row in rows for table in row}
        sizes = np.abs([table(r)[0] for table in tables])
        significant = (sizes > NEGLIGIBLE_TAIL * sizes.max(axis=1, keepdims=True)).any(axis=0)
        last = np.flatnonzero(significant).max(initial=0)
        return float(r[last + 1]) if last < 190 else self.cutoff

    @cached_property
    def _packed(self) -> PackedTables:
        """All tables of a file have one grid in the distance, and one in the density."""
        both = self._pairs, self._densities
        pairs, densities = ([[each.cubics for each in row] for row in rows] for rows in both)
        return PackedTables(
            np.concatenate([pairs, densities], axis=-1),
            float(self._pairs[0][0].step),
            float(self.cutoff),
            np.array([table.cubics for table in self._embeddings]),
            float(self._embeddings[0].step),
            np.array(self.largest_densities, float),
        )

    def pair(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        return self._pairs[site][other](r)

    def density(self, r: Array, site: int = 0, other: int = 0) -> Jet:
        return self._densities[site][other](r)

    def embedding(self, rho: Array, site: int = 0) -> Jet:
        return self._embeddings[site](rho)

"""A cheap Cauchy-Born law for small strains in 3D: the Taylor expansion of `V` about `B`.

The expansion needs no sum over bonds::

    cubic(H) = P : H + C[H, H] / 2 + T[H, H, H] / 6.

Its stress errs like `|H|^3`, which away from a point defect falls much faster than Cauchy-Born's
own error. Towards a measured `radius` in `|H|`, a smooth step `chi(|H|^2)` leads to the full
law::

    V = cubic + chi (full - cubic).
"""

import itertools
from functools import cached_property, partial

import numpy as np

from acfem import threads
from acfem.arrays import Array
from .law import Law, UniformResponse

TAYLOR_STRESS_ACCURACY = 1e-3
"""The error of the cubic's stress at its radius, relative to the stress that the strain causes. It
falls like `|H|^2` inside. A larger value would show beside the error of a fine mesh, and a smaller
one sends more points to the costly sum over bonds."""
TAYLOR_RADII = 0.02 * 0.8 ** np.arange(24)
"""The radii that are tried in turn, from 0.02 down to 1.2e-4. A smooth potential's relative error
is of the order `(10 |H|)^2`, so a larger radius is of no use. A rough table gets a small one, and
so keeps its bonds."""
RESTING_MODULI_ACCURACY = 0.03
"""Where the moduli differ from those at rest by less than this share, a solver takes the latter.
Most points lie far inside that radius, so a Newton step errs by much less."""
TAYLOR_PROBES = 24
"""The number of random strains on which a radius is tried. It is well above the nine entries of a
strain, so that the probes span every direction."""
TAYLOR_BLEND_START = 0.7
"""The share of the squared radius at which `chi` leaves zero, so at 0.84 radii. Every point beyond
it sums its bonds. A narrower step saves few of those, and adds an error to the moduli that grows
like its inverse width squared."""
TAYLOR_BATCH_STRAINS = 2048
"""How many strains are evaluated at a time. Their 45 products take 740 kB, which stays in the
cache. It changes no result."""


class Expansion:
    """The Taylor coefficients of the `full` law, and the `radius` in which they hold.

    The `size = m d` entries of a strain lie along one axis, so `P` is (size, 1), `C` is
    (size, size) and `T` is (size, size, size). Up to the `resting_radius`, which is no smaller, the
    `moduli` at rest are good enough for a solver.
    """

    def __init__(self, full: Law) -> None:
        self.full, self.shape = full, full.shape
        self.size = size = int(np.prod(self.shape))
        rest = self.exact(np.zeros((size, 1)))
        self.P, self.C = rest.stress.reshape(size, 1), rest.moduli.reshape(size, size)
        self.moduli = rest.moduli[..., 0]
        probes = np.random.default_rng(0).standard_normal((size, TAYLOR_PROBES))
        probes /= np.linalg.norm(probes, axis=0)
        for self.radius in TAYLOR_RADII:
            self.T = self._third_derivatives(self.radius / 2)
            H = self.radius * probes
            exact = self.exact(H).stress.reshape(size, -1) - self.P
            error = np.linalg.norm(self.cubic(H)[1] - self.P - exact)
            if error <= TAYLOR_STRESS_ACCURACY * np.linalg.norm(exact):
                break
        self.resting_radius = max(self.radius, self._resting_radius(probes))

    def at(self, strain: Array) -> "ExpandedResponse":
        """The energy, stress and moduli at the displacement gradients `strain` (m, d, n)."""
        return ExpandedResponse(self, strain)

    def cubic(self, H: Array) -> tuple[Array, Array]:
        """The cubic's values (n,) and stresses (m d, n) at the strains `H` (m d, n)."""
        i, j = np.triu_indices(self.size)
        quadratic = self.T[:, i, j] * np.where(i == j, 0.5, 1.0)
        if not H.any():
            return np.zeros(H.shape[1]), np.repeat(self.P, H.shape[1], axis=1)
        energy, stress = np.empty(H.shape[1]), np.empty(H.shape)
        for begin in range(0, H.shape[1], TAYLOR_BATCH_STRAINS):
            batch = slice(begin, begin + TAYLOR_BATCH_STRAINS)
            h, products = H[:, batch], np.empty((len(i), len(energy[batch])))
            for row, start in enumerate(np.flatnonzero(i == j)):
                np.multiply(h[row], h[row:], out=products[start : start + self.size - row])
            first, second = self.C @ h, quadratic @ products
            energy[batch] = np.einsum("in,in->n", h, self.P + first / 2 + second / 3)
            stress[:, batch] = self.P + first + second
        return energy, stress

    def exact(self, H: Array) -> UniformResponse:
        """The full law's response at the strains `H` (m d, n)."""
        return self.full.at(H.reshape(*self.shape, -1))

    def _resting_radius(self, probes: Array) -> float:
        """The first radius at which the moduli along the `probes` are near those at rest."""
        allowed = RESTING_MODULI_ACCURACY * np.linalg.norm(self.moduli) * np.sqrt(TAYLOR_PROBES)
        for radius in TAYLOR_RADII:
            change = self.exact(radius * probes).moduli - self.moduli[..., None]
            if np.linalg.norm(change) <= allowed:
                return float(radius)
        return 0.0

    def _third_derivatives(self, step: float) -> Array:
        """`T` by central differences of the moduli."""
        steps = step * np.eye(self.size)
        moduli = self.exact(np.c_[steps, -steps]).moduli.reshape(self.size, self.size, 2, -1)
        T = (moduli[:, :, 0] - moduli[:, :, 1]) / (2 * step)
        return np.mean([T.transpose(axes) for axes in itertools.permutations(range(3))], axis=0)


class ExpandedResponse(UniformResponse):
    """The `law`'s response at `n` strains, in a few pieces that are evaluated side by side."""

    def __init__(self, law: Expansion, strain: Array) -> None:
        self.law, self.H, stress = law, strain.reshape(law.size, -1), np.empty(strain.shape)

        def evaluated(first: int, last: int) -> _BlendedResponse:
            place = stress.reshape(law.size, -1)[:, first:last]
            return _BlendedResponse(law, self.H[:, first:last], place)

        pieces = threads.pieces(self.H.shape[1], self.H.size / 4)
        self.pieces = threads.side_by_side([partial(evaluated, *piece) for piece in pieces])
        self.stress = stress

    @cached_property
    def energy(self) -> Array:
        return np.concatenate([piece.energy for piece in self.pieces])

    def stiffened(self) -> tuple[Array, Array]:
        """The `k` points past the `resting_radius`, and what their moduli (m, d, m, d, k) gain."""
        law, squares = self.law, np.concatenate([piece.squares for piece in self.pieces])
        past = np.flatnonzero(~(squares <= law.resting_radius**2))
        return past, law.exact(self.H[:, past]).moduli - law.moduli[..., None]

    @cached_property
    def moduli(self) -> Array:
        moduli = np.concatenate([piece.moduli() for piece in self.pieces], axis=-1)
        return moduli.reshape(*self.law.shape, *self.law.shape, -1)


class _BlendedResponse:
    """`V = cubic + chi (full - cubic)` at the strains `H` (m d, n). It fills in their `stress`.

    The full law is used only at the points `large`, where `chi > 0`. There `exact` is its response,
    whose energy and stress exceed the cubic's by `excess` and `stress_excess`.
    """

    def __init__(self, law: Expansion, H: Array, stress: Array) -> None:
        self.law, self.H, self.squares = law, H, np.einsum("in,in->n", H, H)
        self.energy, stress[:] = law.cubic(H)

        width = (1 - TAYLOR_BLEND_START) * law.radius**2
        t = (self.squares - TAYLOR_BLEND_START * law.radius**2) / width
        self.large = np.flatnonzero(~(t <= 0))  # NaN too, so that it shows in the energy
        large, own = (np.array([row.take(self.large) for row in each]) for each in (H, stress))
        self.exact, t = law.exact(large), np.minimum(t[self.large], 1)
        self.chi, self.dchi = t**3 * (10 - 15 * t + 6 * t**2), 60 * (t - t**2) ** 2 / width
        self.ddchi = 240 * t * (1 - t) * (1 - 2 * t) / width**2
        """`chi`, and its derivatives with respect to `|H|^2 / 2`."""
        # Only where `chi` varies do the last digits of the energy enter the stress.
        self.excess = self.exact.energy_exact_at(t < 1) - self.energy[self.large]
        self.stress_excess = self.exact.stress.reshape(own.shape) - own
        self.energy[self.large] += self.chi * self.excess
        own += self.chi * self.stress_excess
        own += self.dchi * self.excess * large
        for row, values in zip(stress, own):
            row[self.large] = values

    def moduli(self) -> Array:
        """`d2V / dH2`, (m d, m d, n)."""
        law, H = self.law, self.H[:, self.large]
        moduli = law.C[..., None] + law.T @ self.H
        exact = self.exact.moduli.reshape(law.size, law.size, -1)
        cross = self.dchi * H[:, None] * self.stress_excess
        step = self.ddchi * H[:, None] * H + self.dchi * np.eye(law.size)[..., None]
        blended = self.chi * (exact - moduli[..., self.large])
        moduli[..., self.large] += blended + (cross + cross.swapaxes(0, 1)) + self.excess * step
        return moduli

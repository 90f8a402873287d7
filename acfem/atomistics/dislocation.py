"""Straight screw dislocations: atomic columns and the elastic far field."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, finite, number, one_of
from ..errors import InputError
from .far_field import FarField, LineDefect, Projection
from .lattice import Lattice, coordinates, cube_axes, shape
from .medium import Medium
from .section import Section, plane_strain

FRAME = np.array([[-1, -1, 2], [1, -1, 0], [1, 1, 1]]) / np.sqrt([[6], [2], [3]])
"""Rows: the axes x, y, z of a BCC screw in cube coordinates."""


@dataclass(frozen=True)
class ScrewDislocation(LineDefect):
    """The 1/2[111] screw of a BCC crystal.

    Positions, displacements and the problem's `deformation` refer to x = [-1 -1 2], y = [1 -1 0],
    z = [1 1 1], in which the atomic columns form a triangular lattice with a site at the origin.
    `core` is "easy" or "hard", and `centre` overrides its position (x, y). `cut` is the angle of
    the branch cut from the x axis; it only decides which periodic image of an atom is exported.
    With `antiplane` the atoms move along z alone.
    """

    core: str = "easy"
    centre: tuple[float, float] | None = None
    cut: float = 0.0
    antiplane: bool = False

    def __post_init__(self) -> None:
        one_of("core", self.core, ("easy", "hard"))
        number("cut", self.cut, -100, 100)
        if self.centre is not None and finite("centre", self.centre).shape != (2,):
            raise InputError("centre must be a point (x, y)")

    def embed(self, section: Section, B: Array) -> tuple[Medium, FarField]:
        x, y, _ = screw_frame(section.lattice)
        if self.antiplane and np.abs(B[:2, 2]).max() > 1e-12:
            raise InputError(
                "with antiplane=True the deformation must keep z upright: B[:2, 2] = 0"
            )
        medium = plane_strain(section.bulk, x, y).medium(B, 1 if self.antiplane else 3)
        return medium, Predictor(medium, self)


def screw_frame(lattice: Lattice) -> Array:
    """The rotation from the coordinates of a BCC `lattice`, however it lies, to the screw's."""
    found = shape(lattice)
    if found is None or found.name != "bcc":
        raise InputError(
            "ScrewDislocation needs a BCC crystal, as on Lattice.bcc(a); for the anti-plane model "
            "on its triangular lattice of columns, pass antiplane=True with that crystal"
        )
    return FRAME @ cube_axes(lattice)


class Predictor(FarField):
    """The dislocation in linear anisotropic elasticity, with the medium's moduli under `B`.

    `u0 = a log(r / b) + U(theta)`. Equilibrium says that `r` times the traction on a radial plane
    is a constant `k`: `(nm) a + (nn) U' = k`, with `(nm)_ij = C_iajb n_a m_b`, `m` radial and `n`
    tangential. `a` and `k` make `U` gain the Burgers vector in one turn and leave no line force.
    Unlike the sextic roots, this form has no trouble near isotropy.
    """

    balanced = False

    def __init__(self, medium: Medium, screw: ScrewDislocation) -> None:
        assert medium.period is not None
        self.period, self.cut = medium.period, screw.cut
        self.burgers = medium.period * medium.B[-medium.components :, 2]
        self.centres = _centre(medium, screw)[None]
        theta = np.pi * np.arange(256) / 256  # everything has the period pi
        m, n = np.c_[np.cos(theta), np.sin(theta)], np.c_[-np.sin(theta), np.cos(theta)]
        mm, mn, nm, nn = (
            np.einsum("iajb,ta,tb->tij", medium.moduli, v, w)
            for v, w in ((m, m), (m, n), (n, m), (n, n))
        )
        slope = np.linalg.solve(nn, np.concatenate([-nm, 0 * nm + np.eye(medium.components)], 2))
        force = np.concatenate([mm, 0 * mm], 2) + mn @ slope
        target = np.r_[self.burgers / (2 * np.pi), 0 * self.burgers]
        a_and_k = np.linalg.solve(np.vstack([slope.mean(0), force.mean(0)]), target)
        self._radial = a_and_k[: medium.components]
        modes = np.fft.rfft(slope @ a_and_k, axis=0) / len(theta)
        used = np.flatnonzero(np.abs(modes).max(axis=1) > 1e-15 * medium.period).max() + 1
        self._slope_modes = modes[:used] * np.where(np.arange(used), 2, 1)[:, None]

    def displacement(self, x: Array) -> Array:
        """`u0` (m, ...) at the points `x` (..., 2). It jumps by the Burgers vector at the cut."""
        z = self._complex(x)
        order = np.arange(len(self._slope_modes))[:, None]
        modes = np.where(order, self._slope_modes / (2j * np.maximum(order, 1)), 0)
        periodic = np.polynomial.polynomial.polyval(z / z.conj(), modes).real
        logarithm = np.multiply.outer(self._radial, np.log(np.abs(z) / self.period))
        return periodic + logarithm + np.multiply.outer(self.burgers, self._turns(x))

    def differences(self, x: Array, start: Array, end: Array) -> Array:
        """`u0(x[end]) - u0(x[start])`, (m, ...), less the slip of bonds that cross the cut."""
        u, turns = self.displacement(x), self._turns(x)
        slip = np.rint(turns[end] - turns[start])
        return u[:, end] - u[:, start] - np.multiply.outer(self.burgers, slip)

    def bonds(self, uniform: Array, x: Array, start: Array, end: Array) -> Array:
        change = self.differences(x, np.broadcast_to(start, end.shape), end)
        return uniform + np.pad(change, ((len(uniform) - len(change), 0), (0, 0), (0, 0)))

    def background(self, project: Projection) -> Array:
        return project(self.gradient)

    def gradient(self, x: Array) -> Array:
        """`grad u0`, (m, 2, ...), at the points `x` (..., 2)."""
        z = self._complex(x)
        slope = np.polynomial.polynomial.polyval(z / z.conj(), self._slope_modes).real
        both = (np.multiply.outer(self._radial, np.ones(z.shape)) + 1j * slope) / z.conj()
        return np.stack([both.real, both.imag], axis=1)

    def push(self, x: Array) -> Array:
        """A small lift (n,) of the core's columns along z, from which a solve starts.

        Some potentials have two mirror-image cores. Without it, round-off would choose.
        """
        return 0.03 * self.period * (np.abs(self._complex(x)) < 0.75 * self.period)

    def _complex(self, x: Array) -> Array:
        z = (x[..., 0] - self.centres[0, 0]) + 1j * (x[..., 1] - self.centres[0, 1])
        return np.where(z == 0, 1e-9 * self.period, z)  # the core element's centroid

    def _turns(self, x: Array) -> Array:
        return (self.cut + (np.angle(self._complex(x)) - self.cut) % (2 * np.pi)) / (2 * np.pi)


def _centre(medium: Medium, screw: ScrewDislocation) -> Array:
    a = medium.lattice.spacing
    if screw.centre is not None:
        centre = np.array(screw.centre, dtype=float)
        z = coordinates(medium.lattice, centre)
        # On a row of columns a bond through the centre has no side on which to slip.
        if np.abs((np.r_[z, z[0] - z[1]] + 0.5) % 1 - 0.5).min() < 0.01:
            raise InputError("centre lies on a row of atomic columns; put it inside a triangle")
        return centre
    # Around the upper triangle the heights climb or fall by b/3 a step, and the screw adds b/3.
    # The easy core reverses the helix; the hard one levels it.
    rise = medium.heights(np.array([[a, 0.0]])).item()
    upper_is_easy = np.rint(3 * rise / (medium.period or 1)) % 3 == 1
    side = 1 if upper_is_easy == (screw.core == "easy") else -1
    return a * np.array([0.5, side * np.sqrt(3) / 6])

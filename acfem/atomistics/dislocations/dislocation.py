"""The public classes for straight dislocations: `Dislocation` and the BCC `ScrewDislocation`.

They hold the user's input. `Problem` calls their method `embed`, which checks that input against
the crystal, and builds the host of atomic columns and the predictor.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, finite, number, one_of
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.crystals.orientation import OrientedMaterial, plane_strain, unit_direction
from acfem.atomistics.far_field import FarField, LineDefect
from acfem.atomistics.lattice import Lattice, coordinates, cube_axes, shape
from acfem.errors import InputError
from acfem.reprs import call
from .burgers import burgers_vector
from .placement import place_line, require_apart, with_cuts
from .predictor import DislocationLine, Predictor

FRAME = np.array([[-1, -1, 2], [1, -1, 0], [1, 1, 1]]) / np.sqrt([[6], [2], [3]])
"""Rows: the axes x, y, z of a BCC screw in cube coordinates."""


class Dislocation(LineDefect):
    """A straight screw, edge or mixed dislocation along z in a plane-strain crystal.

    It splits into partials if the crystal has a stacking fault for it; a partial alone is not
    supported. An edge component needs a potential with a cut-off of its own. In a body, `adapt` and
    `follow_load` let it glide until it rests, or until it leaves through a `Surface`.

    Parameters
    ----------
    burgers : array_like, shape (3,) or (4,)
        A direction in the crystal's own axes, such as (1, -1, 0), or in Miller-Bravais indices.
        The Burgers vector `b` is the shortest lattice vector along it.
        The displacement gains `b` going anticlockwise about +z.
    at : array_like, shape (2,), optional
        The reference position (x, y) of the core, in the lattice's unit of length. By default it
        is next to the origin. A core that is split or has an edge component moves to halfway
        between the two nearest planes of atoms.
    cut : {"right", "left"}, optional
        The half of the glide plane that has slipped; on an upright plane, right is up. By default
        acfem chooses one that avoids the other dislocations, and "right" for a single one. In a
        body, an edge's leads away from the nearest free boundary on its plane, and a screw's takes
        the shortest way to one. The supports give way, so that the cut itself loads nothing.

    Raises
    ------
    InputError
        If `burgers` is zero, or an argument has the wrong shape or value. `Problem` checks that
        the dislocation fits the crystal.

    Examples
    --------
    >>> import acfem
    >>> tungsten = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
    >>> slab = tungsten.plane_strain(x=(-1, -1, 2), y=(1, -1, 0))
    >>> screw = acfem.Dislocation((1, 1, 1))
    >>> problem = acfem.Problem(slab, [screw])
    >>> screw
    Dislocation([1, 1, 1])
    >>> print(f"b = {slab.period:.3f}")
    b = 2.741
    """

    def __init__(
        self, burgers: ArrayLike, at: ArrayLike | None = None, *, cut: str | None = None
    ) -> None:
        self.burgers, self.cut = finite("burgers", burgers), cut
        self.at = None if at is None else finite("at", at)
        if self.burgers.shape != (4,):  # which only the crystal can check
            unit_direction("burgers", burgers)
        if self.at is not None and self.at.shape != (2,):
            raise InputError("at must be a point (x, y)")
        one_of("cut", cut, (None, "right", "left"))

    def __repr__(self) -> str:
        return call("Dislocation", self.burgers, at=self.at, cut=self.cut)

    def embed(
        self, oriented: OrientedMaterial, B: Array, lines: Sequence[LineDefect]
    ) -> tuple[HostCrystal, FarField]:
        given = [line for line in lines if isinstance(line, Dislocation)]
        unloaded, found = placed_lines(oriented, given)
        host, found = oriented.host(B), with_cuts(unloaded, found, [line.cut for line in given])
        return host, Predictor(host, found, unloaded.reach)


def placed_lines(
    oriented: OrientedMaterial, given: Sequence[Dislocation]
) -> tuple[HostCrystal, list[DislocationLine]]:
    """The unloaded host, and the `given` dislocations in it with their partials.

    The partials are those of the unloaded crystal, so that one mesh serves every load.
    """
    if oriented.frame is None:
        raise InputError(
            "a Dislocation needs a plane-strain crystal; pass crystal.plane_strain(x, y), "
            "with the line along x × y"
        )
    limits.require("the number of dislocations", len(given), limits.DISLOCATIONS, "give fewer")
    vectors = [burgers_vector(oriented.material, oriented.frame, d.burgers) for d in given]
    unloaded = oriented.host(oriented.material.ground_state())
    lines = [place_line(unloaded, b, line.at) for b, line in zip(vectors, given)]
    require_apart(unloaded, lines)
    return unloaded, lines


@dataclass(frozen=True)
class ScrewDislocation(LineDefect):
    """The 1/2[111] screw dislocation of a BCC crystal, as a problem's only defect.

    It takes the 3D crystal, without `plane_strain`. Positions, displacements and the problem's
    `deformation` refer to x = [-1 -1 2], y = [1 -1 0], z = [1 1 1], in which the atomic columns
    form a triangular lattice with a site at the origin.

    Parameters
    ----------
    core : {"easy", "hard"}, default "easy"
        The kind of triangle of columns, next to the origin, in whose middle the line lies.
    centre : tuple of float, optional
        The reference position (x, y) of the line, in the lattice's unit of length. It overrides
        `core`, and must not lie on a row of columns.
    cut : float, default 0.0
        The angle of the branch cut from the x axis, in radians. It only decides which periodic
        image of an atom is exported.
    antiplane : bool, default False
        Whether the atoms move along z alone, so that `u` has one component instead of three.

    Raises
    ------
    InputError
        If `core` is unknown, `centre` is no point, or `cut` is outside -100 to 100. `Problem`
        checks that the crystal is BCC.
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

    alone = True

    def embed(
        self, oriented: OrientedMaterial, B: Array, lines: Sequence[LineDefect]
    ) -> tuple[HostCrystal, FarField]:
        x, y, _ = screw_frame(oriented.lattice)
        if self.antiplane and np.abs(B[:2, 2]).max() > 1e-12:
            raise InputError(
                "with antiplane=True the deformation must keep z upright: B[:2, 2] = 0"
            )
        host = plane_strain(oriented.material, x, y).host(B, 1 if self.antiplane else 3)
        burgers = np.array([[0, 0, host.thickness]])
        line = DislocationLine(burgers, _centre(host, self)[None], 0.0, self.cut)
        return host, Predictor(host, [line])


def screw_frame(lattice: Lattice) -> Array:
    """The rotation from the coordinates of a BCC `lattice`, however it lies, to the screw's."""
    found = shape(lattice)
    if found is None or found.name != "bcc":
        raise InputError(
            "ScrewDislocation needs a BCC crystal, as on Lattice.bcc(a); for the anti-plane model "
            "on its triangular lattice of columns, pass antiplane=True with that crystal"
        )
    return FRAME @ cube_axes(lattice)


def _centre(host: HostCrystal, screw: ScrewDislocation) -> Array:
    """The position (2,) of the `screw`: its `centre`, or the middle of an easy or hard triangle of
    columns next to the origin."""
    a = host.lattice.spacing
    if screw.centre is not None:
        centre = np.array(screw.centre, dtype=float)
        z = coordinates(host.lattice, centre)
        # On a row of columns a bond through the centre has no side on which to slip.
        if np.abs((np.r_[z, z[0] - z[1]] + 0.5) % 1 - 0.5).min() < 0.01:
            raise InputError("centre lies on a row of atomic columns; put it inside a triangle")
        return centre
    # Around the upper triangle the heights climb or fall by b/3 a step, and the screw adds b/3.
    # The easy core reverses the helix; the hard one levels it.
    rise = host.heights(np.array([[a, 0.0]])).item()
    upper_is_easy = np.rint(3 * rise / (host.period or 1)) % 3 == 1
    side = 1 if upper_is_easy == (screw.core == "easy") else -1
    return a * np.array([0.5, side * np.sqrt(3) / 6])

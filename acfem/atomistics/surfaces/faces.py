"""The energy, stress and relaxation of the faces of a 2D or plane-strain crystal, by direction.

Surfaces along short lattice vectors are relaxed atom by atom when first needed. A face in another
direction interpolates, by angle, between the nearest two. `continuum/surface_energy.py` turns the
result into a term of the energy.
"""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.crystals.material import SECANT_STRAIN
from acfem.atomistics.crystals.orientation import OrientedMaterial
from acfem.atomistics.crystals.prescribed_stress import deformation_at
from acfem.atomistics.lattice import outer_layer, points, within
from .engine_slab import relax_slab
from .relaxation import RELAXED_DEPTH, relax_surface

LONGEST_FACE_PERIOD = 5.0
"""The longest period of a surface that is relaxed, in spacings of the atoms. A longer one consists
of terraces and steps of its neighbours in angle, so interpolation misses only the interaction of
the steps. The number of directions grows like the square of this value."""
SURFACE_LIST_MARGIN = 0.4
"""How far the neighbour lists reach past a potential's cut-off, in spacings of the atoms. The lists
are not extended while a surface relaxes. Its rows move by about 0.1 Å and this is about 1 Å, so no
pair is missed; more would only cost time."""
ROWS_CROSSED_BY_FLAT_FACE = 0.05
"""A line is a flat face if it crosses less than this share of one row over its whole length. That
admits rounded coordinates, and is far from the whole row that makes a step."""


@dataclass(frozen=True, eq=False)
class Faces:
    """The properties of the surfaces along `f` lines, per reference length and thickness of the
    host.

    Attributes
    ----------
    cleaving, relaxation : (f,)
        The surface energy before the atoms relax, and its change as they do.
    shift : (f, m)
        The mean displacement of the outermost atoms.
    outer : (f,)
        The depth under each line down to which the atoms count as outermost. Without their
        `shift`, an engine's blended forces would pull on a stepped face. A dead load drops that
        pull for a pair functional, so there no atom counts.
    stress : (f, m - 1)
        `d energy / dE`, with the strains `E` of `surface_strains`.
    layer : (f,)
        How far outside the line the crystal ends, half a row past its outermost atoms. It is zero
        on a stepped face.
    moduli : (f, m - 1, m - 1)
        The stiffness in `E`, per thickness, of a layer of crystal without traction on its faces.
    stiffening : (f,)
        The surface's own stiffness, as the thickness of such a layer that would have it.
    moment : (f,)
        The tension along each line times its mean depth under that line.
    ground : (p, p)
        The deformation under which the crystal is free of stress.
    row : (f,)
        The distance between the rows that lie along each line. It is zero on a stepped face.
    place : (f,)
        The line's direction as a fractional index into the directions that are relaxed. Opposite
        directions have the same.
    first : (f,)
        The index in `shifts` of the outermost row of each flat face.
    shifts : (rows, m)
        The displacements of the rows, from the outside in, for one direction after another.
        With a basis, those of each of its atoms against the row follow in further columns.
    depth : float
        The depth down to which the rows relax.
    """

    cleaving: Array
    relaxation: Array
    shift: Array
    outer: Array
    stress: Array
    layer: Array
    moduli: Array
    stiffening: Array
    moment: Array
    ground: Array
    row: Array
    place: Array
    first: Array
    shifts: Array
    depth: float

    def profile(self, lines: Array, depth: Array) -> Array:
        """The relaxation (n, m) of the atoms at each `depth` under one of the `lines`.

        On a stepped face it depends on the steps nearby, and only its mean is known: the `shift`
        of the outer layer.
        """
        flat = self.row[lines] > 0
        rows = np.floor((depth + self.layer[lines]) / np.where(flat, self.row[lines], np.inf))
        stepped = self.shift[lines] * (depth < self.outer[lines])[:, None]
        stepped = np.pad(stepped, ((0, 0), (0, self.shifts.shape[1] - stepped.shape[1])))
        return np.where(flat[:, None], self.shifts[self.first[lines] + rows.astype(int)], stepped)


def surface_strains(along: Array, line: Array) -> tuple[Array, Array]:
    """`E = (y_s . y_s / 2, y_s . y_z)`, (n, m - 1), and `dE / dy_s`, (n, m - 1, m).

    `along` (n, m) is `y_s`, the deformed unit tangent, and `line` (m - 2, m) is `y_z`. A rotation
    changes neither strain.
    """
    slopes = np.concatenate([along[:, None], np.broadcast_to(line, (len(along), *line.shape))], 1)
    return np.einsum("nam,nm->na", slopes, along) / [2, 1][: 1 + len(line)], slopes


def faces_along(oriented: OrientedMaterial, start: Array, end: Array, overhang: Array) -> Faces:
    """The surfaces from `start` to `end` (f, 2), with the crystal on their left.

    Sites up to `overhang` (f,) outside a line belong to the crystal.
    """
    table = _SurfaceTable(oriented)
    host, length = table.host, np.linalg.norm(end - start, axis=1)
    tangent = (end - start) / length[:, None]
    normal = tangent[:, ::-1] * [1, -1]
    angle = np.arctan2(tangent[:, 1], tangent[:, 0])
    place = np.interp(angle, table.angles, np.arange(len(table.angles)))
    closest = table.vectors[np.rint(place).astype(int)]
    deviation, period = np.abs(np.sum(closest * normal, axis=1)), np.linalg.norm(closest, axis=1)
    crossed = deviation * length / host.lattice.volume
    # A short line crosses few rows at any angle, so its angle must also be below a milliradian.
    aligned = (crossed < ROWS_CROSSED_BY_FLAT_FACE) & (deviation < 1e-3 * period)
    place = np.where(aligned, np.rint(place), place)
    below, above = table.rows(np.floor(place)), table.rows(np.ceil(place))
    mixed = below + (place % 1)[:, None] * (above - below)
    shift, tension = np.split(mixed[:, 4:], 2, axis=1)

    row = host.lattice.volume / period
    across = closest[:, ::-1] * [1, -1] * (row / host.lattice.volume)[:, None]
    height = np.sum((start + end) / 2 * across, axis=1)
    layer = ((np.floor((height + overhang) / row) + 0.5) * row - height) * aligned

    along = tangent @ host.B[:, :2].T
    dual = np.linalg.pinv(surface_strains(along, host.B.T[2:])[1])
    free = _free_layer(host, tangent)[0]
    stress, moduli = np.einsum("fm,fma->fa", tension, dual), dual.swapaxes(1, 2) @ free @ dual
    outer = outer_layer(host.lattice, tangent) if isinstance(host, EngineHost) else -np.inf
    directions, which = np.unique(np.where(aligned, place, place[0]), return_inverse=True)
    profiles = [table.relaxed(int(each))[1] for each in directions]
    return Faces(
        cleaving=mixed[:, 0],
        relaxation=mixed[:, 1],
        shift=shift,
        outer=outer - overhang,
        stress=stress,
        layer=layer,
        moduli=moduli,
        stiffening=mixed[:, 2],
        moment=mixed[:, 3] - layer * np.sum(tension * along, axis=1),
        ground=host.B,
        row=row * aligned,
        place=place % (table.count // 2),
        first=np.cumsum([0, *map(len, profiles)])[which],
        shifts=np.vstack(profiles),
        depth=RELAXED_DEPTH * host.reach,
    )


@lru_cache(maxsize=8)
class _SurfaceTable:
    """The surfaces along the `count` short primitive lattice vectors, each relaxed on first use.

    `vectors` (count + 2, 2) are in the order of their `angles`, with one repeated at each end so
    that interpolation goes around the circle. All problems on one crystal share a table.
    """

    def __init__(self, oriented: OrientedMaterial) -> None:
        material = oriented.material
        host = oriented.host(deformation_at(material, np.zeros((material.lattice.dim,) * 2)))
        margin = 0.0 if material.potential.cutoff is None else SURFACE_LIST_MARGIN
        self.host = replace(host, cutoff=host.cutoff + margin * material.lattice.spacing)
        z = within(oriented.lattice, LONGEST_FACE_PERIOD * material.lattice.spacing)
        vectors = points(oriented.lattice, z[np.gcd(*z.T) == 1])
        angles = np.arctan2(vectors[:, 1], vectors[:, 0])
        self.count, order = len(vectors), np.argsort(angles)
        order = np.r_[order[-1], order, order[0]]  # around the circle
        self.vectors, self.angles = vectors[order], np.unwrap(angles[order])
        self.angles += angles[order[1]] - self.angles[1]
        self._cache: dict[int, tuple[Array, Array]] = {}

    def relaxed(self, place: int) -> tuple[Array, Array]:
        """The `_surface_properties` along `vectors[place]`."""
        # Without a basis the opposite surface is the inverted one, with opposite vectors.
        turn, index = divmod(place - 1, self.count // 2)
        if self.host.basis_species:
            turn, index = 0, (place - 1) % self.count
        if index not in self._cache:
            self._cache[index] = _surface_properties(self.host, self.vectors[index + 1])
        (numbers, profile), sign = self._cache[index], (-1) ** (turn % 2)
        return np.r_[numbers[:4], sign * numbers[4:]], sign * profile

    def rows(self, places: Array) -> Array:
        """The properties (f, 4 + 2 m) from `relaxed` at the whole numbers `places` (f,)."""
        distinct, which = np.unique(places.astype(int), return_inverse=True)
        return np.array([self.relaxed(each)[0] for each in distinct.tolist()])[which]


def _free_layer(host: HostCrystal, tangent: Array) -> tuple[Array, Array]:
    """For layers along the `tangent` (f, 2) with no traction on their faces: two maps (f, m, m).

    They take `du/ds` to the tension per thickness, and to the derivative along the outward normal.
    """
    t, n = tangent, tangent[:, ::-1] * [1, -1]
    tt, tn, nn = (host.acoustic_tensor(v, w) for v, w in ((t, t), (t, n), (n, n)))
    contraction = -np.linalg.solve(nn, tn.swapaxes(1, 2))
    return tt + tn @ contraction, contraction


def _surface_properties(host: HostCrystal, period: Array) -> tuple[Array, Array]:
    """Relax the surface along `period`, and return its properties (4 + 2 m,) and the rows' shifts.

    The properties are `cleaving`, `relaxation`, `stiffening`, `moment`, `shift` (m,) and `tension`
    (m,). The stiffening comes from central differences of the tension over `SECANT_STRAIN`. The
    shifts (rows, m) end with two rows of zeros, for atoms just below the relaxed depth.
    """
    length = np.linalg.norm(period)
    tangent, row = period / length, host.lattice.volume / length
    relax: Any = relax_slab if isinstance(host, EngineHost) else relax_surface
    cleaving, relaxation, u, tension, moment = relax(host, period)
    outermost = row * np.arange(len(u)) < outer_layer(host.lattice, tangent[None]) - 1e-6 * row
    (stiffness,), (contraction,) = _free_layer(host, tangent[None])
    pull = SECANT_STRAIN * host.B[:, :2] @ tangent
    gradient = np.outer(pull, tangent) + np.outer(contraction @ pull, tangent[::-1] * [1, -1])
    strain = np.pad(gradient, ((0, 0), (0, len(pull) - 2)))
    pulled = relax(replace(host, B=host.B + strain), period).tension
    pushed = relax(replace(host, B=host.B - strain), period).tension
    geometric = tension @ pull * SECANT_STRAIN  # a constant stress grows with the stretch like this
    stiffening = ((pulled - pushed) @ pull / 2 - geometric) / (pull @ stiffness @ pull)
    numbers = np.r_[
        cleaving, relaxation, stiffening, moment, u[outermost, : len(pull)].mean(axis=0), tension
    ]
    return numbers, np.pad(u, ((0, 2), (0, 0)))

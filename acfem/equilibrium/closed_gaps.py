"""Warn when a crack or a void has closed: that is a minimum, but rarely the one that was meant.

A gap has closed if two atoms that started far apart, with a vacant site between them, end as
nearest neighbours. Every solve is checked for this.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.lattice import nearest, points, within
from acfem.errors import shown, warn
from acfem.schemes.discrete_setup import DiscreteSetup

BONDED_DISTANCE, GAP_DISTANCE = 1.2, 1.6
"""Two atoms are bonded below the first distance, and are across a gap if they start beyond the
second. Both are in shortest bonds of the host. The second is past the second shell of FCC and BCC,
and relaxation alone moves atoms by only a tenth or two, which does not bridge the difference."""
SITE_CHANGE = 0.75
"""An atom that has moved this far relative to those around it is on another site, in shortest
bonds. It is midway between a jump to the next site, 1, and the 1/2 that each face of a closing gap
moves."""


def warn_if_collapsed(discrete: DiscreteSetup, u: Array) -> None:
    """Warn if atoms from opposite sides of vacant sites have become nearest neighbours at `u`."""
    if len(discrete.defects.vacant) and len(closed := closed_gaps(discrete, u)):
        where = closed[proximity.closest(closed, closed.mean(axis=0, keepdims=True))[1][0, 0]]
        warn(
            f"the crack or void at {shown(where, 4)} has closed, wholly or in "
            "part: atoms of its opposite faces have bonded. If it is meant to be open, start with "
            "more tension across it, or make it wider by another layer of vacancies"
        )
    if discrete.calls_engine and len(healed := healed_slits(discrete, u)):
        warn(
            f"the slit has closed at {shown(healed[0], 1)}: an engine's atoms bond across it where "
            "they are near enough. If it is meant to be open, start with more tension across it, "
            "or draw a notch that is wider than the cut-off"
        )


def healed_slits(discrete: DiscreteSetup, u: Array) -> Array:
    """The atoms (n, d) that have bonded across a slit, over two interaction ranges from its tip.

    Nearer to the tip, the faces of an open crack touch too.
    """
    host, outline, space = discrete.host, discrete.defects.outline, discrete.space
    nodes = space.nodes_at(discrete.layout.sites)
    nodes = nodes[nodes >= 0]
    x = space.x[nodes]
    nodes = nodes[outline.near_slit(x, host.reach) & ~outline.near_tip(x, 2 * host.reach)]
    x, bond = space.x[nodes], BONDED_DISTANCE * np.linalg.norm(host.bonds, axis=0).min()
    y, (i, j) = discrete.positions(x, u[nodes]), proximity.pairs(x, x, host.reach)
    across = outline.separates(x, i, j[None])[0] if len(i) else np.zeros(0, bool)
    return x[i[across & (_periodic_distance(host, y[i] - y[j]) < bond)]]


def closed_gaps(discrete: DiscreteSetup, u: Array) -> Array:
    """The vacant sites (n, d) across which two atoms touch."""
    host, vacant, lattice = discrete.host, discrete.defects.vacant, discrete.host.lattice
    bond = np.linalg.norm(host.bonds, axis=0).min()
    around = keys.dilate(vacant, within(lattice, BONDED_DISTANCE * host.atomic_lattice.spacing))
    nodes = discrete.space.nodes_at(around[~keys.contains(vacant, around)])
    nodes = nodes[nodes >= 0]
    nodes = nodes[~_changed_site(discrete.space.x[nodes], u[nodes], bond)]
    x = discrete.space.x[nodes]
    before, after = (discrete.positions(x, v) for v in (0 * u[nodes], u[nodes]))
    # Across the line of a plane-strain crystal, near atoms are near whatever their heights.
    line = host.B[:, lattice.dim :]
    across = after @ (np.eye(len(line)) - line @ np.linalg.pinv(line))
    i, j = proximity.pairs(across, across, BONDED_DISTANCE * bond)
    met = _periodic_distance(host, after[i] - after[j]) < BONDED_DISTANCE * bond
    met &= _periodic_distance(host, before[i] - before[j]) > GAP_DISTANCE * bond
    middles, holes = (x[i[met]] + x[j[met]]) / 2, points(lattice, keys.decode(vacant, lattice.dim))
    if len(middles) == 0:
        return middles
    # Slip along a face also makes new neighbours, but with no vacancy between them.
    gap, hole = (found[:, 0] for found in proximity.closest(holes, middles))
    return holes[np.unique(hole[gap <= nearest(lattice, middles)[1] + 1e-3 * lattice.spacing])]


def _changed_site(x: Array, u: Array, bond: float) -> Array:
    """Which of the atoms at `x` (n, d) around vacancies have moved to another site on their own.

    Faces that close move together with their neighbours, and each goes only half of the way.
    """
    if len(x) == 0:
        return np.zeros(0, bool)
    near = proximity.closest(x, x, min(len(x), 2 * x.shape[1] + 1))[1]
    return np.linalg.norm(u - np.median(u[near], axis=1), axis=1) > SITE_CHANGE * bond


def _periodic_distance(host: HostCrystal, separation: Array) -> Array:
    """The lengths (n,) of the vectors `separation` (n, p), each for its nearest periodic image."""
    if host.period is not None:
        period = host.period * host.B[:, 2]
        separation = separation - np.outer(np.rint(separation @ period / (period @ period)), period)
    return np.linalg.norm(separation, axis=1)

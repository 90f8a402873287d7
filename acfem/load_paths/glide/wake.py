"""Measure the plastic slip that dislocations have left among the atoms of a body.

The slip across a plane is how far the row of atoms on its right has moved against that on its left.
It is rounded to the nearest slip at which the crystal can rest, and it changes at each core. Where
there are no atoms, it stays as the model has it.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.dislocations.plastic_slip import Plane, Profile, RestingSlips, glide_rows
from acfem.atomistics.dislocations.stacking_faults import GlidePlane
from acfem.atomistics.lattice import completed_basis, nearest, points
from acfem.equilibrium.slip_detection import slipped_elements
from acfem.model.system import CoupledSystem
from acfem.reuse import reused
from acfem.schemes.engine_terms.basis_cluster import cluster_of

SHORTEST_WAKE = 4.0
"""A plane is measured once it has slipped over this length, in interaction ranges. The balls at the
two ends of a shorter stretch overlap, so no atoms could be saved."""
RESTING_SLIP_ERROR, RESTING_GAP_ERROR = 0.3, 0.25
"""Two rows are at rest if their slip is within the first of a resting one, in shortest slips, and
their distance within the second of the lattice's. An elastic strain of a tenth causes half of
that."""


def leaves_wakes(system: CoupledSystem, u: Array) -> bool:
    """Whether elements can take over the slipped crystal of `system`, which is at the field `u`.

    That takes a body, a blend without ghost forces, and atoms that can change their neighbours.
    With a basis, slip may run through the cells. An engine must give the energies of single atoms.
    """
    host, scheme, discrete = system.host, system.scheme, system.discrete
    if system.space.domain.radius is not None or not (scheme.seamless and scheme.extent):
        return False
    if host.basis_species or host.potential.cutoff is None:
        return False
    if not discrete.calls_engine or len(discrete.slip):
        return True
    cluster = cluster_of(discrete, system.layout.sites[:1], ranges=1)
    return cluster.evaluate(cluster.positions(u), detailed=True).site_energies is not None


def resting_slips(host: HostCrystal, index: int) -> RestingSlips:
    """Those of the host's `glide_rows` with this `index`. Finding the faults takes some time."""
    crystal = host.potential, host.B, host.atomic_lattice.cell, np.array([host.cutoff, index])
    inputs = *crystal, np.array(host.species)
    return reused("resting slips", inputs, lambda: RestingSlips(glide_rows(host)[index]), most=8)


def rests_on(host: HostCrystal, plane: Plane) -> RestingSlips | None:
    """The resting slips of the `plane`, or None if it is none on which the crystal glides."""
    parallel = [abs(rows.normal @ plane.tangent) < 1e-6 for rows in glide_rows(host)]
    return resting_slips(host, int(np.argmax(parallel))) if any(parallel) else None


def with_measured_slip(system: CoupledSystem, u: Array) -> CoupledSystem:
    """`system` with the slip that its atoms show at the field `u`; itself if there is none.

    The planes that have slipped before come first. Then the plane with the longest stretch that is
    still unexplained is added, again and again.
    """
    tried: list[Plane] = []
    planes = system.discrete.slip.planes
    while planes or (planes := _most_slipped_plane(system, u, tried)):
        slip = system.discrete.slip
        for plane in planes:
            if (rests := rests_on(system.host, plane)) is not None:
                slip = slip.with_profile(plane, _measured(system, u, plane, rests))
        if len(slip) or len(system.discrete.slip):
            system = replace(system, discrete=replace(system.discrete, slip=slip, lagged=u))
        tried, planes = tried + planes, []
    if (inside := system.discrete.jumps.cutting).all():
        return system
    return replace(
        system, discrete=replace(system.discrete, slip=system.discrete.slip.only(inside))
    )


def _most_slipped_plane(system: CoupledSystem, u: Array, tried: list[Plane]) -> list[Plane]:
    """The plane, if any, that has the most slipped triangles and was not `tried`."""
    space, longest, best = system.space, SHORTEST_WAKE * system.host.reach, []
    x = space.centroids[slipped_elements(system, u) & space.canonical]
    for rows in glide_rows(system.host):
        levels = np.floor(x @ rows.normal / rows.spacing)
        _, first, counts = np.unique(levels, return_index=True, return_counts=True)
        lengths = counts * np.linalg.norm(rows.step) / 2
        for index in np.argsort(-lengths)[: np.count_nonzero(lengths > longest)]:
            plane = Plane.through(rows, x[first[index]])
            place = plane.points(np.zeros(1)), plane.tangent[None]
            if not any(other.holds(*place)[0] for other in tried):
                longest, best = lengths[index], [plane]
                break
    return best


def _measured(system: CoupledSystem, u: Array, plane: Plane, rests: RestingSlips) -> Profile:
    """The slip along the `plane`: as measured among the full atoms, and as before elsewhere."""
    profile = system.discrete.slip.profile(plane)
    profile = profile._replace(vectors=profile.vectors[:, : len(system.host.B)])
    for low, high in _stretches_among_atoms(system, plane):
        along, slip, gap = _disregistry(system, u, plane, rests.rows, low, high)
        vectors, energies, error = rests.nearest(slip)
        resting = (error < RESTING_SLIP_ERROR * rests.shortest) & (np.abs(gap) < RESTING_GAP_ERROR)
        order = np.flatnonzero(resting & (low < along) & (along < high))
        if len(order):
            order = order[np.argsort(along[order])]
            breaks = np.r_[low, (along[order][1:] + along[order][:-1]) / 2, high]
            profile = _overwritten(profile, Profile(breaks, vectors[order], energies[order]))
    return profile


def _stretches_among_atoms(system: CoupledSystem, plane: Plane) -> Array:
    """The intervals (n, 2) along the `plane` in which it runs among full atoms."""
    centres, radii = system.region.centres, system.region.radii
    squares = radii**2 - (centres @ plane.normal - plane.height) ** 2
    middle, half = (centres @ plane.tangent)[squares > 0], np.sqrt(squares[squares > 0])
    order = np.argsort(middle - half)
    low, high = (middle - half)[order], np.maximum.accumulate((middle + half)[order])
    first = low > np.r_[-np.inf, high[:-1]][: len(low)]
    return np.c_[low[first], high[np.roll(first, -1)]]


def _disregistry(
    system: CoupledSystem, u: Array, plane: Plane, rows: GlidePlane, low: float, high: float
) -> tuple[Array, Array, Array]:
    """The slip across the `plane` between the coordinates `low` and `high`, and a little beyond.

    Each of `n` atoms on its left is compared with the point of the row on its right that lies
    opposite it now. The results are their mean coordinate (n,), the slip (n, p) in the reference
    lattice, and the relative change (n,) of the distance between the rows.
    """
    host, margin = system.host, system.host.reach + system.discrete.slip.slack
    (t_left, left), (t_right, right) = (
        _row(system, u, plane, rows, side, low - margin, high + margin) for side in (1, -1)
    )
    if min(len(left), len(right)) < 2:
        return t_left[:0], left[:0], t_left[:0]
    tangent = np.median(np.diff(left[:, :2], axis=0) / np.diff(t_left)[:, None], axis=0)
    tangent /= np.linalg.norm(tangent)
    rising = np.maximum.accumulate(right[:, :2] @ tangent)
    opposite = np.interp(left[:, :2] @ tangent, rising, t_right, left=np.nan, right=np.nan)
    t_left, left, opposite = (each[np.isfinite(opposite)] for each in (t_left, left, opposite))
    apart = left - np.column_stack([np.interp(opposite, t_right, part) for part in right.T])
    slip = np.c_[np.outer(t_left - opposite, plane.tangent), -apart[:, 2:] / host.B[-1, -1]]
    spacing = (
        rows.spacing
        * np.linalg.det(host.B[:2, :2])
        / np.linalg.norm(host.B[:2, :2] @ plane.tangent)
    )
    return (t_left + opposite) / 2, slip, apart[:, :2] @ (tangent[::-1] * [-1, 1]) / spacing - 1


def _row(
    system: CoupledSystem,
    u: Array,
    plane: Plane,
    rows: GlidePlane,
    side: int,
    low: float,
    high: float,
) -> tuple[Array, Array]:
    """The coordinates (n,) of the atoms on one `side` of the `plane`, and their positions (n, p).

    The left side is 1. The positions are those of the columns' points with `z = 0`.
    """
    lattice, length = system.host.lattice, float(np.linalg.norm(rows.step))
    step = nearest(lattice, rows.step)[0]
    across = np.rint(completed_basis(step)[:, 1]).astype(int)
    level = np.floor(plane.height / rows.spacing) + (side > 0)
    first = across * int(np.rint(level * rows.spacing / (points(lattice, across) @ rows.normal)))
    start = points(lattice, first) @ plane.tangent
    counts = np.arange(np.floor((low - start) / length), np.ceil((high - start) / length) + 1)
    sites = keys.encode(first + np.outer(counts.astype(int), step))
    nodes = system.space.nodes_at(sites)
    nodes = nodes[(nodes >= 0) & ~keys.contains(system.discrete.defects.vacant, sites)]
    x = system.space.x[nodes]
    return x @ plane.tangent, x @ system.host.B[:, :2].T + u[nodes]


def _overwritten(old: Profile, new: Profile) -> Profile:
    """The `old` profile, with the `new` one in its place between the new one's ends."""
    outside = (old.breaks < new.breaks[0]) | (old.breaks > new.breaks[-1])
    breaks = np.sort(np.r_[old.breaks[outside], new.breaks])
    middles = (breaks[1:] + breaks[:-1]) / 2
    inside = (new.breaks[0] < middles) & (middles < new.breaks[-1])
    (vectors, energies), (new_vectors, new_energies) = old.at(middles), new.at(middles)
    vectors[inside], energies[inside] = new_vectors[inside], new_energies[inside]
    return Profile(breaks, vectors, energies)

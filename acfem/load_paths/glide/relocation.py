"""Move a dislocation as a whole, where it would take the solver many steps to glide there.

A core that has glided to the end of its atoms is driven on. If nothing lies in its way, its field
is shifted along the plane by a lattice vector, and the solve goes on from there. It may then glide
on or come back, so its place of rest is found by tripling and halving the relocations. A relocation
covers at most half of the distance to any obstacle, over which the stress cannot change much.
"""

from dataclasses import dataclass, field
from typing import NamedTuple, cast

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics.dislocations.plastic_slip import PLANE_TOLERANCE, Cores, Plane, PlasticSlip
from acfem.atomistics.dislocations.volterra import Volterra
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.topology import component_labels
from acfem.model.system import CoupledSystem
from .wake import rests_on

SHORTEST_RELOCATION = 4.0
"""The shortest relocation, in interaction ranges. A core glides that far among one row of new
balls."""
RELOCATION_GROWTH = 3.0
"""The factor from one relocation to the next, until a core has come back. Each relocation costs a
new model, and one that is too long costs a halving or two."""
CORE_WINDOW, CORE_TAPER = 2.0, 1.5
"""A relocation copies the atoms' own displacement up to the first distance from a core, and goes
over to the elastic field within the second; both are in interaction ranges. Their sum is less than
`SHORTEST_RELOCATION`, so the copy meets no obstacle."""


class Relocation(NamedTuple):
    """Some `cores` on parallel planes, and the lattice vector `shift` (2,) by which all move."""

    cores: Cores
    shift: Array


class _Landing(NamedTuple):
    """The end `x` (2,) of a move by the signed `length`, and whether one has gone `too_far`."""

    x: Array
    length: float
    too_far: bool


@dataclass
class RelocationPlanner:
    """Chooses the relocations of one descent, and remembers their `landings`.

    It is `cautious` in a load step, where most cores rest soon and would have to glide back. Those
    that an event has set free go far.
    """

    cautious: bool = True
    landings: list[_Landing] = field(default_factory=list)

    def relocations(
        self, system: CoupledSystem, cores: Cores, senses: Array, pressing: Array, others: Array
    ) -> list[Relocation]:
        """The relocations of the `cores`, which are driven in the `senses` (n,) 1, -1 or 0.

        Only those are moved that are `pressing` on the interface. The points `others` (k, 2) are
        obstacles. Cores that are too near each other for a relocation move together, as partials
        do, if all are driven the same way.
        """
        reach, found = system.host.reach, []
        near = proximity.pairs(cores.x, cores.x, 2 * SHORTEST_RELOCATION * reach)
        labels = component_labels(len(cores.x), *near)
        for label in np.unique(labels[pressing & (senses != 0)]):
            group, sense = cores.only(labels == label), senses[labels == label]
            tangent = group.tangents[0]
            rests = rests_on(system.host, Plane(tangent, 0.0))
            if (
                rests is None
                or np.ptp(sense)
                or np.ptp(group.tangents, axis=0).max() > PLANE_TOLERANCE
            ):
                continue
            apart = others[proximity.distance(group.x, others) > CORE_WINDOW * reach]
            free = _free_distance(system, group, np.vstack([cores.x[labels != label], apart]))
            wanted = self._next_length(group.x.mean(axis=0), tangent, sense[0], reach)
            length = np.clip(wanted.length, -free / 2, free / 2)
            shift = np.trunc(length / np.linalg.norm(rests.rows.step)) * rests.rows.step
            if abs(length) >= SHORTEST_RELOCATION * reach:
                found.append(Relocation(group, shift))
            if abs(length) >= SHORTEST_RELOCATION * reach or not wanted.too_far:
                self.landings.append(wanted._replace(x=wanted.x + shift, length=float(length)))
        return found

    def _next_length(self, x: Array, tangent: Array, sense: float, reach: float) -> _Landing:
        """The move that the cores about `x` should take, by their last one, which is forgotten.

        If the planner is `cautious`, the first is too short to be taken.
        """
        first = _Landing(x, sense * SHORTEST_RELOCATION / 2 * reach, False)
        offsets = np.reshape([landing.x - x for landing in self.landings], (-1, 2))
        near = np.abs(offsets @ tangent) < 2 * SHORTEST_RELOCATION * reach
        near &= np.abs(offsets @ (tangent[::-1] * [-1, 1])) < reach
        if not near.any():
            return first._replace(length=first.length * (1 if self.cautious else RELOCATION_GROWTH))
        last = self.landings.pop(int(np.flatnonzero(near)[-1]))
        if last.too_far or last.length * sense < 0:
            return _Landing(x, sense * abs(last.length) / 2, True)
        length = RELOCATION_GROWTH * max(abs(last.length), abs(first.length))
        return _Landing(x, sense * length, False)


def _free_distance(system: CoupledSystem, cores: Cores, others: Array) -> float:
    """The distance of the `cores` from the points `others`, the boundary and crossing slip."""
    slip, domain, x = system.discrete.slip, cast(BodyDomain, system.space.domain), cores.x
    crossing = np.abs(slip.tangents - cores.tangents[0]).max(axis=1) > PLANE_TOLERANCE
    start = np.vstack([domain.outline.start, slip.start[crossing]])
    end = np.vstack([domain.outline.end, slip.end[crossing]])
    distances = proximity.distance(others, x), proximity.to_segments(x, start, end), domain.depth(x)
    return float(np.min(distances))


def slip_after(system: CoupledSystem, relocations: list[Relocation]) -> PlasticSlip:
    """The plastic slip of `system` after the `relocations`."""
    slip = system.discrete.slip
    for cores, shift in relocations:
        for plane in slip.planes:
            own, rests = (
                cores.only(plane.holds(cores.x, cores.tangents)),
                rests_on(system.host, plane),
            )
            if len(own.x) and rests is not None:
                starts, ends = own.x @ plane.tangent, (own.x + shift) @ plane.tangent
                slip = slip.with_glide(rests, plane, starts, ends, own.burgers)
    return slip


def displacement_of(relocation: Relocation, system: CoupledSystem, u: Array, x: Array) -> Array:
    """What the `relocation` adds (n, m) to the field `u` of `system` at the points `x` (n, 2).

    That is the elastic field of the cores in their new place, less that in their old. Near either
    place it is `u(x - shift) - u(x)` instead, but for a constant, which moves the cores' structure.
    """
    host, change = system.host, np.zeros((len(x), u.shape[1]))
    for core, _, burgers in zip(*relocation.cores):
        volterra, old = Volterra(host, burgers, 1.0), (x - core) @ [1, 1j]
        new = old - relocation.shift @ [1, 1j]
        turns = np.angle(new / old) / (2 * np.pi)
        change += (volterra.displacement(new, turns) - volterra.displacement(old, 0 * turns)).T
    places = relocation.cores.x, relocation.cores.x + relocation.shift
    distances = np.array([proximity.distance(place, x) for place in places]) / host.reach
    windows = np.clip((CORE_WINDOW + CORE_TAPER - distances) / CORE_TAPER, 0, 1)
    near = np.flatnonzero(windows.any(axis=0))
    behind, here = (system.discrete.in_mesh(u, x[near] - back)[0] for back in (relocation.shift, 0))
    rest, windows = behind - here - change[near], windows[:, near]
    tapers = (windows > 0) & (windows.max(axis=0) < 1)
    constants = tapers @ rest / np.maximum(tapers.sum(axis=1, keepdims=True), 1)
    rest -= (windows / windows.sum(axis=0)).T @ constants
    change[near] += windows.max(axis=0)[:, None] * rest
    return change

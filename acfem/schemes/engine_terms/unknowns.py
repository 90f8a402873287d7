"""What a solver iterates on: the field `u`, and with a basis the shifts of the atoms besides.

The shifts are no part of `u`. A solve appends them as further rows, and leaves them in the setup of
its result, from where each later model and each file takes them.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from acfem.arrays import Array
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.linear import Metric
from acfem.solvers.terms import Sum, TermState
from .basis_cluster import BasisCluster
from .cluster import EngineState


class Unknowns:
    """The unknowns `w` of the `energy` on `discrete`. Here they are just `u`."""

    def __init__(self, discrete: DiscreteSetup, energy: Sum) -> None:
        self.discrete, self.energy = discrete, energy

    def joined(self, u: Array) -> Array:
        """The unknowns at the field `u`."""
        return u

    def field(self, w: Array) -> Array:
        """The rows of `w`, or of a gradient, that belong to the nodes."""
        return w[: self.discrete.space.size]

    def metric(self, of_field: Metric) -> Metric:
        """The metric of the unknowns, from that of the field."""
        return of_field

    def settled(self, w: Array) -> DiscreteSetup:
        """The setup that holds what `w` has besides the field."""
        return self.discrete


def unknowns_of(discrete: DiscreteSetup, energy: Sum) -> Unknowns:
    """The unknowns that the `energy` has."""
    has_shifts = discrete.calls_engine and discrete.host.basis_species
    return (_WithShifts if has_shifts else Unknowns)(discrete, energy)


class _WithShifts(Unknowns):
    """The rows of `u`, and one for each atom of a free cell. It is its own term of the energy."""

    def __init__(self, discrete: DiscreteSetup, energy: Sum) -> None:
        super().__init__(discrete, Sum([self]))
        self.atoms = cast(Any, energy.terms[0])  # a `Cluster` or `BlendedForces`
        self.cluster: BasisCluster = self.atoms.cluster
        self.of_field = energy

    def at(self, w: Array) -> TermState:
        return _ShiftedState(self, w)

    def joined(self, u: Array) -> Array:
        return np.vstack(
            [u, self.cluster.free_corrections(self.discrete.space.tied(u)).reshape(-1, 3)]
        )

    def shifts(self, w: Array) -> Array:
        """The further rows of `w`, as (free cells, n, 3)."""
        return w[self.discrete.space.size :].reshape(-1, self.cluster.present.shape[1], 3)

    def shift_strain(self, w: Array) -> Array:
        """The largest change (free cells,) of a bond that the shifts can cause, in spacings."""
        return (
            2 * np.abs(self.shifts(w)).max(axis=(1, 2)) / self.cluster.host.atomic_lattice.spacing
        )

    def metric(self, of_field: Metric) -> Metric:
        cluster, size, kept = self.cluster, self.discrete.space.size, len(of_field.kept)
        stiffness, rows = cluster.host.shift_stiffness, cluster.present[cluster.free].size

        def inverse(forces: Array) -> Array:
            shifts = cluster.centred(forces[kept:].reshape(-1, cluster.present.shape[1], 3))
            return np.vstack([of_field.inverse(forces[:kept]), shifts.reshape(-1, 3) / stiffness])

        def strain(v: Array) -> float:
            return max(of_field.strain(v[:size]), float(self.shift_strain(v).max(initial=0)))

        def place(v: Array) -> Array | None:
            if strain(v) <= of_field.strain(v[:size]):
                return of_field.place(v[:size])
            return cluster.x[np.flatnonzero(cluster.free)[self.shift_strain(v).argmax()]]

        def renewed(w: Array, angle: float) -> Metric | None:
            new = of_field.renewed(w[:size], angle)
            return new and self.metric(new)

        diagonal = np.vstack([of_field.diagonal, np.full((rows, 3), stiffness)])
        every = np.r_[of_field.kept, size + np.arange(rows)]
        return Metric(inverse, every, diagonal, strain, of_field.extend, place, renewed)

    def settled(self, w: Array) -> DiscreteSetup:
        shifted = self.cluster.sites[self.cluster.free]
        defects = replace(self.discrete.defects, shifted=shifted, corrections=self.shifts(w))
        return replace(self.discrete, defects=defects)


class _ShiftedState(EngineState):
    term: _WithShifts
    cluster: BasisCluster

    def __init__(self, unknowns: _WithShifts, w: Array) -> None:
        free, corrections = unknowns.cluster.free, np.zeros(unknowns.cluster.corrections.shape)
        corrections[free] = unknowns.shifts(w)
        super().__init__(unknowns, unknowns.cluster.corrected(free, corrections), w)
        terms = [unknowns.atoms.with_cluster(self.cluster), *unknowns.of_field.terms[1:]]
        self.inner = replace(unknowns.of_field, terms=terms).at(unknowns.field(w))

    @property
    def energy(self) -> float:
        return self.inner.energy

    @cached_property
    def gradient(self) -> Array:
        on_shifts = self.cluster.shift_gradient(self._tied_field(self.u))
        return np.vstack([self.inner.gradient, on_shifts.reshape(-1, 3)])

    def size_of(self, v: Array) -> float:
        return self.term.shift_strain(v).max(initial=self.cluster.size_of(self._tied_field(v)))

    def _tied_field(self, w: Array) -> Array:
        return self.term.discrete.space.tied(self.term.field(w))

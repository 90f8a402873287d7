"""The discrete model: a mesh, its unknowns and a sum of energy terms."""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
import skfem
from numpy.typing import ArrayLike

from ..arrays import Array, finite, instance
from ..continuum.conditions import vector_basis
from ..errors import InputError
from .problem import Problem
from .system import System


class Model:
    """A problem discretised by a scheme. `discretise` and `refine` make it.

    Vectors `u` hold the displacement in the order of `basis`. The nodes of vacancies carry no
    unknown, nor do the edge nodes of quadratic elements at the lattice's own resolution.
    """

    def __init__(self, problem: Problem, system: System) -> None:
        self.problem, self.scheme, self._system = problem, system.scheme, system

    @property
    def mesh(self) -> skfem.Mesh:
        """The scikit-fem mesh, in reference coordinates, with a body's names."""
        return self._system.space.mesh

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis of vector fields."""
        return vector_basis(self._system.space, self._system.medium.components)

    @cached_property
    def free_dofs(self) -> Array:
        """The indices of the unknowns."""
        return np.flatnonzero(self._system.parts.constraints[0])

    @property
    def n_nodes(self) -> int:
        """N: the unknowns divided by the components."""
        return len(self.free_dofs) // self._system.medium.components

    @property
    def n_atoms(self) -> int:
        """The number of nodes whose site energy counts."""
        return int(np.count_nonzero(self._system.weights))

    @property
    def radius(self) -> int | None:
        """Where the infinite crystal is clamped, in hops from the origin; None for a body."""
        return self._system.space.domain.radius

    @property
    def atomistic_radius(self) -> float:
        """The largest radius of the atomistic region, in nearest-neighbour distances."""
        return float(self._system.region.spacings.max(initial=0))

    def initial_guess(self) -> Array:
        """A start for a solver, with the prescribed values in place."""
        parts = self._system.parts
        return parts.start(parts.metric(), self._system.start).ravel()

    def energy(self, u: ArrayLike) -> float:
        """`E(Bx + u) - E(Bx)`, with the potential of the loads."""
        if self._system.forces is not self._system.energy:
            raise InputError(f"{self.scheme} is force-based and has no energy; use gradient(u)")
        return self._system.energy.at(self._field(u)).energy

    def gradient(self, u: ArrayLike) -> Array:
        """The derivative of the energy, or a force-based scheme's residual, on all dofs."""
        return self._system.forces.at(self._field(u)).gradient.ravel()

    def hessian(self, u: ArrayLike) -> sparse.csr_matrix:
        """The derivative of `gradient`."""
        return self._system.forces.at(self._field(u)).hessian()

    def stress(self, u: ArrayLike) -> Array:
        """The scheme's first Piola-Kirchhoff stress, as element means (m, d, elements)."""
        return self._system.stress(self._field(u))

    def stability(self, u: ArrayLike | None = None) -> float:
        """The smallest eigenvalue of the Hessian against the H1 seminorm, at `u` or at `Bx`."""
        shape = self._system.parts.constraints[0].shape
        return self._system.softest(np.zeros(shape) if u is None else self._field(u))[0]

    def __repr__(self) -> str:
        return f"<Model {self.scheme}: {self.n_nodes} nodes, {self.n_atoms} atoms>"

    def __reduce__(self) -> tuple[type, tuple[Problem, System]]:
        return Model, (self.problem, self._system)

    def _field(self, u: ArrayLike) -> Array:
        return as_field(u, self._system.parts.constraints[0].shape)


def system_of(model: Model) -> System:
    """The value inside the user's `model`."""
    instance("model", model, Model, "a Model from discretise")
    return model._system  # noqa: SLF001 - the package's one way in; users must not see it


def as_field(u: ArrayLike, shape: tuple[int, ...]) -> Array:
    """The user's vector `u` as a checked field of the `shape` (nodes, m)."""
    vector = finite("u", u)
    if vector.shape != (shape[0] * shape[1],):
        raise InputError(f"u must have the shape ({shape[0] * shape[1]},), not {vector.shape}")
    return vector.reshape(shape)

"""The discrete model: a mesh, its unknowns and a sum of energy terms."""

from __future__ import annotations

import uuid
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem
from numpy.typing import ArrayLike

from .. import proximity
from ..arrays import Array, finite
from ..atomistics import keys
from ..atomistics.lattice import points
from ..continuum.conditions import vector_basis
from ..continuum.metrics import laplacian
from ..errors import InputError
from ..meshing.domain import Domain
from ..meshing.space import Space
from ..schemes.parts import Parts
from ..schemes.region import Region
from ..schemes.scheme import Scheme
from ..solvers.stability import smallest_eigenvalue
from ..solvers.terms import Sum, per_component
from .problem import Problem


class Model:
    """A problem discretised by a scheme. `discretise` and `refine` make it.

    Vectors `u` hold the displacement in the order of `basis`. The nodes of vacancies carry no
    unknown, nor do the edge nodes of quadratic elements at the lattice's own resolution.
    """

    def __init__(self, problem: Problem, scheme: Scheme, region: Region, domain: Domain) -> None:
        self.problem, self.scheme, self._region = problem, scheme, region
        medium, flaws = problem._medium, problem._flaws
        self._layout = layout = scheme._layout(medium, region, domain)
        affected = flaws.affected(medium)
        exposed = affected[~keys.contains(layout.sites[layout.core], affected)]
        if len(exposed):
            where = points(medium.lattice, keys.decode(exposed[0], medium.lattice.dim))
            least = np.ceil(scheme._least_radius(medium) / medium.lattice.spacing - 1e-9)
            raise InputError(
                f"a defect is too near the interface: the site {where.round(6).tolist()} feels it "
                f"but is no full atom; use an atomistic_radius of at least {least:g} around it"
            )
        self._domain = domain.resolved(layout.nodes, flaws.extra)
        self._lineage = uuid.uuid4()
        """Shared with the model that `solve` makes of this one when it extends the lists."""
        self._guess: Array | None = None
        """Where `solve` starts: `refine` leaves the coarser solution here."""

    @property
    def mesh(self) -> skfem.Mesh:
        """The scikit-fem mesh, in reference coordinates, with a body's names."""
        return self._space.mesh

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis of vector fields."""
        return vector_basis(self._space, self.problem._medium.components)

    @cached_property
    def free_dofs(self) -> Array:
        """The indices of the unknowns."""
        return np.flatnonzero(self._parts.constraints[0])

    @property
    def n_nodes(self) -> int:
        """N: the unknowns divided by the components."""
        return len(self.free_dofs) // self.problem._medium.components

    @property
    def n_atoms(self) -> int:
        """The number of nodes whose site energy counts."""
        return int(np.count_nonzero(self._weights))

    @property
    def radius(self) -> int | None:
        """Where the infinite crystal is clamped, in hops from the origin; None for a body."""
        return self._domain.radius

    @property
    def atomistic_radius(self) -> float:
        """The largest radius of the atomistic region, in nearest-neighbour distances."""
        return float(self._region.radii.max(initial=0) / self._region.lattice.spacing)

    def initial_guess(self) -> Array:
        """A start for a solver, with the prescribed values in place."""
        return self._parts.start(self._parts.metric(), self._guess).ravel()

    def energy(self, u: ArrayLike) -> float:
        """`E(Bx + u) - E(Bx)`, with the potential of the loads."""
        if self._forces is not self._energy:
            raise InputError(f"{self.scheme} is force-based and has no energy; use gradient(u)")
        return self._energy.at(self._field(u)).energy

    def gradient(self, u: ArrayLike) -> Array:
        """The derivative of the energy, or a force-based scheme's residual, on all dofs."""
        return self._forces.at(self._field(u)).gradient.ravel()

    def hessian(self, u: ArrayLike) -> sparse.csr_matrix:
        """The derivative of `gradient`."""
        return self._forces.at(self._field(u)).hessian()

    def stress(self, u: ArrayLike) -> Array:
        """The scheme's first Piola-Kirchhoff stress, as element means (m, d, elements)."""
        return self._stress(self._field(u)).mean(axis=-1) / self.problem._medium.thickness

    def stability(self, u: ArrayLike | None = None) -> float:
        """The smallest eigenvalue of the Hessian against the H1 seminorm, at `u` or at `Bx`."""
        parts, dofs = self._parts, self.free_dofs
        shape = parts.constraints[0].shape
        state = self._energy.at(np.zeros(shape) if u is None else self._field(u))
        gram = per_component(laplacian(self._space, np.where(parts.solid, 1.0, 1e-10)), shape[1])

        def restricted(operator: Any) -> Any:
            def on_unknowns(v: Array) -> Array:
                field = np.zeros(shape)
                field.flat[dofs] = v
                return operator(field).ravel()[dofs]

            return on_unknowns

        inverse = restricted(parts.metric().solve)
        return smallest_eigenvalue(restricted(state.apply), gram[dofs][:, dofs], inverse)

    def __repr__(self) -> str:
        return f"<Model {self.scheme}: {self.n_nodes} nodes, {self.n_atoms} atoms>"

    def __getstate__(self) -> dict[str, Any]:
        """What is derived is not stored."""
        derived = {name for name, item in vars(Model).items() if isinstance(item, cached_property)}
        return {name: value for name, value in vars(self).items() if name not in derived}

    def _release(self) -> None:
        """Free the terms; a run keeps many models, and they are quickly built again."""
        for name in ("_energy", "_forces"):
            vars(self).pop(name, None)

    @cached_property
    def _space(self) -> Space:
        medium, flaws = self.problem._medium, self.problem._flaws
        return Space(self._domain, medium.lattice, self.scheme.degree, flaws.extra)

    @cached_property
    def _parts(self) -> Parts:
        return Parts(self.problem, self._space, self.problem._flaws)

    @cached_property
    def _energy(self) -> Sum:
        terms = self.scheme._energy(self._parts, self._layout)
        return Sum([*terms, *self._parts.loads], self._space.ties)

    @cached_property
    def _forces(self) -> Sum:
        terms = self.scheme._forces(self._parts, self._layout)
        return (
            self._energy if terms is None else Sum([*terms, *self._parts.loads], self._space.ties)
        )

    @cached_property
    def _weights(self) -> Array:
        """The weight (nodes,) of the site energy at each node."""
        weights = self._parts.nodal(self._layout.sites, self._layout.weights)
        weights[self._parts.vacant_nodes] = 0.0
        return weights

    @cached_property
    def _core(self) -> Array:
        """One (nodes,) at the sites with the full, unchanged energy; else zero."""
        return self._parts.nodal(self._layout.sites[self._layout.core], 1.0)

    def _field(self, u: ArrayLike) -> Array:
        vector, shape = finite("u", u), self._parts.constraints[0].shape
        if vector.shape != (shape[0] * shape[1],):
            raise InputError(f"u must have the shape ({shape[0] * shape[1]},), not {vector.shape}")
        return vector.reshape(shape)

    def _stress(self, u: Array) -> Array:
        """`sigma^h` at the quadrature points."""
        shape = (u.shape[1], self._space.dim, *self._space.basis.dx.shape)
        return np.zeros(shape) + self._forces.at(u).stress()

    def _completed(self, u: Array) -> Array:
        """`u` with values at the nodes without unknowns; a vacancy moves with the atoms near it."""
        space, vacant = self._space, self._parts.vacant_nodes
        if len(vacant):
            u = u.copy()
            atoms = np.flatnonzero(self._weights)
            distance, index = proximity.closest(space.x[atoms], space.x[vacant], 4 * space.dim)
            near = distance <= 1.001 * distance[:, :1]
            total = np.einsum("nk,nkm->nm", near, u[atoms[index]])
            u[vacant] = total / near.sum(axis=1, keepdims=True)
        return u if space.ties is None else space.ties @ u

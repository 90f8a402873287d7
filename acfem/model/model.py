"""The public `Model`: a mesh, its unknowns, and the energy with its derivatives.

It wraps a `CoupledSystem`, and converts between the user's flat vectors and that system's fields
(nodes, m).
"""

from functools import cached_property

import numpy as np
import scipy.sparse as sparse
import skfem
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite, instance
from acfem.continuum.conditions.supports_and_loads import vector_basis
from acfem.errors import InputError, warn
from acfem.solvers.terms import TermState
from .longer_lists import ListedSystem, with_listed_atoms, with_listed_pairs
from .problem import Problem
from .system import CoupledSystem


class Model:
    """A problem discretised by a scheme. `discretise` and `refine` make it.

    Vectors `u` hold the displacement in the order of `basis`, and have the length `dofs = basis.N`.
    The nodes of vacancies carry no unknown, nor do the edge nodes of quadratic elements at the
    lattice's own resolution. The energy and its derivatives count every pair that `u` brings within
    the potential's cut-off, and warn if the neighbour lists cannot follow that far.

    Attributes
    ----------
    problem : Problem
        The problem that is discretised.
    scheme : Scheme
        The coupling.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> model = acfem.discretise(problem, acfem.BGFC())
    >>> u = acfem.solve(model).u
    >>> print(abs(model.gradient(u)[model.free_dofs]).max() < 1e-6, model.stability(u) > 0)
    True True
    """

    def __init__(self, problem: Problem, system: CoupledSystem) -> None:
        self.problem, self.scheme, self._system = problem, system.scheme, system
        self._last: tuple[Array, ListedSystem] | None = None

    @property
    def mesh(self) -> skfem.Mesh:
        """The scikit-fem mesh, in reference coordinates, with a body's names."""
        return self._system.space.mesh

    @cached_property
    def basis(self) -> skfem.CellBasis:
        """The scikit-fem basis of vector fields."""
        return vector_basis(self._system.space, self._system.host.components)

    @cached_property
    def free_dofs(self) -> Array:
        """The indices of the entries of `u` that are unknowns."""
        return np.flatnonzero(self._system.discrete.constraints[0])

    @property
    def n_nodes(self) -> int:
        """The size `N` of the model: the number of unknowns divided by that of the components."""
        return len(self.free_dofs) // self._system.host.components

    @property
    def n_atoms(self) -> int:
        """The number of atoms whose site energy counts; with a basis, several for each node."""
        system, space = self._system, self._system.space
        sites = space.sites[system.weights[space.site_nodes] > 0]
        occupants = system.discrete.defects.occupants(sites, system.host)
        return int(np.count_nonzero(occupants >= 0)) + len(space.extra_nodes)

    @property
    def radius(self) -> int | None:
        """Where the infinite crystal is clamped, in hops from the origin; None for a body."""
        return self._system.space.domain.radius

    @property
    def atomistic_radius(self) -> float:
        """The largest radius of the atomistic region, in nearest-neighbour distances."""
        return float(self._system.region.spacings.max(initial=0))

    def initial_guess(self) -> Array:
        """A start for a solver. After `refine`, it is the last solution on this mesh.

        Returns
        -------
        shape (dofs,)
            A displacement with the prescribed values in place.
        """
        discrete = self._system.discrete
        return discrete.start(discrete.metric(self._system.start), self._system.start).ravel()

    def energy(self, u: ArrayLike) -> float:
        """The energy `E(Bx + u) - E(Bx)`, with the potential of the loads.

        Parameters
        ----------
        u : shape (dofs,)
            The displacement.

        Returns
        -------
        float
            The energy; in plane strain, that of one period.

        Raises
        ------
        InputError
            If the scheme is force-based, or `u` is not finite or has another shape. With an engine,
            `BQCF` gives the work of its forces instead.
        """
        if self._system.forces is not self._system.energy:
            raise InputError(f"{self.scheme} is force-based and has no energy; use gradient(u)")
        return self._at(u).energy

    def gradient(self, u: ArrayLike) -> Array:
        """The derivative of the energy, or the residual of a force-based scheme.

        Parameters
        ----------
        u : shape (dofs,)
            The displacement.

        Returns
        -------
        shape (dofs,)
            Minus the force on every entry. At a solution it vanishes on `free_dofs`.

        Raises
        ------
        InputError
            If `u` is not finite or has another shape.
        """
        return self._at(u).gradient.ravel()

    def hessian(self, u: ArrayLike) -> sparse.csr_matrix:
        """The derivative of `gradient`.

        Parameters
        ----------
        u : shape (dofs,)
            The displacement.

        Returns
        -------
        scipy.sparse.csr_matrix, shape (dofs, dofs)
            It includes the prescribed entries, and is symmetric unless the scheme is force-based.

        Raises
        ------
        InputError
            If `u` is not finite or has another shape, or an engine evaluates the atoms.
        """
        return self._at(u).hessian()

    def stress(self, u: ArrayLike) -> Array:
        """The scheme's first Piola-Kirchhoff stress.

        Parameters
        ----------
        u : shape (dofs,)
            The displacement.

        Returns
        -------
        shape (m, d, elements)
            The mean on each element of `mesh`, in eV/Å³ for a metal.

        Raises
        ------
        InputError
            If `u` is not finite or has another shape.
        """
        field = self._field(u)
        return with_listed_atoms(self._system, field).system.stress(field)

    def stability(self, u: ArrayLike | None = None) -> float:
        """The smallest eigenvalue of the energy's Hessian against the H1 seminorm.

        Parameters
        ----------
        u : shape (dofs,), optional
            The displacement; by default zero.

        Returns
        -------
        float
            The least of `v . Hessian v / |grad v|^2` over the unknowns. It is positive at a stable
            state.

        Raises
        ------
        InputError
            If `u` is not finite or has another shape.
        """
        shape = self._system.discrete.constraints[0].shape
        field = np.zeros(shape) if u is None else self._field(u)
        return with_listed_atoms(self._system, field).system.softest_mode(field)[0]

    def __repr__(self) -> str:
        return f"<Model {self.scheme}: {self.n_nodes} nodes, {self.n_atoms} atoms>"

    def __reduce__(self) -> tuple[type, tuple[Problem, CoupledSystem]]:
        return Model, (self.problem, self._system)

    def _at(self, u: ArrayLike) -> TermState:
        """The scheme's forces at `u`, with neighbour lists that fit it.

        The lists are kept for the next call, which often asks for another derivative at `u`.
        """
        field, last = self._field(u), self._last
        if last is None or not np.array_equal(last[0], field):
            last = self._last = field.copy(), with_listed_pairs(self._system, field)
        if not last[1].complete:
            warn(
                "at this u, pairs of atoms within the potential's cut-off are left out: it strains "
                "the crystal too far for the neighbour lists to follow"
            )
        return last[1].at(field)

    def _field(self, u: ArrayLike) -> Array:
        return as_field(u, self._system.discrete.constraints[0].shape)


def system_of(model: Model) -> CoupledSystem:
    """The `CoupledSystem` that the user's `model` wraps."""
    instance("model", model, Model, "a Model from discretise")
    return model._system  # noqa: SLF001 - the package's one way in; users must not see it


def as_field(u: ArrayLike, shape: tuple[int, ...]) -> Array:
    """The user's vector `u` as a checked field of the `shape` (nodes, m)."""
    vector = finite("u", u)
    if vector.shape != (shape[0] * shape[1],):
        raise InputError(f"u must have the shape ({shape[0] * shape[1]},), not {vector.shape}")
    return vector.reshape(shape)

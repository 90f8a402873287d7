"""The supports, loads and surfaces of a finite body, and the nodes and facets on which they act.

Functions of position follow scikit-fem: they take `x` of shape (d, ...) and return (m, ...).
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import skfem
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite
from acfem.errors import InputError, naming_failure, shown
from acfem.meshing.spaces.space import Space
from acfem.meshing.user_meshes.named_points import named_points
from acfem.reprs import call
from acfem.solvers.terms import Quadratic, Term

Boundary = str | Callable[[Array], Array]
"""The name of a boundary or point of the mesh, or a predicate of position on the outer boundary."""
Value = ArrayLike | Callable[[Array], ArrayLike]


@dataclass(frozen=True, eq=False)
class Dirichlet:
    """Prescribe the displacement `u = y - Bx` on a part of the boundary.

    Where conditions overlap, the last one wins. On a `Surface`, the outermost atoms are held.
    `Problem` checks the arguments against the mesh, and raises `InputError` if they do not fit.

    Parameters
    ----------
    boundary : str or callable
        The name of a boundary or point of the mesh, or a predicate from points (2, n) to `n`
        booleans. A predicate is asked at the boundary's nodes, so it can pin a single one.
    value : float, shape (m,) or callable, default 0
        The displacement, in units of length: one number for each held component, a vector, or a
        function from points (2, n) to (m, n). With `components`, it has either their entries or
        all.
    components : int or sequence of int, optional
        The components to hold, such as `[0]` for x alone. By default all are held.

    Examples
    --------
    >>> import acfem
    >>> import skfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> mesh = skfem.MeshTri().refined(2).scaled(40.0)
    >>> clamp = acfem.Dirichlet(lambda x: x[0] == 0)
    >>> grip = acfem.Dirichlet(lambda x: x[0] == 40, 0.2, components=[0])
    >>> problem = acfem.Problem(crystal, mesh=mesh, conditions=[clamp, grip])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> print(solution.displacement_at([20, 20])[0].round(2))
    0.1
    """

    boundary: Boundary
    value: Value = 0.0
    components: Sequence[int] | int | None = None

    def __repr__(self) -> str:
        return call("Dirichlet", self.boundary, self.value, components=self.components)

    def held(self, m: int) -> Array:
        """The indices of the held components, among `m`."""
        held = np.arange(m) if self.components is None else np.atleast_1d(self.components)
        if held.dtype.kind not in "iu" or held.ndim != 1 or not set(held) <= set(range(m)):
            raise InputError(f"components must be among {list(range(m))}, not {self.components}")
        return held

    def values(self, x: Array, m: int) -> Array:
        """The data (held components, ...) at the points `x` (d, ...)."""
        held = self.held(m)
        values = sample("a Dirichlet value", self.value, x, (len(held), m))
        return values if len(values) == len(held) < m else values[held]


@dataclass(frozen=True, eq=False)
class Surface:
    """Declare a part of the boundary to be a real surface of the crystal.

    It has the crystal's surface energy and stress, and atoms may reach it. It is free unless
    another condition holds or loads it; those act on the outermost atoms.

    Parameters
    ----------
    boundary : str or callable
        The name of a boundary of the mesh, or a predicate from the facets' midpoints (2, n) to `n`
        booleans. `Problem` raises `InputError` if it is not on the outside of the body.

    Examples
    --------
    A free surface relaxes, which lowers the energy even without a load.

    >>> import acfem
    >>> import skfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> mesh = skfem.MeshTri().refined(2).scaled(40.0)
    >>> conditions = [acfem.Dirichlet(lambda x: x[1] == 0), acfem.Surface(lambda x: x[1] == 40)]
    >>> problem = acfem.Problem(crystal, mesh=mesh, conditions=conditions)
    >>> print(acfem.solve(acfem.discretise(problem, acfem.BGFC())).energy < 0)
    True
    """

    boundary: Boundary

    def __repr__(self) -> str:
        return call("Surface", self.boundary)


class Load:
    """The base of the terms that a user adds to the energy.

    A load acts on its `boundary` or its `subdomain`, or on the whole body if both are None.
    """

    boundary: Boundary | None = None
    subdomain: str | None = None

    @property
    def is_uniform(self) -> bool:
        """Whether the load is known to be the same at all points, so that any mesh resolves it."""
        return False

    def term(self, basis: skfem.AbstractBasis, m: int) -> Term:
        """The load's energy on the `basis` of its part of the body, with `m` components."""
        raise NotImplementedError

    def density(self, basis: skfem.AbstractBasis, u: Array) -> Array:
        """The force per volume or area (m, cells, points) that the body feels from it at `u`."""
        raise NotImplementedError


class _DeadLoad(Load):
    value: Value

    def __repr__(self) -> str:
        place = [] if self.boundary is None else [self.boundary]
        return call(type(self).__name__, *place, self.value, subdomain=self.subdomain)

    @property
    def is_uniform(self) -> bool:
        return not callable(self.value)

    def term(self, basis: skfem.AbstractBasis, m: int) -> Term:
        density = self.density(basis, np.zeros((0, m)))
        work = skfem.LinearForm(lambda v, w: np.sum(density * v, axis=0)).assemble(basis)
        return Quadratic(-work.reshape(-1, m))

    def density(self, basis: skfem.AbstractBasis, u: Array) -> Array:
        x = np.asarray(basis.global_coordinates())
        return sample(f"a {type(self).__name__} value", self.value, x, (u.shape[1],))


class Traction(_DeadLoad):
    """A dead force per reference area on a part of the boundary.

    It is the total first Piola-Kirchhoff traction, so a boundary without a condition is free even
    if the crystal is under stress at `B`.

    Parameters
    ----------
    boundary : str or callable
        The name of a boundary of the mesh, or a predicate from the facets' midpoints (2, n) to `n`
        booleans.
    value : shape (m,) or callable
        A vector, or a function from points (2, n) to (m, n). For a metal it is in eV/Å³, and in a
        2D crystal it is a force per length. In plane strain the z component may be left out.

    Attributes
    ----------
    subdomain : None
        A traction has no subdomain.

    Raises
    ------
    InputError
        If `boundary` is None. `Problem` checks the rest.

    Examples
    --------
    >>> import acfem
    >>> import skfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> mesh = skfem.MeshTri().refined(2).scaled(40.0)
    >>> clamp = acfem.Dirichlet(lambda x: x[0] == 0)
    >>> pull = acfem.Traction(lambda x: x[0] == 40, [0.1, 0])
    >>> problem = acfem.Problem(crystal, mesh=mesh, conditions=[clamp, pull])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> print(solution.reaction(clamp.boundary)[0].round(3))
    -4.0
    """

    def __init__(self, boundary: Boundary, value: Value) -> None:
        if boundary is None:
            raise InputError("a Traction needs a boundary: a name or a predicate")
        self.boundary, self.value = boundary, value


class Pressure(_DeadLoad):
    """A pressure along the normal of a part of the boundary. A positive one pushes into the body.

    It is a dead load: the `Traction` of `-value * N`, with the outward normal `N` of the boundary
    as it is drawn. So it counts per reference area, and does not turn with the body as the pressure
    of a fluid would. That matters only where the boundary turns far, or for a buckling load.

    Parameters
    ----------
    boundary : str or callable
        The name of a boundary of the mesh, or a predicate from the facets' midpoints (2, n) to `n`
        booleans. It must lie on the outside of the body, which includes holes and slits.
    value : float or callable
        A number, or a function from points (2, n) to `n` numbers. For a metal it is in eV/Å³, and
        in a 2D crystal it is a force per length.

    Attributes
    ----------
    subdomain : None
        A pressure has no subdomain.

    Raises
    ------
    InputError
        If `boundary` is None, or `value` is neither a number nor a function. `Problem` checks the
        rest.

    Examples
    --------
    >>> import acfem
    >>> from skfem import MeshTri
    >>> mesh = MeshTri().refined(2).scaled(40.0).with_defaults()
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> conditions = [acfem.Dirichlet("bottom"), acfem.Pressure("top", 0.1)]
    >>> problem = acfem.Problem(crystal, mesh=mesh, conditions=conditions)
    >>> print(acfem.solve(acfem.discretise(problem)).reaction("bottom")[1].round(3))
    4.0
    """

    def __init__(self, boundary: Boundary, value: float | Callable[[Array], ArrayLike]) -> None:
        if boundary is None:
            raise InputError("a Pressure needs a boundary: a name or a predicate")
        if not callable(value) and finite("a Pressure value", value).ndim:
            raise InputError("a Pressure value is one number; for a vector, use Traction")
        self.boundary, self.value = boundary, value

    def density(self, basis: skfem.AbstractBasis, u: Array) -> Array:
        x = np.asarray(basis.global_coordinates())
        if (inner := basis.mesh.f2t[1, basis.find] >= 0).any():
            raise InputError(
                f"a Pressure needs the outside of the body, but at {shown(x[:, inner][:, 0, 0])} "
                "the body lies on both sides of its boundary. For a crack, give each face its own "
                "nodes; for a force on an inner line, use Traction"
            )
        points = x.reshape(len(x), -1)
        with naming_failure("a Pressure value", "it must take points (d, n) and return n numbers"):
            result = self.value(points) if callable(self.value) else self.value
        pressure = finite("a Pressure value", result)
        if pressure.shape not in ((), points.shape[1:], points[:1].shape):
            raise InputError(
                "a Pressure's function must map points (d, n) to n numbers, not to the shape "
                f"{pressure.shape}; for a vector, use Traction"
            )
        traction = np.zeros((u.shape[1], *x.shape[1:]))
        traction[: len(x)] = -np.asarray(basis.normals)
        return traction * pressure.reshape(x.shape[1:] if pressure.ndim else ())


class BodyForce(_DeadLoad):
    """A dead force per reference volume, on the body or a part of it.

    Parameters
    ----------
    value : shape (m,) or callable
        A vector, or a function from points (2, n) to (m, n). For a metal it is in eV/Å⁴, and in a
        2D crystal it is a force per area. In plane strain the z component may be left out.
    subdomain : str, optional
        The name of a subdomain of the mesh. By default the force acts on the whole body.

    Attributes
    ----------
    boundary : None
        A body force has no boundary.
    """

    def __init__(self, value: Value, subdomain: str | None = None) -> None:
        self.value, self.subdomain = value, subdomain


def scaled(condition: Any, factor: float) -> Any:
    """A copy of the `condition` with `factor` times its value, or itself if it has no value."""
    if not isinstance(condition, Dirichlet | _DeadLoad):
        return condition
    value, result = condition.value, copy.copy(condition)

    def times(data: Any) -> Any:
        return [times(each) for each in data] if isinstance(data, list | tuple) else factor * data

    vars(result)["value"] = (lambda x: times(value(x))) if callable(value) else times(value)
    return result


def sample(name: str, value: Value, x: Array, sizes: tuple[int, ...]) -> Array:
    """The user's `value` at the points `x` (d, ...), checked and of the shape (k, ...).

    `k` must be among `sizes`. `name` says in error messages whose value it is.
    """
    shape = x.shape[1:]
    with naming_failure(
        name, "it must take points (d, n) and return a list with one entry a component"
    ):
        result: Any = value(x.reshape(len(x), -1)) if callable(value) else value
    if isinstance(result, list | tuple) and any(entry is None for entry in result):
        raise InputError(f"{name} holds None; to leave a component free, use components=")
    if callable(value) and isinstance(result, list | tuple):  # such as [0.01 * x[0], 0]
        result = np.broadcast_arrays(*result)
    array = finite(name, result)
    count = int(np.prod(shape))
    if array.ndim == 0 and (array == 0 or len(sizes) > 1):
        array = np.full(sizes[0], array)
    if callable(value) and sizes[0] == 1 and array.shape == (count,):
        array = array[None]
    if array.ndim == 1:
        array = np.repeat(array[:, None], count, axis=1)
    if array.ndim == 2 and len(array) == 2 not in sizes and sizes[-1] == 3:  # no z part
        array = np.pad(array, ((0, 1), (0, 0)))
    if array.ndim != 2 or len(array) not in sizes or array.shape[1] != count:
        raise InputError(
            f"{name} must have {sizes[0]} components: a vector, or a function from points (d, n) "
            f"to ({sizes[0]}, n); it has the shape {np.shape(result)}"
        )
    return array.reshape(len(array), *shape)


def _named(kind: str, name: str, known: dict[str, Array] | None) -> Array:
    """The indices of the boundary or subdomain `name`; the error lists the `known` names."""
    if not isinstance(name, str):
        raise InputError(f"a {kind} is given by its name; name it with mesh.with_{kind}s")
    if name not in (known or {}):
        names = ", ".join(map(repr, known or {})) or "none"
        lost = "" if known else " (Gmsh's format 2.2 loses the names if it is written with SaveAll)"
        raise InputError(f"the mesh has no {kind} named {name!r}; it has: {names}{lost}")
    return np.asarray((known or {})[name])


def _satisfying(predicate: Boundary, x: Array) -> Array:
    """The checked mask (n,) of the points `x` (d, n) at which the user's `predicate` holds."""
    if not callable(predicate):
        raise InputError(f"a boundary is a name or a predicate of position, not {predicate!r}")
    with naming_failure(
        "a boundary's predicate", "it takes points (d, n): combine tests with & and |"
    ):
        chosen = np.asarray(predicate(x))
    if chosen.shape != x.shape[1:] or chosen.dtype != bool:
        raise InputError("a boundary's predicate must map points (d, n) to n booleans")
    if not chosen.any():
        raise InputError("a boundary's predicate holds nowhere on the boundary; use np.isclose")
    return chosen


def boundary_facets(mesh: skfem.Mesh, boundary: Boundary) -> Array:
    """The facets of `boundary`; a predicate is asked at their midpoints."""
    if isinstance(boundary, str):
        if boundary in named_points(mesh).keys() - (mesh.boundaries or {}).keys():
            raise InputError(
                f"{boundary!r} is a point, and a traction or a form needs a line to act on; name a "
                "short piece of the boundary there, or move the point with Dirichlet"
            )
        return _named("boundary", boundary, named_points(mesh) | (mesh.boundaries or {}))
    facets = mesh.boundary_facets()
    return facets[_satisfying(boundary, mesh.p[:, mesh.facets[:, facets]].mean(axis=1))]


def boundary_nodes(space: Space, boundary: Boundary) -> Array:
    """The nodes of `boundary`; a predicate is asked at the nodes."""
    if isinstance(boundary, str):
        # A set of nodes in a file may hold both lines and single points.
        nodes = named_points(space.mesh).get(boundary, np.empty(0, dtype=int))
        if len(nodes) and boundary not in (space.mesh.boundaries or {}):
            return nodes
        facets = boundary_facets(space.mesh, boundary)
        return np.union1d(nodes, space.basis.get_dofs(facets).flatten())
    nodes = space.basis.get_dofs().flatten()
    return nodes[_satisfying(boundary, space.x[nodes].T)]


def load_cells(mesh: skfem.Mesh, load: Load) -> tuple[int, Array]:
    """Where the `load` acts in a plane mesh: 1 and its facets, or 2 and its elements."""
    if load.boundary is not None:
        return 1, boundary_facets(mesh, load.boundary)
    if load.subdomain is not None:
        return 2, _named("subdomain", load.subdomain, mesh.subdomains)
    return 2, np.arange(mesh.nelements)


def vector_basis(space: Space, m: int, load: Load | None = None) -> skfem.AbstractBasis:
    """The basis of displacements, on the whole mesh or on the part where `load` acts."""
    mesh = space.mesh
    element = skfem.ElementVector(space.element, m) if m > 1 else space.element
    if load is None or (load.boundary is None and load.subdomain is None):
        return skfem.Basis(mesh, element)
    dim, cells = load_cells(mesh, load)
    if dim == 1:
        return skfem.FacetBasis(mesh, element, facets=cells)
    return skfem.Basis(mesh, element, elements=cells)


def prescribed(space: Space, supports: Sequence[Dirichlet], m: int) -> tuple[Array, Array]:
    """Which entries (nodes, m) the `supports` hold, and their values."""
    held, values = np.zeros((space.size, m), bool), np.zeros((space.size, m))
    for support in supports:
        nodes = space.strip.holding(boundary_nodes(space, support.boundary))
        entries = np.ix_(nodes, support.held(m))
        held[entries] = True
        values[entries] = support.values(space.x_off_slits[nodes].T, m).T
    return held, values

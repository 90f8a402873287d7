"""The `Solution` that users hold, and `load`, which reads one back from a file.

A solution is a model with its displacement and energy. Its methods check the user's arguments and
leave the computation to the other modules of this folder.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, finite
from acfem.continuum.conditions.supports_and_loads import Boundary
from acfem.continuum.contact.indenter import Indenter
from acfem.errors import InputError
from acfem.io.archive import Archive, read_archive, within_memory, write_archive
from acfem.model.model import Model, system_of
from acfem.model.problem import Problem, setup_of
from acfem.model.system import CoupledSystem
from . import atom_list, export
from .dipole_tensor import dipole_tensor
from .j_contour import Ring
from .j_integral import j_integral
from .mollified_stress import mollified_stress
from .pictures import Component, PlotOptions
from .point_stress import point_stress
from .reactions import reaction
from .storing import from_archive, to_archive
from .unrelaxed_energy import unrelaxed_energy


@dataclass(frozen=True, eq=False, repr=False)
class Solution:
    """An equilibrium of a model: its displacement, its energy, and what follows from them.

    `solve`, `adapt` and `load` make solutions. In shapes, `d` is the mesh's dimension and `m` the
    number of components of `u`. Units are those of the lattice and the potential: Å and eV for a
    metal. In plane strain, energies and forces are those of one period.

    Parameters
    ----------
    model : Model
        The model that is in equilibrium.
    u : ndarray, shape (model.basis.N,)
        The displacement `u = y - Bx`, in the order of `model.basis`. With dislocations in an
        infinite crystal it is the corrector, `u = y - Bx - u0`. In a body it jumps where the
        crystal has slipped.
    energy : float
        The model's energy at `u`, less that at `u = 0`.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> print(f"{solution.formation_energy:.2f}")
    6.44
    >>> solution.displacement_at([[1, 2, 3], [0, 0, 0]]).shape
    (2, 3)
    """

    model: Model
    u: Array
    energy: float

    @property
    def n_nodes(self) -> int:
        """int: The model's size N, which is its number of unknowns over the components of `u`."""
        return self.model.n_nodes

    @property
    def formation_energy(self) -> float:
        """float: The total energy, less that of as many host atoms in the crystal under `B`.

        In a loaded body that includes the strain energy of the whole body, the loads' work and the
        energy of its surfaces. With a net Burgers vector the total is infinite, so it counts from
        the dislocations' predictor without point defects: only differences have a meaning, such as
        the binding energy of a point defect.
        """
        return self.energy + unrelaxed_energy(system_of(self.model))

    def dipole_tensor(self) -> Array:
        """Compute the elastic dipole tensor of all point defects together.

        In a periodic cell of the volume `V` that is held at the deformation `B`, the defects change
        the Cauchy stress by `-P / V`. An interstitial pushes outward, and has a positive trace. If
        the coupling has a sharp interface or ghost forces, the solution is first relaxed with
        `BGFC()`, which costs one more solve.

        Returns
        -------
        ndarray, shape (m, m)
            The symmetric tensor `P`, as an energy. In plane strain it is per period.

        Raises
        ------
        InputError
            If the problem is a body, or has a dislocation.

        Warns
        -----
        UserWarning
            If `BGFC()` has no equilibrium nearby. `P` then includes the coupling's error.
        """
        system = system_of(self.model)
        if self.model.problem.mesh is not None:
            raise InputError(
                "a dipole tensor belongs to an infinite crystal; solve the same defects without "
                "mesh=, with the body's local strain as the deformation"
            )
        if not system.discrete.far_field.balanced:
            raise InputError("a dislocation has no dipole tensor; it is defined for point defects")
        return dipole_tensor(system, field_of(self))

    def displacement_at(self, x: ArrayLike) -> Array:
        """Evaluate the displacement `u` at reference points.

        Parameters
        ----------
        x : array_like, shape (d, ...)
            The points, in reference coordinates.

        Returns
        -------
        ndarray, shape (m, ...)
            The displacement. Beyond the mesh of an infinite crystal it is zero.

        Raises
        ------
        InputError
            If `x` has another shape or is not finite, or if a point lies outside the body.
        """
        points, shape = self._points(x)
        u, missed = system_of(self.model).discrete.in_mesh(field_of(self), points)
        if len(missed):
            raise InputError(f"the point {points[missed[0]].tolist()} lies outside the body")
        return u.T.reshape(u.shape[1], *shape)

    def stress_at(self, x: ArrayLike) -> Array:
        """Evaluate the Cauchy stress at reference points, up to and on the boundary.

        It is the total stress, with that of `B` and of any dislocations. Among atoms it
        interpolates their virial stresses, and among elements it is the Cauchy-Born stress of a
        continuous fit to the strain. At a `Surface` it is the stress of the crystal below, without
        the surface stress. On a polygon that stands for a curve, it is that of the curve.

        Parameters
        ----------
        x : array_like, shape (d, ...)
            The points, in reference coordinates. One point may be given as `[x, y]`.

        Returns
        -------
        ndarray, shape (3, 3, ...), or (2, 2, ...) in a 2D crystal
            The stress, positive in tension. For a metal it is in eV/Å³; divide it by `GPa`.

        Raises
        ------
        InputError
            If `x` is invalid, or a point lies outside the body and the curves that it is drawn for.
        """
        points, shape = self._points(x)
        stress = point_stress(system_of(self.model), field_of(self), points)
        return stress.transpose(1, 2, 0).reshape(*stress.shape[1:], *shape)

    def j_integral(self, centre: ArrayLike, radius: float, direction: ArrayLike = (1, 0)) -> float:
        """Compute Rice's J-integral, the energy release rate of all that lies within a circle.

        It is the mean over the circles from half the `radius` to the whole. That ring must be
        elastic crystal, crossed only by the free faces of a crack or a notch. The crack may be a
        slit or a row of vacancies. The energy of new surface is not taken off, so Griffith's
        criterion is `J = 2 gamma`. Around a dislocation, `J` is the Peach-Koehler force.

        Parameters
        ----------
        centre : array_like, shape (2,)
            The reference point at or near the tip.
        radius : float
            The radius of the circle, in the lattice's unit of length.
        direction : array_like, shape (2,), default (1, 0)
            The direction in which the tip would advance. Its length does not count.

        Returns
        -------
        float
            The energy released per area of new crack, measured in the crystal at rest. It is in
            eV/Å² for a metal, and 1 eV/Å² is 16.02 J/m². In a 2D crystal it is per length.

        Raises
        ------
        InputError
            If the crystal is 3D, or an argument is invalid. Also if the circle leaves the body or
            the domain, if it encloses a support, a load or a contact with an indenter, or if the
            ring holds a defect, a hole or the end of a crack.

        Warns
        -----
        UserWarning
            If faces cross the ring at an angle to `direction`, so that `J` depends on `radius`.
        """
        discrete = system_of(self.model).discrete
        if discrete.space.dim != 2:
            raise InputError(
                "a J-integral needs a plane problem; use crystal.plane_strain(x, y) for a crack "
                "with a straight front"
            )
        ring = Ring.of(centre, radius, direction)
        stretch = self.model.problem.crystal.ground_state().diagonal()
        return j_integral(discrete, field_of(self), ring) / float(stretch[1:].prod())

    def stress(self) -> Array:
        """Compute the coupling's first Piola-Kirchhoff stress in each element.

        At a sharp interface it shows a pattern that does no work. `mollified_stress` has none.

        Returns
        -------
        ndarray, shape (m, d, elements)
            The mean stress of each element of `model.mesh`, in eV/Å³ for a metal.
        """
        return self.model.stress(self.u)

    def mollified_stress(self, x: ArrayLike) -> Array:
        """Evaluate the smooth atomistic stress of Ortner and Theil at reference points.

        It is a first Piola-Kirchhoff stress, a force per reference area, and not the Cauchy stress.
        Near a body's boundary it exists only among atoms, and there it includes the surface stress.

        Parameters
        ----------
        x : array_like, shape (d, ...)
            The points, in reference coordinates.

        Returns
        -------
        ndarray, shape (m, d, ...)
            The stress, in eV/Å³ for a metal.

        Raises
        ------
        InputError
            If `x` has another shape or is not finite, or if a point is within about two interaction
            ranges of a boundary at which the model has no atoms. Also if the potential is an
            engine, which gives no forces of single bonds.
        """
        points, shape = self._points(x)
        stress = mollified_stress(system_of(self.model).discrete, field_of(self), points)
        return stress.reshape(*stress.shape[:2], *shape)

    def reaction(self, boundary: Boundary | Indenter) -> Array:
        """Sum the forces that an indenter, or the supports on a boundary, exert on the body.

        Parameters
        ----------
        boundary : str, callable or Indenter
            The name of a boundary or point of the mesh, or a predicate of positions (d, n), as for
            `Dirichlet`. The forces of the indenters that name this `boundary` count too. An
            `Indenter` means the problem's nearest one with the same boundary and radius.

        Returns
        -------
        ndarray, shape (m,)
            The force, in eV/Å for a metal. A component counts only if it is prescribed on the whole
            of `boundary`, and is zero otherwise.

        Raises
        ------
        InputError
            If the problem has no mesh, or the mesh has no such boundary or indenter.
        """
        if self.model.problem.mesh is None:
            raise InputError("reactions need a body with Dirichlet conditions; pass mesh=")
        return reaction(system_of(self.model), field_of(self), lambda: self._forces, boundary)

    @cached_property
    def _forces(self) -> Array:
        system = system_of(self.model)
        return system.forces.at(field_of(self)).gradient

    def stability(self) -> float:
        """Compute the smallest eigenvalue of the Hessian relative to the H1 seminorm.

        Returns
        -------
        float
            The minimum of `H(v, v) / |grad v|^2` over the fields `v` that the supports allow. It is
            an elastic modulus, positive at a strict minimum and negative at a saddle.
        """
        return self.model.stability(self.u)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the solution to a file, in the format that its extension names.

        Parameters
        ----------
        path : str or path-like
            A .vtu, .pvd or .xdmf holds the mesh and its fields for ParaView; a .pvd comes with a
            .vtu and a script for the first view. An .xyz or .extxyz holds the model's atoms, and an
            .npz the solution itself, for `load`. Missing folders are created.

        Raises
        ------
        InputError
            If the extension is none of these, or a model without atoms is saved as atoms.
        """
        system, u = system_of(self.model), field_of(self)
        if export.suffix(path, export.FORMATS) == ".npz":
            write_archive(path, *to_archive(system, u, self.energy))
        else:
            export.save(path, system, u, {})

    def to_ase(self, radius: float | None = None) -> Any:
        """List the deformed atoms for ASE, including those that elements stand for.

        Parameters
        ----------
        radius : float, optional
            Take the atoms whose reference positions lie within this length of the origin; in plane
            strain the distance is taken in the plane. By default, take all atoms of a body, or the
            model's own atoms in an infinite crystal.

        Returns
        -------
        ase.Atoms
            The atoms, with their reference positions in `arrays["reference"]` and their species as
            tags. The cell starts at `get_celldisp()`.

        Raises
        ------
        ImportError
            If ASE is not installed.
        InputError
            If `radius` is negative, or no atom lies within it.
        """
        return atom_list.to_ase(system_of(self.model), field_of(self), radius)

    def plot(
        self,
        field: str = "mesh",
        *,
        window: float | None = None,
        ax: Any = None,
        component: Component = None,
        scale: float = 1.0,
        centre: ArrayLike | None = None,
        limits: ArrayLike | None = None,
    ) -> Any:
        """Draw the deformed mesh or a field with matplotlib. In 3D it is a slice normal to z.

        Atoms are discs as wide as the distance between nearest atoms. If the potential names its
        elements, lengths are labelled in Å and stresses are drawn in GPa.

        Parameters
        ----------
        field : str, default "mesh"
            "mesh", the name of an exported field such as "cauchy_stress", "von_mises",
            "green_strain" or "displacement", the "slip" along the glide planes of dislocations, or
            the "differential_displacement" map of a screw.
        window : float, optional
            The length by which the picture extends from its centre to each side. By default it
            reaches a little past the atoms, or shows the whole of a body without atoms.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, by default new ones.
        component : str, int or pair of int, optional
            The component of a vector or a tensor, such as "y", "xy" or `(0, 1)`. By default the
            norm is drawn.
        scale : float, default 1
            The factor on the displacement in the drawn shape; it does not magnify `B`. With zero,
            the picture is in reference coordinates.
        centre : array_like, shape (d,), optional
            The reference point in the middle of the picture, by default the middle of the atoms.
        limits : (float, float), optional
            The values at the ends of the colour bar, in its unit. By default all values fit.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If `field` is unknown, lacks the `component` or needs a dislocation that the problem
            lacks, or if another argument is invalid.
        """
        options = PlotOptions(component, scale, centre, limits)
        return export.plot(
            system_of(self.model), field_of(self), {}, field, window, ax, {}, options
        )

    def __repr__(self) -> str:
        size = f"{self.n_nodes} nodes, {self.model.n_atoms} atoms"
        unit = " eV" if self.model.problem.crystal.potential.elements else ""
        return f"<Solution {self.model.scheme}: {size}, energy {self.energy:.9g}{unit}>"

    def _points(self, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        """Check the user's `x` (d, ...), and return it as (n, d) with its trailing shape."""
        points, dim = finite("x", x), system_of(self.model).space.dim
        if points.shape[:1] != (dim,):
            raise InputError(f"x must have the shape ({dim}, n), not {points.shape}; transpose it?")
        return points.reshape(dim, -1).T, points.shape[1:]


def load(path: str | PathLike[str], problem: Problem) -> Solution:
    """Read a solution from an .npz file, without solving anything.

    The file holds the coupling, the mesh and `u`. It cannot hold the problem, whose potential and
    conditions may be any functions.

    Parameters
    ----------
    path : str or path-like
        An .npz file from `Solution.save`, or a checkpoint from the `output` of a run.
    problem : Problem
        The problem that was solved. It is compared with numbers in the file.

    Returns
    -------
    Solution
        The stored solution.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, does not fit in memory, or belongs to another
        problem. The message then names the part of the problem that differs.

    Examples
    --------
    >>> import acfem
    >>> import tempfile
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     solution.save(f"{folder}/vacancy.npz")
    ...     again = acfem.load(f"{folder}/vacancy.npz", problem)
    >>> print(again.energy == solution.energy)
    True
    """
    setup_of(problem)
    if str(path).lower().endswith((".pvd", ".vtu", ".xdmf", ".xyz", ".extxyz", ".csv")):
        raise InputError(f"{path} is for viewers; load reads the .npz of solution.save or output=")
    return solution_in(path, read_archive(path), problem)


def solution_in(path: str | PathLike[str], archive: Archive, problem: Problem) -> Solution:
    """The solution of `problem` in the `archive` that was read from `path`."""
    with within_memory(path):
        system = from_archive(path, archive, setup_of(problem))
    return Solution(Model(problem, system), archive.arrays["u"], archive.header["energy"])


def with_forces(solution: Solution, forces: Array) -> Solution:
    """The new `solution`, with the `forces` (nodes, m) that its solve has left, for reactions."""
    vars(solution)["_forces"] = forces
    return solution


def on_equal_model(solution: Solution, system: CoupledSystem) -> Solution:
    """The `solution` with another `system` that has the same forces."""
    moved, known = replace(solution, model=Model(solution.model.problem, system)), vars(solution)
    return with_forces(moved, known["_forces"]) if "_forces" in known else moved


def field_of(solution: Solution) -> Array:
    """The flat vector `solution.u` as a field (nodes, m)."""
    return solution.u.reshape(-1, system_of(solution.model).host.components)


def mode_of(solution: Solution) -> Array:
    """The softest mode (nodes, m) of `solution`, scaled to a largest displacement of one."""
    system = system_of(solution.model)
    mode = system.space.tied(system.softest_mode(field_of(solution))[1])
    return mode / mode.flat[np.abs(mode).argmax()]

"""`estimate`, and the `Estimate` of a solution's error that it returns.

The three residual estimators are L2 norms of stresses. With the coupling's corrected stress
`sigma^h`, the atomistic stress `sigma^a` and the far field's stress `sigma^B`::

    eta_T = c_T |sigma^h - sigma^B|       beyond half of the domain's radius
    eta_M = |sigma^a - sigma^h|           on the elements that are as fine as the lattice
    eta_C = c_C |residual of sigma^h|     on the other elements

They steer the refinement. The size of the error comes from `error/error_field.py`, on demand.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, instance
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.io.files import PathLike
from acfem.model.model import system_of
from acfem.results import export
from acfem.results.pictures import Component, PlotOptions
from acfem.results.solution import Solution, field_of, on_equal_model
from acfem.threads import own_cores
from .error.error_field import ERROR_FIELDS, ErrorField
from .residual.element_residuals import squared_residuals
from .residual.engine_stresses import engine_stresses
from .residual.stresses import stresses

COARSENING_CONSTANTS = {(2, 1): 0.25, (2, 2): 0.12, (3, 1): 0.2, (3, 2): 0.1}
"""The interpolation constants `c_C`, by dimension and degree. They turn element residuals into the
modulus times an H1 error, and are halved for quadratic elements, as in the usual `h / degree`. They
weigh `eta_C` against the other estimators, and are no factor of `Estimate.error`."""
TRUNCATION_CONSTANTS = {2: 0.7, 3: 0.5}
"""The constants `c_T`, by dimension: the error of clamping a force dipole's field at the domain's
boundary, over that field's size in the outer half of the domain. It is smaller in 3D, where the
field decays faster."""
STRESS_CORRECTION_ACCURACY = 1e-2
"""The relative accuracy of the iterative stress correction. The correction is an orthogonal
projection, so its error enters `eta_M` only by its square."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """The estimated error of a solution, as `estimate` returns it.

    The three estimators and the indicators say where to refine. Their unit is a stress times a
    length to the power `d/2`. `error`, `energy_error` and `improved` say how large the error is.
    They come from a richer model, which is solved when one of them is first asked for.

    Attributes
    ----------
    solution : Solution
        The solution whose error this is.
    truncation : float
        `eta_T`, for cutting off the infinite crystal. It is zero in a body.
    modelling : float
        `eta_M`, for the difference between the coupling and the atoms.
    coarsening : float
        `eta_C`, for the elements that are coarser than the lattice.
    indicators : ndarray, shape (elements,)
        Each element's share of `modelling + coarsening`, in proportion to its squared estimators.
    """

    solution: Solution
    truncation: float
    modelling: float
    coarsening: float
    indicators: Array
    _field: ErrorField

    @property
    def total(self) -> float:
        """float: The sum of the three estimators, `eta_T + eta_M + eta_C`."""
        return self.truncation + self.modelling + self.coarsening

    @property
    def error(self) -> float:
        """float: The error of `u` in the H1 seminorm, a length to the power `d/2`.

        It is infinite, with a warning, if the richer model has no equilibrium or is too large.
        """
        return self._field.sizes.total_h1

    @property
    def energy_error(self) -> float:
        """float: `solution.energy` less the exact energy; NaN if `error` is infinite."""
        return self._field.sizes.energy

    @cached_property
    def improved(self) -> Solution:
        """Solution: The richer model's equilibrium, which is `solution` with its error taken off.

        Any quantity's error is about its change from `solution` to this. Asking for it raises
        `SolveError` if `error` is infinite.
        """
        return self._field.improved()

    def save(self, path: PathLike) -> None:
        """Write the solution as `Solution.save` does, with the fields of its error.

        These are "indicator", "error" and "gradient_error". The last two need the richer model.

        Parameters
        ----------
        path : str or path-like
            The file, with one of the extensions of `Solution.save`. An .npz holds the solution
            alone.

        Raises
        ------
        InputError
            If the extension is unknown, or a model without atoms is saved as atoms.
        """
        if export.suffix(path, export.FORMATS) == ".npz":
            self.solution.save(path)
        else:
            save_with_vectors(path, self, {})

    def plot(
        self,
        field: str = "indicator",
        *,
        window: float | None = None,
        ax: Any = None,
        component: Component = None,
        scale: float = 1.0,
        centre: ArrayLike | None = None,
        limits: ArrayLike | None = None,
    ) -> Any:
        """Draw the indicators, the error or any field of the solution with matplotlib.

        Parameters
        ----------
        field : str, default "indicator"
            "indicator", "error", "gradient_error", or anything that `Solution.plot` draws.
        window : float, optional
            The length by which the picture extends from its centre to each side. By default it
            reaches a little past the atoms, or shows the whole of a body without atoms.
        ax : matplotlib.axes.Axes, optional
            The axes to draw on, by default new ones.
        component, scale, centre, limits : optional
            As for `Solution.plot`.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        InputError
            If `field` is unknown, or another argument is invalid.
        """
        system, u = system_of(self.solution.model), field_of(self.solution)
        cell_data, vectors = self._field.on_mesh() if field in ERROR_FIELDS else ({}, {})
        cell_data["indicator"] = self.indicators
        options = PlotOptions(component, scale, centre, limits)
        return export.plot(system, u, cell_data, field, window, ax, vectors, options)

    def __repr__(self) -> str:
        error = f"{self.error:.3g}" if is_measured(self) else "not computed yet (read .error)"
        return (
            f"<Estimate: error {error}; truncation {self.truncation:.3g}, "
            f"modelling {self.modelling:.3g}, coarsening {self.coarsening:.3g}>"
        )


def error_field_of(estimate: Estimate) -> ErrorField:
    """The `ErrorField` from which `estimate` gets its `error`, `energy_error` and `improved`."""
    return estimate._field  # noqa: SLF001 - the package's one way in; users must not see it


def is_measured(estimate: Estimate) -> bool:
    """Whether `error` and `energy_error` are stored or computed, so that they cost no solve."""
    field = error_field_of(estimate)
    return field.exact or "error" in vars(estimate) or "_corrected" in vars(field)


def save_with_vectors(path: PathLike, estimate: Estimate, vectors: dict[str, Array]) -> None:
    """`estimate.save`, with more `vectors` at the nodes."""
    system, u = system_of(estimate.solution.model), field_of(estimate.solution)
    cell_data, errors = error_field_of(estimate).on_mesh()
    export.save(path, system, u, {"indicator": estimate.indicators} | cell_data, errors | vectors)


def residual_strain(estimate: Estimate) -> float:
    """`sqrt(eta_T^2 + eta_M^2 + eta_C^2) / modulus`, which has the unit of an H1 error.

    It is near the H1 error of a stiff defect in a thick crystal, and far below that of a soft
    defect or a bent beam. So it may say that a tolerance is still far off, never that it is met.
    """
    modulus = system_of(estimate.solution.model).host.modulus
    return math.hypot(estimate.truncation, estimate.modelling, estimate.coarsening) / modulus


def squared_errors(estimate: Estimate) -> Array:
    """The indicators (elements,), scaled to the sum `(eta_M^2 + eta_C^2) / modulus^2`.

    They stand for squared H1 errors, with the reservations of `residual_strain`.
    """
    modulus, total = system_of(estimate.solution.model).host.modulus, estimate.indicators.sum()
    square = (estimate.modelling**2 + estimate.coarsening**2) / modulus**2
    return estimate.indicators * (square / total if total else 0.0)


def estimate(solution: Solution) -> Estimate:
    """Estimate a solution's error against the fully atomistic solution of the whole problem.

    The residual estimators are computed at once. The size of the error costs one to three times as
    much as an adaptive step, and is computed when it is first read from the result.

    Parameters
    ----------
    solution : Solution
        An equilibrium, from `solve`, `adapt` or `load`.

    Returns
    -------
    Estimate
        The estimators, the indicators for `mark`, and the error.

    Raises
    ------
    InputError
        If `solution` is no `Solution`.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> estimate = acfem.estimate(solution)
    >>> print(f"{estimate.error / acfem.h1_error(solution):.2f}")
    0.03
    """
    instance("solution", solution, Solution, "a Solution from solve")
    system, u = system_of(solution.model), field_of(solution)
    space, discrete, modulus = system.space, system.discrete, system.host.modulus
    # A run keeps many models; their terms are large, and are quickly built again.
    lean = on_equal_model(solution, replace(system))
    if system.is_all_atoms:
        none = np.zeros(len(space.volumes))
        return Estimate(solution, 0.0, 0.0, 0.0, none, ErrorField(lean, none, 0.0, none))
    if isinstance(system.host, EngineHost):
        stress = engine_stresses(system, u, STRESS_CORRECTION_ACCURACY)
    else:  # not the forces of BQCF: they would keep a blend too narrow for its energy
        with own_cores(discrete.is_compiled):
            stress = stresses(discrete, system.energy, u, STRESS_CORRECTION_ACCURACY)
    modelling = space.volumes * np.einsum("mae,mae->e", stress.mismatch, stress.mismatch)
    unbalanced = stress.coupled - discrete.surroundings.balanced_stress(stress.far_field)
    del stress
    residuals = squared_residuals(discrete, u + discrete.unresolved_relaxation, unbalanced)
    coarsening = COARSENING_CONSTANTS[space.dim, space.degree] ** 2 * residuals
    outer = space.domain.in_outer_half(space.centroids)
    square = float(np.sum(unbalanced[:, :, outer] ** 2 * space.dx[outer]))
    truncation = TRUNCATION_CONSTANTS[space.dim] * float(np.sqrt(square))
    eta_M, eta_C = float(np.sqrt(modelling.sum())), float(np.sqrt(coarsening.sum()))
    # The three errors lie in different places, so their squares add.
    squares, square = modelling + coarsening, eta_M**2 + eta_C**2
    indicators = squares * ((eta_M + eta_C) / square if square else 0.0)
    field = ErrorField(lean, squares / modulus**2, truncation / modulus, modelling / modulus**2)
    return Estimate(solution, truncation, eta_M, eta_C, indicators, field)

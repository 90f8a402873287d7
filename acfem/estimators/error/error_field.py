"""The error as a field: carry `u` over to a richer model, and solve `H e = -g` there.

Here `g` and `H` are the richer model's gradient and Hessian. A residual divided by one modulus
misses that a beam bends easily or that a core is soft, while the Hessian includes both.
`Estimate.error` and the goals of the adaptive loop get their numbers from here.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.point_defects import DefectSites
from acfem.errors import InputError, InstabilityError, SolveError, warn
from acfem.estimators.concentrations import can_take_atoms, with_new_balls
from acfem.estimators.seminorm import LatticeSamples, seminorm
from acfem.meshing.domain import Domain
from acfem.model.fitting import build_system
from acfem.model.law_check import law_error
from acfem.model.model import Model, system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of
from acfem.schemes.region import Region
from acfem.schemes.scheme import Scheme
from acfem.schemes.springs import preconditioner
from acfem.threads import own_cores
from .boundary_error import Spread, energy_spread, h1_spread, perturbed_solutions
from .boundary_loads import missed_boundary
from .newton_step import Equilibrium, nearby_equilibrium
from .random_signs import responses_with_random_signs
from .richer_model import richer_system, unrefined_elements

FOLD_NONLINEARITY = 0.25
"""If Newton's first step misses this part of the error, the solution is near a fold, where what the
richer model lacks may move it far too. The model is then enriched once more. A lower value would
pay for that second model where the first is good enough."""
PERTURBATION_SCALE = 1e-3
"""The factor by which a perturbation is scaled before a goal is evaluated on it. It is small enough
for any goal to change in proportion, and leaves that change far above round-off."""
ERROR_FIELDS = ("error", "gradient_error")
"""The names under which the error is exported and plotted."""


@dataclass(frozen=True)
class ErrorSizes:
    """The numbers that measure an error.

    Attributes
    ----------
    h1 : float
        The H1 seminorm of the error, without what the elements miss of a body's boundary.
    energy : float
        The solution's energy less that of the richer model.
    gain : float
        The part `-g . e / 2` of `energy`, which the richer model gains by relaxing. It is not
        negative, while the rest has either sign.
    unseen : float
        The part of `h1` that the richer model has too, and that the estimators stand in for.
    h1_spread, energy_spread : Spread
        The errors from what the richer model's elements miss of a body's boundary.
    law : float
        The H1 error from an engine's fitted law, which `h1` does not include.
    """

    h1: float
    energy: float
    gain: float
    unseen: float
    h1_spread: Spread = Spread()
    energy_spread: Spread = Spread()
    law: float = 0.0

    @property
    def total_h1(self) -> float:
        """The whole H1 error: `h1`, `law` and the two parts of `h1_spread`, added as squares."""
        return math.hypot(self.h1, self.law, *self.h1_spread)


@dataclass(frozen=True, eq=False)
class _Improved:
    """The improved solution without its space, which is large and is quickly built again."""

    scheme: Scheme
    region: Region
    domain: Domain
    defects: DefectSites
    lagged: Array | None
    u: Array
    energy: float
    sizes: ErrorSizes


@dataclass(frozen=True, eq=False)
class ErrorField:
    """The error of `solution`. It is computed when first asked for, and then kept.

    The other fields are the residual estimators over the modulus: `truncation` is that of `eta_T`,
    `squares` (elements,) are the shares of `eta_M^2 + eta_C^2`, and `modelling` (elements,) those
    of `eta_M^2`. They say where the richer model needs finer elements, and stand in for the error
    wherever it cannot be made richer.
    """

    solution: Solution
    squares: Array
    truncation: float
    modelling: Array

    @property
    def exact(self) -> bool:
        """Whether the solution is that of all atoms in a body, which has no error."""
        return system_of(self.solution.model).is_all_atoms

    @cached_property
    def law_error(self) -> float:
        """The relative error of an engine's fitted law, which the richer model has too."""
        return law_error(system_of(self.solution.model), field_of(self.solution))

    @property
    def sizes(self) -> ErrorSizes:
        """The error's sizes. They are infinite or NaN if the richer model has failed."""
        if self.exact:
            return ErrorSizes(0.0, 0.0, 0.0, 0.0)
        if isinstance(found := self._corrected, str):
            return ErrorSizes(math.inf, math.nan, math.inf, 0.0)
        return found.sizes

    def improved(self) -> Solution:
        """The richer model's solution. Raises `SolveError` if there is none."""
        if self.exact:
            return self.solution
        found, model = self._corrected, self.solution.model
        if isinstance(found, str):
            raise SolveError(found)
        setup = replace(system_of(model).discrete, defects=found.defects)
        rich = CoupledSystem.of(setup, found.scheme, found.region, found.domain)
        rich = replace(rich, discrete=replace(rich.discrete, lagged=found.lagged))
        return Solution(Model(model.problem, rich), found.u, found.energy)

    def spreads(
        self, improved: Solution, quantity: Callable[[Solution], Array]
    ) -> tuple[float, Spread]:
        """The root mean squares of a `quantity`'s changes when `improved` is perturbed.

        The first is under errors as large as the solution's, but with random signs. The second is
        under the loads that stand for what the elements miss of a body's boundary.
        """
        rich, u, value = system_of(improved.model), field_of(improved), quantity(improved)
        state, metric = rich.energy.at(u), preconditioner(rich.discrete, rich.discrete.metric(u), u)

        def spread(others: Iterator[Solution]) -> float:
            changes = [(quantity(other) - value) / PERTURBATION_SCALE for other in others]
            return float(np.linalg.norm(changes)) / math.sqrt(max(1, len(changes)))

        carried = _transfer(self.solution, rich)
        energy = improved.energy + PERTURBATION_SCALE * self.sizes.gain
        from_signs = spread(
            Solution(improved.model, (u + PERTURBATION_SCALE * other).ravel(), energy)
            for other in responses_with_random_signs(rich, state, metric, carried - u)
        )
        if (boundary := missed_boundary(rich, u)) is None:
            return from_signs, Spread()
        under = partial(perturbed_solutions, boundary, improved, state, metric, PERTURBATION_SCALE)
        return from_signs, Spread(*(spread(under(kind)) for kind in Spread._fields))

    def on_mesh(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The root mean square of `grad e` in the solution's elements, and `e` at its nodes."""
        system, u = system_of(self.solution.model), field_of(self.solution)
        volumes = system.space.volumes
        squares: Array
        if self.exact:
            squares, error = np.zeros(len(volumes)), np.zeros(u.shape)
        elif isinstance(self._corrected, str):
            squares, error = np.full(len(volumes), np.nan), np.full(u.shape, np.nan)
        else:
            improved, samples = self.improved(), LatticeSamples(self.solution)
            shares = samples.squares(samples.own - samples.values(improved))
            squares = np.bincount(samples.elements, shares, len(volumes))
            error = u - _transfer(improved, system)
        return {"gradient_error": np.sqrt(squares / volumes)}, {"error": error}

    @cached_property
    def _corrected(self) -> _Improved | str:
        """The richer model's solution with the error's sizes, or a message why there is none."""
        solution = self.solution
        try:
            improved, found, lacks_room = _solve_richer(solution, self.squares)
        except (SolveError, InputError) as error:
            why = (
                f"with {solution.n_nodes} nodes the error is unknown, because a finer model fails "
                f"near that solution: {error}"
            )
            warn(why)
            return why
        rich, gain = system_of(improved.model), found.gain
        carried, unseen = rich.start, self._unseen_error(rich, lacks_room)
        if found.nonlinearity > FOLD_NONLINEARITY:
            with suppress(SolveError, InputError):
                improved, found, _ = _solve_richer(improved, np.zeros(len(rich.space.volumes)))
                rich, gain = system_of(improved.model), gain + found.gain
                carried = _transfer(solution, rich)
        h1 = math.hypot(seminorm(improved, solution, field_of(improved) - carried), unseen)
        sizes = ErrorSizes(h1, solution.energy - improved.energy, gain, unseen)
        if boundary := missed_boundary(rich, field_of(improved)):
            spreads = h1_spread(boundary, found.metric), energy_spread(boundary, found.forces)
            sizes = ErrorSizes(h1, sizes.energy, gain, unseen, *spreads)
        if self.law_error:
            size = seminorm(solution, None, field_of(solution))
            sizes = replace(sizes, law=self.law_error * size)
        parts = rich.scheme, rich.region, rich.space.domain, rich.discrete.defects
        return _Improved(*parts, rich.discrete.lagged, improved.u, improved.energy, sizes)

    def _unseen_error(self, rich: CoupledSystem, lacks_room: Array) -> float:
        """The H1 error that `rich` shares with the solution, according to the estimators.

        That is the truncation if the domain could not grow, the error of the elements that were not
        refined, and the modelling error around each centre that `lacks_room` for more atoms.
        """
        system = system_of(self.solution.model)
        square = self.truncation**2 * (rich.space.domain.radius == system.space.domain.radius)
        square += self.squares @ unrefined_elements(system.space, self.squares)
        if lacks_room.any():
            centre = system.region.nearest_centre(system.space.centroids)[1]
            square += self.modelling @ lacks_room[centre]
        return math.sqrt(square)


def _transfer(solution: Solution, system: CoupledSystem) -> Array:
    """The field of `solution` at the nodes of another `system`."""
    start = system.starting_from(system_of(solution.model), field_of(solution)).start
    assert start is not None
    return start


def _solve_richer(solution: Solution, indicators: Array) -> tuple[Solution, Equilibrium, Array]:
    """Build and solve the richer model, with new atoms wherever an element at a surface fails.

    Returns its solution, the record of the Newton steps, and which centres lacked room for atoms.
    """
    system = system_of(solution.model)
    rich, lacks_room = richer_system(system, indicators, system.space.function(field_of(solution)))
    while True:
        rich = rich.starting_from(system, field_of(solution))
        try:
            quiet = np.errstate(over="ignore", invalid="ignore", divide="ignore")  # in trial steps
            with quiet, own_cores(rich.discrete.is_compiled):
                found = nearby_equilibrium(rich, solution)
            break
        except InstabilityError as error:  # small elements may fail at a notch that atoms bear
            if error.where is None or not can_take_atoms(rich, error.where[None])[0]:
                raise
            region = with_new_balls(rich, error.where[None])
            rich = build_system(rich.discrete, rich.scheme, region, rich.space.domain)
    lean = replace(rich, discrete=found.discrete)  # without the terms
    model = Model(solution.model.problem, lean)
    return Solution(model, rich.completed(found.u).ravel(), found.energy), found, lacks_room

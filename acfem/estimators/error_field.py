"""The error as a field: carry `u` over to a richer model, and solve `H e = -g` there.

A residual times one modulus cannot know that a beam bends or that a core is soft. The Hessian does.
"""

import math
import warnings
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..arrays import Array
from ..errors import InputError, SolveError
from ..meshing.domain import Domain
from ..model.model import Model, system_of
from ..model.solution import Solution, field_of
from ..model.system import System
from ..schemes.region import Region
from ..schemes.scheme import Scheme
from ..solvers.linear import conjugate_gradients
from ..solvers.newton import find_root, minimise, residual_norm
from ..solvers.stability import descent_mode
from ..solvers.terms import State
from .richer import richer
from .seminorm import Samples

ACCURACY = 0.01
"""The part of the richer model's residual that may be left."""
SAMPLES = 10_000
"""The least number of simplices from which the error's seminorm is taken."""
FIELDS = ("error", "gradient_error")
"""The names of the exported fields."""


@dataclass(frozen=True)
class Sizes:
    """The error's `h1` seminorm, and the signed error of the `energy`."""

    h1: float
    energy: float
    gain: float
    """The energy that the richer model gains from the field: the part of `energy` that is > 0."""
    unseen: float
    """The part of `h1` that the richer model has too, and that the estimators stand in for."""


@dataclass(frozen=True, eq=False)
class _Corrected:
    """The improved solution without its space, which is large and is quickly built again."""

    scheme: Scheme
    region: Region
    domain: Domain
    u: Array
    energy: float
    sizes: Sizes


@dataclass(frozen=True, eq=False)
class ErrorField:
    """The error of `solution`. It is computed when first asked for, and then kept.

    `truncation` and the squared `modelling` errors (elements,) are the estimators' as strains. They
    count only where the model cannot be made richer.
    """

    solution: Solution
    truncation: float
    modelling: Array

    @property
    def sizes(self) -> Sizes:
        found = self._corrected
        return Sizes(math.inf, math.nan, math.inf, 0.0) if isinstance(found, str) else found.sizes

    def improved(self) -> Solution:
        """The solution less its error."""
        found, model = self._corrected, self.solution.model
        if isinstance(found, str):
            raise SolveError(found)
        rich = System.of(system_of(model).parts, found.scheme, found.region, found.domain)
        return Solution(Model(model.problem, rich), found.u, found.energy)

    def on_mesh(self) -> tuple[dict[str, Array], dict[str, Array]]:
        """The root mean square of `grad e` in the solution's elements, and `e` at its nodes."""
        system, u = system_of(self.solution.model), field_of(self.solution)
        volumes = system.space.volumes
        if isinstance(self._corrected, str):
            squares, error = np.full(len(volumes), np.nan), np.full(u.shape, np.nan)
        else:
            improved, samples = self.improved(), Samples(self.solution, SAMPLES)
            shares = samples.squares(samples.own - samples.values(improved))
            squares = np.bincount(samples.elements, shares, len(volumes))
            error = (
                u - system.starting_from(system_of(improved.model).space, field_of(improved)).start
            )
        return {"gradient_error": np.sqrt(squares / volumes)}, {"error": error}

    @cached_property
    def _corrected(self) -> _Corrected | str:
        """The result, or why there is none."""
        solution, system = self.solution, system_of(self.solution.model)
        try:
            rich, cramped = richer(system)
            rich = rich.starting_from(system.space, field_of(solution))
            with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # in trial steps
                u, before, after = _equilibrium(rich, system, field_of(solution))
        except (SolveError, InputError) as error:
            why = f"the error is unknown, because a finer model fails near this solution: {error}"
            warnings.warn(why, stacklevel=2)
            return why
        improved = Solution(Model(solution.model.problem, rich), rich.completed(u).ravel(), after)
        unseen = self._unseen(rich, cramped)
        h1 = math.hypot(Samples(improved, SAMPLES).distance(solution), unseen)
        sizes = Sizes(h1, solution.energy - after, abs(before - after), unseen)
        return _Corrected(rich.scheme, rich.region, rich.space.domain, improved.u, after, sizes)

    def _unseen(self, rich: System, cramped: Array) -> float:
        system = system_of(self.solution.model)
        square = self.truncation**2 * (rich.space.domain.radius == system.space.domain.radius)
        if cramped.any():
            square += (
                self.modelling @ cramped[system.region.nearest_centre(system.space.centroids)[1]]
            )
        return math.sqrt(square)


def _equilibrium(rich: System, system: System, solved: Array) -> tuple[Array, float, float]:
    """The equilibrium of `rich` next to its start, with the energies at the start and there.

    One Newton step is the rule. If that does not reach `ACCURACY`, the solver goes on: downhill,
    unless what was `solved` on `system` is a saddle itself.
    """
    parts, function = rich.parts, rich.energy.at
    metric, exact = parts.metric(), parts.tolerance()
    u = parts.start(metric, rich.start)
    state: State = function(u)
    before, wanted = state.energy, max(ACCURACY * residual_norm(state, metric), exact.wanted)
    step, mode, _ = conjugate_gradients(state.apply, -state.gradient, metric.solve, wanted / 3)
    if mode is None:
        state = function(u + step)
        if residual_norm(state, metric) <= wanted:
            return u + step, before, state.energy
    saddle = descent_mode(system.energy.at(solved), replace(system.parts).metric()) is not None
    solver = find_root if saddle else minimise
    u, state = solver(function, u, metric, replace(exact, wanted=wanted))
    return u, before, state.energy

"""What the adaptive loop and the load path do so that they do not miss the buckling of a part.

Linear elements are too stiff in bending, so the mesh is refined until it resolves the buckling
mode. A solve that turns smoothly into the bent state is made to report that as an instability.
"""

from acfem.arrays import Array
from acfem.equilibrium.buckling import BUCKLING_MESSAGE, has_buckled, refine_for_buckling
from acfem.equilibrium.solving import InstabilityPolicy, find_equilibrium
from acfem.errors import Buckling
from acfem.model.model import Model, system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import Solution, field_of
from .stopping import DEFAULT_NODES, StoppingRule


def resolve_buckling_mode(model: Model, rule: StoppingRule) -> Model:
    """Return `model`, refined to resolve its buckling mode if its load is near the critical one.

    A mesh that hides buckling gives a wrong answer, so this may exceed a small `max_nodes`.
    """
    finer = refine_for_buckling(system_of(model), max(rule.max_nodes, DEFAULT_NODES))
    return model if finer is system_of(model) else Model(model.problem, finer)


def solve_without_buckling(before: Solution | None, model: Model, tol: float | None) -> Solution:
    """Find the equilibrium near the start of `model`, or raise an `InstabilityError`.

    `before` is the previous solution on the load path. If the part was straight there, turning into
    its buckled state counts as an instability too.
    """
    straight = before is not None and not has_buckled(system_of(before.model), field_of(before))
    policy = (_RejectBuckling if straight else _StayOnPath)(descends=False)
    return find_equilibrium(model, system_of(model).start, tol, policy)


class _StayOnPath(InstabilityPolicy):
    """A policy for which only an instability that changes the crystal's bonds is an event."""

    passes_small_snaps = True


class _RejectBuckling(_StayOnPath):
    """A policy that ends the solve as soon as a trial displacement has buckled."""

    def watch(self, system: CoupledSystem, u: Array) -> None:
        if has_buckled(system, system.space.tied(u)):
            raise Buckling(BUCKLING_MESSAGE)

"""Spare work when one solve is repeated, with longer neighbour lists or a new lagged field.

The repeats share their metric. A solve that will be repeated needs no test of stability, and if its
lagged field is the cause, it needs only a few digits.
"""

from dataclasses import dataclass, replace

from acfem.arrays import Array
from acfem.model.lagged_field import blend_has_moved
from acfem.model.law_check import extended_law
from acfem.model.missing_pairs import extend_lists
from acfem.model.system import CoupledSystem
from acfem.reuse import reused
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.setup import ProblemSetup
from acfem.schemes.springs import has_springs, spring_metric
from acfem.solvers.linear import Metric
from acfem.solvers.newton import Tolerance
from acfem.solvers.terms import Operator

LAGGED_SOLVE_ERROR = 1e-2
"""The H1 error, in spacings, at which a solve ends if its lagged field will be updated anyway.
Spread over a few thousand atoms it is a strain of 2e-4, which is well below `LAG_STRAIN`."""


@dataclass
class KeptMetric:
    """The metric of the solves on one mesh, of which the first begins at `start`."""

    discrete: DiscreteSetup
    start: Array | None
    metric: Metric | None = None

    def near(self, u: Array) -> Metric:
        """The metric, which is made for the field `u` if there is none yet."""
        if self.metric is None and has_springs(self.discrete):
            self.metric = spring_metric(self.discrete, u, self.discrete.constraints[0])
        self.metric = self.metric or self.discrete.metric(self.start)
        return self.metric

    def after(self, discrete: DiscreteSetup, start: Array | None) -> "KeptMetric":
        """This for an updated `discrete` setup, or a new one if its mesh or contacts may differ."""
        is_same = discrete.space is self.discrete.space and not discrete.contacts
        return self if is_same and self.metric is not None else KeptMetric(discrete, start)


def extension(system: CoupledSystem, u: Array) -> ProblemSetup | None:
    """The setup with the longer lists or the better law that the field `u` needs, if any."""

    def find() -> ProblemSetup | None:
        longer = extend_lists(system.discrete, system.layout.sites, system.energy.terms, u)
        return longer or extended_law(system, u)

    return reused("extension", (system, u), find)


@dataclass(frozen=True, eq=False)
class PendingChanges:
    """Foresees whether a solve of the `system` will be repeated.

    Its lagged field can be the cause only if that `may_update`.
    """

    system: CoupledSystem
    may_update: bool

    def shortened(self, tolerance: Tolerance, field: Operator) -> Tolerance:
        """The `tolerance`, with what it may spare. `field` gives `u` from the solver's unknowns."""
        system = self.system
        rough = system.discrete.tolerance(LAGGED_SOLVE_ERROR * system.host.lattice.spacing).wanted

        def lags(w: Array) -> bool:
            if not self.may_update or system.discrete.lagged is None:
                return False
            return blend_has_moved(system, system.completed(field(w)))

        def is_final(w: Array) -> bool:
            return not lags(w) and not extension(system, system.completed(field(w)))

        def ends_early(w: Array, residual: float) -> bool:
            return residual <= rough and lags(w)

        return replace(tolerance, is_final=is_final, ends_early=ends_early)

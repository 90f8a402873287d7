"""`solve`, which takes a model to a stable equilibrium.

An energy is minimised by Newton's method, and a force-based coupling's root is sought from that
minimum. The solve is repeated with longer neighbour lists while atoms find new neighbours, and its
result is refused if only the elements hold a crack or a dislocation in place.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from acfem.arrays import Array, one_of, positive
from acfem.errors import Buckling, InputError, InstabilityError, SolveError, unstable, warn
from acfem.model.element_failure import broken_element
from acfem.model.fitting import rebuild_system
from acfem.model.lagged_field import (
    MOST_LAG_UPDATES,
    lagged_at_start,
    updated_system,
    warn_if_faces_lag,
)
from acfem.model.longer_lists import MOST_LIST_EXTENSIONS, fit_for_start
from acfem.model.model import Model, as_field, system_of
from acfem.model.system import CoupledSystem, prepare
from acfem.results.solution import Solution, field_of, with_forces
from acfem.reuse import reusing
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.engine_terms.unknowns import unknowns_of
from acfem.schemes.site_terms.density_check import warn_if_extrapolated, watching_densities
from acfem.solvers.newton import Tolerance, find_root
from acfem.solvers.stability import descent_mode
from acfem.solvers.terms import Quadratic, Sum, TermState
from acfem.threads import own_cores, side_by_side
from .buckling import (
    BUCKLING_MESSAGE,
    buckling_analysis,
    is_buckling,
    locked_elements,
    quadratic_continuum,
)
from .closed_gaps import warn_if_collapsed
from .dislocation_cores import relax_around, relax_cores, require_contained
from .failure_causes import explaining_failure, require_supports_clear, require_tools_outside
from .repeated_solves import KeptMetric, PendingChanges, extension
from .slip_detection import warn_if_slipped
from .small_snaps import SmallSnap

ROOT_RESTARTS, ROUGH_SOLVE_ERROR = 3, 1e-5
"""How often a force-based scheme gets a new start, and the H1 error of a solve that only gives a
start or a verdict on stability. Each restart costs a minimisation, which is wasted if no stable
root exists. The error need only be small against the difference between two couplings."""


@dataclass(frozen=True)
class InstabilityPolicy:
    """What a solve does where the energy curves downward. Load paths subclass it.

    If it `descends`, it follows the unstable mode to a minimum; otherwise it raises. If the result
    need not be `stable`, it takes the nearest root of the forces, even a saddle.
    """

    descends: bool
    stable: bool = True
    passes_small_snaps: ClassVar[bool] = False
    """Whether it goes on past an instability that ends as a `SmallSnap`."""

    @property
    def stays(self) -> bool:
        """Whether the solve must stay in the well that it starts in."""
        return not self.descends

    def follows(self, system: CoupledSystem, u: Array, where: Array | None) -> bool:
        """Whether to go downhill along a mode that peaks at `where`."""
        return self.descends

    def watch(self, system: CoupledSystem, u: Array) -> None:
        """A hook that sees each trial field `u` of a minimisation, and may end that by raising."""


POLICIES = {
    "descend": InstabilityPolicy(True),
    "raise": InstabilityPolicy(False),
    "accept": InstabilityPolicy(False, stable=False),
}
"""The policy for each value of the argument `on_instability`."""


def solve(
    model: Model,
    initial: Solution | ArrayLike | None = None,
    *,
    tol: float | None = None,
    on_instability: str = "descend",
) -> Solution:
    """Find a strict local minimum of the energy, or a stable root of a force-based coupling.

    Parameters
    ----------
    model : Model
        The model, from `discretise` or `refine`.
    initial : Solution or array_like of shape (model.basis.N,), optional
        Where to start: a solution on any mesh, or a vector `u`. By default the solve starts at
        `model.initial_guess()`, which for a model from `refine` is the coarser solution.
    tol : float, optional
        The solver's own error in the H1 seminorm. The default is `1e-10 a^(d/2)`, with the spacing
        `a` and the mesh's dimension `d`.
    on_instability : {"descend", "raise", "accept"}, default "descend"
        What to do where the energy curves downward: descend to a minimum, raise an
        `InstabilityError`, or accept the nearest equilibrium even if it is a saddle.

    Returns
    -------
    Solution
        The equilibrium. If atoms that were no neighbours are within the potential's cut-off, at the
        start or at the end, the neighbour lists are extended and the solve goes on. The result's
        `model` is then a new one.

    Raises
    ------
    InputError
        If an argument is invalid, or `initial` does not fit the model.
    InstabilityError
        If an instability is met and not followed, or if a crack or a dislocation runs into the
        continuum.
    SolveError
        If the iteration finds no equilibrium.

    Warns
    -----
    UserWarning
        If a crack or a void has closed, a part with surfaces has slipped or cracked, the mesh hides
        buckling, or an electron density lies outside the potential's table.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> solution = acfem.solve(acfem.discretise(problem, acfem.BGFC()))
    >>> print(solution.energy < 0, solution.stability() > 0)
    True True
    """
    system = system_of(model)
    one_of("on_instability", on_instability, tuple(POLICIES))
    tol = None if tol is None else positive("tol", tol)
    start = system.start
    if isinstance(initial, Solution):
        started = system.starting_from(system_of(initial.model), field_of(initial))
        if started.discrete is not system.discrete:  # else the model keeps the terms that it has
            system, model = started, Model(model.problem, started)
        start = started.start
    elif initial is not None:
        start = as_field(initial, system.discrete.constraints[0].shape)
    solution = find_equilibrium(model, start, tol, POLICIES[on_instability])
    if on_instability == "descend":
        warn_if_slipped(solution, system, start)
    return solution


def find_equilibrium(
    model: Model, start: Array | None, tol: float | None, policy: InstabilityPolicy
) -> Solution:
    """`solve` with checked arguments, from the field `start` (nodes, m) if there is one."""
    with reusing(), own_cores(system_of(model).discrete.is_compiled):
        return _solve_repeatedly(model, start, tol, policy)


def _solve_repeatedly(
    model: Model, start: Array | None, tol: float | None, policy: InstabilityPolicy
) -> Solution:
    """Solve until the lists, the law and the lagged field suit the solution, and check that."""
    system = system_of(model)
    require_supports_clear(system.discrete)
    kept, updates = KeptMetric(system.discrete, start), 0
    if system.discrete.is_threaded:  # a 3D metric does not depend on the field
        side_by_side([lambda: system.energy, lambda: kept.near(system.discrete.relaxed)])
    elif start is not None and system.discrete.lagged is not None and np.isfinite(start).all():
        system, start = lagged_at_start(system, start, kept.near(start))
        prepare(system, kept.near(start))
    if start is not None:
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            system, start = fit_for_start(system, start)
        model = model if system is system_of(model) else Model(model.problem, system)
        kept = kept.after(system.discrete, start)
    for _ in range(MOST_LIST_EXTENSIONS + MOST_LAG_UPDATES):
        quiet = np.errstate(over="ignore", invalid="ignore", divide="ignore")  # in trial steps
        changes = PendingChanges(system, updates < MOST_LAG_UPDATES)
        with quiet, explaining_failure(system.discrete, policy.descends):
            u, state, settled = _solve_on_fixed_lists(system, kept, start, tol, policy, changes)
            _require_intact(system, u)
        if settled is not system.discrete:
            system = replace(system, discrete=settled)
            model = Model(model.problem, system)
        require_contained(system, u)
        if updates < MOST_LAG_UPDATES and (updated := updated_system(system, u)) is not None:
            system, updates = updated, updates + 1
            kept = kept.after(system.discrete, system.start)
        elif (longer := extension(system, u)) is None:
            require_tools_outside(system.discrete, u)
            if updates == MOST_LAG_UPDATES:
                warn_if_faces_lag(system, u)
            if policy.stable:
                _require_unbuckled(system, u, policy)
            warn_if_collapsed(system.discrete, u)
            warn_if_extrapolated(system.host.potential, system.energy, u)
            solution = Solution(model, u.ravel(), state.energy)
            has_forces = system.forces is system.energy and not system.discrete.calls_engine
            return with_forces(solution, state.gradient) if has_forces else solution
        elif longer.host.cutoff == system.host.cutoff:  # the mesh stays, and so does its metric
            discrete = replace(system.discrete, host=longer.host, defects=longer.defects)
            system = replace(system, discrete=discrete, start=u)
        else:
            system = replace(rebuild_system(system, longer, u), lineage=system.lineage)
            kept = KeptMetric(system.discrete, system.start)
        model, start = Model(model.problem, system), system.start
    raise InstabilityError(
        "atoms keep finding new neighbours: the crystal is unstable under this load; lower it"
    )


def _solve_on_fixed_lists(
    system: CoupledSystem,
    kept: KeptMetric,
    start: Array | None,
    tol: float | None,
    policy: InstabilityPolicy,
    changes: PendingChanges | None,
) -> tuple[Array, TermState, DiscreteSetup]:
    """The equilibrium (nodes, m) and the energy's state there, with the lists of `system`.

    The setup that comes with them has the shifts of a basis. Inner functions work on `Unknowns`.
    """
    discrete, unknowns = system.discrete, unknowns_of(system.discrete, system.energy)
    energy, field = unknowns.energy, unknowns.field
    forces = energy if system.forces is system.energy else system.forces
    potential, tolerance = discrete.host.potential, discrete.tolerance(tol)
    tolerance = tolerance if changes is None else changes.shortened(tolerance, field)
    # Longer steps could leap through the snap of an arch.
    angle = analysis.angle if policy.stays and (analysis := buckling_analysis(discrete)) else np.inf
    # A step that bends a slender part or closes a contact may well raise the residual.
    stays = policy.stays and np.isinf(angle) and not discrete.contacts
    glides = discrete.lagged is not None and len(discrete.slip) > 0 and not discrete.contacts
    tolerance = replace(tolerance, stays=stays, glides=glides and not policy.stays)
    snap = SmallSnap(system)

    def minimum(of: Sum, u: Array, tolerance: Tolerance) -> tuple[Array, TermState]:
        """Minimise the energy `of` from `u`, and ask the policy at each unstable mode."""
        with watching_densities(potential, energy, of) as at:

            def guarded(u: Array) -> TermState:
                policy.watch(system, field(u))
                snap.watch(field(u))
                return at(u)

            def escape(u: Array, mode: Array) -> bool:
                if policy.follows(system, field(u), metric.place(mode)):
                    return True
                _raise_if_buckling(system, field(u), field(mode))
                return policy.passes_small_snaps and snap.begin(field(u))

            return discrete.minimiser(guarded, u, metric, tolerance, escape, angle)

    def root(u: Array, tolerance: Tolerance) -> tuple[Array, TermState]:
        """The root of the scheme's forces next to `u`, with the state of its energy there."""
        with watching_densities(potential, energy, forces) as at:
            u = find_root(at, u, metric, tolerance)[0]
        state = energy.at(u)
        if policy.stable and (mode := descent_mode(state, metric)) is not None:
            _raise_if_buckling(system, u, mode)
            raise unstable("the root of the forces is unstable; lower the load", metric.place(mode))
        return u, state

    def stable_root(u: Array) -> tuple[Array, TermState]:
        """A stable root of a force-based scheme, sought from the minimum of its energy.

        At a soft core there may be none near that minimum. A dead load then gives the energy the
        scheme's forces there, and its new minimum is the next start.
        """
        u = minimum(energy, u, discrete.tolerance(ROUGH_SOLVE_ERROR))[0]
        for _ in range(ROOT_RESTARTS):
            with suppress(InstabilityError):
                return root(u, replace(tolerance, at_kink=0.0))
            load = Quadratic(forces.at(u).gradient - energy.at(u).gradient)
            u = minimum(Sum([*energy.terms, load], energy.ties), u, tolerance)[0]
        return root(u, tolerance)

    metric_for_supports = None if discrete.lagged is None else kept.metric
    u = discrete.without_overlap(system.energy, discrete.start(metric_for_supports, start))
    if (given := discrete.dislocations) is not None and discrete.slip is given.slip:
        u = relax_around(unknowns, u, given.own.centres)  # or a core might leave its valley
    else:
        u = relax_cores(unknowns, u) if start is None else unknowns.joined(u)
    metric = unknowns.metric(kept.near(field(u)))
    if not policy.stable:
        u, state = root(u, tolerance)
    else:
        u, state = minimum(energy, u, tolerance) if forces is energy else stable_root(u)
    return system.completed(field(u)), state, unknowns.settled(u)


def _raise_if_buckling(system: CoupledSystem, u: Array, mode: Array) -> None:
    if is_buckling(system, u, mode):
        raise Buckling(BUCKLING_MESSAGE)


def _require_unbuckled(system: CoupledSystem, u: Array, policy: InstabilityPolicy) -> None:
    """Raise `Buckling` if the part stays straight only because its elements lock in bending.

    Quadratic elements decide that. If the policy descends, a warning takes the error's place.
    """
    analysis = buckling_analysis(system.discrete)
    if analysis is None or analysis.factor > 1 or len(locked_elements(system, analysis)) == 0:
        return
    # The analysis is linear, and knows nothing of contact, slip or large rotations.
    quadratic = quadratic_continuum(system.discrete, analysis.space.domain)
    kept, start = KeptMetric(quadratic.discrete, None), quadratic.space.carried(system.space, u)
    try:
        _solve_on_fixed_lists(quadratic, kept, start, ROUGH_SOLVE_ERROR, POLICIES["raise"], None)
    except Buckling:
        error = Buckling(
            f"{BUCKLING_MESSAGE}, from about {analysis.factor:.0%} of it on. This mesh is too "
            "stiff in bending to show that; use BGFC(degree=2), or adapt with a higher max_nodes"
        )
        error.hidden = True
        if not policy.descends:
            raise error from None
        warn(str(error))
    except (SolveError, InputError):
        pass


def _require_intact(system: CoupledSystem, u: Array) -> None:
    """Raise `InstabilityError` if an element of the continuum is broken at `u`.

    A slip line or a crack that the interface has stopped is a minimum without physical meaning.
    """
    if (element := broken_element(system, u)) is not None:
        raise unstable(
            "the crystal is unstable under this load: a dislocation or a crack runs into the "
            "continuum, or that yields (an element is strained past its limit); lower "
            "the load, or if it rotates the body far, apply it in steps with follow_load",
            system.space.centroids[element],
        )

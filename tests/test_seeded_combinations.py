"""Engines, bases, pressures, indenters and dislocations in bodies, combined and against all atoms.

Each seed ends in a stable solution or in a diagnosis that all atoms confirm. It prints which.
"""

import re
import warnings

import numpy as np
import pytest
import seeded_combinations as seeded
from combination_checks import check_files, check_stable, confirm_jump
from engine_cases import needs_wheel
from lammps_tools import needs_potentials

import acfem
from acfem import proximity
from acfem.equilibrium.slip_detection import slipped_elements
from acfem.model.model import system_of
from acfem.results.solution import field_of

pytestmark = [needs_potentials, needs_wheel]
QUICK = (40, 74, 93, 95, 100)
WEAK_CORNER = pytest.mark.xfail(
    reason="the estimate is under half of the error on a surface of NiAl", strict=True
)

KNOWN = {134: [WEAK_CORNER], 145: [WEAK_CORNER]}
SEEDS = [
    pytest.param(k, marks=[pytest.mark.slow] * (k not in QUICK) + KNOWN.get(k, []))
    for k in range(1000)
]
RADIUS = 20
"""The hops at which an infinite crystal is clamped, unless its atoms need more."""
AFFORDABLE = 3000
"""The most sites of a problem that is compared with all atoms."""
EFFECTIVITY = 0.5
"""The least estimated over true error. A first model's estimate may miss a singular corner."""
ROUGH = 0.2
"""The relative error from which nobody would take a solution for the crystal's."""


@pytest.mark.parametrize("seed", SEEDS)
def test_a_solution_is_that_of_all_atoms_or_a_diagnosis_is_true(seed, tmp_path):
    each = seeded.combination(seed)
    print(*each, sep=", ")
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        (problem, radius), scheme = with_room(seed), seeded.COUPLINGS[each.coupling]
        try:
            step = acfem.adapt(problem, scheme, max_steps=1, radius=radius).steps[-1]
        except (acfem.SolveError, acfem.InputError) as error:
            print("diagnosis:", error)
            if "no room to grow" in str(error) and not gives_way(problem, radius):
                larger = seeded.problem(seed, 2)
                return check_stable(acfem.adapt(larger, scheme, max_steps=1).solution)
            return check_diagnosis(problem, radius, error)
        solution, error = step.solution, step.estimate.error
        said = " ".join({str(warning.message) for warning in warned})
        print(problem.crystal, solution, f"error {error:.3g}", said, sep="\n")
        assert np.isfinite([solution.energy, step.estimate.total, *solution.u]).all()
        assert np.isfinite(error) or "error is unknown" in said
        if "forces jump at its cut-off" in said:
            confirm_jump(problem)
        else:
            check_stable(solution)
        check_files(solution, problem, tmp_path)
        if each.coupling != "Atomistic()" and is_affordable(solution):
            check_against_all_atoms(solution, error)
    return None


def with_room(seed):
    """The `seed`'s problem and radius. If its domain is called too small, a larger one must do."""
    scheme = seeded.COUPLINGS[seeded.combination(seed).coupling]
    for size in (1, 1.4, 2, 3):
        try:
            problem = seeded.problem(seed, size)
            radius = round(size * RADIUS) if problem.mesh is None else None
            acfem.discretise(problem, scheme, radius=radius)
            return problem, radius
        except acfem.InputError as error:
            if size == 3 or not re.search("too near the edge|lies outside the body", str(error)):
                raise
    return None


def is_affordable(solution):
    """Whether all atoms can stand for the problem, and are few enough."""
    system, problem = system_of(solution.model), solution.model.problem
    cells = system.space.volumes.sum() / problem.crystal.lattice.volume
    fits = problem.mesh is None or system.discrete.surroundings.takes_all_atoms
    return fits and cells * len(system.host.species) <= AFFORDABLE


def check_against_all_atoms(solution, error):
    """All atoms have a minimum about as near to the `solution` as its estimated `error` says."""
    model = solution.model
    atoms = acfem.discretise(model.problem, acfem.Atomistic(), radius=model.radius)
    truth = acfem.solve(atoms, solution, tol=1e-3 * max(min(error, 1), 1e-3))
    distance = acfem.h1_error(solution, truth)
    print(f"all atoms: {distance:.3g} away")
    if EFFECTIVITY * distance > error + 1e-4:
        # A first model may have a minimum that the crystal lacks. It must then admit to being
        # rough, and a run to a tolerance must find its way from there.
        assert error > ROUGH * acfem.h1_error(solution)
        run = acfem.adapt(model.problem, model.scheme, rtol=ROUGH / 2, initial=solution)
        truth = acfem.solve(atoms, run.solution, tol=1e-3)
        distance = acfem.h1_error(run.solution, truth)
        print(f"after {len(run.steps)} steps: {distance:.3g} away")
        assert run.stop_reason == "tol" and distance <= ROUGH / 2 * acfem.h1_error(truth)


def check_diagnosis(problem, radius, error):
    """A potential is rough, a tool meets a held corner, a coupling fails, or all atoms do too."""
    if "its forces jump" in str(error):
        return confirm_jump(problem)
    if "overlaps a support" in str(error):
        tool, x = problem.conditions[-1], problem.mesh.p
        corners = problem.deformation[:2, :2] @ x[:, x[1] == x[1].max()][:, [0, -1]]
        assert np.linalg.norm(corners.T - tool.centre, axis=1).min() < tool.radius
        return None
    assert isinstance(error, acfem.InstabilityError)
    assert gives_way(problem, radius) != ("failure moves with the interface" in str(error))
    return None


def gives_way(problem, radius):
    """Whether all atoms find no rest, or slip or crack away from the defects."""
    if problem.mesh is not None:
        conditions = [acfem.Surface("top"), *problem.conditions]
        problem = acfem.Problem(problem.crystal, problem.defects, None, problem.mesh, conditions)
    try:
        truth = acfem.solve(acfem.discretise(problem, acfem.Atomistic(), radius=radius), tol=1e-3)
    except acfem.InstabilityError:
        return True
    system = system_of(truth.model)
    slipped = system.space.centroids[slipped_elements(system, field_of(truth))]
    return bool((proximity.distance(system.discrete.centres(), slipped) > system.host.reach).any())

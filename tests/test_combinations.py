"""Each combination works from the solve to its files, or is refused at once."""

import re
import warnings

import combinations
import numpy as np
import pytest
from combination_checks import check_files, check_stable, confirm_jump
from combinations import ALL, COUPLINGS, WORKING
from lammps_tools import needs_potentials

import acfem

pytestmark = needs_potentials
QUICK = range(0, 1000, 250)
SEEDS = [pytest.param(k, marks=[] if k in QUICK else pytest.mark.slow) for k in range(1000)]
ORDER = np.random.default_rng(0).permutation(len(WORKING))


@pytest.mark.parametrize("kind", combinations.CRYSTALS)
def test_the_rest_is_refused_before_any_solve(kind):
    refused = [each for each in ALL if each[0] == kind and each not in WORKING]
    # A dislocation in a body has a test of its own.
    refused = [each for each in refused if (each[0], each[2]) != ("plane strain", "Dislocation")]
    # Where the problem itself is refused, one coupling stands for all.
    for each in (each for each in refused if each[3] == "BQCF()"):
        with pytest.raises(acfem.InputError, match=r"; (pass|leave|use|for|a Dislocation)"):
            acfem.discretise(combinations.problem(0, *each), COUPLINGS[each[3]])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_stable_solution_or_a_true_diagnosis(seed, tmp_path):
    combination = WORKING[ORDER[seed % len(WORKING)]]
    print(*combination, sep=", ")
    problem, scheme = combinations.problem(seed, *combination), COUPLINGS[combination[3]]
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", UserWarning)
        warnings.simplefilter("error", RuntimeWarning)
        try:
            step = acfem.adapt(problem, scheme, max_steps=1 + (problem.mesh is not None)).steps[-1]
        except acfem.InstabilityError as error:
            print(error)
            if "failure moves with the interface" in str(error):
                return check_stable(seamlessly(problem))
            with pytest.raises(acfem.InstabilityError):
                seamlessly(problem)
            return None
        except acfem.SolveError as error:
            print(error)
            assert "its forces jump" in str(error)
            return confirm_jump(problem)
        solution, eta = step.solution, step.estimate
        assert np.isfinite([solution.energy, eta.total, *solution.u]).all()
        assert np.isfinite(eta.error) or any("error is unknown" in str(w.message) for w in warned)
        if any("forces jump at its cut-off" in str(w.message) for w in warned):
            confirm_jump(problem)
        else:
            check_stable(solution)
        check_files(solution, problem, tmp_path)
    print(*{str(warning.message) for warning in warned}, sep="\n")
    return None


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", [685, 209, 411])
@pytest.mark.slow
def test_bqcf_finds_its_root_at_a_soft_interstitial(seed):
    """There is none near the minimum of the energy, where Newton's method stalls."""
    problem = combinations.problem(seed, *WORKING[ORDER[seed % len(WORKING)]])
    solution = acfem.adapt(problem, acfem.BQCF(), max_steps=1).solution
    assert np.abs(solution.model.gradient(solution.u)[solution.model.free_dofs]).max() < 1e-8


def seamlessly(problem):
    """With many more atoms and no sharp interface, which tells whether the crystal is to blame."""
    return acfem.solve(acfem.discretise(problem, acfem.BGFC(blend=0.5), atomistic_radius=14))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_dislocation_in_any_body_comes_to_rest_or_is_refused(seed):
    domain = combinations.DOMAINS[1 + seed % 2]
    try:
        problem = combinations.problem(
            seed, "plane strain", domain, "Dislocation", "BGFC(degree=2)"
        )
        solution = acfem.adapt(problem, max_nodes=1).solution
    except acfem.InputError as error:
        print(error)
        assert re.search("lies outside the body|too near the edge|make it a Surface", str(error))
    else:
        print(solution)
        assert np.abs(solution.model.gradient(solution.u)[solution.model.free_dofs]).max() < 1e-4

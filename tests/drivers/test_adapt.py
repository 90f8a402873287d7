"""The adaptive loop against fine references."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from cases import (
    CRYSTAL,
    DIVACANCY,
    EXACT_ENERGY,
    EXACT_SEMINORM,
    F0,
    PAPER,
    check_convergence,
    reference,
)

import acfem
from acfem.model.model import system_of


@pytest.mark.parametrize(
    ("name", "constant", "energy"), [("divacancy", 3.5, 3e-5), ("microcrack", 75, 1.5e-2)]
)
@pytest.mark.slow
def test_the_papers_problems(name, constant, energy):
    exact = reference(name)
    assert exact.solution.energy == pytest.approx(EXACT_ENERGY[name], abs=energy / 30)
    assert acfem.h1_error(exact.solution) == pytest.approx(EXACT_SEMINORM[name], rel=1e-3)
    run = acfem.adapt(PAPER[name], acfem.GRAC(), max_nodes=5000)
    study = check_convergence(run, exact, -0.9, (0.7, 1.4))
    median = np.median((study.nodes * study.h1)[study.nodes >= 1000])
    print(f"median N x error {median:.3g}; {run.solution}")
    assert median <= constant
    assert abs(run.solution.energy - EXACT_ENERGY[name]) <= energy
    assert run.stop_reason == "max_nodes" and study.nodes[-2] <= 5000 < study.nodes[-1]
    first, last = run.steps[0].solution.model, run.solution.model
    assert last.atomistic_radius > first.atomistic_radius and last.radius > first.radius
    assert last.n_nodes - last.n_atoms > 10 * (first.n_nodes - first.n_atoms)
    eta = run.steps[-1].estimate
    assert eta.indicators.sum() == pytest.approx(eta.modelling + eta.coarsening)
    blended, by_forces = (
        check_convergence(acfem.adapt(PAPER[name], scheme, max_nodes=4000), exact, -0.9)
        for scheme in (acfem.BGFC(), acfem.BQCF())
    )
    assert by_forces.energy[-1] < 2 * blended.energy[-1]


@pytest.mark.slow
@pytest.mark.parametrize(("name", "error"), [("divacancy", 1e-4), ("microcrack", 2e-3)])
def test_quadratic_elements(name, error):
    run = acfem.adapt(PAPER[name], acfem.BGFC(degree=2), max_nodes=10_000)
    study = check_convergence(run, reference(name, 60_000), -1.35)
    assert study.h1[study.nodes <= 10_000][-1] <= error


def test_quadratic_elements_at_a_small_size():
    run = acfem.adapt(DIVACANCY, acfem.BGFC(degree=2), max_nodes=3500)
    check_convergence(run, reference("divacancy"), -1.35)


@pytest.mark.slow
def test_other_defects_far_apart_under_compression():
    defects = [acfem.Vacancies([(0, 0), (60, 0), (61, 0)]), acfem.Interstitials([(-20.5, 0.29)])]
    problem = acfem.Problem(CRYSTAL, defects, [[0.99, -0.01], [0.01, 0.98]] @ F0)
    run = acfem.adapt(problem, acfem.GRAC(), max_nodes=4000)
    check_convergence(run, acfem.reference_solution(problem, 12_000), -0.9)
    assert len(np.unique(system_of(run.solution.model).region.radii)) > 1


@pytest.mark.parametrize(
    "scheme", [acfem.GRAC(), acfem.BGFC(degree=2), acfem.Atomistic()], ids=repr
)
def test_a_tolerance_is_met_in_few_steps(scheme):
    tol = 1e-3 if scheme.extent else 6e-3
    run = acfem.adapt(DIVACANCY, scheme, tol=tol)
    assert run.stop_reason == "tol" and len(run.steps) <= 5
    assert run.steps[-1].estimate.error <= tol < run.steps[-2].estimate.error
    assert 0.3 * tol < acfem.h1_error(run.solution, reference("divacancy").solution) < 1.3 * tol


@pytest.mark.parametrize("sites", [[(-1, 0), (0, 0)], CRYSTAL.sites_within(1.1)], ids=["2", "7"])
def test_one_leap_of_quadratic_elements_mostly_meets_a_tolerance(sites):
    problem = acfem.Problem(CRYSTAL, [acfem.Vacancies(sites)], DIVACANCY.deformation)
    first = acfem.estimate(acfem.solve(acfem.discretise(problem, acfem.BGFC(degree=2)))).error
    runs = {n: acfem.adapt(problem, acfem.BGFC(degree=2), tol=first / n) for n in (3, 5, 8)}
    assert np.median([len(run.steps) for run in runs.values()]) == 2
    assert all(0.5 < run.steps[-1].estimate.error * n / first <= 1 for n, run in runs.items())


def test_the_other_stop_criteria():
    run = acfem.adapt(DIVACANCY, acfem.GRAC(), radius=16, max_radius=64)
    assert run.stop_reason == "max_radius" and run.solution.model.radius == 64
    assert acfem.adapt(DIVACANCY, acfem.GRAC(), max_radius=20).solution.model.radius == 20
    assert len(acfem.adapt(DIVACANCY, acfem.GRAC(), max_steps=2).steps) == 2
    with pytest.warns(UserWarning, match="stopped short"):
        run = acfem.adapt(DIVACANCY, acfem.GRAC(), tol=1e-9, max_nodes=500)
    assert run.stop_reason == "max_nodes"
    assert acfem.adapt(acfem.Problem(CRYSTAL), acfem.GRAC()).stop_reason == "saturated"


def test_a_users_loop_is_adapt():
    marking = acfem.Marking(fraction=0.6, interface_share=0.3)
    run = acfem.adapt(
        DIVACANCY, acfem.GRAC(), atomistic_radius=6, radius=64, max_steps=4, marking=marking
    )
    model = acfem.discretise(DIVACANCY, acfem.GRAC(), atomistic_radius=6, radius=64)
    for step in run.steps:
        solution = acfem.solve(model)
        assert np.array_equal(solution.u, step.solution.u)
        model = acfem.refine(model, acfem.mark(acfem.estimate(solution), marking))


def test_two_processes_give_the_same_bits():
    script = """
import hashlib, acfem
crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), 2)
plane = acfem.Problem(crystal, [acfem.Vacancies([(0, 0), (9, 0)])])
metal = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
acfem.solvers.linear.DIRECT_SOLVE_UNKNOWNS[3] = 100
for problem in (plane, acfem.Problem(metal, [acfem.Vacancies([(0, 0, 0)])])):
    s = acfem.adapt(problem, acfem.GRAC(), max_nodes=1300).solution
    print(hashlib.sha256(s.u.tobytes() + s.model.mesh.t.tobytes()).hexdigest(), repr(s.energy))
"""
    first, second = (subprocess.check_output([sys.executable, "-c", script]) for _ in range(2))
    assert first == second and len(first.split()) == 4


def test_a_run_pickles_and_can_be_continued():
    run = acfem.adapt(DIVACANCY, acfem.BGFC(degree=2), max_steps=2)
    copy = pickle.loads(pickle.dumps(run))
    assert copy.history() == run.history()
    model = acfem.refine(copy.solution.model, acfem.mark(copy.steps[-1].estimate))
    assert acfem.estimate(acfem.solve(model)).error < run.steps[-1].estimate.error


@pytest.mark.parametrize("error", [KeyboardInterrupt, acfem.SolveError])
def test_finished_steps_outlive_an_exception(error, monkeypatch, tmp_path):
    calls = []

    def failing(model, **options):
        calls.append(model)
        if len(calls) == 3:
            raise error
        return acfem.solve(model, **options)

    monkeypatch.setattr("acfem.adaptivity.loop.solve", failing)
    with pytest.raises(error) as caught:
        acfem.adapt(DIVACANCY, acfem.GRAC(), output=tmp_path / "run.pvd")
    assert len(caught.value.run.steps) == 2 == len(list(tmp_path.glob("*.vtu")))


def test_progress_only_when_asked_or_on_a_terminal(capsys, monkeypatch):
    acfem.adapt(DIVACANCY, acfem.GRAC(), max_steps=1)
    assert capsys.readouterr() == ("", "")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    acfem.adapt(DIVACANCY, acfem.GRAC(), max_steps=1, progress=False)
    assert capsys.readouterr() == ("", "")
    acfem.adapt(DIVACANCY, acfem.GRAC(), max_steps=1)
    assert "nodes, error" in capsys.readouterr().err
    acfem.follow_load(lambda load: DIVACANCY, [0.25], acfem.GRAC(), max_nodes=1)
    assert "load 0.25, " in capsys.readouterr().err

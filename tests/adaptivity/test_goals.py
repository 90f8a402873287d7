"""Tolerances on each kind of goal are met in truth, and every step makes progress."""

import numpy as np
import pytest
import skfem
from cases import CRYSTAL, DIVACANCY, EXACT_ENERGY, EXACT_SEMINORM, F0, PAIR, reference

import acfem

pytestmark = pytest.mark.filterwarnings("error:.*stopped short")


def beam(defects, load):
    mesh = skfem.MeshTri.init_tensor(np.linspace(-500, 3500, 41), np.linspace(-100, 100, 3))
    conditions = [acfem.Dirichlet("left"), acfem.Traction("right", [0, load])]
    return acfem.Problem(CRYSTAL, defects, None, mesh.with_defaults(), conditions)


def test_a_tolerance_in_bending():
    """The estimators alone are content with the first mesh, whose deflection is 39% off."""
    run = acfem.adapt(
        beam([acfem.Vacancies(CRYSTAL.sites_within(5))], -4e-5), acfem.GRAC(), tol=0.04
    )
    assert run.stop_reason == "tol"
    assert run.solution.displacement_at([3500, 0])[1] == pytest.approx(-2.578, rel=0.05)
    assert run.steps[0].estimate.improved.displacement_at([3500, 0])[1] == pytest.approx(
        -2.578, rel=0.01
    )


def test_every_step_on_a_cantilever_makes_progress():
    """The clamped corners hold most of the indicators, step after step."""
    table = acfem.adapt(beam([], -2e-3), acfem.BGFC(degree=2), max_steps=5).steps
    nodes, total = np.array([(s.solution.n_nodes, s.estimate.total) for s in table]).T
    assert (nodes[1:] > 1.1 * nodes[:-1]).all() and (1.1 * total[1:] < total[:-1]).all()


@pytest.mark.slow
def test_a_relative_tolerance():
    run = acfem.adapt(DIVACANCY, acfem.BGFC(), rtol=0.03)
    true = acfem.h1_error(run.solution, reference("divacancy").solution)
    assert run.stop_reason == "tol" and 0.01 < true / EXACT_SEMINORM["divacancy"] < 0.03
    assert len(acfem.adapt(DIVACANCY, acfem.BGFC(), rtol=1e-9, tol=1.0).steps) == 1


@pytest.mark.parametrize("options", [{"tol": 1e-4}, {"rtol": 1e-4 / 0.3}], ids=repr)
def test_the_energy_as_the_goal(options):
    run = acfem.adapt(DIVACANCY, acfem.BGFC(), goal="energy", **options)
    errors = np.abs(np.array(run.history()["energy"]) - EXACT_ENERGY["divacancy"])
    assert run.stop_reason == "tol" and errors[-1] < 1.25e-4 < errors[0]


def test_several_numbers_as_the_goal():
    def goal(solution):
        return solution.displacement_at([[0.5, 30], [0.866, 10]])

    run = acfem.adapt(DIVACANCY, acfem.BGFC(), goal=goal, tol=2e-4)
    errors = [
        np.linalg.norm(goal(s.solution) - goal(reference("divacancy").solution)) for s in run.steps
    ]
    assert run.stop_reason == "tol" and errors[-1] < 3e-4 < errors[0]


def test_a_reaction_that_is_exact_needs_little_refinement():
    problem = beam([], -2e-3)
    run = acfem.adapt(problem, acfem.GRAC(), goal=lambda s: s.reaction("left"), rtol=0.02)
    assert run.stop_reason == "tol" and len(run.steps) == 1
    assert run.steps[0].estimate.improved.reaction("left") == pytest.approx([0, 0.4], abs=1e-5)


def test_errors_that_cancel_by_chance_do_not_stop_a_run():
    """Of many points, take the one whose displacement only seems right on the first mesh."""
    scheme, exact = acfem.BGFC(), reference("divacancy").solution
    first = acfem.estimate(acfem.solve(acfem.discretise(DIVACANCY, scheme)))
    x = np.random.default_rng(0).uniform(-15, 15, (2, 2000))
    own, better, true = (s.displacement_at(x)[1] for s in (first.solution, first.improved, exact))
    at = np.argmax(np.abs(own - true) * (np.abs(own - better) < np.abs(own - true) / 3))
    tol = abs(own - true)[at] / 2
    assert abs(own - better)[at] < tol
    run = acfem.adapt(DIVACANCY, scheme, goal=lambda s: s.displacement_at(x[:, at])[1], tol=tol)
    assert abs(run.solution.displacement_at(x[:, at])[1] - true[at]) < tol


def pulled(load):
    return acfem.Problem(CRYSTAL, [PAIR], [[1 + load, load], [0, 1 + load]] @ F0)


def test_a_load_path_meets_its_goal_at_each_load():
    path = acfem.follow_load(pulled, [0.02, 0.03], acfem.BGFC(), goal="energy", rtol=1e-3)
    assert path.steps[-1].solution.energy == pytest.approx(EXACT_ENERGY["divacancy"], rel=1.25e-3)
    assert path.steps[-1].solution.n_nodes > acfem.discretise(DIVACANCY, acfem.BGFC()).n_nodes


@pytest.mark.parametrize(
    ("reason", "limit"),
    [("max_nodes", 100), ("max_steps", 1), ("max_radius", 10)],
)
def test_stopping_short_warns(reason, limit):
    with pytest.warns(UserWarning, match=f"stopped short.*raise {reason}") as caught:
        run = acfem.adapt(DIVACANCY, acfem.GRAC(), rtol=1e-3, **{reason: limit})
    assert run.stop_reason == reason and caught[0].filename == __file__
    assert f"{run.steps[-1].estimate.error:.2g}" in str(caught[0].message)


def test_a_load_path_that_stops_short_warns():
    with pytest.warns(UserWarning, match="at the load 0.02 the run stopped short") as caught:
        acfem.follow_load(pulled, [0.02], acfem.GRAC(), tol=1e-6, max_nodes=100)
    assert caught[0].filename == __file__


def test_a_uniform_strain_meets_a_relative_tolerance():
    assert acfem.adapt(acfem.Problem(CRYSTAL), acfem.GRAC(), rtol=0.01).stop_reason == "tol"


@pytest.mark.parametrize(
    ("message", "options"),
    [
        ("rtol must be positive", {"rtol": 0}),
        ("needs a tolerance", {"goal": "energy"}),
        ("goal must be None, 'energy' or a function", {"goal": "h2", "tol": 1}),
        ("the goal raised AttributeError", {"goal": lambda s: s.deflection, "tol": 1}),
        ("gave no number", {"goal": lambda s: None, "tol": 1}),
        ("NaN", {"goal": lambda s: np.nan, "tol": 1}),
        ("same quantities on any", {"goal": lambda s: s.u, "tol": 1}),
    ],
)
def test_bad_goals(message, options):
    with pytest.raises(acfem.InputError, match=message):
        acfem.adapt(DIVACANCY, acfem.GRAC(), **options)

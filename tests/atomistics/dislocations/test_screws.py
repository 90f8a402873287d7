"""Screw dislocations, against matscipy and LAMMPS."""

import numpy as np
import pytest
from cases import TUNGSTEN, check_convergence, metal
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps

import acfem
from acfem.atomistics.dislocations.dislocation import FRAME
from acfem.atomistics.lattice import coordinates, hops
from acfem.model.model import system_of
from acfem.model.problem import setup_of
from acfem.results.export import differential_displacement

IRON = ("Fe_mm.eam.fs", "bcc", 2.855325)


def screw(crystal=TUNGSTEN, deformation=None, **options):
    return acfem.Problem(crystal, [acfem.ScrewDislocation(**options)], deformation)


def test_the_columns_are_the_bcc_lattice():
    medium = setup_of(screw()).host
    x = np.indices((5, 5)).reshape(2, -1).T @ medium.lattice.A.T
    z = coordinates(TUNGSTEN.lattice, np.c_[x, medium.heights(x)] @ FRAME)
    assert z == pytest.approx(np.rint(z))


@pytest.mark.parametrize("antiplane", [False, True])
@pytest.mark.parametrize("scheme", [acfem.GRAC(), acfem.BGFC(), acfem.Atomistic()], ids=repr)
def test_the_branch_cut_leaves_no_trace(scheme, antiplane):
    problems = [screw(cut=cut, antiplane=antiplane) for cut in (0.0, 2.1)]
    x = np.array([[0.0, 9.0]])
    assert np.abs(np.subtract(*(setup_of(p).far_field.displacement(x) for p in problems))).max() > 2
    one, other = (acfem.discretise(problem, scheme, radius=20) for problem in problems)
    solution = acfem.solve(one)
    for question in ("energy", "gradient", "stress"):
        answers = [getattr(model, question)(solution.u) for model in (one, other)]
        assert np.abs(answers[0] - answers[1]).max() < 1e-10
    estimate = acfem.estimate(acfem.Solution(other, solution.u, solution.energy))
    assert estimate.indicators == pytest.approx(acfem.estimate(solution).indicators, abs=1e-10)


@pytest.mark.parametrize("source", [None, pytest.param(IRON, marks=needs_potentials)])
def test_the_predictor_is_matscipys(source):
    dislocation = pytest.importorskip("matscipy.dislocation")
    crystal = metal(*source) if source else TUNGSTEN
    problem = screw(crystal)
    C, a = crystal.elastic_constants(), crystal.lattice_constant()
    other = dislocation.AnisotropicDislocation(
        C11=C[0, 0], C12=C[0, 1], C44=C[3, 3],
        axes=np.array([[-1, -1, 2], [1, -1, 0], [1, 1, 1]]),
        slip_plane=np.array([1, -1, 0]), disloc_line=np.array([1, 1, 1]), burgers=np.full(3, a / 2),
    )  # fmt: skip
    x = np.random.default_rng(0).uniform(-30, 30, (50, 2))
    predictor = setup_of(screw(crystal, cut=-np.pi)).far_field
    y = np.pad((x - predictor.centres) * problem.deformation[0, 0], ((0, 0), (0, 1)))
    theirs = other.displacement(y, np.zeros(3))
    assert np.ptp(predictor.displacement(x).T - theirs, axis=0).max() < 1e-7
    step = 1e-5 * np.eye(2)[:, None]
    slope = (predictor.displacement(x + step) - predictor.displacement(x - step)) / 2e-5
    assert predictor.gradient(x) == pytest.approx(slope, abs=1e-8)


def test_the_easy_core_keeps_the_columns_apart():
    heights = {}
    for core in ("easy", "hard"):
        problem = screw(core=core)
        model = acfem.discretise(problem, acfem.Atomistic(), radius=6)
        start, end, slip = differential_displacement(
            system_of(model).discrete,
            model.basis.zeros().reshape(system_of(model).space.size, -1),
            2.0,
        )
        assert np.abs(slip) == pytest.approx([1 / 3] * 3, abs=1e-3)
        z = setup_of(problem).positions(np.unique([*start, *end], axis=0), np.zeros((3, 3)))[:, 2]
        heights[core] = abs(np.exp(2j * np.pi * z / TUNGSTEN.lattice.spacing).mean())
    assert heights == pytest.approx({"easy": 0, "hard": 1}, abs=1e-2)


def lammps_relaxation(problem, radius, start=None):
    """The energy gained from the predictor by the columns within `radius` hops."""
    medium, reach = setup_of(problem).host, radius + 7
    x = (np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach) @ medium.lattice.A.T
    hop = np.rint(hops(coordinates(medium.lattice, x)))
    x = x[np.argsort(hop, kind="stable")][: np.sum(hop <= reach)]
    period = medium.period * problem.deformation[2, 2]
    y = setup_of(problem).positions(x, np.zeros((len(x), 3)))
    y[:, 2] %= period
    box = [[*(y[:, :2].min(axis=0) - 9), 0], [*(y[:, :2].max(axis=0) + 9), period]]
    setup = pair_commands(POTENTIALS / IRON[0], ["Fe"])
    relax = f"""
        group held id > {np.sum(hop < radius)}
        fix held held setforce 0 0 0
        minimize 0 1e-7 20000 40000"""
    rest, relaxed = (run_lammps(y, setup + c, None, box, (False, False, True)) for c in ("", relax))
    return relaxed.energy - rest.energy


@needs_lammps
@needs_potentials
@pytest.mark.slow
def test_iron_against_lammps():
    problem = screw(metal(*IRON))
    radii = np.array([12, 18, 27, 40])
    energies = [lammps_relaxation(problem, radius) for radius in radii]
    clamped = acfem.solve(acfem.discretise(problem, acfem.Atomistic(), radius=radii[1]))
    assert clamped.energy == pytest.approx(energies[1], abs=1e-7)
    limit = np.polyfit(radii**-2.0, energies, 2)[-1]
    adaptive = acfem.adapt(problem, acfem.GRAC(), max_nodes=2000).solution.energy
    print(f"clamped {clamped.energy - energies[1]:.1e}; adaptive {adaptive:.6f}, limit {limit:.6f}")
    assert adaptive == pytest.approx(limit, abs=1e-4)


@pytest.mark.parametrize(
    ("source", "antiplane"),
    [
        (None, True),
        (None, False),
        pytest.param(IRON, False, marks=needs_potentials),
    ],
)
@pytest.mark.slow
def test_convergence(source, antiplane):
    problem = screw(metal(*source) if source else TUNGSTEN, antiplane=antiplane)
    exact = acfem.reference_solution(problem, 10_000)
    for scheme in (acfem.GRAC(), acfem.BGFC()):
        check_convergence(acfem.adapt(problem, scheme, max_nodes=4000), exact, -0.8)
    clamped = acfem.convergence(acfem.adapt(problem, acfem.Atomistic()), exact.solution)
    print(f"clamped atoms: slope {clamped.rate():.2f}")
    assert clamped.rate() > -0.55


def test_the_estimator_sees_ghost_forces_at_a_dislocation():
    exact = acfem.adapt(screw(), acfem.BGFC(degree=2), max_nodes=1500).solution
    for scheme in (acfem.QCE(), acfem.BQCE()):
        solution = acfem.solve(acfem.discretise(screw(), scheme, 7))
        assert 0.5 < acfem.estimate(solution).error / acfem.h1_error(solution, exact) < 2


def test_an_applied_shear():
    B = np.array([[1, 0, 0], [0, 1, 0], [0, 0.01, 1]]) @ TUNGSTEN.ground_state()
    run = acfem.adapt(screw(deformation=B), acfem.GRAC(), max_nodes=1000)
    errors = run.history()["error"]
    assert errors[-1] < 0.3 * errors[0]
    far = np.linalg.norm(system_of(run.solution.model).space.centroids, axis=1) > 500
    shear = 0.01 * TUNGSTEN.elastic_constants()[3, 3]
    assert run.solution.stress()[2, 1, far].mean() == pytest.approx(shear, rel=0.05)

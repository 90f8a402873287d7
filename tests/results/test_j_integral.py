"""`Solution.j_integral`, against Irwin's relation, differences of the energy and all atoms."""

from functools import cache

import basis_crystals
import engine_metals
import numpy as np
import pytest
import skfem
from cases import CRYSTAL, F0, TUNGSTEN
from elasticity import annulus, release_rate
from lammps_tools import POTENTIALS, needs_potentials
from specimens import cracked, graded, iron, nickel, rectangle, slit_disc, slit_plate

import acfem
from acfem import Dirichlet, GPa, Surface

slow = pytest.mark.slow
SLAB = TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 0))
QUADRATIC = acfem.BGFC(degree=2)


def solved(problem, *arguments, **options):
    return acfem.solve(acfem.discretise(problem, *arguments, **options))


def test_a_turned_crack_in_an_isotropic_crystal_has_irwins_rate():
    """The crystal at rest is smaller than its reference lattice, and `K` is meant in the former."""
    turn, C = np.array([[1, -(3**0.5)], [3**0.5, 1]]) / 2, CRYSTAL.elastic_constants()
    disc, field, tip = (
        slit_disc(1e5),
        acfem.crack_field(CRYSTAL, (0.1, 0.05)),
        np.array([[7], [2.0]]),
    )
    mesh = skfem.MeshTri(turn @ disc.p + tip, disc.t).with_boundaries(disc.boundaries)
    rim = Dirichlet("rim", lambda x: turn @ field(turn.T @ (x - tip)))
    run = acfem.adapt(acfem.Problem(CRYSTAL, mesh=mesh, conditions=[rim]), QUADRATIC, max_nodes=400)
    exact = (0.1**2 + 0.05**2) / (C[0, 0] - C[0, 1] ** 2 / C[0, 0])
    for radius in (2e4, 9e4):
        J = run.solution.j_integral(tip[:, 0], radius, 3 * turn[:, 0])
        assert pytest.approx(exact, rel=0.015) == J
    assert run.solution.j_integral(tip[:, 0], 9e4, -turn[:, 0]) == pytest.approx(-J)
    with pytest.warns(UserWarning, match="at 60 degrees to the direction"):
        run.solution.j_integral(tip[:, 0], 9e4)


CRACKS = {
    "W": (lambda: SLAB, (0.7, 0, 0), QUADRATIC),
    "W, GRAC": (lambda: SLAB, (0.7, 0, 0), acfem.GRAC()),
    "Fe": (iron, (0.3, 0, 0), QUADRATIC),
    "Fe, mode III": (iron, (0.05, 0, 0.15), acfem.BGFC()),
    "Ni, mixed": (nickel, (0.15, 0.08, 0.05), QUADRATIC),
    "Ni, mode II": (nickel, (0.03, 0.1, 0), acfem.GRAC()),
    "Ni, skew": (lambda: nickel((1, 2, 3), (1, 1, -1)), (0.2, 0, 0), QUADRATIC),
    "MEAM": (
        lambda: engine_metals.metal("meam").plane_strain((1, 0, 0), (0, 1, 0)),
        (0.3, 0, 0),
        None,
    ),
    "Si": (
        lambda: basis_crystals.crystal("Si").plane_strain((1, 1, -2), (1, 1, 1)),
        (0.3, 0, 0),
        None,
    ),
}


@slow
@needs_potentials
@pytest.mark.parametrize("name", CRACKS)
def test_it_is_irwins_rate_on_every_circle(name):
    make, K, scheme = CRACKS[name]
    slab = make()
    solution = acfem.adapt(cracked(slab, K, 1e4), scheme, max_nodes=3000).solution
    J = np.array([solution.j_integral((0, 0), radius) for radius in (50, 200, 1000, 9000)])
    print(name, solution.model.n_atoms, "atoms:", (100 * (J / release_rate(slab, K) - 1)).round(2))
    assert pytest.approx(release_rate(slab, K), rel=0.02) == J and np.ptp(J) < 0.01 * J[-1]


@slow
@needs_potentials
def test_a_notch_releases_the_energy_that_a_longer_one_lacks():
    """The energies are those of all atoms. The unloaded plate's holds that of the new surface."""
    d = iron().lattice_constant() / 2

    def plate(root, lift, scheme=None):
        x = d * np.array([-70.5, -40, -15, root - 0.5, 15, 40, 70.5])
        mesh = skfem.MeshTri.init_tensor(x, d * graded(2.5, 10, 25, 60.5))
        mesh = mesh.remove_elements(lambda p: (p[0] < x[3]) & (np.abs(p[1]) < 2.5 * d))
        grips = {"grips": lambda p: np.abs(p[1]) > 60 * d, "free": lambda p: np.abs(p[1]) < 60 * d}
        held = Dirichlet("grips", lambda p: np.outer([0, lift / 2, 0], np.sign(p[1])))
        problem = acfem.Problem(
            iron(), mesh=mesh.with_boundaries(grips), conditions=[held, Surface("free")]
        )
        return acfem.adapt(problem, scheme or acfem.Atomistic(), max_nodes=2500).solution

    def gained(root):
        return plate(root, 3).formation_energy - plate(root, 0).formation_energy

    rate = (gained(-2) - gained(2)) / (4 * d * iron().period)
    for scheme in acfem.Atomistic(), QUADRATIC:
        solution = plate(0, 3, scheme)
        ratios = np.array([solution.j_integral((0, 0), radius) for radius in (40, 80)]) / rate
        print(solution.model, ratios)
        assert ratios == pytest.approx(1, abs=0.02)


@slow
def test_a_row_of_vacancies_releases_the_energy_that_a_longer_one_lacks():
    def crack(length, strain):
        rows = [(i + j / 2, j * 0.75**0.5) for j in range(3) for i in range(-30, length)]
        problem = acfem.Problem(CRYSTAL, [acfem.Vacancies(rows)], (1 + strain) * F0)
        return acfem.adapt(problem, QUADRATIC, max_nodes=2500).solution

    shorter, middle, longer = (crack(length, 0.01) for length in (29, 30, 31))
    rate = (shorter.energy - longer.energy) / (2 * F0[0, 0])
    J = [middle.j_integral((30, 1), radius) for radius in (10, 20, 55)]
    print(rate, J)
    assert pytest.approx([rate] * 3, rel=0.01) == J
    with pytest.raises(acfem.InputError, match="the end of a crack lies near"):
        middle.j_integral((30, 1), 80)


@slow
@needs_potentials
def test_a_dislocation_feels_the_force_of_peach_and_koehler():
    slab = acfem.Crystal.from_file(POTENTIALS / "Fe_mm.eam.fs").plane_strain((1, 1, -2), (-1, 1, 0))
    stress = 0.5 * GPa * np.array([[0, 0, 0], [0, 0, 1], [0, 1, 0]])
    problem = acfem.Problem(slab, [acfem.Dislocation((1, 1, 1))], slab.deformation_at(stress))
    solution = acfem.adapt(problem, max_nodes=2000).solution
    J = [abs(solution.j_integral((0, 0), radius)) for radius in (50, 150)]
    print(np.array(J) / (0.5 * GPa * slab.period))
    assert pytest.approx([0.5 * GPa * slab.period] * 2, rel=0.02) == J


def test_it_is_zero_without_a_defect():
    H = np.array([[0.02, 0.01], [-0.005, 0.01]])
    held = [Dirichlet(lambda x: x[0] < np.inf, lambda x: H @ x)]
    body = acfem.Problem(CRYSTAL, mesh=rectangle(-40, 40, -40, 40), conditions=held)
    for problem in body, acfem.Problem(CRYSTAL, [], F0 + H):
        solution = solved(problem, QUADRATIC, 3)
        for radius in (5, 12, 25):
            assert abs(solution.j_integral((1.3, -0.4), radius, (1, 2))) < 1e-9


@slow
@needs_potentials
@pytest.mark.parametrize("radius", [100, 3000])
@pytest.mark.parametrize(
    ("scheme", "rtol", "size"),
    [(QUADRATIC, 0.01, 1e4), (QUADRATIC, 0.005, 1e5), (acfem.GRAC(), 0.03, 1e4)],
    ids=repr,
)
def test_it_is_a_goal(scheme, rtol, size, radius):
    K = (0.3, 0.05, 0)
    problem = cracked(iron(), K, size)
    run = acfem.adapt(problem, scheme, goal=lambda s: s.j_integral((0, 0), radius), rtol=rtol)
    miss = run.solution.j_integral((0, 0), radius) / release_rate(iron(), K) - 1
    print(f"{run!r}, {run.solution.n_nodes} nodes: {miss / rtol:.2f} of the tolerance")
    assert run.stop_reason == "tol" and abs(miss) < rtol


@cache
def slit(extra=None):
    conditions = {
        None: [],
        "traction": [acfem.Traction("faces", [1e-3, 0])],
        "weight": [acfem.BodyForce([0, 1e-5])],
        "pin": [Dirichlet(lambda x: np.hypot(*x) < 1)],
    }.get(extra, [])
    defects = [acfem.Vacancies([(30, 0)])] * (extra == "vacancy")
    held = [Dirichlet("bottom"), Dirichlet("top", [0, 0.5]), *conditions]
    return solved(
        acfem.Problem(CRYSTAL, defects, mesh=slit_plate(100), conditions=held), acfem.GRAC()
    )


def holed():
    return solved(acfem.Problem(CRYSTAL, mesh=annulus(10, 16, 9), conditions=[Dirichlet("rim")]))


@pytest.mark.parametrize(
    ("make", "arguments", "cause"),
    [
        (slit, ((0, 0), 101), "leaves the body"),
        (slit, ((0, 0), 1e4), "leaves the body"),
        (slit, ((500, 0), 20), "leaves the body"),
        (slit, ((-80, 0), 60), "leaves the body"),
        (slit, ((30, 0), 40), "the tip of a slit lies near"),
        (slit, ((0, 0), 1), "too small"),
        (slit, ((0, 0), -1), "radius must be positive"),
        (slit, ((0, 0, 0), 20), "centre must be two numbers"),
        (slit, ((0, 0), 20, (0, 0)), "direction must not be zero"),
        (lambda: slit("traction"), ((0, 0), 20), "encloses a Traction"),
        (lambda: slit("weight"), ((40, 40), 5), "encloses a BodyForce"),
        (lambda: slit("pin"), ((0, 0), 20), "encloses a support"),
        (lambda: slit("vacancy"), ((0, 0), 40), "a vacancy.* lies near"),
        (holed, ((30, 0), 45), "meets the boundary"),
        (lambda: solved(acfem.Problem(CRYSTAL)), ((0, 0), 1e4), "leaves the domain"),
        pytest.param(
            lambda: solved(acfem.Problem(TUNGSTEN)), ((0, 0), 20), "plane_strain", marks=slow
        ),
    ],
)
def test_an_unusable_circle_is_refused(make, arguments, cause):
    with pytest.raises(acfem.InputError, match=cause):
        make().j_integral(*arguments)

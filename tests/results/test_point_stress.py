"""`Solution.stress_at`, against uniform strain, anisotropic elasticity and all atoms."""

import basis_crystals
import cases
import engine_metals
import meshio
import numpy as np
import pytest
import specimens
from cases import CRYSTAL, F0, PAIR, SCHEMES, TUNGSTEN
from elasticity import annulus, around_dislocation, around_hole, pulled_hole
from lammps_tools import POTENTIALS, needs_potentials

import acfem
from acfem import Dirichlet, GPa, Surface
from acfem.model.crystal import oriented_material_of

slow = pytest.mark.slow
CUBE, SKEW = ((1, 0, 0), (0, 1, 0)), ((1, 1, -2), (1, 1, 1))
SLAB = TUNGSTEN.plane_strain(*CUBE)
QUADRATIC = acfem.BGFC(degree=2)


def circle(radius, count=181):
    angle = np.linspace(0, 2 * np.pi, count)
    return radius * np.array([np.cos(angle), np.sin(angle)])


def solved(problem, *arguments, **options):
    return acfem.solve(acfem.discretise(problem, *arguments, **options))


def cauchy(crystal, F, h=1e-5):
    """The stress of the perfect crystal, from differences of its energy."""
    p, lattice = len(F), oriented_material_of(crystal).host(crystal.ground_state()).atomic_lattice
    steps = h * np.eye(p * p).reshape(-1, p, p)
    slopes = [
        crystal.energy_per_atom(F + e @ F) - crystal.energy_per_atom(F - e @ F) for e in steps
    ]
    volume = abs(np.linalg.det(F @ lattice.A)) / len(lattice.basis)
    return np.reshape(slopes, (p, p)) / (2 * h * volume)


def misfit(stress, exact):
    return np.abs(stress[:, : exact.shape[1]] - exact).max() / np.abs(exact).max()


def test_a_gigapascal():
    from scipy.constants import angstrom, electron_volt

    assert type(GPa) is float and GPa * electron_volt / angstrom**3 == pytest.approx(1e9, rel=1e-12)


@pytest.mark.parametrize(
    "scheme",
    [QUADRATIC, *(pytest.param(s, marks=slow) for s in (acfem.GRAC(), acfem.Atomistic()))],
    ids=repr,
)
def test_a_uniform_strain_of_a_body_has_its_exact_stress(scheme):
    rng = np.random.default_rng(0)
    H = 0.02 * rng.uniform(-1, 1, (2, 2))
    held = [Dirichlet(lambda x: x[0] < np.inf, lambda x: H @ x)]
    problem = acfem.Problem(CRYSTAL, mesh=specimens.rectangle(-16, 16, -15, 15), conditions=held)
    x = np.c_[rng.uniform(-15, 15, (2, 60)), [[16, -16, 3.3], [15, 0.7, -15]]]
    stress = solved(problem, scheme, 3).stress_at(x)
    assert misfit(stress, cauchy(CRYSTAL, F0 + H)[..., None]) < 1e-6


@pytest.mark.parametrize(
    "make",
    [
        lambda: CRYSTAL,
        pytest.param(lambda: TUNGSTEN, marks=slow),
        pytest.param(lambda: engine_metals.metal("meam"), marks=slow),
        pytest.param(lambda: engine_metals.metal("emt").plane_strain(*CUBE), marks=slow),
        pytest.param(lambda: basis_crystals.crystal("Mg").plane_strain(*CUBE), marks=slow),
        pytest.param(lambda: basis_crystals.crystal("Si").plane_strain(*SKEW), marks=slow),
    ],
    ids=["2D", "3D", "LAMMPS", "ASE", "HCP", "diamond"],
)
def test_a_uniform_strain_of_an_infinite_crystal_has_its_exact_stress(make):
    crystal, rng = make(), np.random.default_rng(1)
    p = len(crystal.ground_state())
    F = (np.eye(p) + 0.01 * rng.uniform(-1, 1, (p, p))) @ crystal.ground_state()
    solution = solved(acfem.Problem(crystal, [], F), atomistic_radius=2)
    d = solution.model.mesh.dim()
    stress = solution.stress_at(rng.normal(size=(d, 4, 20)) * np.geomspace(0.1, 1e4, 20))
    assert solution.model.n_atoms and stress.shape == (p, p, 4, 20)
    assert misfit(stress, cauchy(crystal, F)[..., None, None]) < 1e-4


@pytest.mark.parametrize(
    "scheme",
    [each if each == acfem.GRAC() else pytest.param(each, marks=slow) for each in SCHEMES],
    ids=repr,
)
def test_atoms_have_their_virial_and_a_loaded_solution_the_same(scheme, tmp_path):
    """The exported stress is that of LAMMPS's `stress/atom`; see test_nodal_fields.py."""
    problem = acfem.Problem(CRYSTAL, [PAIR, acfem.Interstitials([(2.5, 0.0)])], 1.01 * F0)
    solution = solved(problem, scheme, 5)
    solution.save(tmp_path / "a.vtu"), solution.save(tmp_path / "a.npz")
    grid = meshio.read(tmp_path / "a.vtu")
    atoms = (grid.point_data["site_region"] < 2) & (np.linalg.norm(grid.points, axis=1) < 9)
    exported = grid.point_data["cauchy_stress"][atoms].T.reshape(3, 3, -1)[:2, :2]
    assert solution.stress_at(grid.points[atoms, :2].T) == pytest.approx(exported, abs=1e-8)
    assert solution.stress_at([0, 0]) == pytest.approx(np.zeros((2, 2)), abs=1e-8)
    x = np.random.default_rng(2).uniform(-20, 20, (2, 50))
    again = acfem.load(tmp_path / "a.npz", problem)
    assert again.stress_at(x) == pytest.approx(solution.stress_at(x), abs=1e-10)


@slow
def test_it_is_continuous_from_atoms_to_elements():
    solution = solved(cases.DIVACANCY, acfem.GRAC())
    steps = []
    for count in (500, 2000):
        stress = solution.stress_at(np.outer([0.8, 0.6], np.linspace(3, 40, count)))
        steps.append(np.abs(np.diff(stress)).max())
    assert steps[1] < 0.3 * steps[0]


def test_the_rim_of_a_hole_in_tungsten():
    """The circle's points lie outside this polygon's body, which has the circle's area."""
    mesh = annulus(1e4 / np.sinc(2 / 32) ** 0.5, 32)
    problem, far = pulled_hole(SLAB, mesh, 0.05 * GPa, surface=False)
    x = np.hstack([circle(1e4), circle(1.05e4), circle(1.5e4)])
    assert misfit(solved(problem, QUADRATIC).stress_at(x), around_hole(SLAB, far, 1e4, x)) < 0.02


@slow
@needs_potentials
@pytest.mark.parametrize("mesh", ["rings", "refined rings", "Gmsh"])
@pytest.mark.parametrize(
    ("file", "axes"),
    [
        ("Cu_mishin1.eam.alloy", CUBE),
        ("Fe_mm.eam.fs", SKEW),
        ("Al_zhou.eam.alloy", ((1, 1, 1), (-1, 1, 0))),
        ("Ni_u3.eam", ((1, 2, 3), (1, 1, -1))),
        ("Mg_mm.eam.fs", ((1, 0, 0), (0, 0, 1))),
    ],
)
def test_the_rim_of_a_large_hole_is_lekhnitskiis(file, axes, mesh):
    """Each metal must be linear at these strains, which the rough table Al_mm.eam.fs is not."""
    slab, radius = acfem.Crystal.from_file(POTENTIALS / file).plane_strain(*axes), 1e5
    plate = {
        "rings": lambda: annulus(radius, 64),
        "refined rings": lambda: annulus(radius, 64).refined(),
        "Gmsh": lambda: cases.mesh("plate_with_hole").scaled(radius / 100),
    }[mesh]()
    problem, far = pulled_hole(slab, plate, 0.05 * GPa)
    run, x = acfem.adapt(problem, max_nodes=6000), circle(radius, 721)
    misses = [misfit(s.solution.stress_at(x), around_hole(slab, far, radius, x)) for s in run.steps]
    print(file, mesh, *(f"{miss:.2%}" for miss in misses))
    assert max(misses) < 0.02


def test_a_hole_under_pressure_has_lames_stress():
    """The triangular crystal is isotropic."""
    pressure = acfem.Traction("hole", lambda x: 1e-3 * x / np.hypot(*x))
    problem = acfem.Problem(
        CRYSTAL, mesh=annulus(1e3, 24, 30), conditions=[pressure, Dirichlet("rim")]
    )
    n = circle(1.0, 50)
    exact = 1e-3 / F0[0, 0] * (np.eye(2)[..., None] - 2 * n[:, None] * n)
    assert misfit(solved(problem, QUADRATIC).stress_at(1e3 * n), exact) < 0.02


@pytest.mark.parametrize("scheme", [QUADRATIC, acfem.Atomistic()], ids=repr)
@slow
def test_a_surface_has_the_stress_of_the_crystal_below(scheme):
    """Its outer atoms have a virial of many GPa, and elements have none."""
    d, strain = 3.1652 / 2, 0.005
    C = SLAB.elastic_constants()
    H = np.diag([strain, -strain * C[0, 1] / C[1, 1], 0])[:, :2]
    held = [Dirichlet(side, lambda x: H @ x) for side in ("left", "right", "bottom")]
    mesh = specimens.rectangle(-70.5 * d, 70.5 * d, -30.5 * d, 0.5 * d)
    problem = acfem.Problem(SLAB, mesh=mesh, conditions=[*held, Surface("top")])
    solution = solved(problem, scheme, around=[(0, 0)])
    x = np.array(np.meshgrid(np.linspace(-30, 30, 13), np.linspace(-20, 0.5 * d, 12)))
    exact = cauchy(TUNGSTEN, np.eye(3) + np.pad(H, ((0, 0), (0, 1))))[..., None, None]
    print(f"{misfit(solution.stress_at(x), exact):.2%}")
    assert solution.model.n_atoms and misfit(solution.stress_at(x), exact) < 0.02


@slow
@needs_potentials
def test_a_notch_has_the_stress_of_all_atoms():
    problem = specimens.notch(3)
    exact, coupled = (
        solved(problem, acfem.Atomistic()),
        acfem.adapt(problem, max_nodes=6000).solution,
    )
    d = specimens.iron().lattice_constant() / 2
    ahead = np.outer([1, 0], d * np.r_[-0.5, np.geomspace(0.5, 140.5, 30)])
    face = np.array([-d * np.geomspace(1, 120, 20), np.full(20, 1.5 * d)])
    x = np.hstack([ahead, face, circle(20, 30)[:, :12], circle(80, 30)[:, :12]])
    print(f"{misfit(coupled.stress_at(x), exact.stress_at(x)):.2%}")
    assert misfit(coupled.stress_at(x), exact.stress_at(x)) < 0.02


@slow
@needs_potentials
@pytest.mark.parametrize(
    "axes", [((1, 1, 1), (1, -1, 0)), ((1, 1, -2), (-1, 1, 0))], ids=["edge", "screw"]
)
def test_a_dislocation_has_volterras_stress(axes):
    slab = acfem.Crystal.from_file(POTENTIALS / "Fe_mm.eam.fs").plane_strain(*axes)
    solution = acfem.adapt(
        acfem.Problem(slab, [acfem.Dislocation((1, 1, 1))]), max_nodes=1500
    ).solution
    frame = np.array([*axes, np.cross(*axes)])
    burgers = (
        frame / np.linalg.norm(frame, axis=1)[:, None] @ np.full(3, slab.lattice_constant() / 2)
    )
    for radius in (300, 1e7):  # the second is beyond the mesh
        stress, exact = (
            solution.stress_at(circle(radius)),
            around_dislocation(slab, burgers, circle(radius)),
        )
        print(f"{min(misfit(stress, exact), misfit(stress, -exact)):.2%}")
        assert min(misfit(stress, exact), misfit(stress, -exact)) < 0.03


@slow
@needs_potentials
@pytest.mark.parametrize(("scheme", "rtol"), [(QUADRATIC, 0.005), (acfem.GRAC(), 0.02)], ids=repr)
def test_the_stress_at_a_rim_is_a_goal(scheme, rtol):
    slab = acfem.Crystal.from_file(POTENTIALS / "Cu_mishin1.eam.alloy").plane_strain(*CUBE)
    problem, far = pulled_hole(slab, annulus(1e5, 64), 0.05 * GPa)
    run = acfem.adapt(problem, scheme, goal=lambda s: s.stress_at([1e5, 0])[1, 1], rtol=rtol)
    exact = around_hole(slab, far, 1e5, np.array([[1e5], [0]]))[1, 1, 0]
    miss = run.solution.stress_at([1e5, 0])[1, 1] / exact - 1
    print(f"{run!r}, {run.solution.n_nodes} nodes: {miss / rtol:.2f} of the tolerance")
    assert run.stop_reason == "tol" and abs(miss) < rtol


@slow
@needs_potentials
@pytest.mark.parametrize("at", [(0, 0), (40, -25)])
def test_the_stress_at_a_notch_is_a_goal(at):
    def goal(solution):
        return solution.stress_at(at)[1, 1]

    run = acfem.adapt(specimens.notch(3), goal=goal, rtol=0.02)
    miss = goal(run.solution) / goal(solved(specimens.notch(3), acfem.Atomistic())) - 1
    print(f"{run.solution.model}: {miss / 0.02:.2f} of the tolerance")
    assert run.stop_reason == "tol" and abs(miss) < 0.02


def test_bad_points():
    problem = acfem.Problem(CRYSTAL, mesh=annulus(50, 24, 4), conditions=[Dirichlet("rim")])
    solution = solved(problem, acfem.GRAC())
    assert solution.stress_at(np.zeros((2, 0))).shape == (2, 2, 0)
    for x, cause in ([45, 0], "outside the body"), ([1, 2, 3], "shape"), ([np.nan, 0], "NaN"):
        with pytest.raises(acfem.InputError, match=cause):
            solution.stress_at(x)

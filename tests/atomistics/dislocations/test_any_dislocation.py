"""Screw, edge and mixed dislocations in plane strain, against matscipy, LAMMPS and elasticity."""

import re
from functools import cache

import numpy as np
import pytest
from cases import ROOT, TUNGSTEN, check_convergence, mesh, random_field
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps
from scipy.spatial import KDTree

import acfem
from acfem import Dislocation, Problem
from acfem.model.model import system_of
from acfem.model.problem import setup_of

GPA = 160.2177
FILES = {"Fe": "Fe_mm.eam.fs", "Cu": "Cu_mishin1.eam.alloy"}
EDGE_AXES, SCREW_AXES = ((1, 1, 1), (-1, 1, 0)), ((-1, -1, 2), (1, -1, 0))
EDGES = {"Fe": EDGE_AXES, "Cu": ((1, -1, 0), (1, 1, 1))}
ACROSS, ALONG = TUNGSTEN.plane_strain(*EDGE_AXES), TUNGSTEN.plane_strain(*SCREW_AXES)
UP, DOWN = (1, 1, 1), (-1, -1, -1)


@cache
def metal(name):
    return acfem.Crystal.from_file(POTENTIALS / FILES[name])


def edge(name, cut=None):
    return Problem(metal(name).plane_strain(*EDGES[name]), [Dislocation(EDGES[name][0], cut=cut)])


def solved(problem, scheme=None, **options):
    return acfem.solve(acfem.discretise(problem, scheme or acfem.BGFC(), **options), tol=1e-6)


def sheared(slab, gigapascals, component):
    stress = np.zeros((3, 3))
    stress[component, 1] = stress[1, component] = gigapascals / GPA
    return slab.deformation_at(stress)


def partials_distance(solution):
    """As a user would read it from the plot."""
    position, slip = solution.plot("slip").lines[0].get_data()
    return np.ptp(np.interp([0.25, 0.75], slip, position))


def elasticity(crystal, x, y, burgers):
    dislocation = pytest.importorskip("matscipy.dislocation")
    C, axes = crystal.elastic_constants(), np.array([x, y, np.cross(x, y)])
    return dislocation.AnisotropicDislocation(
        C11=C[0, 0], C12=C[0, 1], C44=C[3, 3], axes=axes, slip_plane=axes[1],
        disloc_line=axes[2], burgers=np.multiply(burgers, crystal.lattice_constant() / 2),
    )  # fmt: skip


def screw_dipole(crystal, distance, deformation=None):
    slab = crystal.plane_strain(*SCREW_AXES)
    easy = setup_of(Problem(slab, [Dislocation(DOWN)])).far_field.centres[0]
    at = easy + [round(distance / slab.lattice.spacing) * slab.lattice.spacing, 0]
    return Problem(slab, [Dislocation(UP), Dislocation(DOWN, at)], deformation)


def separation(problem):
    one, other = setup_of(problem).far_field.lines
    return other.centre - one.centre


@pytest.mark.parametrize(
    ("name", "x", "y", "burgers"),
    [
        (None, *SCREW_AXES, UP),
        (None, *EDGE_AXES, UP),
        (None, *SCREW_AXES, (1, 1, -1)),
        pytest.param("Fe", *EDGE_AXES, UP, marks=needs_potentials),
        pytest.param("Fe", (0, 0, 1), (1, -1, 0), UP, marks=needs_potentials),
        pytest.param("Cu", (1, 1, -2), (1, 1, 1), (1, 0, -1), marks=needs_potentials),
    ],
    ids=["screw", "edge", "mixed", "iron edge", "iron mixed", "copper 60"],
)
def test_the_predictor_is_matscipys(name, x, y, burgers):
    crystal = metal(name) if name else TUNGSTEN
    problem = Problem(crystal.plane_strain(x, y), [Dislocation(burgers)])
    field, stretch = setup_of(problem).far_field, problem.deformation[0, 0]
    angle = np.random.default_rng(0).uniform(0.01, 2 * np.pi - 0.01, 50)
    # Far enough that neither the partials nor the shift of the cut show.
    points = np.geomspace(1e7, 1e8, 50)[:, None] * np.c_[np.cos(angle), np.sin(angle)]
    theirs = elasticity(crystal, x, y, burgers).displacement(
        np.pad(stretch * points, ((0, 0), (0, 1))), np.zeros(3)
    )
    b = field.lines[0].burgers * stretch
    theirs += np.outer(angle > np.pi, b)  # their cut is on the left
    assert np.ptp(field.displacement(points).T - theirs, axis=0).max() < 2e-5
    near, step = 30 * points / np.linalg.norm(points, axis=1)[:, None], 1e-4 * np.eye(2)[:, None]
    slope = (field.displacement(near + step) - field.displacement(near - step)) / 2e-4
    assert field.gradient(near) == pytest.approx(slope, abs=1e-7)


def test_a_screw_is_the_screw_dislocation():
    old = Problem(TUNGSTEN, [acfem.ScrewDislocation()])
    new = Problem(ALONG, [Dislocation(UP, setup_of(old).far_field.centres[0])])
    energy = solved(old).energy
    assert solved(new).energy == pytest.approx(energy, abs=1e-9)
    assert solved(Problem(ALONG, [Dislocation(DOWN)])).energy == pytest.approx(energy, abs=2e-3)


@cache
def iron_edge(cut=None):
    return solved(edge("Fe", cut))


@needs_potentials
def test_moving_the_cut_changes_nothing():
    one, other = iron_edge(), iron_edge("left")
    error = acfem.estimate(one).energy_error
    print(f"energies differ by {one.energy - other.energy:.1e}; predicted error {error:.1e}")
    assert abs(one.energy - other.energy) < abs(error)
    # The same atoms are in the same places, though half of them have other reference positions.
    mine, theirs = one.to_ase(15), other.to_ase(20)
    period = mine.cell[2]
    images = np.vstack([theirs.positions + k * period for k in (-1, 0, 1)])
    gap, index = KDTree(images).query(mine.positions)
    assert gap.max() < 0.01
    relabelled = mine.arrays["reference"] - theirs.arrays["reference"][index % len(theirs)]
    assert np.abs(relabelled[:, 0]).max() > 2.4


def test_the_cut_leaves_no_forces():
    """On the cut they are as small as opposite it, for the atoms and for the elements."""
    problem = Problem(TUNGSTEN.plane_strain(*SCREW_AXES), [Dislocation((1, 1, -1))])
    for scheme, size in (acfem.Atomistic(), {"radius": 24}), (acfem.BGFC(), {"radius": 512}):
        model = acfem.discretise(problem, scheme, **size)
        forces = np.zeros(model.basis.N)
        forces[model.free_dofs] = model.gradient(0 * forces)[model.free_dofs]
        x = system_of(model).space.x
        largest = np.abs(forces.reshape(-1, 3)).max(axis=1) * (np.abs(x[:, 1]) < 5)
        assert largest[x[:, 0] > 30].max() < 2 * largest[x[:, 0] < -30].max()


@pytest.mark.slow
@needs_potentials
def test_the_seam_keeps_the_far_field_right():
    """Clamped atoms need no seam. Without it, a coupling on their domain is 0.0037 Å off."""
    atoms = solved(edge("Fe"), acfem.Atomistic(), radius=64)
    coupled = solved(edge("Fe"), acfem.BGFC(degree=2), radius=64, atomistic_radius=11)
    x = np.array([[30.0, 30.0], [-7.0, 9.0]])
    assert coupled.displacement_at(x) == pytest.approx(atoms.displacement_at(x), abs=1e-3)
    assert coupled.energy == pytest.approx(atoms.energy, abs=3e-4)


def test_derivatives_with_point_defects_on_the_cut():
    slab = TUNGSTEN.plane_strain(*SCREW_AXES)
    sites = slab.sites_within(3, (14, 1))
    points = [acfem.Vacancies(sites[:1]), acfem.Interstitials([(7, 0.8), (8.2, 3.1)])]
    model = acfem.discretise(Problem(slab, [Dislocation((1, 1, -1)), *points]), acfem.GRAC())
    u, v = random_field(model), 1e-4 * random_field(model, 1)
    slope = (model.energy(u + v) - model.energy(u - v)) / 2
    assert slope == pytest.approx(model.gradient(u) @ v, rel=1e-5)


def windowed_energy(solution, radius):
    """The atoms' excess energy under a smooth window, from their positions alone."""
    atoms, potential = solution.to_ase(radius + 15), TUNGSTEN.potential
    y, period = atoms.positions, atoms.cell[2]
    y = y - np.outer(np.floor(y[:, 2] / period[2]), period)
    images = np.vstack([y + k * period for k in range(-2, 3)])
    pairs = KDTree(y).sparse_distance_matrix(
        KDTree(images), potential.cutoff, output_type="ndarray"
    )
    atom, r = pairs["i"][pairs["v"] > 0], pairs["v"][pairs["v"] > 0]
    energy = np.bincount(atom, potential.pair(r)[0])
    energy += potential.embedding(np.bincount(atom, potential.density(r)[0]))[0]
    t = np.clip(2 * np.linalg.norm(y[:, :2], axis=1) / radius - 1, 0, 1)
    return (1 - t**3 * (10 - 15 * t + 6 * t**2)) @ (energy - TUNGSTEN.energy_per_atom())


def test_the_formation_energy_of_an_edge_dipole_with_a_vacancy():
    lines = [Dislocation(UP, (-6, -8)), Dislocation(DOWN, (8, 8))]
    vacancy = acfem.Vacancies(ACROSS.sites_within(2, (-6, -14))[:1])
    solution = solved(Problem(ACROSS, [*lines, vacancy]), atomistic_radius=9)
    near, far = (windowed_energy(solution, radius) for radius in (90, 180))
    print(f"formation energy {solution.formation_energy:.4f}, summed {(4 * far - near) / 3:.4f}")
    assert solution.formation_energy == pytest.approx((4 * far - near) / 3, abs=0.02)


@pytest.mark.slow
def test_the_formation_energy_of_four_glide_directions():
    lines = [
        Dislocation((1, 1, -1), (0.3, -24.5)),
        Dislocation((1, -1, 1), (27, 14)),
        Dislocation((-1, 1, 1), (-27, 14)),
        Dislocation(DOWN),
    ]
    model = acfem.discretise(Problem(ALONG, lines), acfem.BGFC(), 6)
    solution = acfem.Solution(model, model.basis.zeros(), 0.0)  # they would glide together
    near, far = (windowed_energy(solution, radius) for radius in (200, 400))
    print(f"formation energy {solution.formation_energy:.4f}, summed {(4 * far - near) / 3:.4f}")
    assert solution.formation_energy == pytest.approx((4 * far - near) / 3, abs=0.02)


@pytest.mark.parametrize(
    "name", [None, pytest.param("Fe", marks=[pytest.mark.slow, needs_potentials])]
)
def test_a_screw_dipole_has_the_slope_of_elasticity(name):
    crystal = metal(name) if name else TUNGSTEN
    problems = [screw_dipole(crystal, d) for d in ((50, 500, 5000) if name else (50, 5000))]
    energies = [solved(problem).formation_energy for problem in problems]
    slopes = np.diff(energies) / np.diff(np.log([np.linalg.norm(separation(p)) for p in problems]))
    # Hirth and Lothe's energy factor of the <111> screw, from the compliances in its frame.
    S = np.linalg.inv(problems[0].crystal.elastic_constants())
    S -= np.outer(S[2], S[2]) / S[2, 2]
    b = crystal.lattice_constant() * np.sqrt(3) / 2
    factor = np.sqrt(S[0, 0] / (S[3, 3] * (S[0, 0] * S[3, 3] - S[0, 3] ** 2 - S[0, 4] ** 2)))
    exact = factor * b**3 / (2 * np.pi)
    print(f"slopes {slopes} eV, elasticity {exact:.5f}")
    assert slopes == pytest.approx(exact, rel=0.02)


def test_a_load_does_the_work_of_peach_and_koehler():
    problems = [screw_dipole(TUNGSTEN, 200, sheared(ALONG, load, 2)) for load in (-0.1, 0.1)]
    low, high = (solved(problem).formation_energy for problem in problems)
    # Between the two, the crystal below has slipped along +z: against the load.
    work = 0.2 / GPA * ALONG.period**2 * separation(problems[0])[0]
    assert high - low == pytest.approx(work, rel=0.02)


@needs_potentials
def test_only_a_stable_fault_splits_a_core():
    """Elasticity puts the partials of the copper edge 35.1 Å apart."""
    copper, iron = (setup_of(edge(name)).far_field.lines[0] for name in ("Cu", "Fe"))
    assert 2 * copper.half_width == pytest.approx(35.1, abs=0.2)
    shockley = metal("Cu").lattice_constant() / np.sqrt(6)
    assert np.linalg.norm(copper.partials, axis=1) == pytest.approx([shockley] * 2)
    assert len(iron.partials) == 1


def test_the_slip_across_an_upright_plane():
    problem = Problem(TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 0)), [Dislocation((0, 1, 0))])
    model = acfem.discretise(problem, acfem.BGFC())
    slip = acfem.Solution(model, model.basis.zeros(), 0.0).plot("slip").lines[0].get_ydata()
    assert (slip[0], slip[-1]) == pytest.approx((0, 1), abs=0.05)


def test_a_dislocation_that_glides_away_is_no_result():
    with pytest.raises(acfem.InstabilityError, match="glided to the end of the atoms"):
        solved(Problem(ACROSS, [Dislocation(UP)], sheared(ACROSS, 1.5, 0)))


@needs_potentials
def test_files_and_plots(tmp_path):
    solution = iron_edge()
    for name in "a.npz", "a.pvd", "a.xdmf", "a.xyz":
        solution.save(tmp_path / name)
    loaded = acfem.load(tmp_path / "a.npz", edge("Fe"))
    assert loaded.model.energy(loaded.u) == pytest.approx(solution.energy, abs=1e-10)
    with pytest.raises(acfem.InputError, match="list of defects"):
        acfem.load(tmp_path / "a.npz", Problem(edge("Fe").crystal, [Dislocation(DOWN)]))
    assert loaded.formation_energy == pytest.approx(solution.energy, abs=1e-10)
    with pytest.raises(acfem.InputError, match='plot the "slip"'):
        solution.plot("differential_displacement")
    slip = solution.plot("slip").lines[0].get_ydata()
    assert (slip[0], slip[-1]) == pytest.approx((0, 1), abs=0.05)


BAD = {
    "plane_strain": lambda: Problem(TUNGSTEN, [Dislocation(UP)]),
    "three numbers": lambda: Dislocation((0, 0, 0)),
    "a point": lambda: Dislocation(UP, (1, 2, 3)),
    "nearest is \\[1.0, 1.0, 1.0": lambda: Problem(ACROSS, [Dislocation((1, 1, 0.93))]),
    "touch": lambda: Problem(ACROSS, [Dislocation(UP), Dislocation(DOWN)]),
    "nothing holds the body": lambda: Problem(ACROSS, [Dislocation(UP)], mesh=mesh("disc")),
    "only defect": lambda: Problem(ALONG, [Dislocation(UP), acfem.ScrewDislocation()]),
    "no room for its own cut": lambda: Problem(
        ALONG,
        [
            Dislocation((1, 1, -1), (-90, 1), cut="right"),
            Dislocation((1, -1, 1), (1, -99), cut="right"),
            Dislocation((1, -1, 1), (1, 99), cut="left"),
        ],
    ),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input(message):
    with pytest.raises(acfem.InputError, match=message):
        BAD[message]()


@pytest.mark.parametrize("slab", [ACROSS, ALONG])
def test_a_core_on_a_column_is_told_where_to_go(slab):
    with pytest.raises(acfem.InputError, match="on a column") as error:
        Problem(slab, [Dislocation(UP, (0, 0))])
    at = [float(v) for v in re.search(r"at=\((.*), (.*)\)", str(error.value)).groups()]
    centre = setup_of(Problem(slab, [Dislocation(UP, at)])).far_field.lines[0].centre
    assert centre == pytest.approx(at, abs=1e-4)


def relaxed_by_lammps(atoms, name, radius):
    """The positions before, and the result, with the outer 14 Å of the cylinder held."""
    r = np.linalg.norm(atoms.arrays["reference"][:, :2], axis=1)
    y, period = atoms.positions[np.argsort(r)], atoms.cell[2, 2]
    y[:, 2] %= period
    box = [[*(y[:, :2].min(axis=0) - 9), 0], [*(y[:, :2].max(axis=0) + 9), period]]
    commands = f"""{pair_commands(POTENTIALS / FILES[name], [name])}
        group held id > {np.sum(r < radius - 14)}
        fix held held setforce 0 0 0
        minimize 0 1e-6 20000 40000"""
    return y, run_lammps(y, commands, None, box, (False, False, True))


@needs_lammps
@needs_potentials
@pytest.mark.parametrize(
    ("axes", "near"),
    [(SCREW_AXES, (0, 0)), pytest.param(EDGE_AXES, (0, 4), marks=pytest.mark.slow)],
)
def test_a_vacancy_binds_to_one_dislocation_as_in_lammps(axes, near):
    """LAMMPS takes the atom out of its own relaxed cylinders, with and without the dislocation."""
    slab, radius = metal("Fe").plane_strain(*axes), 55
    site = slab.sites_within(2, near)[:1]
    ours, theirs = [], []
    for lines in [Dislocation(UP)], []:
        without, holed = (
            solved(Problem(slab, lines + more), acfem.BGFC(degree=2))
            for more in ([], [acfem.Vacancies(site)])
        )
        ours.append(holed.formation_energy - without.formation_energy)
        atoms = without.to_ase(radius)
        kept = np.linalg.norm(atoms.arrays["reference"][:, :2] - site, axis=1) > 1e-6
        before, after = (relaxed_by_lammps(a, "Fe", radius)[1] for a in (atoms, atoms[kept]))
        theirs.append(after.energy - before.energy)
    print(f"binding {ours[0] - ours[1]:.4f} eV, in LAMMPS {theirs[0] - theirs[1]:.4f} eV")
    assert ours[0] - ours[1] == pytest.approx(theirs[0] - theirs[1], abs=0.005)


def moved_by_lammps(solution, name, radius):
    y, relaxed = relaxed_by_lammps(solution.to_ase(radius), name, radius)
    return np.linalg.norm(relaxed.positions - y, axis=1).max()


@pytest.mark.slow
@needs_lammps
@needs_potentials
@pytest.mark.parametrize("name", EDGES)
def test_edges_converge_and_lammps_agrees(name):
    problem = edge(name)
    run = acfem.adapt(problem, acfem.BGFC(), max_nodes=4000)
    moved, apart = moved_by_lammps(run.solution, name, 80), partials_distance(run.solution)
    print(f"{name}: {run.solution}; LAMMPS moves an atom by {moved:.4f} Å; width {apart:.2f} Å")
    assert moved < 0.02
    assert name == "Fe" or apart == pytest.approx(36.4, abs=1.5)
    check_convergence(
        run, acfem.reference_solution(problem, 12_000, cache=ROOT / "results/cache"), -0.8
    )


@pytest.mark.slow
@needs_potentials
def test_the_peierls_stress_of_the_iron_screw():
    slab = metal("Fe").plane_strain(*SCREW_AXES)
    path = acfem.follow_load(
        lambda load: Problem(slab, [Dislocation(UP)], sheared(slab, load, 2)),
        np.linspace(0, 1.5, 7),
        acfem.BGFC(),
    )
    print(f"Peierls stress {path.events[0]} GPa")
    assert 1.25 < path.critical_load < 1.30


@pytest.mark.slow
@needs_lammps
@needs_potentials
def test_columns_of_defects_at_a_mixed_core_are_at_rest_in_lammps():
    file = POTENTIALS / "VFe_mm.eam.fs"
    slab = acfem.Crystal.from_file(file, "Fe").plane_strain(*SCREW_AXES)
    solute, vacancy = (slab.sites_within(2, at)[:1] for at in ((2, -3), (35, 0)))
    defects = [Dislocation((1, 1, -1)), acfem.Impurities(solute, "V"), acfem.Vacancies(vacancy)]
    atoms = acfem.adapt(Problem(slab, defects), acfem.BGFC(), max_nodes=1200).solution.to_ase(70)
    y, period = atoms.positions.copy(), atoms.cell[2, 2]
    y[:, 2] %= period
    box = [[-90, -90, 0], [90, 90, period]]
    commands = pair_commands(file, slab.potential.elements)
    forces = run_lammps(y, commands, atoms.get_tags(), box, (False, False, True)).forces
    inside = np.linalg.norm(atoms.arrays["reference"][:, :2], axis=1) < 55
    print(f"largest force {np.abs(forces[inside]).max():.4f} eV/Å")
    assert atoms.get_chemical_symbols().count("V") == 1
    assert np.abs(forces[inside]).max() < 0.05

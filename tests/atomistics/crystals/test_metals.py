"""Real metals and all point defects, against LAMMPS."""

import numpy as np
import pytest
from cases import CRYSTAL, TUNGSTEN, check_convergence, metal
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps

import acfem
from acfem.model.model import system_of

VACANCY = acfem.Vacancies([(0, 0, 0)])
COPPER = ("Cu_mishin1.eam.alloy", "fcc", 3.615)
IRON = ("Fe_mm.eam.fs", "bcc", 2.855)
NICKEL = ("Ni_u3.eam", "fcc", 3.52)
ALLOY = ("CuNi.eam.alloy", "fcc", 3.52, "Ni")


@needs_potentials
@pytest.mark.parametrize(
    ("source", "a", "energy"),
    [
        (COPPER, 3.614925, -3.540218),
        (IRON, 2.855325, -4.122435),
        (NICKEL, 3.52, -4.45),
        (ALLOY, 3.52, -4.45),
    ],
)
def test_lattice_constants(source, a, energy):
    assert metal(*source).lattice_constant() == pytest.approx(a, abs=1e-5)
    assert metal(*source).energy_per_atom() == pytest.approx(energy, abs=1e-5)


@needs_potentials
def test_a_forgotten_lattice_constant_is_refused():
    with pytest.raises(acfem.InputError, match="do not bind"):
        metal("Cu_u3.eam", "triangular", 1.0).ground_state()


def test_vacancy_in_tungsten():
    run = acfem.adapt(acfem.Problem(TUNGSTEN, [VACANCY]), acfem.GRAC(), max_nodes=2000)
    print(f"W: {run.solution.formation_energy:.5f} eV at N = {run.solution.n_nodes}")
    assert run.solution.formation_energy == pytest.approx(3.63117, abs=1e-3)


@needs_potentials
@pytest.mark.parametrize(
    ("source", "defect", "energy"),
    [
        (COPPER, VACANCY, 1.27225),
        (IRON, VACANCY, 1.71243),
        (NICKEL, VACANCY, 1.63126),
        (ALLOY, acfem.Impurities([(0, 0, 0)], "Cu"), 1.05010),
    ],
)
def test_formation_energies(source, defect, energy):
    step = acfem.adapt(acfem.Problem(metal(*source), [defect]), acfem.BGFC(), max_steps=1).steps[0]
    solution = step.solution
    print(f"{solution.formation_energy:.5f} eV at N = {solution.n_nodes} in {step.seconds:.0f} s")
    assert solution.formation_energy == pytest.approx(energy, abs=1e-3)
    assert solution.n_nodes <= 10_000


@pytest.mark.slow
@needs_potentials
def test_the_octahedral_interstitial_in_copper_is_a_saddle():
    problem = acfem.Problem(metal(*COPPER), [acfem.Interstitials([(3.615 / 2, 0, 0)])])
    run = acfem.adapt(problem, acfem.BGFC(), max_nodes=7000, on_instability="accept")
    saddle, seconds = run.solution, sum(run.history()["seconds"])
    minimum = acfem.solve(saddle.model, saddle)
    print(f"saddle: {saddle.formation_energy:.5f} eV at N = {saddle.n_nodes} in {seconds:.0f} s")
    print(f"minimum: {minimum.formation_energy:.5f} eV")
    assert saddle.formation_energy == pytest.approx(3.24921, abs=1e-3)
    assert saddle.n_nodes <= 10_000
    assert minimum.formation_energy < saddle.formation_energy - 0.1


@needs_potentials
@needs_lammps
def test_extended_lists_give_the_equilibrium_that_lammps_sees():
    assert force_that_lammps_sees("NiAlH_jea.eam.alloy", "Al", 2) < 1e-7
    assert force_that_lammps_sees("CuNi.eam.alloy", "Cu", 3) < 1e-7


@needs_potentials
@needs_lammps
def test_a_minimum_at_a_jump_of_the_forces_is_announced():
    """This table ends with a slope, and in 2D a whole shell of neighbours lies at its cut-off."""
    with pytest.warns(UserWarning, match="forces jump"):
        assert 1e-7 < force_that_lammps_sees("CuNi.eam.alloy", "Cu", 2) < 1e-2


@needs_potentials
@needs_lammps
@pytest.mark.parametrize("offset", [0.0, 0.01, 0.4])
def test_hydrogen_in_a_vacancy_is_lammpss(offset):
    """The hydrogen leaves the vacant site, wherever in the vacancy it starts."""
    file, site = POTENTIALS / "NiAlH_jea.eam.alloy", np.array([offset, 0, 0])
    nickel = acfem.Crystal.from_file(file, "Ni")
    problem = acfem.Problem(nickel, [VACANCY, acfem.Interstitials([site], "H")])
    solution = acfem.solve(acfem.discretise(problem, acfem.Atomistic(), radius=6))
    x = np.vstack([site, nickel.sites_within(28)[1:]])
    u, types = solution.displacement_at(x.T).T, np.arange(len(x)) == 0
    assert np.linalg.norm(site + u[0]) == pytest.approx(1.45, abs=0.02)
    relaxed = run_lammps(x + u, pair_commands(file, ["Ni", "H"]), types.astype(int))
    perfect = run_lammps(nickel.sites_within(28), pair_commands(file, ["Ni"]))
    assert solution.formation_energy == pytest.approx(relaxed.energy - perfect.energy, abs=1e-6)
    assert np.abs(relaxed.forces[u.any(axis=1)]).max() < 1e-7


def test_a_host_atom_on_a_vacant_site_mends_the_crystal():
    defects = [acfem.Vacancies([(0, 0), (1, 0)]), acfem.Interstitials([(1, 0)])]
    one, other = (
        acfem.solve(acfem.discretise(acfem.Problem(CRYSTAL, given), acfem.GRAC()))
        for given in (defects, [acfem.Vacancies([(0, 0)])])
    )
    assert one.formation_energy == other.formation_energy


def force_that_lammps_sees(name, solute, dim):
    """LAMMPS finds neighbours in the deformed crystal. A list with no skin must catch up."""
    file = POTENTIALS / name
    potential = acfem.read_eam(file)
    lattice = acfem.Lattice.triangular(2.4) if dim == 2 else acfem.Lattice.fcc(3.52)
    crystal = acfem.Crystal(lattice, potential, potential.cutoff, "Ni")
    a, b = lattice.A.T[:2]
    extra = (a + b) / 3 if dim == 2 else np.array([1.76, 0.1, 0.2])
    defects = [
        acfem.Vacancies([-2 * a]),
        acfem.Impurities([b], solute),
        acfem.Interstitials([extra], solute),
    ]
    model = acfem.discretise(acfem.Problem(crystal, defects), acfem.Atomistic(), radius=16 // dim)
    solution = acfem.solve(model)
    assert len(system_of(solution.model).discrete.defects.wide) > 0
    reach = 16 // dim + 8
    x = (np.indices([2 * reach + 1] * dim).reshape(dim, -1).T - reach) @ lattice.A.T
    x = np.vstack([x[np.linalg.norm(x + 2 * a, axis=1) > 0.1], extra])
    types = np.zeros(len(x), int)
    types[[-1, np.linalg.norm(x - b, axis=1).argmin()]] = 1
    u = solution.displacement_at(x.T).T
    rest, relaxed = (
        run_lammps(
            np.pad(x @ model.problem.deformation + w, ((0, 0), (0, 3 - dim))),
            pair_commands(file, ["Ni", solute]),
            types,
        )
        for w in (0, u)
    )
    assert solution.energy == pytest.approx(relaxed.energy - rest.energy, abs=1e-7)
    return np.abs(relaxed.forces[u.any(axis=1)]).max()


def test_a_compression_that_brings_in_a_shell_extends_the_range():
    short = acfem.Crystal(TUNGSTEN.lattice, TUNGSTEN.potential, 3.3)
    long = acfem.Crystal(TUNGSTEN.lattice, TUNGSTEN.potential, 5.3)
    energies = [
        acfem.solve(
            acfem.discretise(
                acfem.Problem(c, [VACANCY], 0.97 * np.eye(3)), acfem.Atomistic(), radius=5
            )
        ).formation_energy
        for c in (short, long)
    ]
    assert energies[0] == pytest.approx(energies[1], abs=1e-9)


@pytest.mark.parametrize("kind", ["interstitial", pytest.param("impurity", marks=needs_potentials)])
@pytest.mark.slow
def test_convergence_in_two_dimensions(kind):
    if kind == "interstitial":
        problem = acfem.Problem(CRYSTAL, [acfem.Interstitials([(0.5, 0.28867)])])
    else:
        crystal = metal("CuNi.eam.alloy", "triangular", 2.4, "Ni")
        problem = acfem.Problem(crystal, [acfem.Impurities([(0, 0)], "Cu")])
    exact = acfem.reference_solution(problem, 8000)
    check_convergence(acfem.adapt(problem, acfem.GRAC(), max_nodes=3000), exact, -0.9)


@pytest.mark.slow
def test_convergence_in_three_dimensions():
    problem = acfem.Problem(TUNGSTEN, [VACANCY])
    exact = acfem.reference_solution(problem, 90_000)
    for scheme in (acfem.GRAC(), acfem.BGFC()):
        check_convergence(acfem.adapt(problem, scheme, max_nodes=25_000), exact, -0.7)

"""Uniform strain, defects and files of crystals with a basis, against LAMMPS and periodic cells."""

import ase.io
import numpy as np
import pytest
import skfem
from ase.optimize import BFGS
from basis_crystals import COMMANDS, crystal
from engine_cases import needs_wheel
from lammps_tools import needs_lammps, needs_potentials, run_lammps
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import acfem
from acfem.atomistics.engines.engine import Configuration

pytestmark = [needs_wheel, needs_potentials]
slow = pytest.mark.slow
AXES = {"Mg": ((2, -1, -1, 0), (0, 0, 0, 1)), "Si": ((1, 1, -2), (1, 1, 1))}


def relaxed_in_lammps(name, atoms):
    """The positions of the `atoms` after ASE has relaxed them with LAMMPS's forces."""
    from ase.calculators.calculator import Calculator

    engine = acfem.LammpsPotential(COMMANDS[name], [name])

    class Forces(Calculator):
        implemented_properties = ("energy", "forces")

        def calculate(self, atoms, *_):
            given = Configuration(atoms.positions, np.zeros(len(atoms), int), atoms.cell[atoms.pbc])
            result = engine.evaluate(given)
            self.results = {"energy": result.energy, "forces": -result.gradient}

    atoms = atoms.copy()
    atoms.calc = Forces()
    BFGS(atoms, logfile=None).run(fmax=1e-10, steps=60)
    return atoms.positions


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=slow) for seed in (1, 2))])
@pytest.mark.parametrize("name", ["Mg", pytest.param("Si", marks=slow)])
def test_a_held_plate_has_a_uniform_strain_and_the_shifts_of_a_periodic_cell(name, seed):
    slab, G = (
        crystal(name).plane_strain(*AXES[name]),
        np.random.default_rng(seed).uniform(-0.02, 0.02, (3, 2)),
    )
    mesh = skfem.MeshTri.init_tensor(*[np.linspace(-100, 100.3, 4)] * 2)
    held = acfem.Dirichlet(lambda x: np.ones(x.shape[1], bool), lambda x: G @ x)
    solution = acfem.solve(
        acfem.discretise(acfem.Problem(slab, mesh=mesh, conditions=[held]), None, 3)
    )
    assert (
        np.abs(solution.model.basis.interpolate(solution.u).grad - G[..., None, None]).max() < 1e-9
    )

    atoms, F = solution.to_ase(60), np.eye(3) + np.pad(G, ((0, 0), (0, 1)))
    x, y = atoms.arrays["reference"].reshape(-1, 2, 3), atoms.positions.reshape(-1, 2, 3)
    columns = [np.linalg.norm(x[:, 0, :2] - v, axis=1).argmin() for v in slab.lattice.A.T]
    cell = np.vstack([x[columns, 0], [0, 0, slab.period]]) @ F.T
    periodic = relaxed_in_lammps(name, ase.Atoms(name + "2", x[0] @ F.T, cell=cell, pbc=True))
    bonds = y[:, 1] - y[:, 0]
    assert np.abs(bonds - bonds[0]).max() < 1e-8
    assert np.abs(bonds[0] - F @ (x[0, 1] - x[0, 0])).max() > 1e-3
    # LAMMPS interpolates the table of magnesium in its own way.
    assert bonds[0] == pytest.approx(periodic[1] - periodic[0], abs=1e-8 if name == "Si" else 1e-5)


@slow
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("name", AXES)
def test_an_infinite_crystal_has_no_ghost_forces(name, degree):
    B = np.eye(3) + np.random.default_rng(degree).uniform(-0.02, 0.02, (3, 3))
    model = acfem.discretise(acfem.Problem(crystal(name), deformation=B), acfem.BQCF(degree), 2)
    assert np.abs(model.gradient(model.basis.zeros())[model.free_dofs]).max() < 1e-9
    assert np.abs(acfem.solve(model).u).max() < 1e-9


@slow
@pytest.mark.parametrize(
    ("name", "formation", "relaxation"),
    [("Mg", 0.8746, -0.0244), ("Si", 3.1347, -0.0571), ("NiAl", None, -0.3081)],
)
def test_a_vacancy_has_the_energies_of_lammps_periodic_cells(name, formation, relaxation):
    problem = acfem.Problem(crystal(name), [acfem.Vacancies([(0, 0, 0)])])
    solution = acfem.solve(acfem.discretise(problem), tol=1e-5)
    print(f"{name}: {solution.formation_energy:.5f}, {solution.energy:.5f}")
    assert solution.energy == pytest.approx(relaxation, abs=2e-3)
    assert formation is None or solution.formation_energy == pytest.approx(formation, abs=2e-3)


def nial(*defects):
    return acfem.Problem(crystal("NiAl").plane_strain((1, 0, 0), (0, 1, 0)), defects)


@pytest.mark.slow
def test_defects_on_either_sublattice_are_those_of_the_cell_that_begins_there():
    """The same crystal is given with aluminium at the origin, and with nickel there."""
    a, potential = crystal("NiAl").lattice.spacing, crystal("NiAl").potential
    swapped = acfem.Crystal(crystal("NiAl").lattice, potential, element=["Al", "Ni"])
    found = []
    for each, x in (crystal("NiAl"), a / 2), (swapped, 0.0):
        antisite, slab = acfem.Impurities([(x, x)], "Ni"), each.plane_strain((1, 0, 0), (0, 1, 0))
        defects = [antisite, acfem.Vacancies([(x + a / 2, x + a / 2)])]
        solution = acfem.solve(acfem.discretise(acfem.Problem(slab, defects), None, 7), tol=1e-5)
        found.append(
            [solution.energy, solution.formation_energy, *solution.dipole_tensor().ravel()]
        )
    assert found[0][0] < -0.01 and found[0] == pytest.approx(found[1], rel=0.01, abs=1e-3)


def test_a_point_must_be_an_atom_of_the_basis():
    assert len(nial().crystal.sites_within(2.1)) == 5
    with pytest.raises(acfem.InputError, match=r"nearest site is \(1.43.*, 1.43"):
        nial(acfem.Vacancies([(1.3, 1.3)]))
    with pytest.raises(acfem.InputError, match="interstitial lies within"):
        nial(acfem.Interstitials([(1.3, 1.3)]))


def test_files_have_every_atom_with_its_element(tmp_path):
    problem = nial(acfem.Vacancies([(0, 0)]), acfem.Interstitials([(4.29, 2.86)], "H"))
    solution = acfem.solve(acfem.discretise(problem), tol=1e-6)
    for suffix in "npz", "xyz", "vtu":
        solution.save(tmp_path / f"a.{suffix}")
    atoms, written = solution.to_ase(), ase.io.read(tmp_path / "a.xyz")
    loaded = acfem.load(tmp_path / "a.npz", problem).to_ase()
    assert (
        np.array_equal(loaded.positions, atoms.positions) and len(atoms) == solution.model.n_atoms
    )
    assert written.positions == pytest.approx(atoms.positions, abs=1e-7)
    counts = atoms.symbols.formula.count()
    assert list(written.symbols) == list(atoms.symbols)
    assert (counts["Al"] - counts["Ni"], counts["H"]) == (1, 1)

    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    reader.Update()
    grid, n = reader.GetOutput(), len(atoms)
    moved, species = (
        vtk_to_numpy(grid.GetPointData().GetArray(k))[-n:]
        for k in ("total_displacement", "species")
    )
    y = vtk_to_numpy(grid.GetPoints().GetData())[-n:] + moved
    assert y[:, :2] == pytest.approx(atoms.positions[:, :2], abs=1e-5)
    assert np.array_equal(species, atoms.get_tags())


@slow
@needs_lammps
@pytest.mark.parametrize(("name", "burgers"), [("Mg", (2, -1, -1, 0)), ("Si", (1, -1, 0))])
def test_lammps_finds_a_dislocation_at_rest(name, burgers):
    problem = acfem.Problem(crystal(name).plane_strain(*AXES[name]), [acfem.Dislocation(burgers)])
    solution = acfem.adapt(problem, max_nodes=4000).solution
    atoms = solution.to_ase(90)
    rim = np.flatnonzero(np.hypot(*atoms.arrays["reference"].T[:2]) > 70)
    commands = f"""{COMMANDS[name]}
        group rim id {" ".join(map(str, rim + 1))}
        fix hold rim setforce 0 0 0
        minimize 0 1e-5 20000 200000"""
    y, period = atoms.positions, atoms.cell[2, 2]
    box = [[-120, -120, 0], [120, 120, period]]
    change = run_lammps(y, commands, None, box, (False, False, True)).positions - y
    change[:, 2] = (change[:, 2] + period / 2) % period - period / 2
    moved = np.linalg.norm(change, axis=1).max()
    print(f"{name}: LAMMPS moves an atom by {moved:.4f} Å at most")
    assert moved < 0.02
    if name == "Mg":
        position, slip = solution.plot("slip").lines[0].get_data()
        slope = np.diff(slip)
        peaks = position[1:-2][(slope[1:-1] > slope[:-2]) & (slope[1:-1] > slope[2:])]
        assert len(peaks) == 2 and 15 < np.ptp(peaks) < 25

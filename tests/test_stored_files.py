"""What users have stored with a release still opens, and today's files mean the same."""

import csv
import shutil
from dataclasses import replace
from xml.etree import ElementTree

import ase.io
import numpy as np
import pytest
import stored_cases
from cases import ROOT, TUNGSTEN
from engine_cases import needs_wheel
from lammps_tools import needs_potentials
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import acfem
from acfem.model.model import system_of
from acfem.model.system import CoupledSystem
from acfem.study.cache import recall

RELEASE = ROOT / "tests" / "stored" / "1.0"
FORMAT_2 = ROOT / "tests" / "stored" / "npz-2"
# The nodes and energies that release 1.0 printed for its references.
REFERENCES = {
    "crystal": (955, -0.2998466060210421),
    "screw": (947, -0.2664734813005309),
    "body": (1167, -8.068785104482814),
}
# In a body, that release's dead load had a net moment, whose work is no longer in the energy.
CORRECTED = {stored_cases.body: -1.34928e-6}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    folder = tmp_path_factory.mktemp("today")
    stored_cases.write_results(folder)
    return folder


def through_vtk(path):
    """The points, and all arrays; cells are sorted by their nodes."""
    reader = vtkXMLUnstructuredGridReader() if path.suffix == ".vtu" else vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.Update()
    grid = reader.GetOutputDataObject(0)
    stops = vtk_to_numpy(grid.GetCells().GetOffsetsArray())[1:-1]
    cells = [
        sorted(c) for c in np.split(vtk_to_numpy(grid.GetCells().GetConnectivityArray()), stops)
    ]
    order = sorted(range(len(cells)), key=lambda k: (-len(cells[k]), cells[k]))
    found = {"points": vtk_to_numpy(grid.GetPoints().GetData())}
    found["cells"] = np.concatenate([cells[k] for k in order])
    for kind, data, rows in (
        ("point", grid.GetPointData(), ...),
        ("cell", grid.GetCellData(), order),
    ):
        for k in range(data.GetNumberOfArrays()):
            found[f"{kind} {data.GetArrayName(k)}"] = vtk_to_numpy(data.GetArray(k))[rows]
    return found


@pytest.mark.parametrize(("name", "arrays"), [("crystal_000.vtu", 11), ("body.xdmf", 15)])
def test_grids(name, arrays, today):
    old, new = through_vtk(RELEASE / name), through_vtk(today / name)
    assert len(old) == arrays
    elements = old["cell dimension"] == 2
    for field, values in old.items():
        own = elements if field in ("cell stress", "cell indicator", "cell region") else ...
        assert new[field].dtype == values.dtype and new[field].shape == values.shape, field
        assert new[field][own] == pytest.approx(values[own], abs=1e-7), field
    mesh = acfem.read_mesh(RELEASE / name)
    assert np.array_equal(mesh.p.T, old["points"][:, :2]) and mesh.nelements == elements.sum()
    for names in "boundaries", "subdomains":
        assert set(getattr(mesh, names) or ()) == set(
            getattr(acfem.read_mesh(today / name), names) or ()
        )
    assert name != "body.xdmf" or (len(mesh.boundaries), set(mesh.subdomains)) == (4, {"upper"})


def test_the_collection_and_its_table(today):
    def read(folder):
        steps = [item.attrib for item in ElementTree.parse(folder / "crystal.pvd").iter("DataSet")]
        with (folder / "crystal.csv").open(newline="") as file:
            return steps, *csv.DictReader(file)

    (steps, old), (new_steps, new) = read(RELEASE), read(today)
    assert steps == new_steps and list(new)[: len(old)] == list(old) and len(old) == 10
    # The predicted error has the same meaning, and is more accurate.
    assert float(new["error"]) == pytest.approx(float(old["error"]), rel=0.3)
    for name in set(old) - {"seconds", "error"}:
        assert float(new[name]) == pytest.approx(float(old[name]), rel=1e-6), name


@pytest.mark.parametrize("name", ["crystal.xyz", "screw.xyz"])
def test_atoms(name, today):
    old, new = ase.io.read(RELEASE / name), ase.io.read(today / name)
    assert list(new.arrays)[:6] == list(old.arrays) and np.array_equal(old.pbc, new.pbc)
    for column, values in old.arrays.items():
        assert new.arrays[column] == pytest.approx(values, abs=1e-7), column
    assert new.cell[:][old.pbc] == pytest.approx(old.cell[:][old.pbc])


@pytest.mark.parametrize("renamed", [False, True])
@pytest.mark.parametrize("problem", stored_cases.REFERENCES, ids=lambda f: f.__name__)
def test_the_reference_cache_is_used(problem, renamed, tmp_path, monkeypatch):
    """Also under another name, which is what a change of the first mesh amounts to."""
    cache = shutil.copytree(RELEASE / "cache", tmp_path / "cache")
    for number, file in enumerate(sorted(cache.iterdir()) * renamed):
        file.rename(cache / f"reference-{number}.npz")
    monkeypatch.setattr("acfem.study.reference.adapt", None)
    found = acfem.reference_solution(problem(), stored_cases.REFERENCES[problem], cache=cache)
    nodes, energy = REFERENCES[problem.__name__]
    assert found.solution.n_nodes == nodes
    assert found.solution.energy == pytest.approx(energy + CORRECTED.get(problem, 0), abs=1e-9)
    # Its mesh is whole: it can take more atoms, and be stored in today's format.
    model = found.solution.model
    finer = acfem.solve(acfem.refine(model, acfem.Marks(found.solution, [0], layers=2)))
    assert finer.model.n_atoms > model.n_atoms and finer.energy == pytest.approx(energy, rel=2e-3)
    found.solution.save(tmp_path / "a.npz")
    assert acfem.load(tmp_path / "a.npz", problem()).n_nodes == nodes


def test_a_3d_reference_of_the_release_keeps_its_delaunay_mesh(tmp_path, monkeypatch):
    """Such a file is too large for a sample, so it is written here with the arrays of format 1."""
    problem = acfem.Problem(TUNGSTEN, [acfem.Vacancies([(0, 0, 0)])])
    first = system_of(acfem.discretise(problem, acfem.BGFC(degree=2), 2, 8))
    ball = replace(first.space.domain, nesting=0)
    old = acfem.solve(
        acfem.Model(problem, CoupledSystem.of(first.discrete, first.scheme, first.region, ball))
    )
    arrays = {name: getattr(ball, name) for name in ("radius", "pinned", "added", "extra")}
    arrays |= {"radii": first.region.radii, "wide": first.discrete.defects.wide, "u": old.u}
    np.savez(tmp_path / "reference-0.npz", cutoffs=[first.host.cutoff, 0.0], **arrays)
    monkeypatch.setattr("acfem.study.reference.adapt", None)
    found = acfem.reference_solution(problem, old.n_nodes - 1, cache=tmp_path).solution
    assert found.u == pytest.approx(old.u, abs=1e-9)
    assert not np.array_equal(found.model.mesh.t, first.space.mesh.t)


def test_no_other_problem_takes_a_cached_reference():
    body = stored_cases.body()
    wider = body.mesh.scaled([1.01, 1])
    for problem, nodes in [
        (stored_cases.body(0.51), 700),
        (acfem.Problem(body.crystal, body.defects, mesh=wider, conditions=body.conditions), 700),
        (acfem.Problem(body.crystal, body.defects), 700),
        (stored_cases.crystal(), 1000),
        (stored_cases.crystal(), 300),
    ]:
        assert recall(RELEASE / "cache", acfem.discretise(problem), nodes) is None


@pytest.mark.parametrize("name", ["crystal", "screw", "body"])
def test_solutions_of_format_2(name):
    solution = acfem.load(FORMAT_2 / f"{name}.npz", getattr(stored_cases, name)())
    model = solution.model
    assert model.energy(solution.u) == pytest.approx(solution.energy, abs=1e-9)
    assert np.abs(model.gradient(solution.u)[model.free_dofs]).max() < 1e-7


def test_a_solution_of_format_2_with_atoms_at_a_surface():
    solution = acfem.load(FORMAT_2 / "surfaces.npz", stored_cases.surfaces())
    with np.load(FORMAT_2 / "surfaces.npz") as file:
        assert solution.displacement_at(file["points"].T).T.ravel() == pytest.approx(file["u"])
    assert len(system_of(solution.model).space.strip.tied)


def test_checkpoints_of_format_2():
    problem = stored_cases.crystal()
    run = acfem.adapt(problem, acfem.QCE(), max_steps=3, initial=FORMAT_2 / "run.csv")
    assert run.history()["radius"][0] == 8 and len(run.steps) == 3
    loads = [0.1, 0.2]
    path = acfem.follow_load(
        stored_cases.body, loads, acfem.QCE(), max_nodes=1, initial=FORMAT_2 / "path.csv"
    )
    first = acfem.load(FORMAT_2 / "path_000.npz", stored_cases.body(0.1))
    assert path.loads.tolist() == loads and np.array_equal(path.steps[0].solution.u, first.u)


@needs_wheel
def test_a_checkpoint_of_format_2_with_an_engine():
    """It has the samples of the engine's law, without which it would be no equilibrium."""
    problem = stored_cases.engine()
    run = acfem.adapt(problem, max_steps=1, initial=FORMAT_2 / "engine.csv")
    model = run.solution.model
    assert run.steps[0].calls > 400 and len(system_of(model).host.law_samples)
    assert np.abs(model.gradient(run.solution.u)[model.free_dofs]).max() < 1e-4


@needs_potentials
def test_a_solution_of_format_2_with_a_basis():
    """It has the shifts of the atoms, without which it would be no equilibrium."""
    solution = acfem.load(FORMAT_2 / "basis.npz", stored_cases.basis())
    assert np.abs(solution.model.gradient(solution.u)[solution.model.free_dofs]).max() < 1e-6


def test_a_solution_of_format_3():
    """It has its plastic slip and its lagged field, without which it would be no equilibrium."""
    solution = acfem.load(FORMAT_2.with_name("npz-3") / "slipped.npz", stored_cases.slipped())
    model = solution.model
    assert model.energy(solution.u) == pytest.approx(solution.energy, abs=1e-9)
    assert np.abs(model.gradient(solution.u)[model.free_dofs]).max() < 1e-7
    assert solution.reaction("top")[1] < -1

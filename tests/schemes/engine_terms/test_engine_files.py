"""Results of an engine are saved, loaded, resumed and exported, also when the engine fails."""

import ase.io
import numpy as np
import pytest
import stored_cases
from engine_cases import STYLES, needs_wheel
from engine_metals import metal, twins
from lammps_tools import needs_potentials
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import acfem

pytestmark = [needs_wheel, needs_potentials]


def void(crystal, strain=0.01):
    slab = crystal.plane_strain((1, 0, 0), (0, 1, 0))
    return acfem.Problem(slab, [acfem.Vacancies([(0, 0)])], np.diag([1, 1 + strain, 1]))


def test_a_stored_solution_holds_no_command_and_knows_its_potential(tmp_path):
    problem = stored_cases.engine()
    solution = acfem.solve(acfem.discretise(problem, None, 2), tol=1e-6)
    solution.save(tmp_path / "a.npz")
    loaded = acfem.load(tmp_path / "a.npz", stored_cases.engine())
    assert np.array_equal(loaded.u, solution.u)
    assert loaded.reaction("top") == pytest.approx(solution.reaction("top"), abs=1e-9)
    with np.load(tmp_path / "a.npz") as file:
        assert not any(b"pair_" in file[name].tobytes().replace(b"\0", b"") for name in file)
    other = acfem.Crystal(acfem.Lattice.fcc(3.52), metal("adp").potential)
    slab = other.plane_strain((1, 0, 0), (0, 1, 0))
    with pytest.raises(acfem.InputError, match="potential"):
        acfem.load(
            tmp_path / "a.npz",
            acfem.Problem(slab, problem.defects, None, problem.mesh, problem.conditions),
        )


def test_the_exports_are_those_of_the_own_kernel(tmp_path):
    def exported(crystal):
        solution = acfem.solve(acfem.discretise(void(crystal), None, 4), tol=1e-6)
        solution.save(tmp_path / "a.vtu")
        solution.save(tmp_path / "a.xyz")
        reader = vtkXMLUnstructuredGridReader()
        reader.SetFileName(str(tmp_path / "a.vtu"))
        reader.Update()
        data = reader.GetOutput().GetPointData()
        arrays = (data.GetArray(k) for k in range(data.GetNumberOfArrays()))
        return {a.GetName(): vtk_to_numpy(a) for a in arrays}, ase.io.read(tmp_path / "a.xyz")

    (own, own_atoms), (engine, atoms) = map(exported, twins("Ni_u3.eam"))
    assert engine.keys() == own.keys() and atoms.arrays.keys() == own_atoms.arrays.keys()
    for name, values in own.items():
        size = np.nanmax(np.abs(values))
        assert engine[name] == pytest.approx(values, abs=0.03 * size, nan_ok=True), name
    assert atoms.positions == pytest.approx(own_atoms.positions, abs=2e-3)


@pytest.mark.slow
def test_a_failed_engine_keeps_the_finished_steps_and_the_run_resumes(tmp_path, monkeypatch):
    potential = acfem.LammpsPotential(*STYLES["meam"])
    crystal = acfem.Crystal(acfem.Lattice.fcc(3.52), potential)
    options = {"max_nodes": 1, "output": tmp_path / "a.csv", "initial": tmp_path / "a.csv"}

    def breaking(strain):
        if strain > 0.015:
            compute = potential.compute
            spoilt = lambda *args: compute(*args)._replace(energy=np.nan)  # noqa: E731
            monkeypatch.setattr(potential, "compute", spoilt)
        return void(crystal, strain)

    with pytest.raises(acfem.EngineError, match="not finite") as caught:
        acfem.follow_load(breaking, [0.0, 0.01, 0.02], **options)
    assert caught.value.run.loads.tolist() == [0.0, 0.01]
    monkeypatch.undo()
    path = acfem.follow_load(lambda strain: void(crystal, strain), [0.0, 0.01, 0.02], **options)
    assert path.stop_reason == "finished" and not path.events
    assert np.array_equal(path.history()["calls"][:2], caught.value.run.history()["calls"])


def test_the_table_counts_the_calls_and_a_refined_step_needs_fewer():
    problem = void(metal("meam"), 0.011)
    before = problem.crystal.potential.calls
    run = acfem.adapt(problem, max_steps=3)
    calls = run.history()["calls"]
    assert "calls" in str(run) and 0 < sum(calls) <= problem.crystal.potential.calls - before
    assert calls[-1] < 60

"""Each demo at a small size, and the code of the manual."""

import importlib
import re

import numpy as np
import pytest
from cases import EXACT_ENERGY, ROOT
from engine_cases import needs_ase, needs_wheel
from lammps_tools import POTENTIALS, needs_potentials

import acfem
from acfem.model.model import system_of

pytestmark = pytest.mark.filterwarnings("error:the crack or void")


@pytest.fixture
def demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(ROOT / "demos")
    return lambda name: importlib.import_module(name).main


def test_every_demo_is_tested():
    text = (ROOT / "tests" / "test_demos.py").read_text(encoding="utf-8")
    names = {file.stem for file in (ROOT / "demos").glob("*.py")} - {"comparison"}
    assert names == set(re.findall(r'demo\("(\w+)"\)', text))


def test_every_demo_is_in_the_gallery():
    """Each has a section with a picture that exists, its command and its source."""
    sections = (ROOT / "docs" / "gallery.md").read_text(encoding="utf-8").split("\n### ")
    for name in {file.name for file in (ROOT / "demos").glob("*.py")} - {"comparison.py"}:
        found = [text for text in sections if f"Source: [demos/{name}](../demos/{name})" in text]
        assert len(found) == 1 and f"python demos/{name}" in found[0], name
        (picture,) = re.findall(r"!\[.+\]\((.+)\)", found[0])
        assert (ROOT / "docs" / picture).is_file()


def test_divacancy(demo, tmp_path):
    assert demo("divacancy")(1000).solution.energy == pytest.approx(
        EXACT_ENERGY["divacancy"], abs=1e-4
    )
    assert (tmp_path / "results" / "divacancy.png").stat().st_size > 10_000


def test_microcrack(demo):
    assert demo("microcrack")(1e-2).solution.energy == pytest.approx(
        EXACT_ENERGY["microcrack"], abs=1e-2
    )


@pytest.mark.slow
def test_paper_figures(demo):
    studies = demo("paper_figures")(450, 1500)["di-vacancy"]
    assert studies["l2 s0"].h1[0] > 1.5 * studies["l1 s1"].h1[0]
    assert studies["l1 s1"].h1[-1] < 8e-3


@pytest.mark.slow
def test_compare_couplings(demo):
    studies = demo("compare_couplings")(1000, 3000)["di-vacancy"]
    errors = {label: study.h1[-1] for label, study in studies.items()}
    assert max(errors, key=errors.get) == "QCE" and min(errors, key=errors.get) == "BGFC degree 2"
    assert errors["GRAC"] < 4e-3


@pytest.mark.slow
def test_ghost_forces(demo):
    ghosts, stability = demo("ghost_forces")(kappas=(0, 5))
    assert ghosts["QCE"] == pytest.approx(0.8, abs=0.05) and ghosts["GRAC"] < 1e-12
    assert stability["l2"] == pytest.approx([0.3, 22.3], abs=1)


def test_newton_by_hand(demo):
    model, u = demo("newton_by_hand")()
    assert u == pytest.approx(acfem.solve(model).u * (u != 0), abs=1e-8) and u.max() > 1


def opening(solution, x):
    """The distance between the rows beside y = 0, which is 1.73 in the unloaded crystal."""
    h = 3**0.5 / 2
    below, above = solution.displacement_at([[x + 0.5] * 2, [-h, h]])[1]
    return 2 * h * solution.model.problem.deformation[1, 1] + above - below


@pytest.mark.slow
def test_notched_plate(demo):
    path = demo("notched_plate")(max_nodes=4000, resolution=0.5)
    assert path.critical_load == pytest.approx(10, abs=0.5)
    assert (np.diff(path.reactions("top")[:, 1]) > 0).all()
    openings = [opening(step.solution, -20) for step in path.steps]
    assert openings[0] > 2.5 and (np.diff(openings) > 0).all()
    intact = demo("notched_plate")(max_nodes=1500, resolution=1.0, length=0)
    assert intact.critical_load > 1.4 * path.critical_load


@pytest.mark.slow
def test_the_notched_plates_critical_load_is_not_the_meshs(demo):
    loads = [demo("notched_plate")(max_nodes=n).critical_load for n in (8000, 16_000)]
    print("critical loads:", loads)
    assert loads[0] == pytest.approx(loads[1], rel=0.02)


@pytest.mark.slow
def test_compact_tension(demo):
    """Atoms come to the root, and nowhere else."""
    solution = demo("compact_tension")(max_nodes=2500).solution
    model = solution.model
    atoms = model.basis.doflocs[:, ::3][:, system_of(model).weights > 0]
    assert 100 < model.n_atoms < 1500 and np.abs(atoms).max() < 60
    assert solution.reaction("top")[1] / 3.1652 == pytest.approx(11.97, rel=0.01)


@pytest.mark.slow
def test_lattice_trapping(demo):
    """Finnis-Sinclair tungsten has 2.92 J/m² on a cube plane, for which Griffith gives 1.006."""
    back, griffith, forward = demo("lattice_trapping")(600, 0.02, 500)
    assert griffith == pytest.approx(1.006, abs=0.003)
    assert 0.8 * griffith < back < 0.98 * griffith and 1.02 * griffith < forward < 1.3 * griffith


@needs_potentials
@pytest.mark.parametrize("depth", [0.6, pytest.param(6, marks=pytest.mark.slow)])
def test_indentation(demo, depth):
    options = ["--depth", str(depth), "--max-nodes", "1500" if depth > 1 else "100"]
    path = demo("indentation")([str(POTENTIALS / "Al_mm.eam.fs"), *options])
    force = -path.reactions("punch")[:, 1]
    assert path.stop_reason == "finished" and bool(path.events) == (depth > 1)
    assert (np.diff(force) < 0).sum() >= len(path.events)
    assert 1.5 < np.diff(force[:2]) / np.diff(path.loads[:2]) < 2.5


@pytest.mark.slow
@needs_potentials
def test_cylinder(demo):
    path = demo("cylinder")([str(POTENTIALS / "Ni_u3.eam")])
    force = -path.reactions("top")[:, 1]
    loading, unloading = force[path.loads == 4]
    assert path.stop_reason == "finished" and path.events[0].where[1] < -3
    assert 0 < unloading < 0.8 * loading and force[-1] == 0


@pytest.mark.slow
def test_three_point_bending(demo):
    paths = demo("three_point_bending")()
    whole, notched = (-paths[name].reactions("top")[-1, 1] for name in ("whole", "notched"))
    assert 0.4 < notched / whole < 0.6 and paths["notched"].steps[-1].solution.model.n_atoms > 100


def test_sweep(demo):
    cases = {"lengths": (2, 5), "strains": (0.02,), "tol": 1e-2}
    energies = demo("sweep")(**cases)
    assert energies[5, 0.02] < 2 * energies[2, 0.02] < 0
    pytest.importorskip("dask.distributed")
    assert demo("sweep")(dask=True, **cases) == pytest.approx(energies, rel=1e-12)


def test_two_voids(demo):
    (near, far), errors = demo("two_voids")((8, 12), tol=1e-5, radius=1)
    assert near < far - errors.sum() and errors.max() < 3e-5


@pytest.mark.slow
def test_two_voids_interact_as_on_a_far_finer_mesh(demo):
    """-8.9e-6 is from 50,000 nodes each, refined without a goal."""
    (energy,), (error,) = demo("two_voids")((30,))
    assert energy == pytest.approx(-8.9e-6, rel=0.05) and abs(energy + 8.9e-6) < error


def test_tungsten(demo):
    vacancy, void = demo("tungsten")(max_nodes=2000)
    assert vacancy.formation_energy == pytest.approx(3.63117, abs=1e-3)
    assert 5 < void.formation_energy / vacancy.formation_energy < 15


@needs_potentials
def test_any_metal(demo):
    run = demo("any_metal")([str(POTENTIALS / "Ni_u3.eam"), "--max-nodes", "1000"])
    assert run.solution.formation_energy == pytest.approx(1.63126, abs=1e-3)


@needs_potentials
def test_split_edge(demo):
    solution = demo("split_edge")(max_nodes=1000)
    position, slip = solution.plot("slip").lines[0].get_data()
    partials = np.interp([0.25, 0.75], slip, position)
    assert np.ptp(partials) == pytest.approx(36.4, abs=1.5)
    # The mirror plane is at 0 above the glide plane, and at -b / 2 below it.
    assert partials.mean() == pytest.approx(-2.556 / 4, abs=0.4)


@pytest.mark.slow
@needs_wheel
def test_learned_potential(demo):
    """The crack is open at 13 Å behind its tip, as wide as elasticity says, and closed ahead."""
    core, tip = demo("learned_potential")()
    assert core.energy == pytest.approx(-0.0525, abs=2e-3) and tip.model.n_atoms > 100
    field = acfem.crack_field(tip.model.problem.crystal, 0.65)
    behind, ahead = (np.diff(tip.displacement_at([[x, x], [-1.66, 0]])[1]) for x in (-13.26, 13.26))
    assert behind == pytest.approx(2 * field([-13.26, 0.0])[1], rel=0.25) and ahead < 0.2


@pytest.mark.slow
@needs_wheel
def test_silicon_crack(demo):
    """All atoms in a disc of 170 Å give way at 1.12."""
    back, griffith, forward = demo("silicon_crack")()
    assert back < griffith / 2 and forward == pytest.approx(1.12, rel=0.03)


def test_screw(demo):
    run = demo("screw")(max_nodes=600)
    assert run.solution.energy == pytest.approx(-0.2665, abs=1e-3)
    assert np.isfinite(run.solution.stress()).all()


NEEDS = {str(POTENTIALS): needs_potentials, "LammpsPotential": needs_wheel, "from ase": needs_ase}
PAGES = {
    page.name: code
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (code := "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S)))
}


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(name, marks=[mark for word, mark in NEEDS.items() if word in code])
        for name, code in PAGES.items()
    ],
)
def test_the_manuals_code_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if page != "README.md":  # whose script needs nothing but the package
        (tmp_path / "meshes").symlink_to(ROOT / "meshes")
    names = {}
    exec(compile(PAGES[page], page, "exec"), names)
    assert names["acfem"] is acfem
    if page == "meshes.md":
        assert opening(names["solution"], -20) > 2.5
    if page == "failure.md":
        assert names["path"].critical_load == pytest.approx(10, abs=0.5)

"""What users build prints as a few useful words, and nothing that is stored depends on them."""

import numpy as np
import pytest
import skfem
from cases import CRYSTAL, TUNGSTEN
from skfem.helpers import dot

import acfem
from acfem import Dirichlet, Lattice, Pressure


@skfem.BilinearForm
def springs(u, v, w):
    return dot(u, v)


def well(r):
    return (r - 1) ** 2, 2 * (r - 1), 2 + 0 * r


@pytest.mark.parametrize(
    "text",
    [
        "Lattice.triangular(1)",
        "Lattice.fcc(3.615)",
        "Lattice.bcc(2.86)",
        "Lattice.diamond(5.43)",
        "Lattice.hcp(3.2, 5.2)",
        "Lattice([[1, 0], [0, 90]])",
        "Lattice([[3, 0, 0], [0, 3, 0], [0, 0, 3]], basis=[[0, 0, 0], [0.5, 0.5, 0.5]])",
        "Vacancies([[0, 0], [1.5, 0]])",
        "Impurities([[0, 0, 0]], element='Al')",
        "Interstitials([[0.5, 0.25]])",
        "Dislocation([1, -1, 0], at=[3, 0.5], cut='left')",
        "Dirichlet('top', 0.5, components=[1])",
        "Surface('notch')",
        "Traction('top', [0, 0.1])",
        "Pressure('bore', -0.01)",
        "BodyForce([0, -1e-05], subdomain='core')",
        "Indenter('top', [0, 40], 30, stiffness=10)",
    ],
)
def test_an_object_prints_as_the_call_that_makes_it(text):
    assert repr(eval(text, vars(acfem))) == text


def test_functions_are_named_and_long_arrays_are_counted():
    assert repr(acfem.PairFunctional(well, cutoff=2)) == "PairFunctional(pair=<well>, cutoff=2)"
    assert repr(acfem.LinearTerm(springs, boundary="a")) == (
        "LinearTerm(bilinear=<springs>, boundary='a')"
    )
    assert repr(Dirichlet(lambda x: x[0] > 0, [0, None, {}])) == "Dirichlet(<lambda>, <list>)"
    assert repr(acfem.Vacancies(np.zeros((500, 2)))) == "Vacancies(<array of shape (500, 2)>)"


def test_a_crystal_prints_its_element_structure_axes_and_potential():
    assert repr(TUNGSTEN.plane_strain((2, 2, -4), (1, 1, 1))).startswith(
        "<Crystal W: bcc, a = 3.1652; plane strain with x = [1, 1, -2] and y = [1, 1, 1]; Finnis"
    )
    assert repr(CRYSTAL).startswith("<Crystal: triangular, a = 1; MorseEAM(")


def test_a_problem_with_many_defects_stays_short():
    voids = [acfem.Vacancies(CRYSTAL.sites_within(3, (10 * k, 0))) for k in range(40)]
    text = repr(acfem.Problem(CRYSTAL, voids))
    assert text.startswith("<Problem: infinite") and "and 34 more" in text and len(text) < 500


@pytest.mark.slow
def test_no_file_or_cache_asks_for_a_repr(tmp_path, monkeypatch):
    mesh = skfem.MeshTri().refined(1).scaled(60.0).translated((-30, -30)).with_defaults()
    loads = [Dirichlet("bottom"), Pressure("top", 0.01)]
    problem = acfem.Problem(CRYSTAL, [acfem.Vacancies([(0, 0)])], mesh=mesh, conditions=loads)
    assert "a body of 8 triangles" in repr(problem) and "Pressure('top', 0.01)" in repr(problem)
    parts = problem, CRYSTAL, CRYSTAL.potential, *problem.defects, *loads
    with monkeypatch.context() as patch:
        for kind in Lattice, *map(type, parts):
            patch.setattr(kind, "__repr__", None)
        for _ in range(2):  # the second time, each reads what it wrote
            output = tmp_path / "run.csv"
            run = acfem.adapt(problem, acfem.QCE(), max_steps=1, output=output, initial=output)
            acfem.reference_solution(problem, 50, cache=tmp_path)
        assert acfem.load(tmp_path / "run_000.npz", problem).energy == run.solution.energy
    assert len(list(tmp_path.glob("reference-*.npz"))) == 1

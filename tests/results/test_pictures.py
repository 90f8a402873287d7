"""What the pictures of a solution show, and how results print."""

from functools import cache

import numpy as np
import pytest
from cases import CRYSTAL, F0, PAIR, TUNGSTEN
from matplotlib.collections import PolyCollection, TriMesh
from specimens import cracked, rectangle

import acfem
from acfem.io.discs import Discs
from acfem.io.exports.grid import Grid
from acfem.io.plane_cut import plane_cut
from acfem.load_paths.events import Event

SLAB = TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 0))
H = np.array([[0.002, 0.004], [0, -0.001], [0.003, 0]])


@cache
def strained():
    held = [acfem.Dirichlet(lambda x: x[0] < np.inf, lambda x: H @ x)]
    problem = acfem.Problem(SLAB, mesh=rectangle(0, 200, 0, 100), conditions=held)
    return acfem.solve(acfem.discretise(problem))


@cache
def divacancy():
    return acfem.adapt(acfem.Problem(CRYSTAL, [PAIR]), acfem.GRAC(), max_steps=1)


def drawn(ax, kind):
    (artist,) = [each for each in ax.collections if type(each) is kind]
    return artist


@pytest.mark.parametrize(("component", "index"), [("xz", (0, 2)), ((1, 0), (1, 0))])
def test_a_metal_has_its_stress_in_gigapascals(component, index):
    ax = strained().plot("cauchy_stress", component=component)
    shading, exact = drawn(ax, TriMesh), strained().stress_at([50, 50])[index] * 160.21766
    assert np.abs(shading.get_array() / exact - 1).max() < 1e-5
    assert shading.colorbar.ax.get_ylabel().endswith("(GPa)") and ax.get_xlabel() == "$x$ (Å)"


def test_a_model_potential_has_no_units():
    ax = divacancy().solution.plot("von_mises", limits=(0, 2))
    discs = drawn(ax, Discs)
    assert ax.get_ylabel() == "$y$" and discs.colorbar.ax.get_ylabel() == "von Mises stress"
    assert discs.get_clim() == drawn(ax, TriMesh).get_clim() == (0, 2)


@pytest.mark.parametrize("scale", [0, 50])
def test_the_shape_is_deformed_by_the_scale(scale):
    ax = strained().plot("displacement", component="x", scale=scale)
    points = np.vstack([path.vertices for path in drawn(ax, PolyCollection).get_paths()])
    assert points[:, 0].max() == pytest.approx(200 + scale * 0.8, abs=0.01)
    assert points[:, 0].max() < ax.get_xlim()[1]
    assert drawn(ax, TriMesh).get_clim() == pytest.approx((0, 0.8), abs=1e-9)


def test_atoms_keep_their_true_size_at_any_zoom():
    ax = divacancy().solution.plot()
    for window in (10, 3):
        ax.set(xlim=(-window, window), ylim=(-window, window))
        ax.figure.canvas.draw()
        pixels = np.sqrt(drawn(ax, Discs).get_sizes()[0]) * ax.figure.dpi / 72
        assert pixels / ax.bbox.width * 2 * window == pytest.approx(F0[0, 0])


@pytest.mark.slow
def test_a_crack_is_open():
    solution = acfem.adapt(cracked(SLAB, 0.8, 1e3), acfem.GRAC(), max_nodes=800).solution
    colours = []
    for scale in (0, 1):
        ax = solution.plot("von_mises", window=100, scale=scale)
        ax.figure.canvas.draw()
        column, row = ax.transData.transform([-80, 2]).astype(int)
        colours.append(np.asarray(ax.figure.canvas.buffer_rgba())[-row, column].min())
    assert colours[0] < 200 and colours[1] == 255


@pytest.mark.parametrize("dim", [2, 3])
def test_a_cut_has_the_values_of_a_quadratic_field(dim):
    import skfem

    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet)().refined()
    basis = skfem.Basis(mesh, skfem.ElementTriP2() if dim == 2 else skfem.ElementTetP2())
    x, A = basis.doflocs.T, np.random.default_rng(dim).normal(size=(dim, dim))
    triangles = plane_cut(Grid(x, basis.element_dofs.T), np.full(3, 0.3))[0].triangles(3)
    at = triangles.of(x)
    assert triangles.of(np.sum(x @ A * x, -1)) == pytest.approx(np.sum(at @ A * at, -1))
    assert np.abs(np.linalg.det(at[:, 1:, :2] - at[:, :1, :2])).sum() / 2 == pytest.approx(1)
    assert np.abs(at[..., 2:] - 0.3).max(initial=0) < 1e-5


@pytest.mark.parametrize(
    ("field", "options", "cause"),
    [
        ("cauchy_stress", {"component": "zz"}, "must be one of 'xx', 'xy', 'yx', 'yy', not 'zz'"),
        ("displacement", {"component": (0, 1)}, "must be one of 'x', 'y'"),
        ("von_mises", {"component": "x"}, "is a scalar"),
        ("mesh", {"component": "x"}, "name a field"),
        ("mesh", {"scale": -1}, "scale must be at least 0"),
        ("mesh", {"centre": 1}, "centre must be a point"),
        ("pressure", {"limits": (1, 1)}, "low < high"),
        ("slip", {"scale": 2}, "takes no component, scale"),
    ],
)
def test_bad_options(field, options, cause):
    with pytest.raises(acfem.InputError, match=cause):
        divacancy().solution.plot(field, **options)


def test_results_print_in_one_line_without_arrays():
    run, event = divacancy(), Event(1.25, np.array([3.0, 4.0]), 0.01, 7)
    step, steps = run.steps[0], np.arange(1.0, 100)
    path = acfem.LoadPath(np.ones(1), run.steps, 1 / 3, (event, event))
    study = acfem.Convergence(steps, steps, steps, steps)
    for result in run, step, step.solution, step.estimate, acfem.mark(step.estimate), path, study:
        text = repr(result)
        assert text.startswith(f"<{type(result).__name__}") and text.isprintable()
        assert len(text) < 170 and "[" not in text
    assert f"{step.solution.model.n_atoms} atoms" in repr(step.solution)
    assert repr(strained()).endswith(" eV>") and "critical load 0.333333," in repr(path)
    assert repr(event) == "<Event after step 7: load 1.25 ± 0.01 at [3.0, 4.0]>"

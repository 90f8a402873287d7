"""`Pressure` against a patch test, Lamé's tube, Griffith's crack and all atoms."""

import numpy as np
import pytest
import skfem
from cases import CRYSTAL, TUNGSTEN
from specimens import rectangle

import acfem
from acfem import Dirichlet, Pressure, Problem, Surface, Traction
from acfem.continuum.conditions.supports_and_loads import scaled

slow = pytest.mark.slow
FLAT = CRYSTAL.relaxed()
SLAB = TUNGSTEN.relaxed().plane_strain((1, 0, 0), (0, 1, 0))


def everywhere(x):
    return np.ones(x.shape[1], bool)


def ring(inner, outer, sides=64, rings=4):
    """A polygonal tube, with nodes on the axes and every other triangle clockwise."""
    angles, radii = 2 * np.pi * np.arange(sides) / sides, np.geomspace(inner, outer, rings + 1)
    p = (radii[:, None] * [np.cos(angles)[None], np.sin(angles)[None]]).reshape(2, -1)
    a = np.arange(rings * sides)
    b = a + 1 - sides * (a % sides == sides - 1)
    mesh = skfem.MeshTri(p, np.c_[[a, b, a + sides], [b, b + sides, a + sides]])
    middle = (inner + outer) / 2
    names = {"bore": lambda x: np.hypot(*x) < middle, "rim": lambda x: np.hypot(*x) > middle}
    return mesh.with_boundaries(names)


def pins():
    """They stop the rigid motions of a body about the origin, and leave it free to swell."""
    return [Dirichlet(lambda x, k=k: np.abs(x[k]) < 1e-9, components=[k]) for k in range(2)]


@pytest.mark.parametrize("scheme", [acfem.GRAC(), acfem.BGFC(degree=2)], ids=["GRAC", "BGFC"])
def test_a_pressure_all_around_compresses_any_polygon_uniformly(scheme):
    """The pressure is the first Piola-Kirchhoff stress: the slope of the energy in a dilation."""
    stretch, step = 0.99, 1e-5
    up, down = (FLAT.energy_per_atom((stretch + h) * np.eye(2)) for h in (step, -step))
    pressure = (down - up) / (4 * step) / FLAT.lattice.volume
    mesh = skfem.MeshTri.init_lshaped().refined(2)
    mesh = skfem.MeshTri(mesh.p * 60 + 5 * np.sin(7 * mesh.p[::-1]), mesh.t)
    held = Dirichlet(lambda x: x[1] < -55, lambda x: (stretch - 1) * x)
    problem = Problem(FLAT, mesh=mesh, conditions=[held, Pressure(everywhere, pressure)])
    model = acfem.discretise(problem, scheme, around=[(-30, -30)])
    solution = acfem.solve(model)
    assert model.n_atoms > 20
    assert solution.displacement_at(mesh.p)[:2] == pytest.approx((stretch - 1) * mesh.p, abs=1e-6)


@slow
def test_a_tube_swells_as_lame_says_and_the_estimate_knows_the_error():
    inner, outer, pressure = 2e3, 6e3, 1e-3
    (c11, c12), mesh = FLAT.elastic_constants()[0, :2], ring(inner, outer, 96, 2)
    mean = pressure * inner**2 / (outer**2 - inner**2)
    exact = mean * (inner / (c11 + c12) + outer**2 / inner / (c11 - c12))
    problem = Problem(FLAT, mesh=mesh, conditions=[*pins(), Pressure("bore", pressure)])
    run = acfem.adapt(problem, max_steps=3)
    x = mesh.p[:, :96]
    swelling = np.sum(run.solution.displacement_at(x) * x, axis=0).mean() / inner
    print(swelling / exact)
    assert swelling == pytest.approx(exact, rel=3e-3)
    first = run.steps[0]
    distance = acfem.h1_error(first.solution, run.solution)
    assert first.estimate.error == pytest.approx(distance, rel=0.25)


@slow
def test_it_is_the_traction_along_the_normal_in_every_use(tmp_path):
    """That covers the residual, a load path, its checkpoints, a stored solution and a ramp."""
    mesh = rectangle(-300, 300, -400, 0)

    def profile(x):
        return 1e-3 * np.exp(-((x[0] / 150) ** 2))

    def pressed(load):
        top = scaled(Pressure("top", profile), load)
        return Problem(SLAB, mesh=mesh, conditions=[Dirichlet("bottom"), top])

    pulled = Traction("top", lambda x: [0 * x[0], -2 * profile(x)])
    other = Problem(SLAB, mesh=mesh, conditions=[Dirichlet("bottom"), pulled])
    one, two = (acfem.adapt(each, max_steps=2).steps[-1] for each in (pressed(2), other))
    assert one.solution.u == pytest.approx(two.solution.u, abs=1e-9)
    assert one.estimate.indicators == pytest.approx(two.estimate.indicators, rel=1e-6)

    output, options = tmp_path / "path.csv", {"max_nodes": 1}
    acfem.follow_load(pressed, [1], output=output, **options)
    path = acfem.follow_load(pressed, [1, 2], initial=output, **options)
    force = 1e-3 * 150 * np.sqrt(np.pi) * 0.995322 * SLAB.period  # the factor is erf(2)
    assert path.reactions("bottom")[:, 1] == pytest.approx([force, 2 * force], rel=5e-3)
    with pytest.raises(acfem.InputError, match="load"):
        acfem.follow_load(lambda t: pressed(1.01 * t), [1, 2], initial=output, **options)

    one.solution.save(tmp_path / "a.npz")
    assert acfem.load(tmp_path / "a.npz", pressed(2)).energy == one.solution.energy
    with pytest.raises(acfem.InputError, match="load"):
        acfem.load(tmp_path / "a.npz", pressed(-2))


@slow
def test_a_pressurised_slit_opens_as_griffith_s_crack():
    half, pressure = 1e3, 1e-3
    x = half * np.array([-40, -8, -2, -1, -0.5, 0, 0.5, 1, 2, 8, 40])
    mesh = skfem.MeshTri.init_tensor(x, x)
    split = np.flatnonzero((mesh.p[1] == 0) & (np.abs(mesh.p[0]) < half))
    number = np.arange(mesh.nvertices)
    number[split] = mesh.nvertices + np.arange(len(split))
    t = np.where(mesh.p[1, mesh.t].mean(axis=0) > 0, number[mesh.t], mesh.t)
    mesh = skfem.MeshTri(np.c_[mesh.p, mesh.p[:, split]], t)
    held = Dirichlet(lambda x: np.hypot(*x) > 2 * half)
    faces = Pressure(lambda x: np.hypot(*x) < 2 * half, pressure)
    solution = acfem.adapt(
        Problem(FLAT, mesh=mesh, conditions=[held, faces]), max_nodes=3000
    ).solution
    c11, c12 = FLAT.elastic_constants()[0, :2]
    opening = np.diff(solution.displacement_at([[0, 0], [-1e-3, 1e-3]])[1]).item()
    exact = 4 * pressure * half / (c11 - c12**2 / c11)
    print(opening / exact)
    assert opening == pytest.approx(exact, rel=5e-3)


@slow
@pytest.mark.parametrize("scheme", [acfem.GRAC(), acfem.BGFC(degree=2)], ids=["GRAC", "BGFC"])
def test_a_bore_with_atoms_swells_as_with_all_atoms(scheme):
    """Each model counts from its own state without the pressure, in which the bore has relaxed."""
    mesh, x = ring(20.3, 150, 24), np.array([[30, 0, -30, 0], [0, 30, 0, -30]])

    def swelling(scheme, **atoms):
        loads = ([Dirichlet("rim"), Surface("bore"), Pressure("bore", p)] for p in (0, 0.02))
        models = (
            acfem.discretise(Problem(SLAB, mesh=mesh, conditions=c), scheme, **atoms) for c in loads
        )
        before, after = (acfem.solve(model, tol=1e-5) for model in models)
        assert after.reaction("rim") == pytest.approx([0, 0, 0], abs=1e-3)
        return np.sum((after.displacement_at(x) - before.displacement_at(x))[:2] * x) / 120

    around = 21 * np.c_[np.cos(range(7)), np.sin(range(7))]
    coupled = swelling(scheme, around=around, atomistic_radius=20)
    atoms = swelling(acfem.Atomistic())
    # Tungsten is isotropic, so Lamé's tube with a held rim is a check of all atoms themselves.
    (c11, c12), inner = SLAB.elastic_constants()[0, :2], 20.3
    exact = 0.02 * (1 / 30 - 30 / 150**2) / ((c11 - c12) / inner**2 + (c11 + c12) / 150**2)
    print(coupled, atoms, exact)
    assert coupled == pytest.approx(atoms, rel=0.01) and atoms == pytest.approx(exact, rel=0.1)


@pytest.mark.parametrize("angle", [0, 0.3])
def test_the_outermost_atoms_take_the_whole_force(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    mesh = rectangle(-15.2, 15.3, -20.4, 0.4)
    mesh = skfem.MeshTri(turn @ mesh.p, mesh.t).with_boundaries(mesh.boundaries)
    sides = [Surface(name) for name in ("left", "right", "top")]
    problem = Problem(
        SLAB, mesh=mesh, conditions=[Dirichlet("bottom"), *sides, Pressure("top", 0.01)]
    )
    solution = acfem.solve(acfem.discretise(problem, acfem.Atomistic()), tol=1e-7)
    assert solution.reaction("bottom")[:2] == pytest.approx(
        0.01 * 30.5 * SLAB.period * turn[:, 1], abs=1e-5
    )


@pytest.mark.parametrize(
    ("boundary", "value", "message"),
    [
        (None, 1, "needs a boundary"),
        ("top", [0, 1], "one number"),
        ("top", np.nan, "NaN"),
        ("top", None, "NaN"),
        ("top", lambda x: x, "n numbers"),
        ("top", lambda x, y: x, "raised TypeError"),
        ("lid", 1, "no boundary named"),
        ("middle", 1, "both sides"),
    ],
)
def test_bad_input_is_named(boundary, value, message):
    mesh = skfem.MeshTri().refined(1).scaled(40.0).with_defaults()
    mesh = mesh.with_boundaries({"middle": lambda x: x[0] == 20}, boundaries_only=False)
    with pytest.raises(acfem.InputError, match=message):
        Problem(FLAT, mesh=mesh, conditions=[Dirichlet("bottom"), Pressure(boundary, value)])

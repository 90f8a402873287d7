"""Rigid cylinders on atoms and on elements, against LAMMPS, Hertz and the theory of beams."""

import meshio
import numpy as np
import pytest
from cases import CRYSTAL
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, relaxed_by_lammps
from specimens import nickel, rectangle, surface_compliance

import acfem
from acfem import Dirichlet, Indenter, Problem, Surface

FORCES = {1: 1.59, 2: 4.34, 3: 7.80, 4: 11.90, 5: 16.59}
"""LAMMPS's forces on `cylinder`, by depth."""
HELD = [Dirichlet(name) for name in ("left", "right", "bottom")]


def cylinder(depth, stiffness=5.0, radius=40, at=0.0):
    mesh = rectangle(-70, 70, -30.5 * nickel().lattice_constant() / 3**0.5, 0, rows=3)
    tool = Indenter("top", (at, radius - depth), radius, stiffness)
    return Problem(nickel(), mesh=mesh, conditions=[*HELD, Surface("top"), tool])


def block(depth, radius=300.0, **options):
    tool = Indenter("top", (10, radius - depth), radius, **options)
    return Problem(CRYSTAL, mesh=rectangle(-200, 200, -200, 0), conditions=[HELD[2], tool])


def bar(depth, *pins):
    """A bar of 400 by 20 on two rollers that are 320 apart."""
    rollers = [Indenter("bottom", (x, -30), 20) for x in (-160, 160)]
    conditions = [*rollers, Indenter("top", (0, 30 - depth), 20), *pins]
    mesh = rectangle(-200, 200, -10, 10, 21, 3)
    return Problem(CRYSTAL, mesh=mesh, conditions=conditions)


PIN = Dirichlet(lambda x: (x[0] == 0) & (x[1] == 10), components=[0])


@needs_potentials
@pytest.mark.parametrize("depth", [1, 3])
def test_atoms_and_elements_give_the_force_of_lammps(depth):
    problem = cylinder(depth)
    atoms, elements = (
        acfem.solve(acfem.discretise(problem, scheme), tol=1e-5)
        for scheme in (acfem.Atomistic(), None)
    )
    assert atoms.reaction(problem.conditions[-1])[1] == pytest.approx(-FORCES[depth], abs=0.006)
    assert elements.model.n_atoms == 0
    assert elements.reaction("top")[1] == pytest.approx(-FORCES[depth], rel=0.025)


@needs_lammps
@needs_potentials
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
def test_lammps_finds_any_cylinder_at_rest(seed):
    rng = np.random.default_rng(seed)
    depth, k, radius, at = rng.uniform([1, 1, 15, -15], [3, 30, 120, 15])
    solution = acfem.adapt(cylinder(depth, k, radius, at), max_nodes=700).solution
    tool = f"fix tool all indent {k} cylinder z {at} {radius - depth} {radius} units box"
    result, groups = relaxed_by_lammps(
        solution,
        POTENTIALS / "Ni_u3.eam",
        lambda x: (np.abs(x[0]) > 60) | (x[1] < -52),
        f"{tool}\nfix_modify tool energy yes",
    )
    force = result.forces[groups == 1].sum(axis=0)
    assert solution.reaction("top")[1] == pytest.approx(force[1], rel=0.02)


@pytest.mark.slow
@needs_potentials
def test_the_path_of_the_cylinder_is_that_of_lammps():
    path = acfem.follow_load(cylinder, [*FORCES, 5.5, 6], max_nodes=1000, resolution=0.05)
    forces = dict(zip(path.loads, -path.reactions(cylinder(0).conditions[-1])[:, 1]))
    print([round(forces[depth] / force - 1, 4) for depth, force in FORCES.items()], path.events[0])
    assert [forces[depth] for depth in FORCES] == pytest.approx(list(FORCES.values()), rel=0.02)
    assert 5.2 < path.critical_load < 5.55 and path.events[0].where[1] < -5


@pytest.mark.slow
@needs_potentials
def test_atoms_find_where_a_wide_tool_makes_the_crystal_yield():
    """That is far below the surface, where the first model has only elements."""

    def pressed(depth):
        conditions = [HELD[2], Surface("top"), Indenter("top", (0, 200 - depth), 200)]
        return Problem(nickel(), mesh=rectangle(-500, 500, -500, 0, rows=3), conditions=conditions)

    path = acfem.follow_load(pressed, np.arange(4, 41, 6), max_nodes=1500, resolution=0.4)
    print(event := path.events[0])
    assert path.stop_reason == "unstable" and event.where[1] < -25
    assert event.uncertainty < 0.03 * event.load


@needs_potentials
@pytest.mark.parametrize(
    "axes",
    [((1, 1, -2), (1, 1, 1)), pytest.param(((1, 0, 0), (0, 1, 0)), marks=pytest.mark.slow)],
    ids=["111", "010"],
)
def test_the_pressure_on_a_block_of_ten_micrometres_is_hertzs(axes, tmp_path):
    slab, radius = nickel(*axes), 1e5
    tool = Indenter("top", (0, radius - 40), radius)
    conditions = [HELD[2], Surface("top"), tool]
    problem = Problem(slab, mesh=rectangle(-5e4, 5e4, -1e5, 0), conditions=conditions)
    solution = acfem.adapt(problem, max_nodes=2000).solution
    load = -solution.reaction(tool)[1] / slab.period
    half_width = np.sqrt(2 * load * radius / np.pi * surface_compliance(slab)[1, 1])
    solution.save(tmp_path / "a.vtu")
    grid = meshio.read(tmp_path / "a.vtu")
    pressure = grid.point_data["contact_pressure"].ravel()
    x, pressure = grid.points[pressure > 0, 0], pressure[pressure > 0]
    # The square of Hertz's pressure is a parabola.
    curvature, _, top = np.polyfit(x, pressure**2, 2)
    found = np.sqrt(-top / curvature), np.ptp(x) / 2, np.sqrt(top), pressure.max()
    ratios = np.array(found) / np.repeat([half_width, 2 * load / (np.pi * half_width)], 2)
    print(solution, half_width, ratios.round(4))
    assert ratios == pytest.approx(1, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("scheme", [acfem.BGFC(degree=2), acfem.GRAC()], ids=str)
def test_the_force_does_not_change_with_the_mesh(scheme):
    run = acfem.adapt(block(6), scheme, max_nodes=600)
    forces = [step.solution.reaction("top")[1] for step in run.steps]
    finer = acfem.solve(
        acfem.discretise(Problem(CRYSTAL, [], None, block(6).mesh.refined(4), block(6).conditions))
    )
    assert forces[-1] == pytest.approx(finer.reaction("top")[1], rel=0.02)
    assert run.solution.reaction("bottom") == pytest.approx(-run.solution.reaction("top"), abs=1e-6)


def test_a_contact_between_the_nodes_is_found_also_if_the_body_comes_to_the_tool():
    tool, mesh = Indenter("top", (37, 302), 300), rectangle(-200, 200, -200, 0)
    lifted = Problem(CRYSTAL, mesh=mesh, conditions=[Dirichlet("bottom", [0, 4]), tool])
    pressed = Problem(CRYSTAL, mesh=mesh, conditions=[HELD[2], Indenter("top", (37, 298), 300)])
    one, other = (acfem.solve(acfem.discretise(p)).reaction("top")[1] for p in (lifted, pressed))
    assert other < -1 and one == pytest.approx(other, rel=0.03)


def test_a_tool_that_does_not_touch_changes_nothing():
    solution = acfem.solve(acfem.discretise(block(-5)))
    assert not solution.reaction("top").any() and np.abs(solution.u).max() < 1e-9


def test_the_derivatives_are_those_of_the_energy():
    model = acfem.discretise(block(3, stiffness=0.5))
    u, v = acfem.solve(model).u, 3e-6 * np.random.default_rng(0).standard_normal(model.basis.N)
    u = 0.9 * u
    assert model.energy(u + v) - model.energy(u - v) == pytest.approx(
        2 * model.gradient(u) @ v, rel=1e-6
    )
    change = model.gradient(u + v) - model.gradient(u - v)
    assert 2 * model.hessian(u) @ v == pytest.approx(change, abs=1e-6 * np.abs(change).max())


def test_a_bar_on_rollers_bends_as_a_beam():
    scale = CRYSTAL.ground_state()[0, 0]
    path = acfem.follow_load(lambda depth: bar(depth, PIN), [1, 2, 3], max_nodes=1)
    force = -path.reactions("top")[:, 1]
    for roller in path.steps[-1].solution.model.problem.conditions[:2]:
        assert path.reactions(roller)[:, 1] == pytest.approx(force / 2, rel=0.01)
    C = CRYSTAL.elastic_constants()
    bending = (C[0, 0] - C[0, 1] ** 2 / C[1, 1]) * (20 * scale) ** 3 / 12
    # Euler's beam lacks shear, and contacts that give and roll; each is about a percent.
    assert force[2] - force[1] == pytest.approx(48 * bending / 320**3, rel=0.03)


def test_a_stored_solution_knows_its_indenter(tmp_path):
    solution = acfem.solve(acfem.discretise(block(3)))
    solution.save(tmp_path / "a.npz")
    assert np.array_equal(
        acfem.load(tmp_path / "a.npz", block(3)).reaction("top"), solution.reaction("top")
    )
    plain = Problem(CRYSTAL, mesh=block(3).mesh, conditions=[HELD[2]])
    for other in block(3.1), block(3, stiffness=1), plain:
        with pytest.raises(acfem.InputError, match="indenters differs"):
            acfem.load(tmp_path / "a.npz", other)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Indenter("top", (0, 1, 2), 1), "must be a point"),
        (lambda: Indenter("top", (0, np.nan), 1), "centre"),
        (lambda: Indenter("top", (0, 1), 0), "radius must be positive"),
        (lambda: Indenter("top", (0, 1), 1, -5), "stiffness must be positive"),
        (lambda: Problem(CRYSTAL, conditions=[Indenter("top", (0, 1), 1)]), "need a body"),
        (
            lambda: Problem(
                CRYSTAL, [], None, block(0).mesh, [HELD[2], Indenter("lid", (0, 1), 1)]
            ),
            "no boundary named 'lid'",
        ),
        (lambda: bar(1), "has no friction"),
        (
            lambda: acfem.solve(acfem.discretise(block(1))).reaction(Indenter("top", (0, 0), 7)),
            "has no Indenter",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(acfem.InputError, match=message):
        call()


def test_a_tool_inside_the_body_or_a_bar_that_floats_is_no_result():
    with pytest.raises(acfem.InstabilityError, match="axis of Indenter.* lies inside the body"):
        acfem.solve(acfem.discretise(block(60, radius=20)))
    with pytest.raises(acfem.InstabilityError, match="must press on it from the first load"):
        acfem.solve(acfem.discretise(bar(-2, PIN)))


def test_a_tool_inside_a_support_is_refused():
    held = [Dirichlet("left"), Indenter("top", (20, 80), 100)]
    problem = Problem(CRYSTAL, mesh=rectangle(0, 400, -400, 0), conditions=held)
    with pytest.raises(acfem.InputError, match=r"overlaps a support at \[0.0, 0.0\]"):
        acfem.solve(acfem.discretise(problem))

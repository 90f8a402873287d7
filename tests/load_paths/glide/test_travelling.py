"""Dislocations that glide through a body, with atoms at their cores alone. The truth is LAMMPS."""

from functools import cache

import numpy as np
import pytest
from cases import ROOT
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, relaxed_by_lammps
from specimens import aluminium, cracked, holed_plate, nickel, rectangle

import acfem
from acfem import Dirichlet, Dislocation, Problem, Surface
from acfem.model.model import system_of

pytestmark = needs_potentials
slow = pytest.mark.slow


@cache
def copper():
    return acfem.Crystal.from_file(POTENTIALS / "Cu_u3.eam").plane_strain((1, -1, 0), (1, 1, 1))


@cache
def sheet():
    return acfem.Crystal.from_file(POTENTIALS / "Al_mm.eam.fs").plane_strain((1, -1, 0), (1, 1, 1))


def edge(at, shear=0.0, slab=sheet, half=(300, 200)):
    """An edge on the plane above `y = 0`, in a sheared plate whose right side is free."""
    mesh = rectangle(0.3 - half[0], 0.3 + half[0], -half[1], half[1], rows=5)
    held = [
        Dirichlet(name, lambda x: [shear * x[1], 0 * x[0]]) for name in ("bottom", "top", "left")
    ]
    return Problem(
        slab(), [Dislocation((1, -1, 0), (at, 1.1))], None, mesh, [*held, Surface("right")]
    )


def slip_along(solution, x):
    """How far (n,) the crystal under the plane `y = 1.1` has moved along it, against that above."""
    below, above = (solution.displacement_at([x, 0 * x + y])[0] for y in (0, 2.33))
    return below - above


def cores(solution):
    system = system_of(solution.model)
    x = system.discrete.slip.cores.x
    return x[system.space.domain.outline.holds(x)]


def test_an_edge_near_a_surface_leaves_with_a_step():
    problem = edge(72, half=(100, 100))
    with pytest.raises(acfem.InstabilityError):
        acfem.solve(acfem.discretise(problem))
    solution = acfem.adapt(problem, max_nodes=1).solution
    b = sheet().lattice_constant() / 2**0.5
    assert np.abs(slip_along(solution, np.linspace(-90, 95, 9))) == pytest.approx(b, abs=0.05)
    atoms = solution.to_ase()
    x, y = atoms.positions[:, :2].T
    ends = [x[(side * (y - 1.1) > 8) & (side * (y - 1.1) < 20)].max() for side in (1, -1)]
    assert abs(ends[0] - ends[1]) == pytest.approx(b, abs=0.15)
    # Nothing is left of it but the step.
    assert len(cores(solution)) == 0 and np.abs(solution.reaction("top")[0]) < 0.1
    assert system_of(solution.model).region.centres[:, 0].min() > 80


@slow
@needs_lammps
def test_an_edge_piles_up_and_comes_back_and_its_path_is_resumed(tmp_path):
    def problem_at(shear):
        return edge(0, shear, half=(200, 100))

    options = {"max_nodes": 1, "on_instability": "descend", "output": tmp_path / "path.csv"}
    path = acfem.follow_load(problem_at, [0, -0.008, -0.016], **options)
    places = [cores(step.solution)[:, 0].mean() for step in path.steps]
    assert path.stop_reason == "finished" and not path.events
    assert abs(places[0]) < 30 and -200 < places[-1] < places[-2] < -100
    pressed = path.steps[-1].solution
    assert pressed.n_nodes < 1.7 * path.steps[0].solution.n_nodes
    result, groups = relaxed_by_lammps(
        pressed,
        POTENTIALS / "Al_mm.eam.fs",
        lambda x: np.where(x[1] > 87, 1, 2 * ((x[1] < -87) | (x[0] < -187))),
    )
    print(places, np.abs(result.positions).max())
    assert (
        np.abs(result.positions).max() < 0.5
    )  # a glide of the core by `b` moves atoms by about that
    more = acfem.follow_load(
        problem_at, [0, -0.008, -0.016, 0], initial=options["output"], **options
    )
    assert np.array_equal(more.steps[2].solution.u, pressed.u)
    assert cores(more.steps[-1].solution)[:, 0].mean() > -100


@slow
def test_a_crack_emits_a_dislocation_that_comes_to_rest():
    slab = nickel((-1, -1, 2), (1, 1, 1))
    options = {"max_nodes": 2000, "resolution": 0.01, "on_instability": "descend"}
    path = acfem.follow_load(
        lambda K: cracked(slab, (K / 1.602, 0, 0), 1e4), np.arange(0.2, 0.75, 0.1), **options
    )
    last = path.steps[-1].solution
    print(path.events[0], last, np.linalg.norm(cores(last), axis=1).max())
    assert path.stop_reason == "finished" and path.critical_load == pytest.approx(0.566, rel=0.05)
    assert np.linalg.norm(cores(last), axis=1).max() > 1000 and last.n_nodes < 8000


@slow
@needs_lammps
def test_a_plate_with_a_hole_goes_on_and_lammps_finds_it_at_rest():
    def pulled(lift):
        conditions = [Dirichlet("bottom"), Dirichlet("top", [0, lift]), Surface("free")]
        return Problem(nickel((1, -1, 0), (0, 0, 1)), mesh=holed_plate(130), conditions=conditions)

    path = acfem.follow_load(pulled, [10, 12.8, 13.3], resolution=0.2, on_instability="descend")
    force, last = path.reactions("top")[:, 1], path.steps[-1].solution
    result, groups = relaxed_by_lammps(
        last, POTENTIALS / "Ni_u3.eam", lambda x: (x[1] > 125) + 2 * (x[1] < -125)
    )
    truth = -result.forces[groups == 1, 1].sum()
    print(path.events[0], last, force, truth, np.abs(result.positions).max())
    assert path.stop_reason == "finished" and force[-1] < 0.85 * force.max()
    assert force[-1] == pytest.approx(truth, rel=0.03)


def punched(depth, deeper):
    """The film of 1000 by 500 Å, or one whose part under 15 Å is `deeper` times as thick."""
    mesh = acfem.read_mesh(ROOT / "meshes" / "punched_film.msh")
    mesh = mesh.morphed(None, lambda p: np.interp(p[1], [-500, -15, 15], [-500 * deeper, -15, 15]))
    held = [Dirichlet("bottom"), Dirichlet("sides"), Surface("top")]
    return Problem(
        aluminium(), mesh=mesh, conditions=[*held, Dirichlet("punch", -depth, components=[1])]
    )


@cache
def punched_through_three_events(deeper, depths):
    """With the resolution of the steps, no increment is halved."""
    options = {"max_nodes": 2000, "resolution": 1.1 * np.diff(depths[2:]).max()}
    path = acfem.follow_load(
        lambda depth: punched(depth, deeper), depths, on_instability="descend", **options
    )
    print(
        *path.events, [step.solution.n_nodes for step in path.steps], path.reactions("punch")[:, 1]
    )
    assert path.stop_reason == "finished" and len(path.events) >= 3
    return max(step.solution.n_nodes for step in path.steps[: path.events[2].step + 2])


@slow
def test_the_nodes_of_a_punched_film_do_not_grow_with_its_depth():
    thin = punched_through_three_events(1, (3, 6, 8, 8.7, 10, 11, 12, 13, 14))
    assert thin <= 15_000
    assert punched_through_three_events(10, (4, 8, *range(10, 23, 2))) <= 1.5 * thin

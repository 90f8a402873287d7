"""The faces of slits and notches carry compression without friction, and do not overlap."""

import numpy as np
import pytest
import skfem
from cases import CRYSTAL
from lammps_tools import needs_potentials
from specimens import nickel, rectangle, slit_plate

import acfem
from acfem import Dirichlet, Problem, Surface
from acfem.model.model import system_of


def moved(mesh, by, crystal=CRYSTAL, *more):
    return Problem(
        crystal, mesh=mesh, conditions=[Dirichlet("bottom"), Dirichlet("top", by), *more]
    )


def solved(problem, nodes=250):
    return acfem.adapt(problem, max_nodes=nodes).solution


def jump(solution, x, half=1e-6):
    """The displacement (m, n) of the upper face against the lower one."""
    upper, lower = (solution.displacement_at([x, 0 * x + y]) for y in (half, -half))
    return upper - lower


def test_a_closed_slit_carries_the_force_of_the_whole_plate():
    whole, slit = rectangle(-300, 300, -300, 300), slit_plate(300)
    pressed = [solved(moved(mesh, [0, -3])) for mesh in (whole, slit)]
    assert pressed[1].reaction("top")[1] == pytest.approx(pressed[0].reaction("top")[1], rel=0.01)
    assert np.abs(jump(pressed[1], np.linspace(-299, -1, 50))[1]).max() < 0.01
    # The control: when it is pulled, the slit is there.
    pulled = [solved(moved(mesh, [0, 1])).reaction("top")[1] for mesh in (whole, slit)]
    assert pulled[1] < 0.75 * pulled[0]


def two_blocks(gap):
    """A block above a wider one, with their own nodes."""
    lower, upper = rectangle(-100, 100, -60, 0, 7), rectangle(-40, 40, gap, 60, 4)
    mesh = skfem.MeshTri(np.c_[lower.p, upper.p], np.c_[lower.t, upper.t + lower.nvertices])
    return mesh.with_boundaries({"bottom": lambda x: x[1] == -60, "top": lambda x: x[1] == 60})


@pytest.mark.parametrize("slide", [0, 35])
def test_faces_meet_across_a_gap_and_slide_without_friction(slide):
    """Sliding the upper block is the same as drawing it there."""
    solution = acfem.solve(acfem.discretise(moved(two_blocks(2.0), [slide, -2.6])))
    x, scale = np.linspace(-30, 30, 13), CRYSTAL.ground_state()[0, 0]
    upper = solution.displacement_at([x, 0 * x + 2.0])
    lower = solution.displacement_at([x + upper[0] / scale, 0 * x])
    assert np.abs(2.0 * scale + upper[1] - lower[1]).max() < 0.03
    force = solution.reaction("top")
    assert force[1] < -10 and abs(force[0]) < 0.01 * abs(force[1])
    assert (
        not acfem.solve(acfem.discretise(moved(two_blocks(2.0), [slide, -1.5])))
        .reaction("top")
        .round(6)
        .any()
    )


def test_the_two_sides_of_a_thin_wall_do_not_touch():
    """They are nearer than the wall moves, and its body is not convex."""
    mesh = skfem.MeshTri.init_tensor([0, 20, 50, 100, 150, 200], [0, 6, 30])
    mesh = mesh.remove_elements(lambda x: (x[0] > 20) & (x[1] > 6)).with_defaults()
    conditions = [Dirichlet("left"), Dirichlet("right", -15, components=[1])]
    solution = acfem.solve(acfem.discretise(Problem(CRYSTAL, mesh=mesh, conditions=conditions)))
    assert solution.reaction("right")[1] < 0
    assert not any(
        len(each.at(solution.u.reshape(-1, 2)).pressed)
        for each in system_of(solution.model).discrete.contacts
    )


def test_a_solution_whose_faces_have_slid_is_stored(tmp_path):
    problem = moved(two_blocks(2.0), [35, -2.6])
    acfem.solve(acfem.discretise(problem)).save(tmp_path / "a.npz")
    again = acfem.load(tmp_path / "a.npz", problem)
    assert np.abs(again.model.gradient(again.u)[again.model.free_dofs]).max() < 1e-6


@pytest.mark.slow
@needs_potentials
def test_a_slit_with_atoms_at_its_tip_closes_again():
    slab, faces = nickel((1, -1, 0), (0, 0, 1)), Surface("faces")
    path = acfem.follow_load(
        lambda lift: moved(slit_plate(300), [0, lift], slab, faces), [2, 0, -3], max_nodes=1000
    )
    whole = solved(moved(rectangle(-300, 300, -300, 300), [0, -3], slab), 1000).reaction("top")[1]
    last = path.steps[-1].solution
    overlap = -jump(last, np.linspace(-299, -1, 200))[1].min()
    atoms = last.to_ase(40)
    x, y = atoms.arrays["reference"][:, :2].T
    rows = [atoms.positions[(x < -2) & (np.abs(y - level) < 0.1), 1] for level in (0, -1.76)]
    print(path.reactions("top")[-1, 1], whole, overlap, rows[0].mean() - rows[1].mean())
    assert last.model.n_atoms > 100 and path.reactions("top")[-1, 1] == pytest.approx(
        whole, rel=0.03
    )
    assert rows[0].mean() - rows[1].mean() == pytest.approx(1.76, abs=0.1) and overlap < 0.1

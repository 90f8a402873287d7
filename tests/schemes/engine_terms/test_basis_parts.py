"""Parts and cracks in crystals with a basis. The truth is all atoms."""

import numpy as np
import pytest
import skfem
from basis_crystals import crystal
from engine_cases import needs_wheel
from lammps_tools import needs_potentials
from seeded_parts import part
from specimens import graded, slit_disc

import acfem
from acfem import Dirichlet, Surface
from acfem.adaptivity import remedy

pytestmark = [needs_wheel, needs_potentials]
slow = pytest.mark.slow


def notched_magnesium(lift):
    """A plate of 320 by 260 Å with a notch along the basal plane, three cells wide."""
    slab = crystal("Mg").plane_strain((2, -1, -1, 0), (0, 0, 0, 1))
    x, c = np.array([-160, -90, -40, -15, 0, 15, 40, 90, 160]) + 0.4, crystal("Mg").lattice.A[2, 2]
    mesh = skfem.MeshTri.init_tensor(x, c * graded(1.5, 5, 12, 25.2))
    mesh = mesh.remove_elements(lambda x: (x[0] < 0) & (np.abs(x[1]) < 1.5 * c))
    names = {"top": lambda x: x[1] > 25 * c, "bottom": lambda x: x[1] < -25 * c}
    mesh = mesh.with_boundaries(names | {"free": lambda x: np.abs(x[1]) < 25 * c})
    held = [Dirichlet("top", [0, lift / 2]), Dirichlet("bottom", [0, -lift / 2])]
    return acfem.Problem(slab, mesh=mesh, conditions=[*held, Surface("free")])


def cracked_silicon(K):
    slab = crystal("Si").plane_strain((1, 1, -2), (1, 1, 1))
    near_tip, tip = (
        acfem.crack_field(slab, K),
        np.array([[0], [-slab.lattice_constant() / 12**0.5]]),
    )
    conditions = [Dirichlet("rim", lambda x: near_tip(x - tip)), Surface("faces")]
    return acfem.Problem(slab, mesh=slit_disc(170, tip[1, 0]), conditions=conditions)


def force(solution):
    return solution.reaction("top")[1]


def opening(solution):
    return np.diff(solution.displacement_at([[-20, -20], [-3.2, 0.1]])[1]).item()


CASES = {
    "Mg": (notched_magnesium, [1, 3, 6, 8.5, 9.3, 9.5, 9.6, 10], 0.03, force),
    "Si": (cracked_silicon, [0.4, 0.6, 0.8, 1.0, 1.1, 1.2], 0.01, opening),
}


@slow
@pytest.mark.parametrize("name", CASES)
def test_the_first_event_is_that_of_all_atoms(name):
    problem_at, loads, resolution, _ = CASES[name]
    coupled = acfem.follow_load(problem_at, loads, max_nodes=2000, resolution=resolution)
    print(name, coupled.steps[-1].solution, coupled.events[0], flush=True)
    atoms = acfem.follow_load(problem_at, loads, acfem.Atomistic(), resolution=resolution)
    print(name, atoms.steps[-1].solution, atoms.events[0])
    assert coupled.critical_load == pytest.approx(atoms.critical_load, rel=0.02)


def check(name, problem, goal, value, rtol):
    run = acfem.adapt(problem, goal=goal, rtol=rtol)
    # All atoms would crack at the tip of silicon if they had to bear their load at once.
    truth = acfem.solve(acfem.discretise(problem, acfem.Atomistic()), run.solution, tol=1e-4)
    share = abs(value(run.solution) / value(truth) - 1) / rtol
    print(
        f"{name}: nodes {[step.solution.n_nodes for step in run.steps]}, {share:.2f} of {rtol:.1%}"
    )
    assert run.stop_reason == "tol" and share < 1.5


@slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rtol", [0.03, 0.01])
@pytest.mark.parametrize("name", CASES)
def test_a_run_on_them_that_says_tol_is_that_near_to_all_atoms(name, rtol, monkeypatch):
    """All atoms would be the cheaper way here, which would leave the estimate untested."""
    monkeypatch.setattr(remedy, "atom_count", lambda system: np.inf)
    problem_at, loads, _, goal = CASES[name]
    check(name, problem_at(loads[2]), goal, goal, rtol)


@slow
@pytest.mark.parametrize("seed", range(15))
def test_a_seeded_part_that_says_tol_is_that_near_to_all_atoms(seed, monkeypatch):
    monkeypatch.setattr(remedy, "atom_count", lambda system: np.inf)
    name = ("Si", "Mg", "NiAl")[seed % 3]
    axes = [((1, 0, 0), (0, 1, 0)), ((1, 0, 0), (0, 0, 1)), ((0, 0, 1), (0, 1, 0))]
    each = part(seed, 130, crystal(name), *[axes] * (name == "Mg"))
    check(each.name, each.problem, each.goal, each.value, (0.1, 0.05)[seed % 2])


@pytest.mark.slow
def test_a_beam_whose_faces_end_with_different_atoms_bends_as_all_atoms_do():
    """One face is of nickel and the other of aluminium, and their tensions differ."""
    mesh = skfem.MeshTri.init_tensor(np.linspace(0.3, 300, 9), [0.3, 25, 50]).with_defaults()
    mesh = mesh.with_boundaries({"free": lambda x: x[0] > 0.31})
    conditions = [Dirichlet("left"), Surface("free")]
    problem = acfem.Problem(
        crystal("NiAl").plane_strain((1, 0, 0), (0, 1, 0)), [], None, mesh, conditions
    )
    elements, atoms = (
        acfem.solve(acfem.discretise(problem, scheme), tol=1e-3).displacement_at([290, 25])[1]
        for scheme in (None, acfem.Atomistic())
    )
    assert abs(atoms) > 0.5 and elements == pytest.approx(atoms, rel=0.1)

"""With an engine a uniform strain is exact, and the coupling puts no load on a body."""

import numpy as np
import pytest
import skfem
from engine_cases import needs_wheel
from engine_metals import metal

import acfem
from acfem import Dirichlet, Surface, Traction

pytestmark = needs_wheel
AXES = (1, 1, -2), (1, 1, 1)
slow = pytest.mark.slow


def strain(seed):
    return np.random.default_rng(seed).uniform(-0.02, 0.02, (3, 3))


def plate(width=150.0, height=150.0):
    x, y = np.linspace(-0.5, 0.5, 5) * width + 0.3, np.linspace(-0.5, 0.5, 4) * height + 0.2
    return skfem.MeshTri.init_tensor(x, y).with_defaults()


def gradients(solution):
    return solution.model.basis.interpolate(solution.u).grad


@pytest.mark.parametrize("plane", [True, pytest.param(False, marks=slow)])
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["meam", "snap"])
def test_an_infinite_crystal_has_no_ghost_forces(kind, degree, plane):
    crystal = metal(kind).plane_strain(*AXES) if plane else metal(kind)
    problem = acfem.Problem(crystal, deformation=np.eye(3) + strain(0))
    model = acfem.discretise(problem, acfem.BQCF(degree), 2)
    assert model.n_atoms > 10
    assert np.abs(model.gradient(model.basis.zeros())[model.free_dofs]).max() < 1e-10


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["meam", pytest.param("snap", marks=slow)])
def test_a_held_plate_takes_the_strain_of_its_boundary(kind, degree):
    G = strain(1)[:, :2]
    held = Dirichlet(lambda x: np.ones(x.shape[1], bool), lambda x: G @ x)
    problem = acfem.Problem(metal(kind).plane_strain(*AXES), mesh=plate(), conditions=[held])
    solution = acfem.solve(acfem.discretise(problem, acfem.BQCF(degree), 3))
    assert solution.model.n_atoms > 10
    assert np.abs(gradients(solution) - G[..., None, None]).max() < 1e-10


@pytest.mark.parametrize("kind", ["meam", pytest.param("snap", marks=slow)])
def test_a_pulled_plate_has_a_uniform_strain_with_the_engines_stress(kind):
    slab, pull = metal(kind).plane_strain((1, 0, 0), (0, 1, 0)), 0.01
    rollers = Dirichlet("left", components=[0, 2]), Dirichlet("bottom", components=[1])
    problem = acfem.Problem(slab, mesh=plate(), conditions=[*rollers, Traction("top", [0, pull])])
    H = gradients(acfem.solve(acfem.discretise(problem, None, 3)))
    mean = H.mean(axis=(2, 3))
    assert np.abs(H - mean[..., None, None]).max() < 1e-8
    F, step = np.eye(3) + np.pad(mean, ((0, 0), (0, 1))), np.diag([0, 1e-5, 0])
    slope = (slab.energy_per_atom(F + step) - slab.energy_per_atom(F - step)) / 2e-5
    assert slope / metal(kind).lattice.volume == pytest.approx(pull, rel=1e-6)


def beam(kind, angle):
    """A cantilever without load, whose top corner at the tip has atoms."""
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    mesh = plate(400, 100).with_boundaries({"free": lambda x: x[0] > -199})
    mesh = skfem.MeshTri(turn @ mesh.p, mesh.t).with_boundaries(mesh.boundaries)
    slab = metal(kind).plane_strain((1, 0, 0), (0, 1, 0))
    return acfem.Problem(slab, mesh=mesh, conditions=[Dirichlet("left"), Surface("free")]), turn


@pytest.mark.parametrize("angle", [0.0, pytest.param(0.3, marks=slow)])
def test_a_blend_across_two_surfaces_does_not_load_a_beam(angle):
    """The surfaces of this potential pull with 0.4 eV/Å on each period."""
    problem, turn = beam("adp", angle)
    solution = acfem.solve(acfem.discretise(problem, None, 4, around=[turn @ [200, 50]]), tol=1e-6)
    alone = acfem.solve(acfem.discretise(problem))
    assert np.abs(solution.reaction("left")).max() < 1e-5
    assert solution.displacement_at([0, 0]) == pytest.approx(
        alone.displacement_at([0, 0]), abs=5e-3
    )

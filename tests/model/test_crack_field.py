"""The near-tip field, and atoms at the tip of a slit."""

import numpy as np
import pytest
from cases import CRYSTAL, F0, TUNGSTEN
from specimens import cracked, slit_disc

import acfem

FCC = acfem.Crystal(acfem.Lattice.fcc(1.4), acfem.MorseEAM(c=0), 1.8)
SLAB = TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 0))


def stress(slab, field, x, h=1e-6):
    """Hooke's law on the differenced field, with the public Voigt matrix."""
    s = slab.ground_state()[0, 0]
    dx, dy = (
        (field(x + step) - field(x - step)) / (2 * h * s) for step in h * np.eye(2)[..., None]
    )
    strain = np.array([dx[0], dy[1], 0 * dx[0], dy[2], dx[2], dx[1] + dy[0]])
    return (slab.elastic_constants() @ strain)[[[0, 5], [5, 1], [4, 3]]]


def test_it_is_the_field_of_the_stress_intensities():
    """In equilibrium, free on the faces, and `K / sqrt(2 pi r)` ahead, in a skew orientation."""
    slab, K = FCC.plane_strain((1, 2, 3), (1, 1, -1)), np.array([1.0, -0.4, 0.7])
    field, s = acfem.crack_field(slab, K), slab.ground_state()[0, 0]
    ahead = stress(slab, field, np.array([[2.0], [0]]))[:, 1, 0]
    assert ahead * np.sqrt(2 * np.pi * 2 * s) == pytest.approx(K[[1, 0, 2]], rel=1e-6)
    assert np.abs(stress(slab, field, np.array([[-2.0, -2], [1e-5, -1e-5]]))[:, 1]).max() < 1e-4
    x, h = np.random.default_rng(0).uniform(1, 3, (2, 9)) * [[-1], [1]], 1e-3
    steps = h * np.eye(2)[..., None]
    div = sum(
        stress(slab, field, x + e, 1e-4)[:, a] - stress(slab, field, x - e, 1e-4)[:, a]
        for a, e in enumerate(steps)
    )
    assert np.abs(div).max() / (2 * h) < 1e-5


def test_an_isotropic_crystal_has_williams_field():
    C = CRYSTAL.elastic_constants()
    mu, kappa = C[2, 2], (C[0, 0] + C[2, 2]) / (C[0, 0] - C[2, 2])
    theta = np.linspace(-3.14, np.pi, 20)
    x = 5 * np.array([np.cos(theta), np.sin(theta)])
    exact = np.sqrt(5 * F0[0, 0] / (2 * np.pi)) / (2 * mu) * (kappa - np.cos(theta))
    halves = np.array([np.cos(theta / 2), np.sin(theta / 2)])
    assert acfem.crack_field(CRYSTAL, 1.0)(x) == pytest.approx(exact * halves, abs=1e-9)
    assert not acfem.crack_field(CRYSTAL, (1, 1))(np.zeros(2)).any()


@pytest.mark.parametrize("height", [0.0, 0.4])
def test_faces_that_the_rim_pushes_through_each_other_do_not_interact(height):
    """The row that lies on the slit is its upper face."""
    field = acfem.crack_field(SLAB, -0.1)
    rim = acfem.Dirichlet("rim", lambda x: field(x - [[0], [height]]))
    with pytest.warns(UserWarning, match="push the faces of a slit .* into each other"):
        problem = acfem.Problem(
            SLAB, mesh=slit_disc(45.0, height), conditions=[rim, acfem.Surface("faces")]
        )
    exact = acfem.solve(acfem.discretise(problem, acfem.Atomistic()))
    coupled = acfem.solve(acfem.discretise(problem, acfem.GRAC(), 8, around=[(0, 0)]))
    d = TUNGSTEN.lattice_constant() / 2
    x = d * np.array([[-7, -7], [1, -1]])
    gaps = [np.subtract(*solution.displacement_at(x)[1]) for solution in (exact, coupled)]
    assert gaps[1] == pytest.approx(gaps[0], abs=0.02) and gaps[0] < -0.2


@pytest.mark.slow
def test_atoms_find_the_tip_of_a_disc_of_any_size():
    openings = []
    for radius, nodes in ((1e3, 1500), (1e5, 4500)):  # a wider disc needs more nodes
        run = acfem.adapt(cracked(SLAB, 0.7, radius), acfem.GRAC(), max_nodes=nodes)
        assert 0 < run.solution.model.n_atoms < 1500
        openings.append(
            np.subtract(*run.solution.displacement_at([[-4.75, -4.75], [1.58, -1.58]])[1])
        )
    assert openings[0] == pytest.approx(openings[1], rel=0.02)


@pytest.mark.parametrize(
    ("crystal", "K", "cause"),
    [
        (TUNGSTEN, 1, "plane_strain"),
        (CRYSTAL, (1, 0, 1), "K_III must be zero"),
        (SLAB, np.eye(3), "K must be"),
    ],
)
def test_bad_input(crystal, K, cause):
    with pytest.raises(acfem.InputError, match=cause):
        acfem.crack_field(crystal, K)

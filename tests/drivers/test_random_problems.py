"""Seeded random problems end in a stable solution, or in an instability that is real."""

import numpy as np
import pytest
from cases import CRYSTAL, F0

import acfem

SCHEMES = [
    acfem.GRAC(),
    acfem.BQCE(),
    acfem.BQCF(),
    acfem.BGFC(),
    acfem.BGFC(degree=2),
    acfem.Atomistic(),
]


def random_problem(seed):
    """1 to 12 vacancies, scattered, clustered or in a row, under strains of up to 3%."""
    rng = np.random.default_rng(seed)
    count, kind = rng.integers(1, 13), rng.integers(4)
    if kind == 0:
        z = np.arange(count)[:, None] * np.array([(1, 0), (0, 1), (1, -1)])[rng.integers(3)]
    else:
        side = (4, 7, 30)[kind - 1]
        z = np.c_[np.unravel_index(rng.choice(side**2, count, replace=False), (side, side))]
    vacancies = acfem.Vacancies((z + rng.integers(-9, 3, 2)) @ CRYSTAL.lattice.A.T)
    return acfem.Problem(CRYSTAL, [vacancies], (np.eye(2) + rng.uniform(-0.03, 0.03, (2, 2))) @ F0)


def loses_stability(problem, start):
    """Whether a far more accurate model does, when it is loaded slowly."""

    def loaded(t):
        return acfem.Problem(CRYSTAL, problem.defects, F0 + t * (problem.deformation - F0))

    loads, fine = np.linspace(start, 1, 5), acfem.BGFC(degree=2)
    path = acfem.follow_load(loaded, loads, fine, max_nodes=1, atomistic_radius=14, resolution=0.05)
    return path.critical_load is not None


QUICK = (1, 2, 4, 6, 9, 11)  # one for each scheme


@pytest.mark.parametrize(
    "seed", [s if s in QUICK else pytest.param(s, marks=pytest.mark.slow) for s in range(200)]
)
def test_random_problem(seed):
    problem, scheme = random_problem(seed), SCHEMES[seed % len(SCHEMES)]
    try:
        run = acfem.adapt(problem, scheme, max_nodes=1500)
    except acfem.InstabilityError:
        # An unloaded crack may close and stay closed, so a ramp from half the load counts too.
        assert loses_stability(problem, 0.0) or loses_stability(problem, 0.5)
        print(f"seed {seed} is unstable")
        return
    solution, model = run.solution, run.solution.model
    assert np.isfinite([solution.energy, *solution.u, *run.history()["error"]]).all()
    assert np.abs(model.gradient(solution.u)[model.free_dofs]).max() < 1e-6
    assert solution.stability() > 0


@pytest.mark.parametrize("seed", range(6))
def test_random_body(seed):
    """A jittered, stretched mesh under a random affine load, with a random lattice inside."""
    import skfem

    rng = np.random.default_rng(seed)
    lattice = acfem.Lattice(CRYSTAL.lattice.A + rng.uniform(-0.03, 0.03, (2, 2)))
    crystal = acfem.Crystal(lattice, acfem.MorseEAM(), 2.2)
    x, y = (np.r_[-1, np.sort(rng.uniform(-1, 1, n)), 1] * 150 for n in rng.integers(0, 12, 2))
    G = rng.uniform(-0.01, 0.01, (2, 2))
    conditions = [acfem.Dirichlet(lambda x: np.ones(x.shape[1], bool), lambda x: G @ x)]
    problem = acfem.Problem(crystal, mesh=skfem.MeshTri.init_tensor(x, y), conditions=conditions)
    scheme = [acfem.GRAC(), acfem.BQCF(), acfem.BGFC(degree=2)][seed % 3]
    model = acfem.discretise(problem, scheme, 4, around=rng.uniform(-120, 120, (3, 2)))
    strain = model.basis.interpolate(acfem.solve(model).u).grad
    assert np.abs(strain - G[..., None, None]).max() < 1e-9
    assert model.basis.dx.sum() == pytest.approx(300**2)

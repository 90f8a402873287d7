"""Every coupling solves, estimates and refines a defect at any site of any body."""

import numpy as np
import pytest
import skfem
from cases import CRYSTAL, mesh
from scipy.spatial import Delaunay

import acfem
from acfem.meshing.body.body import BodyDomain

SCHEMES = [
    acfem.GRAC(),
    acfem.BGFC(),
    acfem.BGFC(degree=2),
    acfem.BQCF(),
    acfem.BQCE(),
    acfem.QCE(),
]
ROOM = 16
"""How far from the boundary every scheme's first model fits."""


def structured(rng):
    """Evenly spaced, so that many nodes are on lattice sites and many on one circle."""
    x, y = (np.linspace(-60, 60, n) for n in rng.choice([2, 3, 5, 7, 13, 25], 2))
    return skfem.MeshTri.init_tensor(x, y)


def stretched(rng):
    x, y = (np.r_[-1, np.sort(rng.uniform(-1, 1, n)), 1] for n in rng.integers(0, 12, 2))
    return skfem.MeshTri.init_tensor(x * rng.uniform(30, 400), y * rng.uniform(30, 100))


def unstructured(rng):
    angles = (np.arange(12) + rng.uniform(0, 0.8, 12)) * np.pi / 6
    rim = 100 * np.c_[np.cos(angles), np.sin(angles)]
    x = np.vstack([rim, rng.uniform(-60, 60, (rng.integers(1, 150), 2))])
    return skfem.MeshTri(x.T.copy(), Delaunay(x).simplices.T.copy())


def l_shaped(rng):
    body = skfem.MeshTri.init_lshaped().refined(int(rng.integers(4))).scaled([70, 70])
    body = body.with_subdomains({"left": lambda x: x[0] < 0})
    return body.translated(rng.uniform(-40, 40, 2))


def slit(rng):
    """Cut from the left to the middle. The two faces are meshed alike or not."""
    faces = [np.linspace(-80, 0, n) for n in rng.integers(3, 7, 2)]
    upper, lower = (
        skfem.MeshTri.init_tensor(np.r_[face, 40, 80], np.array(y))
        for face, y in zip(faces, ([0.0, 30, 60], [-60.0, -30, 0]))
    )
    p, number = np.hstack([upper.p, lower.p]), np.arange(upper.nvertices + lower.nvertices)
    first, second = np.flatnonzero((p[1] == 0) & (p[0] >= 0)).reshape(2, -1)
    number[second] = first
    angle = rng.choice([0, rng.uniform(0, np.pi)])
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    return skfem.MeshTri(turn @ p, number[np.hstack([upper.t, lower.t + upper.nvertices])])


def sample(rng):
    return mesh(rng.choice(["notched_plate", "plate_with_hole", "disc"]))


BODIES = [structured, stretched, unstructured, l_shaped, slit, sample]


def random_pair(seed):
    """A body, pulled a little by its whole boundary, with a defect anywhere that has room."""
    rng = np.random.default_rng(seed)
    body = BODIES[seed % len(BODIES)](rng)
    elements = rng.integers(body.nelements, size=400)
    x = np.einsum("dkn,nk->nd", body.p[:, body.t[:, elements]], rng.dirichlet(np.ones(3), 400))
    A = CRYSTAL.lattice.A
    sites = np.rint(np.linalg.solve(A, x.T)).T @ A.T
    bare = acfem.Problem(CRYSTAL, mesh=body, conditions=[acfem.Dirichlet(everywhere)]).mesh
    site = sites[BodyDomain.of(bare, CRYSTAL.lattice).depth(sites) > ROOM][0]
    defect = acfem.Vacancies([site, site + A[:, rng.integers(2)]][: rng.integers(1, 3)])
    G = rng.uniform(-0.003, 0.003, (2, 2))
    conditions = [acfem.Dirichlet(everywhere, lambda x: G @ x)]
    return acfem.Problem(CRYSTAL, [defect], mesh=body, conditions=conditions)


def everywhere(x):
    return np.ones(x.shape[1], bool)


def outline(mesh):
    """The area, and the length of the boundary."""
    ends = mesh.p[:, mesh.facets[:, mesh.boundary_facets()]]
    return np.abs(mesh.mapping().detA).sum() / 2, np.hypot(*(ends[:, 0] - ends[:, 1])).sum()


@pytest.mark.parametrize(
    "seed", [s if s in (4,) else pytest.param(s, marks=pytest.mark.slow) for s in range(100)]
)
def test_a_defect_in_a_body(seed):
    problem, energies = random_pair(seed), []
    for scheme in SCHEMES:
        model = acfem.discretise(problem, scheme)
        first = acfem.solve(model)
        estimate = acfem.estimate(first)
        solution = acfem.solve(acfem.refine(model, acfem.mark(estimate)))
        finer = solution.model
        assert 0 < estimate.error < np.inf and finer.n_nodes > model.n_nodes
        assert outline(finer.mesh) == pytest.approx(outline(problem.mesh), rel=1e-9)
        assert np.abs(finer.gradient(solution.u)[finer.free_dofs]).max() < 1e-6
        assert solution.reaction(everywhere) == pytest.approx([0, 0], abs=1e-2)
        energies.append(solution.energy)
    # The last two have ghost forces.
    assert np.ptp(energies[:4]) < 0.01 + 0.01 * abs(energies[0]) and np.ptp(energies) < 0.3


@pytest.mark.parametrize("site", [(5, 0), (-7, 0), (0, 0)])
def test_quadratic_elements_whose_last_node_is_among_the_atoms(site):
    x = np.linspace(-60, 60, 13)
    body, held = skfem.MeshTri.init_tensor(x, x).with_defaults(), [acfem.Dirichlet("bottom")]
    problem = acfem.Problem(CRYSTAL, [acfem.Vacancies([site])], mesh=body, conditions=held)
    linear, quadratic = (acfem.solve(acfem.discretise(problem, s)) for s in SCHEMES[1:3])
    assert quadratic.energy == pytest.approx(linear.energy, rel=0.05)
    assert acfem.reference_solution(problem, 2000).solution.energy == pytest.approx(
        quadratic.energy, rel=0.05
    )


@pytest.mark.parametrize("seed", [28, 58, 82, 148])
def test_a_slit_stays_cut_when_a_file_has_rounded_its_faces(seed):
    exact = random_pair(seed)
    body = skfem.MeshTri(exact.mesh.p.round(5), exact.mesh.t)
    problem = acfem.Problem(CRYSTAL, exact.defects, mesh=body, conditions=exact.conditions)
    assert outline(acfem.discretise(problem, acfem.QCE()).mesh) == pytest.approx(outline(body))

"""Seeded problems of seven kinds, and their runs' estimated errors against the true ones."""

from dataclasses import dataclass

import numpy as np
import skfem
from cases import CRYSTAL, F0, TUNGSTEN

import acfem

A = CRYSTAL.lattice.A
SCHEMES = [acfem.GRAC(), acfem.BGFC(), acfem.BGFC(degree=2)]


def strained(rng, size):
    return (np.eye(2) + rng.uniform(-size, size, (2, 2))) @ F0


def cluster(rng, count, side, lattice=A):
    shape = (side,) * len(lattice)
    z = np.c_[np.unravel_index(rng.choice(np.prod(shape), count, replace=False), shape)]
    return (z - side // 2) @ lattice.T


def vacancies(rng):
    defects = [acfem.Vacancies(cluster(rng, rng.integers(1, 5), rng.choice([3, 8, 25])))]
    return acfem.Problem(CRYSTAL, defects, strained(rng, 0.02))


def crack(rng):
    """At 90 to 98% of the load at which it gives way."""
    length, shear = rng.integers(5, 10), rng.uniform(-0.5, 0.5)
    row = acfem.Vacancies([(i - length // 2, 0) for i in range(length)])

    def pulled(load):
        return acfem.Problem(CRYSTAL, [row], [[1, shear * load], [0, 1 + load]] @ F0)

    options = {"max_nodes": 1, "atomistic_radius": 6, "resolution": 3e-4}
    path = acfem.follow_load(pulled, np.arange(0.03, 0.1, 0.01), SCHEMES[2], **options)
    return pulled(rng.uniform(0.9, 0.98) * path.critical_load)


def interstitial(rng):
    defects = [acfem.Interstitials([A @ (1 / 3, 1 / 3) + rng.uniform(-0.03, 0.03, 2)])]
    if rng.random() < 0.5:
        defects.append(acfem.Vacancies([A @ rng.integers((10, -5), (16, 5))]))
    return acfem.Problem(CRYSTAL, defects, strained(rng, 0.015))


def solid(rng):
    sites = cluster(rng, rng.integers(1, 3), 2, TUNGSTEN.lattice.A)
    B = np.eye(3) + rng.uniform(-0.01, 0.01, (3, 3))
    return acfem.Problem(TUNGSTEN, [acfem.Vacancies(sites)], B)


def screw(rng):
    B = np.eye(3)
    B[2, :2] = rng.uniform(-0.005, 0.005, 2)
    return acfem.Problem(TUNGSTEN, [acfem.ScrewDislocation()], B)


def hole(rng):
    return acfem.Vacancies(CRYSTAL.sites_within(rng.uniform(0.5, 3)) + A @ rng.integers(-9, 9, 2))


def tension(rng):
    x, y = (np.linspace(-1, 1, rng.integers(3, 9)) * rng.uniform(100, 250) for _ in range(2))
    mesh = skfem.MeshTri.init_tensor(x, y).with_defaults()
    strain = rng.uniform(0.002, 0.015)
    moved = acfem.Dirichlet("top", [0, strain * np.ptp(y)])
    top = moved if rng.random() < 0.5 else acfem.Traction("top", [0, 50 * strain])
    return acfem.Problem(CRYSTAL, [hole(rng)], None, mesh, [acfem.Dirichlet("bottom"), top])


def bending(rng):
    height, slenderness = rng.uniform(140, 240), rng.integers(5, 21)
    x = height * np.linspace(-1.5, slenderness - 1.5, rng.integers(1, 3) * slenderness + 1)
    mesh = skfem.MeshTri.init_tensor(x, height * np.linspace(-0.5, 0.5, 3)).with_defaults()
    load = acfem.Traction("right", [0, -(10 ** rng.uniform(-3, -1.5)) / slenderness])
    return acfem.Problem(CRYSTAL, [hole(rng)], None, mesh, [acfem.Dirichlet("left"), load])


# How many problems there are of each kind, their reference's nodes, and the range of `rtol`.
KINDS = {
    vacancies: (12, 12_000, (0.007, 0.04)),
    crack: (9, 15_000, (0.01, 0.04)),
    interstitial: (9, 12_000, (0.007, 0.04)),
    solid: (6, 14_000, (0.025, 0.06)),
    screw: (9, 8_000, (0.005, 0.03)),
    tension: (9, 12_000, (0.007, 0.03)),
    bending: (9, 15_000, (0.02, 0.08)),
}
CASES = [(kind, seed) for kind, (count, *_) in KINDS.items() for seed in range(count)]


@dataclass
class Outcome:
    """Predicted over true H1 error at each step; true error over tolerance for each goal met."""

    effectivity: np.ndarray
    excess: dict
    nodes: dict

    def __str__(self):
        goals = "; ".join(f"{k} {v:.2f} at N = {self.nodes[k]}" for k, v in self.excess.items())
        return f"predicted / true {self.effectivity.round(2)}; true / tolerance: {goals}"


def draw(kind, seed):
    """The problem, its `rtol`, and a point whose displacement is a goal."""
    rng = np.random.default_rng([list(KINDS).index(kind), seed])
    problem = kind(rng)
    rtol = np.exp(rng.uniform(*np.log(KINDS[kind][2])))
    if problem.mesh is not None:
        return problem, rtol, problem.mesh.p.max(axis=1) * [1, 0.3]
    direction = rng.standard_normal(3 if kind is solid else 2)
    distance = rng.uniform(3, 8 if kind is solid else 20) * problem.crystal.lattice.spacing
    return problem, rtol, distance * direction / np.linalg.norm(direction)


def outcome(problem, rtol, point, scheme, reference):
    """Run to a tolerance on each of three goals, and judge by the finer solution `reference`."""

    def exact(solution):
        """The reference, in the local minimum of `solution`."""
        return acfem.solve(reference.model, solution, tol=1e-7)

    def displacement(solution):
        """The larger component alone: in one number, errors cancel most easily."""
        return solution.displacement_at(point)[component]

    component = np.abs(reference.displacement_at(point)).argmax()

    run = acfem.adapt(problem, scheme, rtol=rtol)
    assert run.stop_reason == "tol"
    truth = exact(run.solution)
    study = acfem.convergence(run, truth)
    excess = {"H1": study.h1[-1] / (rtol * acfem.h1_error(run.solution))}
    nodes = {"H1": run.solution.n_nodes}
    goals = {
        "energy": ("energy", lambda solution: solution.energy, 10 * rtol**2),
        "displacement": (displacement, displacement, rtol),
    }
    for name, (goal, value, share) in goals.items():
        tol = share * np.linalg.norm(value(truth))
        run = acfem.adapt(problem, scheme, tol=tol, goal=goal)
        assert run.stop_reason == "tol"
        excess[name] = np.linalg.norm(value(run.solution) - value(truth)) / tol
        nodes[name] = run.solution.n_nodes
    return Outcome(study.predicted / study.h1, excess, nodes)

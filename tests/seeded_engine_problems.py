"""Seeded problems of five kinds for four kinds of potential, with their values for all atoms."""

import numpy as np
import skfem
from engine_metals import metal
from seeded_parts import AXES, Part, part

import acfem
from acfem import Dirichlet, Surface

POTENTIALS = ("meam", "snap", "adp", "emt")
SIZES = {"meam": 1.5, "snap": 0.6, "adp": 1.5, "emt": 0.6}
"""A factor on all lengths, so that all atoms take minutes at most."""


def slender(rng, crystal, size):
    """A beam or a taper."""
    return loosened(rng, part(5 * rng.integers(1000) + rng.integers(2), 100 * size, crystal))


def cornered(rng, crystal, size):
    """A bracket, a notched beam or a plate with a hole."""
    return loosened(rng, part(5 * rng.integers(1000) + rng.integers(2, 5), 100 * size, crystal))


def loosened(rng, each):
    """With a tighter tolerance such small parts end as all atoms, which tests no estimate."""
    return each._replace(name=each.name.rsplit(" to ", 1)[0], rtol=rng.choice([0.02, 0.05, 0.1]))


def rectangle(rng, width, height):
    x, y = (np.linspace(-0.5, 0.5, 7) * side + rng.uniform(0, 3) for side in (width, height))
    return skfem.MeshTri.init_tensor(x, y).with_defaults()


def plate(rng, crystal, size):
    """A void in a plate that is pulled and sheared. The goal is how far the void opens."""
    slab, side = crystal.plane_strain(*AXES[rng.integers(4)]), 260 * size
    void = acfem.Vacancies(slab.sites_within(radius := rng.uniform(3, 8)))
    G = np.array([[0, rng.uniform(-1, 1)], [0, 1]]) * rng.uniform(0.004, 0.012)
    held = Dirichlet(lambda x: np.ones(x.shape[1], bool), lambda x: G @ x)

    def opening(solution):
        return np.diff(solution.displacement_at([[0, 0], [-radius - 3, radius + 3]])[1]).item()

    problem = acfem.Problem(slab, [void], None, rectangle(rng, side, side), [held])
    return Part(f"void in a plate of {slab.element}", "", problem, opening, 0.003)


def punch(rng, crystal, size):
    """A flat punch on a film. The goal is its force."""
    slab, half = crystal.plane_strain(*AXES[rng.integers(4)]), rng.uniform(8, 16)
    x = np.array([half, 2.5 * half, 80 * size, 150 * size])
    mesh = skfem.MeshTri.init_tensor(np.r_[-x[::-1], x], [-160 * size, -80 * size, -40, -15, 0.2])
    mesh = mesh.with_defaults().with_boundaries(
        {"punch": lambda x: (x[1] > 0) & (abs(x[0]) < half)}
    )
    held = [Dirichlet(name) for name in ("left", "right", "bottom")]
    pushed = Dirichlet("punch", -rng.uniform(0.7, 1.2), components=[1])
    problem = acfem.Problem(slab, mesh=mesh, conditions=[*held, Surface("top"), pushed])

    def force(solution):
        return solution.reaction("punch")[1]

    return Part(f"punch on {slab.element}", "", problem, force, rng.choice([0.01, 0.02]))


def infinite(rng, crystal, size):
    """One to three vacancies in a strained, infinite crystal."""
    sites = crystal.sites_within(crystal.lattice.spacing * 1.2)
    vacancies = acfem.Vacancies(rng.choice(sites, rng.integers(1, 4), replace=False))
    problem = acfem.Problem(crystal, [vacancies], np.eye(3) + rng.uniform(-0.01, 0.01, (3, 3)))
    return Part(
        f"{len(vacancies.points)} vacancies in {crystal.element}", "", problem, "energy", 0.01
    )


KINDS = (slender, cornered, plate, punch, infinite)


def draw(seed):
    """Any 20 seeds in a row have each kind of problem with each potential."""
    potential = POTENTIALS[seed % 4]
    each = KINDS[seed % 5](np.random.default_rng(seed), metal(potential), SIZES[potential])
    return each._replace(file=potential)


def truth(each):
    """The goal's value with all atoms. In an infinite crystal it errs like `radius^-3`."""
    if each.problem.mesh is not None:
        return each.value(acfem.solve(acfem.discretise(each.problem, acfem.Atomistic()), tol=1e-5))
    small, large = (
        acfem.solve(acfem.discretise(each.problem, acfem.Atomistic(), radius=r), tol=1e-5)
        for r in (8, 12)
    )
    return large.energy + (large.energy - small.energy) / ((large.n_nodes / small.n_nodes) - 1)

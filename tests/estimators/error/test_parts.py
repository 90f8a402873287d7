"""A tolerance on parts with surfaces. The truth is every atom, and LAMMPS confirms that."""

from functools import cache

import numpy as np
import pytest
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps
from matplotlib.tri import Triangulation
from seeded_parts import part

import acfem
from acfem.adaptivity import remedy
from acfem.model.problem import setup_of

pytestmark = needs_potentials
slow = pytest.mark.slow
SCHEMES = {"BGFC": acfem.BGFC(degree=2), "GRAC": acfem.GRAC()}
QUICK = (72, 3, 60)
"""A bracket, a notch and a beam that are small."""
THICK = {100: -1.160384, 102: -14.19732, 103: -10.90217}
"""The goals of three parts that are 600 Å thick, with all atoms."""


def marked(seeds, quick):
    return [seed if seed in quick else pytest.param(seed, marks=slow) for seed in seeds]


@cache
def truth(seed, thickness=None):
    each = part(seed, thickness)
    return each.value(acfem.solve(acfem.discretise(each.problem, acfem.Atomistic())))


def check(seed, scheme, thickness=None, rtol=None):
    each = part(seed, thickness)
    rtol = rtol or each.rtol
    run = acfem.adapt(each.problem, SCHEMES[scheme], goal=each.goal, rtol=rtol, max_nodes=400_000)
    share = abs(each.value(run.solution) / truth(seed, thickness) - 1) / rtol
    nodes = [step.solution.n_nodes for step in run.steps]
    kind = type(run.solution.model.scheme).__name__
    print(f"{each.name}; {scheme}: nodes {nodes}, ends as {kind}, {share:.2f} of {rtol:.1%}")
    assert run.stop_reason == "tol" and share < 1.5
    assert len(set(nodes)) == len(nodes)
    return run


@pytest.mark.parametrize("seed", marked(range(80), QUICK))
def test_a_run_that_says_tol_is_that_near_to_all_atoms(seed):
    for scheme in SCHEMES:
        check(seed, scheme)


@pytest.mark.filterwarnings("error")
def test_the_richer_model_gets_atoms_where_its_small_elements_fail():
    """That is at the inner corner of this bracket."""
    solution = acfem.solve(acfem.discretise(part(52).problem, SCHEMES["BGFC"]))
    improved = acfem.estimate(solution).improved
    assert solution.model.n_atoms == 0 < improved.model.n_atoms
    assert improved.energy == pytest.approx(-16.664, rel=0.02)  # that of all atoms


@slow
@pytest.mark.parametrize("seed", range(200, 208))
def test_a_run_that_keeps_its_elements_is_that_near_too(seed):
    """On a small part all atoms are the cheaper way, which leaves the estimate untested."""
    check(seed, "BGFC", 400, 0.03)


@slow
@pytest.mark.parametrize(("seed", "scheme"), [(100, "BGFC"), (101, "GRAC"), (102, "BGFC")])
def test_a_skin_of_atoms_meets_the_tolerance(seed, scheme, monkeypatch):
    monkeypatch.setattr(remedy, "atom_count", lambda system: np.inf)
    model = check(seed, scheme, 150, 0.01).solution.model
    assert model.scheme == SCHEMES[scheme] and model.n_atoms > 1000


@pytest.mark.parametrize("seed", THICK)
def test_a_thick_part_needs_no_atoms(seed):
    each = part(seed, 600)
    run = acfem.adapt(each.problem, SCHEMES["BGFC"], goal=each.goal, rtol=0.01)
    assert run.stop_reason == "tol" and run.solution.n_nodes < 2000
    assert each.value(run.solution) == pytest.approx(THICK[seed], rel=0.01)


@slow
@pytest.mark.parametrize("seed", THICK)
def test_the_thick_parts_values_are_those_of_all_atoms(seed):
    assert truth(seed, 600) == pytest.approx(THICK[seed], rel=1e-5)


def crystal_of(problem):
    """The sites (n, 2) in the mesh, then those of the held crystal that goes on behind its root."""
    mesh, slab = problem.mesh, problem.crystal
    ends = mesh.p.T[np.unique(mesh.facets[:, mesh.boundaries["root"]])]
    low, high = ends[ends[:, 1].argmin()], ends[ends[:, 1].argmax()]
    height = np.linalg.norm(high - low)
    up = (high - low) / height
    x = slab.sites_within(np.abs(mesh.p).max() * 1.5)
    ahead, above = (x - low) @ [up[1], -up[0]], (x - low) @ up
    find = Triangulation(*mesh.p, mesh.t.T).get_trifinder()
    hair = 1e-6 * np.array([[1, 1], [1, -1], [-1, 1], [-1, -1]])
    inside = np.any([find(*(x + shift).T) >= 0 for shift in hair], axis=0) & (ahead > 1e-6)
    behind = (ahead <= 1e-6) & (ahead > -2 * slab.cutoff) & (above > -1e-6)
    return x[inside], x[behind & (above < height + 1e-6)]


@needs_lammps
@pytest.mark.parametrize("seed", marked(range(10), [1]))
def test_lammps_confirms_all_atoms(seed):
    """Only the share of each outermost atom in the tip's load or grip is taken from acfem."""
    each = part(seed, 50 if seed % 5 > 2 else 30)
    problem, slab = each.problem, each.problem.crystal
    model = acfem.discretise(problem, acfem.Atomistic())
    solution, (x, behind) = acfem.solve(model), crystal_of(problem)
    bare = acfem.Problem(slab, mesh=problem.mesh, conditions=problem.conditions[:2])
    zero, nodes = model.basis.zeros(), model.basis.doflocs.T[::3]
    node = np.linalg.norm(nodes - x[:, None], axis=2).argmin(axis=1)
    load = acfem.discretise(bare, acfem.Atomistic()).gradient(zero) - model.gradient(zero)
    load, u = load.reshape(-1, 3)[node], solution.u.reshape(-1, 3)[node]
    gripped = ~np.isin(3 * node, model.free_dofs)
    assert (~gripped).sum() == model.n_nodes

    sites = np.vstack([x, behind])
    start = setup_of(acfem.Problem(slab)).positions(sites, np.zeros((len(sites), 3)))
    box = [[*(start.min(axis=0)[:2] - 20), 0], [*(start.max(axis=0)[:2] + 20), slab.period]]
    pair = pair_commands(POTENTIALS / each.file, [slab.element])
    held = " ".join(map(str, [*(np.flatnonzero(gripped) + 1), f"{len(x) + 1}:{len(sites)}"]))
    loaded = np.flatnonzero(load.any(axis=1))
    fx, fy = ("+".join(["0", *(f"(id=={k + 1})*({f[k]})" for k in loaded)]) for f in load.T[:2])
    commands = f"""{pair}
        group held id {held}
        variable fx atom {fx}
        variable fy atom {fy}
        variable work atom -v_fx*x-v_fy*y
        fix load all addforce v_fx v_fy 0 energy v_work
        fix_modify load energy yes
        fix hold held setforce 0 0 0
        min_modify line quadratic
        minimize 0 1e-7 50000 500000
        unfix hold
        unfix load"""
    # A grip that moved its atoms alone would tear them off.
    guess = np.pad(
        u * gripped.any() * np.where(gripped, 1, 0.99)[:, None], ((0, len(behind)), (0, 0))
    )
    periodic = (False, False, True)
    relaxed = run_lammps(start + guess, commands, None, box, periodic)
    moved = (relaxed.positions - start)[: len(x)]
    moved[:, 2] = (moved[:, 2] + slab.period / 2) % slab.period - slab.period / 2
    energy = relaxed.energy - run_lammps(start, pair, None, box, periodic).energy
    reaction = -relaxed.forces[len(x) :].sum(axis=0)
    misses = [
        np.abs(moved - u).max() / np.abs(u).max(),
        np.linalg.norm(solution.reaction("root") - reaction) / np.linalg.norm(reaction),
        abs(solution.energy / (energy - np.vdot(load, moved)) - 1),
    ]
    print(f"{each.name}: u, reaction and energy are off by", *(f"{m:.1e}" for m in misses))
    assert max(misses) < 5e-4

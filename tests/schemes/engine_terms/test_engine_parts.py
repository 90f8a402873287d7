"""Parts and dislocations with an engine: forces, events and tolerances, against all atoms."""

import numpy as np
import pytest
import skfem
import specimens
from engine_cases import needs_ase, needs_wheel
from engine_metals import metal, twins, with_crystal
from lammps_tools import needs_potentials
from seeded_engine_problems import draw, truth

import acfem
from acfem import Dirichlet, Surface
from acfem.adaptivity import remedy

pytestmark = [needs_wheel, needs_potentials]
slow = pytest.mark.slow


def check(seed):
    each = draw(seed)
    run = acfem.adapt(each.problem, goal=each.goal, rtol=each.rtol)
    share = abs(each.value(run.solution) / truth(each) - 1) / each.rtol
    nodes, kind = [step.solution.n_nodes for step in run.steps], run.solution.model.scheme
    print(f"{each.file}, {each.name}: nodes {nodes}, {kind}, {share:.2f} of {each.rtol:.1%}")
    assert run.stop_reason == "tol" and share < 1.5


@slow
@needs_ase
@pytest.mark.parametrize("seed", range(20))
def test_a_run_that_says_tol_is_that_near_to_all_atoms(seed):
    check(seed)


@slow
@pytest.mark.parametrize("seed", [seed for seed in range(20, 60, 2) if seed % 5 in (0, 1, 3)])
def test_a_part_that_keeps_its_elements_is_that_near_too(seed, monkeypatch):
    """On a small part all atoms are the cheaper way, which leaves the estimate untested."""
    monkeypatch.setattr(remedy, "atom_count", lambda system: np.inf)
    check(seed)


@slow
@pytest.mark.parametrize(
    ("part", "file", "axes", "boundary", "loads"),
    [
        (specimens.punch, "Al_mm.eam.fs", ((1, 1, 1), (-1, 1, 0)), "punch", [0, 2, 4, 6, 7]),
        (specimens.notch, "Fe_mm.eam.fs", ((1, 0, 0), (0, 1, 0)), "top", [0, 3, 5, 6, 7]),
    ],
    ids=["punch", "notch"],
)
def test_forces_and_the_first_event_are_those_of_the_own_kernel(part, file, axes, boundary, loads):
    slab = twins(file)[1].plane_strain(*axes)
    own, engine = (
        acfem.follow_load(problem_at, loads, max_nodes=3000, resolution=0.02)
        for problem_at in (part, lambda load: with_crystal(part(load), slab))
    )
    forces = [
        each.reactions(boundary)[np.isin(each.loads, loads[1:4]), 1] for each in (own, engine)
    ]
    print(f"events {own.critical_load:.3f}, {engine.critical_load:.3f}; forces", *forces)
    assert engine.critical_load == pytest.approx(own.critical_load, rel=0.01)
    assert forces[1] == pytest.approx(forces[0], rel=0.01)


@slow
def test_the_copper_edge_splits_as_with_the_own_kernel():
    def width(crystal):
        slab = crystal.plane_strain((1, -1, 0), (1, 1, 1))
        problem = acfem.Problem(slab, [acfem.Dislocation((1, -1, 0))])
        solution = acfem.adapt(problem, max_nodes=2500).solution
        position, slip = solution.plot("slip").lines[0].get_data()
        return np.ptp(np.interp([0.25, 0.75], slip, position))

    own, engine = map(width, twins("Cu_mishin1.eam.alloy"))
    print(f"the partials are {own:.2f} and {engine:.2f} Å apart")
    assert engine == pytest.approx(own, abs=1.5)


def meam_punch(depth):
    """The film of `specimens.punch`, scaled to nickel."""
    slab = metal("meam").plane_strain((1, 1, 1), (-1, 1, 0))
    film, scale = (
        specimens.film(),
        slab.lattice_constant() / specimens.aluminium().lattice_constant(),
    )
    mesh = skfem.MeshTri(scale * film.p, film.t).with_boundaries(film.boundaries)
    return acfem.Problem(slab, mesh=mesh, conditions=specimens.punch(depth).conditions)


@slow
def test_the_meam_punch_has_the_forces_of_all_atoms():
    """At 2 Å the atoms at its corners have a dozen minima, with forces from -6.9 to -7.2 eV/Å.

    So the truth there is the minimum of all atoms that is next to the coupled one.
    """
    path = acfem.follow_load(meam_punch, [0, 1, 2], max_nodes=3000)
    forces = path.reactions("punch")[np.isin(path.loads, [0, 1, 2]), 1]
    atoms = acfem.discretise(meam_punch(2), acfem.Atomistic())
    deepest = acfem.solve(atoms, path.steps[-1].solution, tol=1e-4).reaction("punch")[1]
    print(f"forces {forces}; all atoms give {deepest:.3f} at 2 Å, and LAMMPS once gave -6.987")
    assert forces == pytest.approx([0.201, -3.325, deepest], rel=0.01)


@slow
def test_a_path_descends_past_an_event_as_with_the_own_kernel():
    def path(crystal):
        slab = crystal.plane_strain((1, 1, 1), (-1, 1, 0))
        x = np.array([8.2, 25, 60, 120])
        mesh = skfem.MeshTri.init_tensor(np.r_[-x[::-1], x], [-140, -60, -25, 0.5]).with_defaults()
        mesh = mesh.with_boundaries({"punch": lambda x: (x[1] > 0) & (np.abs(x[0]) < 8.2)})
        held = [*map(Dirichlet, ("left", "right", "bottom")), Surface("top")]

        def pressed(depth):
            pushed = Dirichlet("punch", -depth, components=[1])
            return acfem.Problem(slab, mesh=mesh, conditions=[*held, pushed])

        options = {"max_nodes": 1000, "resolution": 0.1, "on_instability": "descend"}
        return acfem.follow_load(pressed, [0, 1, 2, 3, 3.3], **options)

    own, engine = map(path, twins("Ni_u3.eam"))
    print(own, engine, own.reactions("punch")[:, 1], engine.reactions("punch")[:, 1], sep="\n")
    assert engine.stop_reason == "finished" and engine.events
    assert engine.critical_load == pytest.approx(own.critical_load, abs=0.11)
    assert engine.reactions("punch")[-1, 1] == pytest.approx(own.reactions("punch")[-1, 1], rel=0.1)


@slow
def test_the_energy_of_a_slit_does_not_depend_on_how_many_atoms_it_has():
    slabs = [each.plane_strain((1, 0, 0), (0, 1, 0)) for each in twins("Fe_mm.eam.fs")]

    def energy(slab, radius):
        near_tip, tip = acfem.crack_field(slab, 0.62), np.array([[0.0], [-0.7]])
        conditions = [Dirichlet("rim", lambda x: near_tip(x - tip)), Surface("faces")]
        problem = acfem.Problem(slab, mesh=specimens.slit_disc(150, -0.7), conditions=conditions)
        return acfem.solve(acfem.discretise(problem, None, radius, around=[(0, 0)])).energy

    few, many = energy(slabs[1], 6), energy(slabs[1], 10)
    assert few == pytest.approx(many, abs=0.05)
    assert many == pytest.approx(energy(slabs[0], 10), rel=0.01)

"""Dislocations that are put into a body, against the image law and against all atoms."""

from functools import cache

import numpy as np
import pytest
from cases import TUNGSTEN
from engine_cases import needs_wheel
from lammps_tools import POTENTIALS, needs_potentials, pair_commands
from specimens import rectangle, surface_compliance

import acfem
from acfem import Dirichlet, Dislocation, Problem, Surface
from acfem.model.model import system_of

AXES = (-1, -1, 2), (1, -1, 0)
HELD = [Dirichlet(name) for name in ("left", "right", "bottom")]
UNDER_A_SURFACE = [*HELD, Surface("top")]


@cache
def iron():
    return acfem.Crystal.from_file(POTENTIALS / "Fe_mm.eam.fs").plane_strain(*AXES)


def screw(slab, rows, half_width, height, conditions=UNDER_A_SURFACE, **options):
    """An easy core, an even number of rows under the top."""
    a = slab.lattice_constant()
    mesh = rectangle(0.3 - half_width, 0.3 + half_width, -height, a / 8**0.5)
    line = Dislocation((1, 1, 1), (0, (2 / 3 - rows) * a / 2**0.5), **options)
    return Problem(slab, [line], mesh=mesh, conditions=conditions)


def energy(problem, scheme=None, **options):
    return acfem.solve(acfem.discretise(problem, scheme, **options), tol=1e-5).formation_energy


@needs_potentials
@pytest.mark.parametrize("nodes", [1, pytest.param(3000, marks=pytest.mark.slow)])
def test_the_energy_of_a_screw_under_a_surface_follows_the_image_law(nodes):
    rows, b = np.array([48, 480]), iron().period
    energies = [
        acfem.adapt(screw(iron(), each, 5e4, 5e4), max_nodes=nodes).solution.formation_energy
        for each in rows
    ]
    factor = np.linalg.inv(surface_compliance(iron()))[2, 2]
    slope = np.diff(energies) / np.diff(np.log(rows - 1 / 6))
    print(nodes, slope, factor * b**3 / (4 * np.pi))
    assert slope == pytest.approx(factor * b**3 / (4 * np.pi), rel=0.02)


@needs_potentials
@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(k, marks=pytest.mark.slow) for k in range(1, 6))]
)
def test_on_a_small_body_it_is_that_of_all_atoms(seed):
    """Each counts from its own model without the screw, since elements miss the corners' energy."""
    rng = np.random.default_rng(seed)
    half_width, height = rng.uniform([50, 100], [60 + 10 * seed, 110 + 10 * seed])
    problems = [screw(iron(), rows, half_width, height) for rows in (12, 18 + 2 * seed)]
    clean = Problem(iron(), mesh=problems[0].mesh, conditions=problems[0].conditions)
    regions = [system_of(acfem.discretise(problem)).region for problem in problems]
    alike = [{"around": each.centres[:2], "atomistic_radius": each.spacings[0]} for each in regions]
    coupled = [energy(p) - energy(clean, **balls) for p, balls in zip(problems, alike)]
    atoms = np.array([energy(p, acfem.Atomistic()) for p in problems]) - energy(
        clean, acfem.Atomistic()
    )
    print(coupled, atoms)
    # These are first models, whose coarse elements add about 0.02 eV to a screw's 2 eV.
    assert coupled == pytest.approx(atoms, abs=0.03) and np.diff(atoms) > 0.03


@pytest.mark.slow
@needs_potentials
def test_a_run_to_a_tolerance_has_the_energy_of_all_atoms():
    problem = screw(iron(), 20, 200, 250)
    run = acfem.adapt(problem, goal="energy", tol=0.02)
    truth = energy(problem, acfem.Atomistic())
    print(run.solution, run.solution.formation_energy - truth)
    assert run.stop_reason == "tol" and run.solution.formation_energy == pytest.approx(
        truth, abs=0.03
    )


@pytest.mark.slow
@needs_potentials
def test_a_run_keeps_the_atoms_that_it_has_given_a_core_at_rest():
    run = acfem.adapt(screw(iron(), 48, 2000, 2000), max_nodes=5000, max_steps=25)
    nodes = [step.solution.n_nodes for step in run.steps]
    assert run.stop_reason == "max_nodes" and nodes == sorted(nodes)
    assert run.solution.model.n_atoms > 1.3 * run.steps[0].solution.model.n_atoms


@needs_potentials
@pytest.mark.parametrize("top", [Dirichlet("top"), Surface("top")], ids=["held", "free"])
def test_the_cut_changes_no_atom(top):
    slab = iron()
    one, other = (
        acfem.solve(acfem.discretise(screw(slab, 14, 90, 120, [*HELD, top], cut=side)), tol=1e-5)
        for side in ("left", "right")
    )
    apart = one.to_ase(45).positions - other.to_ase(45).positions
    apart[:, 2] = (
        apart[:, 2] - np.median(apart[:, 2] % slab.period) + slab.period / 2
    ) % slab.period - slab.period / 2
    assert np.abs(apart).max() < 0.03
    # The control: the displacement gains the Burgers vector on a way around the core.
    angle = np.linspace(0, 2 * np.pi, 40)
    u = one.displacement_at([20 * np.cos(angle), 20 * np.sin(angle) - 28])[2]
    assert np.ptp(np.unwrap(u, period=slab.period)[[0, -1]]) == pytest.approx(slab.period)


@pytest.mark.slow
@needs_wheel
@needs_potentials
def test_an_engine_gives_the_same_image_force():
    commands = pair_commands(POTENTIALS / "Fe_mm.eam.fs", ["Fe"])
    crystal = acfem.Crystal(
        acfem.Lattice.bcc(iron().lattice_constant()), acfem.LammpsPotential(commands, ["Fe"])
    )
    own, engine = (
        np.diff([energy(screw(slab, rows, 2000, 2000), atomistic_radius=6) for rows in (24, 48)])
        for slab in (iron(), crystal.plane_strain(*AXES))
    )
    print(own, engine)
    assert engine == pytest.approx(own, rel=0.02)


def test_bad_input_is_named():
    slab = TUNGSTEN.plane_strain(*AXES)
    with pytest.raises(acfem.InputError, match="lies outside the body"):
        screw(slab, -3, 50, 50)
    with pytest.raises(acfem.InputError, match="GRAC cannot take a Dislocation in a body"):
        acfem.discretise(screw(slab, 14, 90, 120), acfem.GRAC())
    with pytest.raises(acfem.InputError, match="must be the only defect, in an infinite crystal"):
        Problem(TUNGSTEN, [acfem.ScrewDislocation()], mesh=rectangle(-9, 9, -9, 9), conditions=HELD)

"""The values of `LammpsPotential`, against LAMMPS on its own, differences and symmetry."""

import sys
from pathlib import Path

import numpy as np
import pytest
from engine_cases import (
    SHIPPED,
    STYLES,
    block,
    check_derivatives,
    check_far_clusters,
    check_invariance,
    lammps,
    needs_wheel,
    rotation,
)
from lammps_tools import needs_lammps, run_lammps

import acfem
from acfem.atomistics.engines.engine import Configuration

pytestmark = needs_wheel
FCC, BCC = (1 - np.eye(3)) / 2, 1 / 2 - np.eye(3)


def one_atom(periods):
    return Configuration(np.zeros((1, 3)), np.zeros(1, int), periods)


def test_the_cutoff_is_that_of_the_pair_style():
    found = {style: lammps(style).cutoff for style in ("eam", "meam", "snap", "tersoff")}
    assert found == pytest.approx({"eam": 4.95, "meam": 4.0, "snap": 4.8, "tersoff": 2.96})


@pytest.mark.parametrize("k", range(4))
@pytest.mark.parametrize("style", STYLES)
def test_derivatives_and_symmetries(style, k):
    engine = lammps(style)
    atoms = block(k, k, len(engine.elements))
    check_derivatives(engine, atoms, step=1e-6)
    check_invariance(engine, atoms)


@pytest.mark.parametrize("k", [0, 1])
@pytest.mark.parametrize("style", ["eam", "meam"])
def test_far_clusters(style, k):
    check_far_clusters(lammps(style), block(5, k))


@needs_lammps
@pytest.mark.parametrize("style", ["eam/alloy", "meam", "tersoff"])
def test_it_agrees_with_lammps_on_its_own(style, monkeypatch):
    """The atoms are rattled hard, so that some bonds of MEAM are screened from past its cut-off."""
    monkeypatch.setenv("LAMMPS_POTENTIALS", str(SHIPPED))
    if style == "meam":  # which Debian's build lacks
        monkeypatch.setattr("lammps_tools.LMP", Path(sys.prefix, "bin", "lmp"))
    engine, rng, edge = lammps(style), np.random.default_rng(2), 4 * 3.9
    cubes = np.indices((4, 4, 4)).reshape(3, -1).T
    x = 3.9 * (cubes[:, None] + np.r_[[[0, 0, 0]], FCC]).reshape(-1, 3)
    x, species = x + 0.25 * rng.normal(size=x.shape), np.arange(len(x)) % len(engine.elements)
    truth = run_lammps(x, engine.commands, species, [[0] * 3, [edge] * 3], periodic=True)
    result = engine.evaluate(Configuration(x, species, edge * np.eye(3)), virial=True)
    assert result.energy == pytest.approx(truth.energy, abs=1e-8)
    assert -result.gradient == pytest.approx(truth.forces, abs=1e-8)
    assert result.virial / edge**3 == pytest.approx(truth.stress, abs=1e-9)


def test_site_energies_are_those_of_the_own_kernel():
    own, atoms = acfem.read_eam(SHIPPED / "Cu_u3.eam"), block(3, 0)
    r = np.linalg.norm(atoms.positions[:, None] - atoms.positions, axis=2)
    bonded = (r > 0) & (r < own.cutoff)
    pair, density = (f(np.where(bonded, r, 3.0))[0] * bonded for f in (own.pair, own.density))
    expected = pair.sum(axis=1) + own.embedding(density.sum(axis=1))[0]
    assert lammps("eam").evaluate(atoms, per_site=True).site_energies == pytest.approx(expected)


@pytest.mark.parametrize("style", STYLES)
def test_values_per_site_add_up(style):
    result = lammps(style).evaluate(block(4, 1), virial=True, per_site=True)
    assert result.site_energies.sum() == pytest.approx(result.energy, abs=1e-9)
    assert result.site_virials.sum(axis=0) == pytest.approx(result.virial, abs=1e-8)


@pytest.mark.parametrize(("style", "cell"), [("meam", 3.52 * FCC), ("snap", 3.31626 * BCC)])
def test_the_known_cells_are_at_rest(style, cell):
    assert abs(lammps(style).evaluate(one_atom(cell), virial=True).virial).max() < 1e-3


@pytest.mark.parametrize(("style", "cell"), [("meam", 3.52 * FCC), ("snap", 3.316 * BCC)])
def test_a_strained_crystal_far_from_the_origin_has_no_forces(style, cell):
    rng, engine = np.random.default_rng(6), lammps(style)
    cell = cell @ (np.eye(3) + 0.02 * rng.normal(size=(3, 3))) @ rotation(rng)
    steps = np.c_[np.indices((15, 15)).reshape(2, -1).T - 7, np.zeros(225)]
    x = steps @ cell + [3000, -2000, 1000]
    result = engine.evaluate(Configuration(x, np.zeros(225, int), cell[2:]), per_site=True)
    inner = abs(steps).max(axis=1) <= 1
    assert abs(result.gradient[inner]).max() < 1e-10
    assert result.site_energies[inner] == pytest.approx(engine.evaluate(one_atom(cell)).energy)


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.slow)])
@pytest.mark.parametrize("style", ["eam", "meam", "tersoff"])
def test_perfect_supercells_lose_no_bond(style, ranks):
    """Their atoms lie on the box's faces and level with each other, where LAMMPS breaks ties."""
    engine, rng = lammps(style, ranks), np.random.default_rng(10)
    expected = engine.evaluate(one_atom(3.6 * FCC)).energy
    for trial in range(40):
        cell, shape = 3.6 * FCC @ (rotation(rng) if trial % 2 else np.eye(3)), rng.integers(1, 4, 3)
        x = (np.indices(shape).reshape(3, -1).T + rng.integers(-300, 300, 3)) @ cell
        periods = (np.diag(shape) + np.tril(rng.integers(-3, 4, (3, 3)), -1)) @ cell
        result = engine.evaluate(Configuration(x, np.zeros(len(x), int), periods))
        assert result.energy == pytest.approx(len(x) * expected, abs=1e-9)
        assert abs(result.gradient).max() < 1e-10


@pytest.mark.parametrize("style", ["eam", "meam", "snap"])
def test_no_result_depends_on_earlier_calls(style):
    engine, atoms = lammps(style), block(7, 1)
    first = engine.evaluate(atoms)
    engine.evaluate(block(8, 3), True, True)
    engine.evaluate(atoms._replace(positions=atoms.positions * 1.01))
    again = engine.evaluate(atoms)
    assert again.energy == first.energy and np.array_equal(again.gradient, first.gradient)


@pytest.mark.parametrize(
    ("style", "ranks"),
    [("meam", 2), *(pytest.param(style, 3, marks=pytest.mark.slow) for style in STYLES)],
)
def test_several_ranks_give_the_same(style, ranks):
    several = acfem.LammpsPotential(*STYLES[style], processes=ranks)
    lone = one_atom(np.zeros((0, 3)))
    for atoms in [*(block(k, k) for k in range(4)), one_atom(3.6 * FCC), lone]:
        for one, other in zip(*(e.evaluate(atoms, True, True) for e in (lammps(style), several))):
            assert other == pytest.approx(one, abs=1e-9)
    check_far_clusters(several, block(9, 1))


def test_calls_are_counted_and_no_atoms_have_no_energy():
    engine = lammps("eam")
    calls, seconds = engine.calls, engine.seconds
    result = engine.evaluate(Configuration(np.zeros((0, 3)), np.zeros(0, int), np.eye(3)))
    assert result.energy == 0 and engine.calls == calls + 1 and engine.seconds > seconds


@pytest.mark.parametrize(
    ("atoms", "words"),
    [
        (one_atom(np.ones((2, 3))), "not independent"),
        (one_atom(np.full((1, 3), np.nan)), "not finite"),
        (one_atom(np.eye(3))._replace(species=np.ones(1, int)), "must index"),
    ],
)
def test_senseless_atoms_do_not_reach_lammps(atoms, words):
    with pytest.raises(acfem.EngineError, match=words):
        lammps("eam").evaluate(atoms)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("commands", "elements"),
    [
        ("pair_style eam/fs\npair_coeff * * Mg_mm.eam.fs Mg", "Mg"),
        ("pair_style adp\npair_coeff * * Ni.adp Ni", "Ni"),
        ("pair_style sw\npair_coeff * * Si.sw Si", "Si"),
        ("pair_style lj/cut 6\npair_coeff * * 0.4 2.3\npair_modify shift yes", "Cu"),
        ("pair_style pod\npair_coeff * * Ta_param.pod Ta_coeff.pod Ta", "Ta"),
        ("pair_style uf3 3\npair_coeff * * Nb.uf3 Nb", "Nb"),
        ("include Ta06A.mliap", "Ta"),
        ("include WBe_Wood_PRB2019.snap", "W Be"),
    ],
)
def test_other_pair_styles(commands, elements):
    engine = acfem.LammpsPotential(commands, elements.split())
    for k in range(4):
        check_derivatives(engine, block(k, k, len(engine.elements)), step=1e-6)
        check_invariance(engine, block(k, k, len(engine.elements)))

"""Potentials for the two engines, and seeded sets of atoms to evaluate with them."""

from functools import cache
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import acfem
from acfem.atomistics.engines.engine import Configuration

_LAMMPS = find_spec("lammps")
SHIPPED = Path(_LAMMPS.origin).parent / "share/lammps/potentials" if _LAMMPS else Path("missing")
needs_wheel = pytest.mark.skipif(
    not SHIPPED.is_dir(), reason='no wheel of LAMMPS: pip install "acfem[lammps]"'
)
needs_ase = pytest.mark.skipif(not find_spec("ase"), reason='no ASE: pip install "acfem[ase]"')

STYLES = {
    "eam": ("pair_style eam\npair_coeff * * Cu_u3.eam", ["Cu"]),
    "eam/alloy": ("pair_style eam/alloy\npair_coeff * * NiAlH_jea.eam.alloy Ni Al", ["Ni", "Al"]),
    "meam": ("pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4", ["Ni"]),
    "snap": ("include Ta06A.snap", ["Ta"]),
    "tersoff": ("pair_style tersoff\npair_coeff * * SiC_Erhart-Albe.tersoff Si C", ["Si", "C"]),
}


def lammps(style, processes=1):
    """An engine that tests share, since each takes a third of a second to start."""
    return _shared(style, processes)


@cache
def _shared(style, processes):
    return acfem.LammpsPotential(*STYLES[style], processes=processes)


def rotation(rng):
    axes = np.linalg.qr(rng.normal(size=(3, 3)))[0]
    return axes * np.linalg.det(axes)


def block(seed, k, kinds=1, shape=(1, 2, 2)):
    """Rattled and sheared FCC cubes, periodic along the first `k` edges, in any orientation."""
    rng = np.random.default_rng(seed)
    corners = np.indices(shape).reshape(3, -1).T
    x = (corners[:, None] + np.r_[[[0, 0, 0]], (1 - np.eye(3)) / 2]).reshape(-1, 3)
    F = 3.65 * (np.eye(3) + 0.04 * rng.normal(size=(3, 3))) @ rotation(rng) * rng.choice([-1, 1])
    positions = x @ F + 0.06 * rng.normal(size=x.shape)
    return Configuration(positions, rng.integers(kinds, size=len(x)), (np.diag(shape) @ F)[:k])


def strained(atoms, F):
    return Configuration(atoms.positions @ F.T, atoms.species, atoms.periods @ F.T)


def check_derivatives(engine, atoms, step=1e-5):
    """The gradient and the virial are the slopes of the energy, along one random direction each."""
    rng, result = np.random.default_rng(0), engine.evaluate(atoms, virial=True)
    v, e = rng.normal(size=atoms.positions.shape), rng.normal(size=(3, 3)) / 3
    moved = [atoms._replace(positions=atoms.positions + h * v) for h in (step, -step)]
    pulled = [strained(atoms, np.eye(3) + h * e) for h in (step, -step)]
    for pair, slope in (moved, np.sum(result.gradient * v)), (pulled, np.sum(result.virial * e)):
        up, down = (engine.evaluate(each).energy for each in pair)
        assert (up - down) / (2 * step) == pytest.approx(slope, rel=1e-5, abs=1e-5)


def check_invariance(engine, atoms):
    """Turning, shifting, taking other images and other periods of the lattice change nothing."""
    rng, k = np.random.default_rng(1), len(atoms.periods)
    Q, images = rotation(rng), rng.integers(-9, 9, (len(atoms.positions), k)) @ atoms.periods
    periods = (np.tril(rng.integers(-4, 4, (k, k)), -1) - np.eye(k)) @ atoms.periods
    other = strained(Configuration(atoms.positions + images + 500, atoms.species, periods), Q)
    one, two = engine.evaluate(atoms, virial=True), engine.evaluate(other, virial=True)
    assert two.energy == pytest.approx(one.energy, abs=1e-9)
    assert two.gradient == pytest.approx(one.gradient @ Q.T, abs=1e-9)
    assert two.virial == pytest.approx(Q @ one.virial @ Q.T, abs=1e-8)


def check_far_clusters(engine, atoms):
    """Copies up to a million Å apart do not feel each other."""
    shifts = np.array([[0, 0, 0], [1e3, 3e2, -2e3], [-1e6, 7e5, 4e5]])
    x = (shifts[:, None] + atoms.positions).reshape(-1, 3)
    one = engine.evaluate(atoms, virial=True)
    three = engine.evaluate(Configuration(x, np.tile(atoms.species, 3), atoms.periods), True)
    assert three.energy == pytest.approx(3 * one.energy, abs=1e-7)
    assert three.gradient == pytest.approx(np.tile(one.gradient, (3, 1)), abs=1e-7)
    if len(atoms.periods) == 0:
        assert three.virial == pytest.approx(3 * one.virial, abs=1e-6)

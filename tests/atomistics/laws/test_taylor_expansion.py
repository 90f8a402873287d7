"""The continuum's cubic at small strain, against the sum over bonds."""

import numpy as np
import pytest
from cases import TUNGSTEN
from lammps_tools import POTENTIALS, needs_potentials

import acfem
from acfem.model.problem import setup_of

FILES = ["Cu_mishin1.eam.alloy", "Al_zhou.eam.alloy", "Fe_mm.eam.fs", "Ni_u3.eam"]
B = np.eye(3) + 0.004 * np.random.default_rng(0).standard_normal((3, 3))


def strains(law, seed):
    """From well inside the radius, through the step, to well beyond it."""
    H = np.random.default_rng(seed).standard_normal((3, 3, 60))
    return H / np.linalg.norm(H, axis=(0, 1)) * law.radius * np.linspace(0.1, 1.5, 60)


@pytest.mark.parametrize("file", [None, *(pytest.param(f, marks=needs_potentials) for f in FILES)])
def test_it_is_the_crystals_energy(file):
    crystal = TUNGSTEN if file is None else acfem.Crystal.from_file(POTENTIALS / file)
    law = setup_of(acfem.Problem(crystal, deformation=B)).host.expansion
    H = strains(law, 1)
    exact = np.array([crystal.energy_per_atom(B + h) for h in H.transpose(2, 0, 1)])
    exact -= crystal.energy_per_atom(B)
    second_order = np.abs(law.C).max() * np.sum(H**2, axis=(0, 1))
    miss = np.abs(law.at(H).energy - exact) / second_order
    assert miss.max() < 1e-3 and np.abs(law.at(H).energy - exact)[40:].max() < 1e-9


def test_its_derivatives_through_the_step():
    law = setup_of(acfem.Problem(TUNGSTEN, deformation=B)).host.expansion
    H, step = strains(law, 2), 1e-4 * strains(law, 3)
    here, ahead, behind = law.at(H), law.at(H + step), law.at(H - step)
    (piece,) = here.pieces
    assert 0 < np.count_nonzero((piece.chi > 0) & (piece.chi < 1)) < len(piece.large) < 60
    work = np.einsum("ian,ian->n", here.stress, step)
    assert (ahead.energy - behind.energy) / 2 == pytest.approx(work, rel=1e-6, abs=1e-14)
    change = here.change(step)
    assert np.abs((ahead.stress - behind.stress) / 2 - change).max() < 1e-7 * np.abs(change).max()


def test_many_strains_in_pieces_respond_as_a_few_do():
    law = setup_of(acfem.Problem(TUNGSTEN, deformation=B)).host.expansion
    H = strains(law, 2)
    few, many = law.at(H), law.at(np.tile(H, 500))
    assert len(many.pieces) > 1
    for name in ("energy", "stress", "moduli"):
        wanted = np.tile(getattr(few, name), 500)
        assert np.abs(getattr(many, name) - wanted).max() < 1e-8 * np.abs(wanted).max()


@needs_potentials
def test_a_negligible_tail_is_not_listed():
    potential = acfem.read_eam(POTENTIALS / "Al_zhou.eam.alloy")
    short, whole = (
        acfem.Crystal(acfem.Lattice.fcc(4.08), potential, cutoff) for cutoff in (None, 10.3)
    )
    assert short.cutoff < 9 < potential.cutoff
    assert short.energy_per_atom(B) == pytest.approx(whole.energy_per_atom(B), abs=1e-9)

"""A cell that was typed with a few decimals behaves as the exact one."""

import numpy as np
import pytest
from cases import CRYSTAL, TUNGSTEN
from scipy.stats import ortho_group

import acfem
from acfem import Crystal, Lattice

FRAME = np.array([[1, 1, -2], [-1, 1, 0], [1, 1, 1]]) / np.sqrt([[6], [2], [3]])
CELLS = {
    "triangular": (Lattice.triangular().A, 1.0),
    "square": (np.eye(2), 1.0),
    "fcc": (Lattice.fcc(2**0.5).A, 2**0.5),
    "bcc": (Lattice.bcc(2 / 3**0.5).A, 2 / 3**0.5),
}


def turned(A, seed):
    """The same lattice in a random frame, which may be mirrored, and in another basis."""
    rng = np.random.default_rng(seed)
    shear = np.eye(len(A)) + np.triu(rng.integers(-1, 2, A.shape), 1)
    return ortho_group.rvs(len(A), random_state=rng) @ A @ shear


def constants(A):
    crystal = Crystal(Lattice(A), acfem.MorseEAM(), cutoff=2.0)  # a shell lies at the cut-off
    return crystal.lattice_constant(), crystal.energy_per_atom(), len(crystal.sites_within(2))


@pytest.mark.parametrize("decimals", range(4, 9))
@pytest.mark.parametrize("name", CELLS)
def test_rounding_changes_no_constant(name, decimals):
    A, edge = CELLS[name]
    exact = constants(A)
    crystal = Crystal(Lattice(A), acfem.MorseEAM(), cutoff=2.0)
    assert exact[0] == pytest.approx(edge * crystal.ground_state()[0, 0], rel=1e-12)
    for cell in [A, *(turned(A, seed) for seed in range(8))]:
        assert constants(cell.round(decimals)) == pytest.approx(exact, rel=1e-11)


@pytest.mark.parametrize("decimals", range(4, 9))
def test_a_simple_size_and_frame_come_back(decimals):
    for A in (CRYSTAL.lattice.A, FRAME @ Lattice.fcc(3.615).A, FRAME @ Lattice.bcc(2.87).A):
        assert np.abs(Lattice(A.round(decimals)).A - A).max() < 1e-13


def test_a_rounded_cell_may_be_scaled_or_in_nanometres():
    assert (
        np.abs(Lattice(2.4 * CRYSTAL.lattice.A.round(4)).A - Lattice.triangular(2.4).A).max()
        < 1e-13
    )
    A = FRAME @ Lattice.fcc(0.352).A
    assert np.abs(Lattice(A.round(4)).A - A).max() < 1e-13


@pytest.mark.parametrize("name", CELLS)
def test_exact_and_distorted_cells_keep_their_bits(name):
    for seed in range(20):
        A = 2.5 * turned(CELLS[name][0], seed)
        stretch, shear = np.eye(len(A)), np.eye(len(A))
        stretch[0, 0], shear[0, 1] = 1.001, 0.001
        for cell in (A, stretch @ A, shear @ A, (stretch @ A).round(4)):
            assert np.array_equal(Lattice(cell).A, cell)


def test_an_exact_cell_keeps_a_shell_just_past_the_cutoff_out():
    for lattice, shell in ((Lattice.triangular(), 2.0), (Lattice.fcc(1.415), 1.415)):
        near, far = (Crystal(lattice, acfem.MorseEAM(), shell - gap) for gap in (1e-7, 0.1))
        assert near.energy_per_atom() == far.energy_per_atom()


def test_a_cell_of_low_symmetry_keeps_its_shell_at_the_cutoff():
    A = np.array([[1, 0.5], [0, 0.96**0.5]])  # the second vector is 1.1 long
    typed, exact = (Crystal(Lattice(cell), acfem.MorseEAM(), 1.1) for cell in (A.round(4), A))
    assert typed.energy_per_atom() == pytest.approx(exact.energy_per_atom(), rel=1e-4)


@pytest.mark.parametrize("angle", [0, 0.3])
def test_defects_far_from_the_origin_find_their_sites(angle):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    A, z = turn @ CRYSTAL.lattice.A, np.array([300, 700])
    crystal = Crystal(Lattice(A.round(4)), acfem.MorseEAM(), 2.0)
    for cell in (A, A.round(4)):
        site = crystal.sites_within(0, cell @ z)
        assert site == pytest.approx((crystal.lattice.A @ z)[None])
        with pytest.raises(acfem.InputError, match="given twice"):
            acfem.Problem(crystal, [acfem.Vacancies([cell @ z]), acfem.Vacancies(site)])
    with pytest.raises(acfem.InputError, match="off the lattice"):
        acfem.Problem(crystal, [acfem.Vacancies([A @ (z + 0.3)])])


def test_a_screw_takes_bcc_in_any_frame():
    def energy(A):
        crystal = Crystal(Lattice(A), TUNGSTEN.potential)
        B = np.array([[1, 0, 0], [0, 1, 0], [0.003, 0.005, 1]]) @ crystal.ground_state()
        problem = acfem.Problem(crystal, [acfem.ScrewDislocation()], B)
        return acfem.solve(acfem.discretise(problem, acfem.Atomistic(), radius=8)).energy

    A = TUNGSTEN.lattice.A
    for cell in ((FRAME @ A).round(5), turned(A, 1).round(4), turned(A, 2)):
        assert energy(cell) == pytest.approx(energy(A), abs=1e-9)

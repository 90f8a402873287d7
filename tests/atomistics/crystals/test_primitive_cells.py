"""Cells with a basis: their reduction, their relaxed shifts and moduli, and their refusals."""

import numpy as np
import pytest
from ase.build import bulk
from basis_crystals import crystal
from engine_cases import block, check_derivatives, check_invariance, lammps, needs_wheel
from lammps_tools import POTENTIALS, needs_potentials

import acfem
from acfem.atomistics.engines.own_engine import OwnEngine

pytestmark = [needs_wheel, needs_potentials]
GPA = 160.2177
CUBE = [(0, 0, 0), (0, 0.5, 0.5), (0.5, 0, 0.5), (0.5, 0.5, 0)]
TUNGSTEN = acfem.FinnisSinclair.tungsten()


def test_cells_and_moduli_are_those_of_lammps():
    magnesium, silicon = (GPA * crystal(name).elastic_constants() for name in ("Mg", "Si"))
    assert crystal("Mg").lattice.A.diagonal()[::2] == pytest.approx([3.18421, 5.18442], abs=1e-5)
    assert crystal("Si").lattice_constant() == pytest.approx(5.42888, abs=1e-5)
    assert crystal("NiAl").lattice_constant() == pytest.approx(2.86299, abs=1e-5)
    found = magnesium[[0, 0, 2, 3, 5], [0, 2, 2, 3, 5]]
    assert found == pytest.approx([68.8, 16.0, 69.6, 12.7, 21.3], abs=0.08)
    assert silicon[[0, 0, 3], [0, 1, 3]] == pytest.approx([169.3, 64.1, 60.4], abs=0.05)


@pytest.mark.parametrize("periods", range(4))
def test_a_pair_functional_as_an_engine_gives_what_lammps_does(periods):
    """The second evaluation uses the first one's list, and the third has moved too far for it."""
    own, atoms = OwnEngine(crystal("NiAl").potential), block(periods, periods, kinds=2)
    for size in 0, 0.02, 0.2:
        noise = np.random.default_rng(0).normal(size=atoms.positions.shape)
        moved = atoms._replace(positions=atoms.positions + size * noise)
        found, wanted = (each.evaluate(moved, True, True) for each in (own, lammps("eam/alloy")))
        for one, other in zip(found, wanted):
            assert one == pytest.approx(other, abs=2e-3)
    check_derivatives(own, atoms)
    check_invariance(own, atoms)


def test_fcc_typed_as_a_cube_gives_the_results_of_fcc():
    nickel = acfem.Crystal.from_file(POTENTIALS / "Ni_u3.eam")
    cube = acfem.Lattice(2 * nickel.lattice.A.max() * np.eye(3), CUBE)
    typed = acfem.Crystal(cube, nickel.potential)
    slabs = (each.plane_strain((1, 1, 0), (0, 0, 1)) for each in (nickel, typed))
    one, other = (
        acfem.solve(acfem.discretise(acfem.Problem(s, [acfem.Vacancies([(0, 0)])]))) for s in slabs
    )
    assert np.array_equal(typed.lattice.A, nickel.lattice.A) and np.array_equal(one.u, other.u)


@pytest.mark.parametrize("seed", range(6))
def test_any_supercell_in_any_axes_reduces_to_the_same_crystal(seed):
    rng, name = np.random.default_rng(seed), ("Mg", "Si", "NiAl")[seed % 3]
    cell = {
        "Mg": bulk("Mg", a=3.2, orthorhombic=True),
        "Si": bulk("Si", cubic=True),
        "NiAl": bulk("NiAl", "cesiumchloride", a=2.9),
    }[name].repeat(rng.integers(1, 4, 3))
    cell.rotate(rng.uniform(0, 180), rng.normal(size=3), rotate_cell=True)
    cell.translate(rng.normal(size=3))
    found = acfem.Crystal.from_ase(cell[rng.permutation(len(cell))], crystal(name).potential)
    assert len(found.lattice.basis) == 2
    assert found.lattice.volume == pytest.approx(crystal(name).lattice.volume, rel=1e-6)
    assert found.energy_per_atom(np.eye(3)) == pytest.approx(
        crystal(name).energy_per_atom(), abs=1e-9
    )


def test_two_like_atoms_in_a_cube_are_bcc_and_two_unlike_ones_are_not():
    lattice, potential = crystal("NiAl").lattice, crystal("NiAl").potential
    assert crystal("NiAl").element == ("Ni", "Al")
    assert len(acfem.Crystal(lattice, potential, element="Ni").lattice.basis) == 1


def test_four_indices_are_directions_of_a_hexagonal_cell():
    indexed = crystal("Mg").plane_strain((0, 1, -1, 0), (0, 0, 0, 1))
    assert (
        pytest.approx(crystal("Mg").plane_strain((0, 1, 0), (0, 0, 1)).lattice.A)
        == indexed.lattice.A
    )
    assert indexed.period == pytest.approx(3.18421, abs=1e-5)
    with pytest.raises(acfem.InputError, match="add up to zero"):
        crystal("Mg").plane_strain((1, 1, 0, 0), (0, 0, 0, 1))
    with pytest.raises(acfem.InputError, match="hexagonal"):
        crystal("Si").plane_strain((2, -1, -1, 0), (0, 0, 0, 1))


def test_a_hexagonal_supercell_takes_four_indices_too():
    typed = acfem.Crystal.from_ase(bulk("Mg", orthorhombic=True), crystal("Mg").potential)
    assert typed.plane_strain((0, 1, -1, 0), (0, 0, 0, 1)).period == pytest.approx(
        3.18421, abs=1e-5
    )


def test_a_shift_that_is_soft_is_an_instability():
    """Symmetry holds the second atom between two of the first's, from where it would slide off."""
    lattice = acfem.Lattice(np.diag([2.9, 2.9, 5.4]), [(0, 0, 0), (0, 0, 0.5)])
    stacked = acfem.Crystal(lattice, crystal("NiAl").potential, element=["Ni", "Al"])
    with pytest.raises(acfem.InstabilityError, match="shift"):
        stacked.elastic_constants()
    with pytest.raises(acfem.InstabilityError, match="unstable"):
        acfem.Problem(stacked)


def scattered(count):
    grid = np.indices((4, 4, 4)).reshape(3, -1).T[:count] / 4
    return acfem.Lattice(
        10 * np.eye(3),
        grid + 0.03 * np.sin(np.arange(3 * count) ** 2).reshape(-1, 3) * grid.any(axis=1)[:, None],
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: acfem.Lattice(np.eye(3), [(0, 0, 0), (1, 0, 0)]), "overlap"),
        (lambda: acfem.Lattice(np.eye(3), [(0.1, 0, 0)]), "origin"),
        (lambda: acfem.Lattice(np.eye(3), [(0, 0)]), "3 fractional"),
        (lambda: acfem.Lattice(np.eye(3), np.zeros((10**6, 3))), "limit of 2,000"),
        (lambda: acfem.Crystal(scattered(40), TUNGSTEN), "limit of 24"),
        (lambda: acfem.Crystal(acfem.Lattice.hcp(3), TUNGSTEN, element=["W", "Re"]), "'Re'"),
        (lambda: acfem.Crystal(acfem.Lattice.hcp(3), TUNGSTEN, element=["W"] * 3), "2 atoms"),
        (lambda: acfem.Crystal(acfem.Lattice.hcp(1), acfem.MorseEAM(), 2), "cut-off"),
        (lambda: acfem.Crystal.from_ase(bulk("Cu"), TUNGSTEN), "'Cu'"),
        (lambda: acfem.Crystal.from_ase("Mg", TUNGSTEN), "ase.Atoms"),
        (lambda: acfem.discretise(acfem.Problem(crystal("NiAl")), acfem.GRAC()), "BQCF"),
    ],
)
def test_bad_input_names_its_cause(make, cause):
    with pytest.raises(acfem.InputError, match=cause):
        make()

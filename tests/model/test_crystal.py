"""What a crystal says of itself: with real tables, with wrong lattices, and under stress."""

import re
from contextlib import nullcontext

import numpy as np
import pytest
from cases import CRYSTAL, TUNGSTEN, metal
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps

import acfem
from acfem import Crystal, InputError, Lattice, Problem

pytestmark = pytest.mark.filterwarnings("error")
GPA = 160.2177
FILES = sorted(p for end in ("eam", "eam.alloy", "eam.fs") for p in POTENTIALS.glob(f"*.{end}"))
MEASURED = {
    "fcc": {"Ag": 4.09, "Al": 4.05, "Au": 4.08, "Cu": 3.61, "Ni": 3.52, "Pd": 3.89, "Pt": 3.92},
    "bcc": {"Fe": 2.87, "Ta": 3.30, "V": 3.03, "W": 3.16},
}


def made_up(folder, cutoff, offset=0.0, n=2000):
    """A table whose pair energy jumps by `offset` at the cut-off."""
    r, rho = np.linspace(0, cutoff, n), np.linspace(0, 40, n)
    fade = (1 - r / cutoff) ** 2
    columns = -np.sqrt(rho), 120 * np.exp(-r) * fade, r * (900 * np.exp(-2.5 * r) * fade + offset)
    head = f"\n\n\n1 Cu\n{n} {rho[1]:.17g} {n} {r[1]:.17g} {cutoff:.17g}\n29 63.55 3.6 fcc"
    np.savetxt(folder / "a.eam.alloy", np.concatenate(columns), header=head, comments="")
    return acfem.read_eam(folder / "a.eam.alloy")


def with_header(folder, name, lattice, element=None):
    """A copy of a one-element setfl file that states another `lattice`."""
    lines = (POTENTIALS / name).read_text().split("\n")
    lines[5] = " ".join([*lines[5].split()[:2], lattice])
    lines[3] = f"1 {element}" if element else lines[3]
    (folder / name).write_text("\n".join(lines))
    return folder / name


@needs_potentials
@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_every_packaged_metal_comes_from_its_file(file):
    for element in acfem.read_eam(file).elements:
        if element in ("Co", "Mg", "Zr"):
            lattice = Crystal.from_file(file, element).lattice
            assert len(lattice.basis) == 2
            assert lattice.A[2, 2] / lattice.A[0, 0] == pytest.approx(1.62, rel=0.02)
        for structure, constants in MEASURED.items():
            if element in constants:
                crystal = Crystal.from_file(file, element)
                a = crystal.lattice_constant()
                assert a == pytest.approx(constants[element], rel=0.02)
                assert np.allclose(crystal.lattice.A, getattr(Lattice, structure)(a).A, 1e-14)
                assert np.array_equal(Problem(crystal).deformation, np.eye(3))
                slope = [crystal.energy_per_atom((1 + s) * np.eye(3)) for s in (1e-6, -1e-6)]
                assert abs(slope[0] - slope[1]) < 1e-11


@needs_potentials
@pytest.mark.parametrize("element", [None, "X"])
@pytest.mark.parametrize("lattice", ["", "0.0 dummy", "2.0 fcc", "6.5 bcc", "2.5 hcp"])
def test_the_tables_overrule_a_wrong_header(tmp_path, lattice, element):
    for name, a in (("Cu_mishin1.eam.alloy", 3.614925), ("W_zhou.eam.alloy", 3.164849)):
        if (name[:2], element, lattice) == ("Cu", "X", "2.5 hcp"):
            continue  # a close call, and only the header speaks
        also_stable = name[0] == "W" and "fcc" in lattice
        with pytest.warns(UserWarning, match="taken as bcc") if also_stable else nullcontext():
            crystal = Crystal.from_file(with_header(tmp_path, name, lattice, element))
        assert crystal.lattice_constant() == pytest.approx(a, abs=1e-5)


@needs_potentials
def test_what_is_no_metal_is_named(tmp_path):
    with pytest.warns(UserWarning, match="header says fcc.*as hcp.*Lattice.fcc\\(4.49"):
        magnesium = Crystal.from_file(with_header(tmp_path, "Mg_mm.eam.fs", "4.5 fcc"))
    assert len(magnesium.lattice.basis) == 2
    with pytest.raises(InputError, match="no fcc, bcc or hcp metal of O"):
        Crystal.from_file(POTENTIALS / "AlO.eam.alloy", "O")
    with pytest.raises(InputError, match="pass element=, one of Ni, Cu"):
        Crystal.from_file(POTENTIALS / "CuNi.eam.alloy")


@needs_potentials
def test_a_wrong_lattice_is_blamed_and_not_the_load():
    hexagonal = 3.184 * np.array([[1, -0.5, 0], [0, 3**0.5 / 2, 0], [0, 0, 1.628]])
    for name, lattice, element, message in [
        ("Mg_mm.eam.fs", Lattice(hexagonal), None, "for hcp Mg.*Lattice\\(A, basis\\)"),
        ("Cu_u3.eam", Lattice(3.615 * np.eye(3)), None, "for fcc Cu with a = 3.615.*cube of fcc"),
        ("Cu_u3.eam", Lattice.bcc(2.87), None, "without a load.*for fcc Cu"),
        ("CuTa.eam.alloy", Lattice.fcc(4.045), "Ta", "for bcc Ta with a = 3.30.*header says fcc"),
        ("Cu_u3.eam", Lattice.fcc(0.3615), None, "units of length.*for fcc Cu with a = 3.615"),
    ]:
        with pytest.raises(InputError, match=message):
            Problem(Crystal(lattice, acfem.read_eam(POTENTIALS / name), element=element))
    with pytest.raises(InputError, match="lower the strain"):
        Problem(metal("Cu_u3.eam", "fcc", 3.615), deformation=1.3 * np.eye(3))


def test_a_cell_in_rows_is_noticed():
    with pytest.warns(UserWarning, match="rows .* triangular .* A.T") as caught:
        Crystal(Lattice([[1, 0], [0.5, 0.866]]), acfem.MorseEAM(), 2.0)
    assert caught[0].filename == __file__
    rows = 3.1652 * np.array([[1, 0, 0], [0, 1, 0], [0.5, 0.5, 0.5]])
    with pytest.warns(UserWarning), pytest.raises(InputError, match="rows .* bcc .* A.T"):
        Problem(Crystal(Lattice(rows), TUNGSTEN.potential))


def test_a_cutoff_may_lie_on_a_shell(tmp_path):
    cutoff = 3.6 * 1.5**0.5
    on, off = (Crystal(Lattice.fcc(a), made_up(tmp_path, cutoff, -2e-6)) for a in (3.6, 3.5))
    assert on.lattice_constant() == pytest.approx(off.lattice_constant(), abs=1e-10)
    own = acfem.PairFunctional(acfem.MorseEAM().pair, cutoff=2.0)
    assert Crystal(Lattice.triangular(), own).energy_per_atom() < -6


@needs_potentials
def test_a_rough_table_is_announced_with_the_smooth_modulus():
    with pytest.warns(UserWarning, match="table is rough") as caught:
        metal("CoAl.eam.alloy", "fcc", 4.05, "Al").elastic_constants()
    name, value = re.search(r"(C\d\d) = .* give ([\d.]*\d)", str(caught[0].message)).groups()
    assert GPA * float(value) == pytest.approx({"C11": 108, "C12": 65, "C44": 33}[name], abs=2)
    for F in (None, 0.99 * np.eye(3), np.diag([1.04, 1, 0.99])):
        metal("Cu_u3.eam", "fcc", 3.615).elastic_constants(F)


@needs_potentials
@pytest.mark.parametrize(
    ("name", "element"),
    [("AlO.eam.alloy", "Al"), ("AlCu.eam.alloy", "Cu"), ("CoAl.eam.alloy", "Al")],
)
def test_the_ground_state_is_downhill_on_tables_with_jumps(name, element):
    best = Crystal.from_file(POTENTIALS / name, element)
    for size in np.linspace(0.9, 1.1, 21):
        crystal = Crystal(Lattice(size * best.lattice.A), best.potential, element=element)
        assert crystal.lattice_constant() == pytest.approx(best.lattice_constant(), abs=1e-3)


def test_a_ground_state_that_lies_uphill_is_announced():
    """The second shell gains energy as it comes inside the cut-off, but feels no force."""

    def pair(r):
        value, first, second = acfem.MorseEAM().pair(r)
        return np.where(r < 1.4, value, -0.1), first * (r < 1.4), second * (r < 1.4)

    crystal = Crystal(Lattice.triangular(0.98), acfem.PairFunctional(pair, cutoff=1.72))
    with pytest.warns(UserWarning, match="above the given lattice's"):
        assert crystal.lattice_constant() == pytest.approx(1)


def test_a_negative_density_is_named():
    def density(r):
        return 1.02 - r, -1 + 0 * r, 0 * r

    def embedding(rho):
        return -0.05 * rho**0.5, -0.025 * rho**-0.5, 0.0125 * rho**-1.5

    own = acfem.PairFunctional(acfem.MorseEAM().pair, density, embedding)
    crystal, F = Crystal(Lattice.triangular(), own, 1.2), 1.03 * np.eye(2)
    assert crystal.lattice_constant() == pytest.approx(1, abs=0.01)
    iron = acfem.FinnisSinclair(1.828905, 3.569745, 3.4, 1.237, -0.359, -0.0386, beta=1.8)
    for question in (
        lambda: crystal.energy_per_atom(F),
        lambda: crystal.elastic_constants(F),
        lambda: Problem(crystal, deformation=F),
        lambda: Crystal(Lattice.triangular(1.03), own, 1.2),
        lambda: Crystal(Lattice.triangular(), iron),
    ):
        with pytest.raises(InputError, match="density .* is negative"):
            question()


@needs_potentials
def test_constants_past_the_embedding_table_are_announced():
    copper = metal("Cu_mishin1.eam.alloy", "fcc", 3.615)
    for question in (copper.energy_per_atom, copper.elastic_constants):
        question(0.97 * np.eye(3))
        with pytest.warns(UserWarning, match="beyond the end of the embedding table of Cu"):
            question(0.87 * np.eye(3))


def test_sites_within():
    a = 3.1652
    counts = [len(TUNGSTEN.sites_within(r)) for r in (0, 0.9 * a, a, 2**0.5 * a)]
    assert counts == [1, 9, 15, 27]
    assert len(TUNGSTEN.sites_within(0.6 * a, (a / 2, 0, 0))) == 2
    assert TUNGSTEN.sites_within(0.1, (a / 2, 0, 0)).shape == (0, 3)
    x = np.mgrid[-30:31, -30:31].reshape(2, -1).T @ CRYSTAL.lattice.A.T
    for centre in np.random.default_rng(0).uniform(-9, 9, (5, 2)):
        distance = np.linalg.norm(x - centre, axis=1)
        expected = x[distance.argsort()[: np.sum(distance <= 4.2)]]
        assert CRYSTAL.sites_within(4.2, centre) == pytest.approx(expected)


@pytest.mark.parametrize("crystal", [CRYSTAL, TUNGSTEN], ids=["2D", "3D"])
def test_the_deformation_at_a_stress_does_its_work(crystal):
    d, rng = crystal.lattice.dim, np.random.default_rng(0)
    assert crystal.deformation_at(np.zeros((d, d))) == pytest.approx(crystal.ground_state())
    for noise in rng.standard_normal((3, d, d)):
        stress = 0.005 * crystal.elastic_constants()[0, 0] * (noise + noise.T)
        B = crystal.deformation_at(stress)
        assert np.array_equal(B, B.T)
        for e in 1e-6 * np.eye(d * d).reshape(-1, d, d):
            work = crystal.energy_per_atom(B + e @ B) - crystal.energy_per_atom(B - e @ B)
            volume = crystal.lattice.volume * np.linalg.det(B)
            assert work / (2 * volume) == pytest.approx(np.vdot(stress, e), rel=1e-5, abs=1e-14)


@needs_potentials
@needs_lammps
@pytest.mark.parametrize(("name", "element"), [("Al_mm.eam.fs", "Al"), ("CoAl.eam.alloy", "Al")])
def test_lammps_finds_the_stress_that_was_asked_for(name, element):
    crystal = Crystal.from_file(POTENTIALS / name, element)
    stress, a = np.array([1.0, -2.0, 0.3]), crystal.lattice_constant()
    B = crystal.deformation_at(np.diag(stress) / GPA)
    x = crystal.sites_within(4 * a)
    x = x[(np.abs(x + a / 4) < 2 * a).all(axis=1)]
    box = np.outer([-2 * a, 2 * a], np.diag(B))
    result = run_lammps(x @ B, pair_commands(POTENTIALS / name, [element]), None, box, True)
    assert GPA * result.stress == pytest.approx(np.diag(stress), abs=1e-5)


def test_moduli_under_pressure_differ_from_the_slopes_as_the_manual_says():
    p, step = 0.1, 1e-5
    B = TUNGSTEN.deformation_at(-p * np.eye(3))
    C = TUNGSTEN.elastic_constants(B)
    change = step * np.array([[1, 0, 0], [0, 0, 1], [0, 1, 0]])
    e = TUNGSTEN.deformation_at(change - p * np.eye(3)) @ np.linalg.inv(B) - np.eye(3)
    assert C[0, 0] * e[0, 0] + (C[0, 1] + p) * 2 * e[1, 1] == pytest.approx(step, rel=1e-3)
    assert (C[3, 3] - p / 2) * 2 * e[1, 2] == pytest.approx(step, rel=1e-3)


@pytest.mark.parametrize(
    ("question", "message"),
    [
        (lambda: TUNGSTEN.deformation_at(np.diag([1.0, 0, 0])), "cannot carry.*GPa"),
        (lambda: TUNGSTEN.deformation_at(0.01), "shape \\(3, 3\\)"),
        (lambda: CRYSTAL.deformation_at([[0, 1], [0, 0]]), "symmetric"),
        (lambda: CRYSTAL.sites_within(-1), "radius must be at least 0"),
        (lambda: CRYSTAL.sites_within(1e9), "past the limit"),
        (lambda: CRYSTAL.sites_within(1, (0, 0, 0)), "2 coordinates"),
        (lambda: CRYSTAL.sites_within(1, (1e30, 0)), "past the limit"),
    ],
)
def test_bad_questions(question, message):
    with pytest.raises(InputError, match=message):
        question()

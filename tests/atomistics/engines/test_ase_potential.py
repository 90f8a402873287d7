"""`AsePotential` with ASE's own calculators and with poorer ones, and the check of its range."""

import copy
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from engine_cases import block, check_derivatives, check_far_clusters, check_invariance

import acfem

ase = pytest.importorskip("ase", reason='no ASE: pip install "acfem[ase]"')
from ase.calculators.calculator import Calculator  # noqa: E402
from ase.calculators.emt import EMT  # noqa: E402
from ase.calculators.lj import LennardJones  # noqa: E402
from ase.neighborlist import neighbor_list  # noqa: E402


def lennard_jones():
    return LennardJones(sigma=2.3, epsilon=0.4, rc=5.0, smooth=True)


class Plain(Calculator):
    """Gives only the energy and the forces of another calculator, and needs a periodic cell."""

    implemented_properties = ["energy", "forces"]
    fault = None

    def __init__(self, inner, precision=float):
        super().__init__()
        self.inner, self.precision = inner, precision

    def calculate(self, atoms, properties, changes):
        super().calculate(atoms, properties, changes)
        assert atoms.pbc.all() and atoms.cell.volume > 0
        atoms = atoms.copy()
        atoms.positions = atoms.positions.astype(self.precision)
        forces = self.inner.get_forces(atoms).astype(self.precision)
        self.results = {"energy": self.inner.get_potential_energy(atoms), "forces": forces}
        if self.fault:
            self.fault(self.results)


class Messages(Calculator):
    """A pair potential, plus the sum over all paths of five bonds of the product of weights."""

    implemented_properties = ["energy", "forces"]

    def calculate(self, atoms, properties, changes):
        super().calculate(atoms, properties, changes)
        pair = LennardJones(sigma=2.3, epsilon=0.4, rc=4.0, smooth=True)
        i, j, r, bonds = neighbor_list("ijdD", atoms, 4.0)
        weight, slope, n = (1 - r / 4) ** 2, -(1 - r / 4) / 2, len(atoms)
        layers = [np.ones(n)]
        for _ in range(5):
            layers.append(np.bincount(i, weight * layers[-1][j], n))
        tension = slope * sum(layers[k][i] * layers[4 - k][j] for k in range(5))
        forces = pair.get_forces(atoms).copy()
        np.add.at(forces, i, 2 * 50 * (tension / r)[:, None] * bonds)
        energy = pair.get_potential_energy(atoms) + 50 * layers[5].sum()
        self.results = {"energy": energy, "forces": forces}


@pytest.fixture(scope="module")
def emt():
    return acfem.AsePotential(EMT(), ["Cu", "Ni"], 5.9)


@pytest.fixture(scope="module")
def pair():
    return acfem.AsePotential(lennard_jones(), ["Cu"], 5.0)


@pytest.mark.parametrize("k", range(4))
def test_it_agrees_with_the_calculator_on_its_own(emt, k):
    atoms = block(k, k, 2)
    cell = np.r_[atoms.periods, np.zeros((3 - k, 3))]
    direct = ase.Atoms(np.array([29, 28])[atoms.species], atoms.positions, cell=cell)
    direct.pbc, direct.calc = np.arange(3) < k, EMT()
    result = emt.evaluate(atoms, per_site=True)
    emt.evaluate(block(9, k, 2))  # EMT writes into the arrays that it has returned
    assert result.energy == pytest.approx(direct.get_potential_energy(), abs=1e-10)
    assert -result.gradient == pytest.approx(direct.get_forces(), abs=1e-10)
    assert result.site_energies == pytest.approx(direct.get_potential_energies(), abs=1e-10)
    assert result.site_virials is None


@pytest.mark.parametrize("k", range(4))
def test_derivatives_and_symmetries(pair, k):
    check_derivatives(pair, block(k, k))
    check_invariance(pair, block(k, k))
    result = pair.evaluate(block(k, k), True, True)
    assert result.site_virials.sum(axis=0) == pytest.approx(result.virial, abs=1e-10)


@pytest.mark.parametrize("k", [0, 1])
def test_far_clusters(emt, k):
    check_far_clusters(emt, block(k, k, 2))


def test_a_calculator_without_stress(pair):
    plain = acfem.AsePotential(Plain(lennard_jones()), ["Cu"], 5.0)
    for k in 0, 1, 3:
        result = plain.evaluate(block(k, k), True, True)
        assert result.virial == pytest.approx(pair.evaluate(block(k, k), True).virial, abs=1e-5)
        assert result.site_energies is None and result.site_virials is None


def test_failures_are_quoted_and_forgotten(pair):
    engine, atoms = acfem.AsePotential(Plain(lennard_jones()), ["Cu"], 5.0), block(0, 1)
    engine.calculator.fault = lambda results: results["forces"].fill(np.nan)
    with pytest.raises(acfem.EngineError, match="not finite"):
        engine.evaluate(block(1, 1))
    engine.calculator.fault = lambda results: results.update(energy=0) or results["licence"]
    with pytest.raises(acfem.EngineError, match="Plain failed on 16 atoms: KeyError: 'licence'"):
        engine.evaluate(atoms)
    engine.calculator.fault = None
    assert engine.evaluate(atoms).energy == pytest.approx(pair.evaluate(atoms).energy)


def test_copies_and_threads(emt):
    sets = [block(seed, seed % 2) for seed in range(6)]
    expected = [emt.evaluate(atoms).energy for atoms in sets]
    for engine in pickle.loads(pickle.dumps(emt)), copy.deepcopy(emt):
        with ThreadPoolExecutor(3) as pool:
            assert [r.energy for r in pool.map(engine.evaluate, sets)] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("calculator", "elements", "cutoff", "words"),
    [
        (EMT, ["Cu"], 6, "such as EMT()"),
        ("emt", ["Cu"], 6, "must be an ASE calculator"),
        (EMT(), ["Copper"], 6, "chemical symbols"),
        (EMT(), ["W"], 6, "No EMT-potential for W"),
        (EMT(), ["Cu"], None, "cutoff"),
        (EMT(), ["Cu"], 600, "must be in Å"),
        (EMT(), ["Cu"], 4, "reaches past cutoff=4: atoms 4.60 Å apart"),
        (lennard_jones(), ["Cu"], 1, "reaches past cutoff=1: atoms 3.00 Å or more"),
        (LennardJones(sigma=3.4, epsilon=0.01), ["Ar"], 7, "reaches past cutoff=7"),
        (Messages(), ["Cu"], 4, "through other atoms"),
    ],
)
def test_refusals(calculator, elements, cutoff, words):
    with pytest.raises(acfem.InputError, match=words):
        acfem.AsePotential(calculator, elements, cutoff)


@pytest.mark.parametrize(
    ("calculator", "cutoff"), [(EMT(), 5.0), (Plain(EMT(), np.float32), 5.5), (Messages(), 10.0)]
)
def test_tails_noise_and_a_true_range_of_messages_pass(calculator, cutoff):
    assert acfem.AsePotential(calculator, ["Cu"], cutoff).calls == 0


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ase.data", None)
    with pytest.raises(acfem.InputError, match=r'pip install "acfem\[ase\]"'):
        acfem.AsePotential(EMT(), ["Cu"], 6)

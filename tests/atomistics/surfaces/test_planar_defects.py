"""Surface and stacking fault energies, against slabs that are built here and relaxed by LAMMPS."""

import itertools
import sys
from functools import cache
from pathlib import Path

import basis_crystals
import engine_metals
import numpy as np
import pytest
from cases import CRYSTAL, TUNGSTEN
from combinations import metal
from engine_cases import SHIPPED, needs_ase, needs_wheel
from lammps_tools import POTENTIALS, needs_lammps, needs_potentials, pair_commands, run_lammps

import acfem
from acfem.atomistics.dislocations.stacking_faults import GlidePlane
from acfem.atomistics.surfaces.relaxation import relax_surface
from acfem.model.crystal import oriented_material_of

slow = pytest.mark.slow
FCC = np.array([(0, 0, 0), (0, 2, 2), (2, 0, 2), (2, 2, 0)]) / 4
B2 = np.array([(0, 0, 0), (0.5, 0.5, 0.5)])
CELLS = {  # the atoms of a rectangular cell, in fractions of its edges
    "fcc": FCC,
    "bcc": B2,
    "b2": B2,
    "diamond": np.r_[FCC, FCC + 1 / 4],
    "hcp": np.array([(0, 0, 0), (3, 3, 0), (0, 2, 3), (3, 5, 3)]) / 6,
}
FILES = {
    "Cu": ("Cu_mishin1.eam.alloy", "fcc"),
    "Al": ("Al_mm.eam.fs", "fcc"),
    "Au": ("Au_u3.eam", "fcc"),
    "Fe": ("Fe_mm.eam.fs", "bcc"),
    "W": ("W_zhou.eam.alloy", "bcc"),
    "Mg": ("Mg_mm.eam.fs", "hcp"),
    "Zr": ("Zr_mm.eam.fs", "hcp"),
}
# Each plane has the two periods of its slab, in the edges of the rectangular cell.
PLANES = {
    (1, 0, 0): [(0, 1, 0), (0, 0, 1)],
    (1, 1, 0): [(0, 0, 1), (1, -1, 0)],
    (1, 1, 1): [(1, -1, 0), (1, 1, -2)],
    (1, 1, 2): [(1, -1, 0), (1, 1, -1)],
    (3, 1, 0): [(0, 0, 1), (1, -3, 0)],
    (3, 3, 2): [(1, -1, 0), (1, 1, -3)],
    (0, 0, 0, 1): [(1, 0, 0), (0, 1, 0)],
    (0, 1, -1, 0): [(0, 0, 1), (1, 0, 0)],
    (2, -1, -1, 0): [(0, 1, 0), (0, 0, 1)],
    (0, 1, -1, 1): [(1, 0, 0), (0, -1, 2)],
}


@pytest.fixture
def _with_pair_style(name, monkeypatch):
    """Debian's `lmp` lacks MEAM, so the program and the files of the wheel serve for an engine."""
    if name not in (*FILES, "NiAl"):
        if not SHIPPED.is_dir():
            pytest.skip(needs_wheel.kwargs["reason"])
        monkeypatch.setattr("lammps_tools.LMP", str(Path(sys.prefix, "bin", "lmp")))
        monkeypatch.setenv("LAMMPS_POTENTIALS", str(SHIPPED))


@cache
def material(name):
    """The crystal, its structure, and its commands for LAMMPS."""
    if name in FILES:
        file, structure = FILES[name]
        return metal(file), structure, pair_commands(POTENTIALS / file, [name])
    if name == "Si":
        return basis_crystals.crystal(name), "diamond", basis_crystals.COMMANDS[name]
    if name == "NiAl":
        commands = pair_commands(POTENTIALS / "NiAlH_jea.eam.alloy", ["Ni", "Al"])
        return basis_crystals.crystal(name), "b2", commands
    commands, _, structure, _ = engine_metals.COMMANDS[name]
    return engine_metals.metal(name), structure, commands.replace("include ", f"include {SHIPPED}/")


def by_lammps(name, normal, shift=None):
    """The energy of the surface, or of the `shift` (3,) in lattice constants, widest gap first."""
    crystal, structure, commands = material(name)
    a = crystal.lattice_constant()
    cell = np.array([a, 3**0.5 * a, crystal.lattice.A[2, 2]] if structure == "hcp" else [a] * 3)
    kinds = np.arange(len(CELLS[structure])) * (structure == "b2")
    bulk = run_lammps(cell * CELLS[structure], commands, kinds, [0 * cell, cell], True)
    assert np.abs(bulk.stress).max() < 1e-5

    edges = cell * PLANES[normal]
    sides = np.linalg.norm(edges, axis=1)
    axes = np.r_[edges / sides[:, None], [np.cross(*edges) / sides.prod()]]
    corners = np.array(list(itertools.product(range(-18, 19), repeat=3)))
    x = (cell * (corners[:, None] + CELLS[structure])).reshape(-1, 3) @ axes.T + 1e-5
    inside = ((x[:, :2] > 0) & (x[:, :2] < sides)).all(axis=1)
    x, kinds = x[inside], np.resize(kinds, len(x))[inside]
    per_cell = 1 if structure in ("fcc", "bcc") else 2  # so many layers repeat
    layers = np.unique(x[:, 2].round(6))
    layers = layers[layers > -1e-4][: per_cell + 1]
    cuts = (layers[:-1] + np.diff(layers) / 2)[np.argsort(-np.diff(layers).round(4), kind="stable")]
    half = np.ceil(25 / (layers[-1] - layers[0])) * (layers[-1] - layers[0])

    def relaxed(cut, move, hold):
        chosen = np.abs(x[:, 2] - cut) < half
        y = x[chosen] + np.outer(x[chosen, 2] > cut, move)
        y[:, :2] %= sides
        box = [[0, 0, -half - 30], [*sides, half + 30]]
        script = f"{commands}\n{hold}\nminimize 0 1e-4 3000 6000"
        energy = run_lammps(y, script, kinds[chosen], box, (True, True, False)).energy
        return (energy - len(y) * bulk.energy / len(CELLS[structure])) / sides.prod()

    if shift is None:
        return [relaxed(cut, np.zeros(3), "") / 2 for cut in cuts]
    hold, move = "fix normal all setforce 0 0 NULL", axes @ shift * a
    return [relaxed(cut, move, hold) - relaxed(cut, np.zeros(3), hold) for cut in cuts]


def cases(table):
    """The first of the rows is a quick test."""
    return [pytest.param(*row, marks=[slow] * (k > 0), id=str(row)) for k, row in enumerate(table)]


SURFACES = [
    *itertools.product(["Cu", "Al", "Au", "Fe", "W", "meam"], [n for n in PLANES if len(n) == 3]),
    *itertools.product(["Mg", "Zr"], [n for n in PLANES if len(n) == 4]),
    *itertools.product(["Si", "NiAl", "snap", "adp"], [(1, 0, 0), (1, 1, 0), (1, 1, 1)]),
]
PARTIAL, HALF = np.array([1, 1, -2]) / 6, np.array([1, -1, 1]) / 2
FAULTS = [
    *((m, (1, 1, 1), t * PARTIAL) for m in ("Cu", "Al", "Au", "meam", "adp") for t in (1, 0.5, -1)),
    *((m, (1, 1, 0), t * HALF) for m in ("Fe", "W", "snap", "NiAl") for t in (0.2, 0.5, 1 / 1.1)),
    *((m, (1, 1, 2), t * HALF * [1, -1, -1]) for m in ("Fe", "W") for t in (1 / 3, -1 / 3)),
    ("NiAl", (1, 1, 0), HALF),
    ("Cu", (1, 0, 0), (0, 0.21, 0.37)),
    ("Si", (1, 1, 1), (1 / 4, -1 / 4, 0)),
    ("Si", (1, 1, 1), PARTIAL / 2),
    *((m, (0, 0, 0, 1), (0, t / 3**0.5, 0)) for m in ("Mg", "Zr") for t in (-1, -0.5)),
    *((m, n, (0.5, 0, 0)) for m in ("Mg", "Zr") for n in ((0, 1, -1, 0), (0, 1, -1, 1))),
]


def compare(energy, expected):
    """`energy(gap=)` is the `expected` one at each gap, and by default the least."""
    found = energy()
    print(f"{16021.8 * found:.1f} mJ/m², off by {found / min(expected) - 1:.1e}")
    assert found == pytest.approx(min(expected), rel=1e-3)
    assert energy(gap=0) in [pytest.approx(each, rel=1e-3) for each in expected]


@needs_lammps
@needs_potentials
@pytest.mark.usefixtures("_with_pair_style")
@pytest.mark.parametrize(("name", "normal"), cases(SURFACES))
def test_a_surface_has_the_energy_that_lammps_finds(name, normal):
    crystal = material(name)[0]
    compare(lambda **gap: crystal.surface_energy(normal, **gap), by_lammps(name, normal))


@needs_lammps
@needs_potentials
@pytest.mark.usefixtures("_with_pair_style")
@pytest.mark.parametrize(("name", "normal", "shift"), cases(FAULTS))
def test_a_fault_has_the_energy_that_lammps_finds(name, normal, shift):
    crystal, expected = material(name)[0], by_lammps(name, normal, shift)
    compare(lambda **gap: crystal.stacking_fault_energy(normal, shift, **gap), expected)


@slow
@needs_ase
@pytest.mark.parametrize("normal", [(1, 1, 1), (1, 1, 0)])
def test_a_calculator_has_the_energy_of_ase_s_own_slab(normal):
    from ase import build
    from ase.calculators.emt import EMT
    from ase.optimize import BFGS

    copper = engine_metals.metal("emt")
    slab = build.surface(build.bulk("Cu", a=copper.lattice_constant(), cubic=True), normal, 10, 9)
    slab.calc = EMT()
    BFGS(slab, logfile=None).run(1e-4)
    excess = slab.get_potential_energy() - len(slab) * copper.energy_per_atom()
    assert copper.surface_energy(normal) == pytest.approx(excess / 2 / slab.cell.area(2), rel=1e-3)


def test_a_triangular_lattice_of_nearest_springs_counts_its_bonds():
    """Cleaving along a row breaks two bonds of the energy 1 for each spacing."""
    well = acfem.PairFunctional(lambda r: ((r - 1) ** 2 * 20 - 0.5, 40 * (r - 1), 40 + 0 * r))
    crystal = acfem.Crystal(acfem.Lattice.triangular(1.02), well, cutoff=1.2)
    assert crystal.surface_energy((0, 1)) == pytest.approx(1)
    assert crystal.surface_energy((1, 0)) == pytest.approx(2 / 3**0.5)
    assert crystal.stacking_fault_energy((0, 1), (1, 0)) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("crystal", [CRYSTAL, TUNGSTEN.plane_strain((1, 1, 1), (-1, 1, 0))])
def test_a_surface_has_the_energy_that_a_mesh_gives_it(crystal):
    crystal = crystal.relaxed()
    host = oriented_material_of(crystal).host(crystal.ground_state())
    for step in crystal.lattice.A.T:
        face = relax_surface(host, step)
        expected = (face.cleaving + face.relaxation) / host.thickness
        assert crystal.surface_energy((step[1], -step[0])) == pytest.approx(expected, rel=1e-4)


@needs_potentials
def test_a_fault_has_the_energy_that_splits_a_dislocation():
    slab = metal("Cu_mishin1.eam.alloy").plane_strain((1, -1, 0), (1, 1, 1))
    host = oriented_material_of(slab).host(np.eye(3))
    ((_, gamma),) = GlidePlane.along(host, np.array([slab.lattice_constant() / 2**0.5, 0])).faults()
    found = slab.stacking_fault_energy((1, 1, 1), PARTIAL)
    assert found == pytest.approx(gamma / slab.period, rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_energies_have_the_symmetries_of_the_crystal(seed):
    """The cube's symmetries, lattice vectors, the cell's size and a slab's axes change nothing."""
    rng = np.random.default_rng(seed)
    normal = rng.integers(1, 4, 3)
    period, Q = np.cross(normal, (1, 0, 0)), rng.permutation(np.diag(rng.choice([-1, 1], 3)))
    shift = np.cross(normal, rng.uniform(-0.1, 0.1, 3))
    other = acfem.Crystal(acfem.Lattice.bcc(3.1), TUNGSTEN.potential)
    other = other.plane_strain((1, 1, 1), (-1, 1, 0))
    assert other.surface_energy(-2.5 * Q @ normal) == pytest.approx(
        TUNGSTEN.surface_energy(normal), rel=1e-5
    )
    assert other.stacking_fault_energy(Q @ normal, Q @ (shift + period)) == pytest.approx(
        TUNGSTEN.stacking_fault_energy(normal, shift), rel=1e-5
    )


@needs_potentials
def test_four_indices_are_those_of_miller_and_bravais():
    magnesium = metal("Mg_mm.eam.fs")
    a, c = np.diag(magnesium.lattice.A)[[0, 2]]
    assert magnesium.stacking_fault_energy(
        (0, 1, -1, 1), (1 / 3, -1 / 6, -1 / 6, 0)
    ) == pytest.approx(magnesium.stacking_fault_energy((0, 2 / 3**0.5 / a, 1 / c), (0.5, 0, 0)))


def test_a_shift_in_angstrom_is_recognised():
    expected = TUNGSTEN.stacking_fault_energy((1, 1, 0), HALF / 7)
    with pytest.warns(UserWarning, match="taken as a length"):
        found = TUNGSTEN.stacking_fault_energy((1, 1, 0), HALF / 7 * TUNGSTEN.lattice_constant())
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("normal", "shift", "gap", "message"),
    [
        ((0, 0, 0), (0, 0, 0), None, "normal is zero"),
        ((1, 0), (0, 0, 0), None, "three numbers"),
        ((1, np.nan, 0), (0, 0, 0), None, "NaN"),
        ((0, 0, 0, 1), (0, 0, 0), None, "hexagonal cell"),
        ((101, 37, 1), (0, 0, 0), None, "past the limit"),
        ((1, np.pi, np.e), (0, 0, 0), None, "no lattice plane"),
        ((1, 1, 0), (0.5, 0, 0), None, "must lie in the plane"),
        ((1, 1, 0), (0, 0, 1e300), None, "absurdly long"),
        ((1, 1, 0), (0, 0, 0.5), 1, r"among \[0\]"),
        ((1, 1, 0), (0, 0, 0.5), "shuffle", "whole number"),
    ],
)
def test_bad_input_is_named(normal, shift, gap, message):
    with pytest.raises(acfem.InputError, match=message):
        TUNGSTEN.stacking_fault_energy(normal, shift, gap=gap)

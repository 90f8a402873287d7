"""Defects with an engine, against LAMMPS's cells, ASE's own relaxation and acfem's own kernel."""

import numpy as np
import pytest
from engine_cases import lammps, needs_ase, needs_wheel
from engine_metals import metal, twins
from lammps_tools import POTENTIALS, needs_potentials

import acfem

pytestmark = [needs_wheel, needs_potentials]
slow = pytest.mark.slow
VACANCY = acfem.Vacancies([(0, 0, 0)])


def solved(crystal, defects, *options):
    return acfem.solve(acfem.discretise(acfem.Problem(crystal, defects), None, *options), tol=1e-6)


@pytest.mark.parametrize(
    ("kind", "formation", "relaxation"),
    [("meam", 1.4534, -0.0073), pytest.param("snap", 2.7434, -0.2876, marks=slow)],
)
def test_a_vacancy_has_the_energies_of_lammps_periodic_cells(kind, formation, relaxation):
    problem = acfem.Problem(metal(kind), [VACANCY])
    solution = acfem.adapt(problem, goal="energy", tol=1e-3, atomistic_radius=2).solution
    print(f"{kind}: {solution.formation_energy:.5f}, {solution.energy:.5f}")
    assert solution.formation_energy == pytest.approx(formation, abs=2e-3)
    assert solution.energy == pytest.approx(relaxation, abs=2e-3)


@slow
@needs_ase
@pytest.mark.parametrize("impurity", [None, "Au"])
def test_emt_matches_ases_relaxation_of_a_large_cell(impurity):
    """Cells of 864 and 2048 atoms, whose error falls like the inverse of that number."""
    from ase.build import bulk
    from ase.calculators.emt import EMT
    from ase.optimize import LBFGS

    def relaxation(side):
        atoms = bulk("Cu", a=metal("emt").lattice_constant(), cubic=True).repeat(side)
        if impurity:
            atoms[0].symbol = impurity
        else:
            del atoms[0]
        atoms.calc = EMT()
        unrelaxed = atoms.get_potential_energy()
        LBFGS(atoms, logfile=None).run(fmax=2e-4)
        return atoms.get_potential_energy() - unrelaxed

    small, large = relaxation(6), relaxation(8)
    infinite = large + (large - small) / ((8 / 6) ** 3 - 1)
    defect = acfem.Impurities([(0, 0, 0)], impurity) if impurity else VACANCY
    run = acfem.adapt(acfem.Problem(metal("emt"), [defect]), goal="energy", tol=1e-3)
    print(f"{impurity}: {run.solution.energy:.5f} against {infinite:.5f}")
    assert run.solution.energy == pytest.approx(infinite, abs=1e-3)


def alloys(axes):
    own = acfem.Crystal.from_file(POTENTIALS / "NiAlH_jea.eam.alloy", "Ni")
    engine = acfem.Crystal(own.lattice, lammps("eam/alloy"), element="Ni")
    return [each.plane_strain(*axes) for each in (own, engine)]


@pytest.mark.parametrize("kind", ["void", "impurity", pytest.param("interstitial", marks=slow)])
def test_columns_of_point_defects_are_those_of_the_own_kernel(kind):
    slabs = alloys(((1, 0, 0), (0, 1, 0)))
    defect = {
        "void": acfem.Vacancies(slabs[0].sites_within(2.0)),
        "impurity": acfem.Impurities([(0, 0)], "Al"),
        "interstitial": acfem.Interstitials([(0.88, 0.88)], "Ni"),
    }[kind]
    own, engine = (solved(slab, [defect], 6) for slab in slabs)
    assert engine.energy == pytest.approx(own.energy, rel=2e-3)
    assert engine.formation_energy == pytest.approx(own.formation_energy, abs=2e-3)
    # The interstitials break the mirror symmetry, to either side.
    wanted, found = (np.abs(each.dipole_tensor()) for each in (own, engine))
    assert found == pytest.approx(wanted, abs=0.01 * wanted.max())


@pytest.mark.parametrize("kind", ["antiplane", pytest.param("vectorial", marks=slow)])
def test_a_screw_is_that_of_the_own_kernel(kind):
    defect = acfem.ScrewDislocation() if kind == "antiplane" else acfem.Dislocation((1, 1, 1))
    slabs = twins("Fe_mm.eam.fs")
    if kind == "vectorial":
        slabs = [each.plane_strain((1, 1, -2), (-1, 1, 0)) for each in slabs]
    own, engine = (solved(slab, [defect], 6) for slab in slabs)
    assert engine.energy == pytest.approx(own.energy, abs=1e-3)
    assert acfem.h1_error(engine, own) < 0.03 * acfem.h1_error(own)


@slow
def test_the_softest_mode_is_that_of_the_own_kernel():
    slabs = alloys(((1, 0, 0), (0, 1, 0)))
    own, engine = (solved(each, [acfem.Vacancies([(0, 0)])], 4, 24) for each in slabs)
    assert engine.stability() == pytest.approx(own.stability(), rel=0.02)

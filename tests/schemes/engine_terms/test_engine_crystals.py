"""What a crystal asks of an engine. An EAM file gives the same through LAMMPS as on its own."""

import numpy as np
import pytest
from engine_cases import needs_ase, needs_wheel
from engine_metals import metal, twins
from lammps_tools import needs_potentials

import acfem
from acfem.atomistics.surfaces.faces import faces_along
from acfem.model.crystal import oriented_material_of
from acfem.model.problem import setup_of

pytestmark = [needs_wheel, needs_potentials]


@pytest.mark.parametrize(("kind", "a"), [("meam", 3.52), ("snap", 3.31626)])
def test_a_relaxed_crystal_has_lammps_lattice_constant(kind, a):
    assert metal(kind).lattice_constant() == pytest.approx(a, abs=1e-5)
    assert metal(kind).ground_state() == pytest.approx(np.eye(3), abs=1e-9)


def test_a_pair_functional_relaxes_too():
    crystal = acfem.Crystal(acfem.Lattice.bcc(3.0), acfem.FinnisSinclair.tungsten())
    slab = crystal.plane_strain((1, 1, 0), (0, 0, 1)).relaxed()
    assert crystal.relaxed().lattice.spacing == pytest.approx(3.1652 * 0.75**0.5, abs=1e-4)
    assert slab.period == pytest.approx(3.1652 * 2**0.5, abs=1e-3)


@needs_ase
def test_emt_has_the_lattice_constant_and_bulk_modulus_of_ases_own_fit():
    from ase.build import bulk
    from ase.calculators.emt import EMT
    from ase.eos import calculate_eos

    atoms = bulk("Cu", a=3.59)
    atoms.calc = EMT()
    volume, _, modulus = calculate_eos(atoms, npoints=7, eps=0.005).fit()
    assert metal("emt").lattice_constant() == pytest.approx((4 * volume) ** (1 / 3), abs=1e-4)
    assert metal("emt").elastic_constants()[0, :3].mean() == pytest.approx(modulus, rel=2e-3)


def test_energy_and_moduli_are_those_of_the_own_kernel():
    own, engine = twins("Ni_u3.eam")
    F = np.eye(3) + np.random.default_rng(0).uniform(-0.02, 0.02, (3, 3))
    assert engine.energy_per_atom(F) == pytest.approx(own.energy_per_atom(F), abs=1e-7)
    assert engine.elastic_constants() == pytest.approx(own.elastic_constants(), abs=2e-3)
    stress = np.diag([0.01, 0, 0])
    assert engine.deformation_at(stress) == pytest.approx(own.deformation_at(stress), abs=1e-6)


def laws(file, axes):
    crystals = (each.plane_strain(*axes) if axes else each for each in twins(file))
    return [setup_of(acfem.Problem(each)).host.law() for each in crystals]


@pytest.mark.parametrize("axes", [None, ((1, 1, -2), (1, 1, 1))])
@pytest.mark.parametrize(("size", "accuracy"), [(1e-3, 5e-4), (1e-2, 5e-4), (4e-2, 2e-2)])
def test_the_fitted_law_is_the_cauchy_born_law(axes, size, accuracy):
    exact, fitted = laws("Ni_u3.eam", axes)
    H = np.random.default_rng(1).uniform(-size, size, (*fitted.shape, 50))
    wanted, found = exact.at(H), fitted.at(H)
    assert np.linalg.norm(found.stress - wanted.stress) < accuracy * np.linalg.norm(wanted.stress)
    assert np.linalg.norm(found.energy - wanted.energy) < accuracy * np.linalg.norm(wanted.energy)


@pytest.mark.parametrize("size", [0.02, 0.2])
def test_the_fitted_law_has_its_own_derivatives_and_ignores_a_rotation(size):
    """The larger strains reach past the samples."""
    law, rng = setup_of(acfem.Problem(metal("meam"))).host.law(), np.random.default_rng(2)
    H, step = rng.uniform(-size, size, (3, 3, 20)), 1e-6 * rng.normal(size=(3, 3, 20))
    at, up, down = law.at(H), law.at(H + step), law.at(H - step)
    assert (up.energy - down.energy) / 2 == pytest.approx(np.sum(at.stress * step, (0, 1)), 1e-5)
    assert (up.stress - down.stress) / 2 == pytest.approx(at.change(step), rel=1e-4, abs=1e-9)
    Q, one = np.linalg.qr(rng.normal(size=(3, 3)))[0], np.eye(3)[..., None]
    assert law.at(np.tensordot(Q, one + H, 1) - one).energy == pytest.approx(at.energy, abs=1e-7)


def test_surfaces_are_those_of_the_own_kernel():
    ends = 20 * np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 0.3]])
    slabs = (each.plane_strain((1, 0, 0), (0, 1, 0)) for each in twins("Ni_u3.eam"))
    own, engine = (faces_along(oriented_material_of(s), 0 * ends, ends, np.zeros(3)) for s in slabs)
    for name in "cleaving", "relaxation", "shift", "stress":
        assert getattr(engine, name) == pytest.approx(getattr(own, name), abs=1e-5)
    assert engine.stiffening == pytest.approx(own.stiffening, abs=0.01)


@pytest.mark.parametrize(
    "scheme", [acfem.GRAC(), acfem.BGFC(), acfem.BQCE(), acfem.QCE()], ids=repr
)
def test_other_couplings_say_which_to_use(scheme):
    with pytest.raises(acfem.InputError, match="BQCF"):
        acfem.discretise(acfem.Problem(metal("meam")), scheme)


def test_the_best_scheme_is_the_default():
    own, engine = (acfem.discretise(acfem.Problem(each)) for each in twins("Ni_u3.eam"))
    assert (own.scheme, engine.scheme) == (acfem.BGFC(degree=2), acfem.BQCF(degree=2))

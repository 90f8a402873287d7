"""A small solution of every kind of problem, for the tests of what is done with results."""

from functools import cache

import numpy as np
import pytest
import skfem
import stored_cases
from cases import CRYSTAL, DIVACANCY, TUNGSTEN, metal
from lammps_tools import needs_potentials

import acfem
from acfem import Dirichlet, Problem, Surface

SLAB = TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 0))
HALF = 3.1652 / 2
SHEAR = np.array([[1.01, 0.01, 0.005], [0.0, 0.99, 0.01], [0.01, 0.0, 1.005]])


def everywhere(x):
    return np.ones(x.shape[1], bool)


def slit_plate(size):
    """A square of the half-width `size`, cut along the negative x axis."""
    x = np.linspace(-size, size, 5)
    mesh = skfem.MeshTri.init_tensor(x, x)
    cut = np.flatnonzero((mesh.p[1] == 0) & (mesh.p[0] < 0))
    twin = np.arange(mesh.nvertices)
    twin[cut] = mesh.nvertices + np.arange(len(cut))
    t = np.where(mesh.p[1, mesh.t].mean(axis=0) < 0, twin[mesh.t], mesh.t)
    ends = {"top": lambda x: x[1] == size, "bottom": lambda x: x[1] == -size}
    return skfem.MeshTri(np.c_[mesh.p, mesh.p[:, cut]], t).with_boundaries(ends)


def cracked(lift=0.8, size=20 * HALF, height=0.0):
    """Its faces are surfaces, and at no `height` a row of atoms lies right on the slit."""
    held = [Dirichlet("bottom"), Dirichlet("top", [0, lift])]
    free = Surface(lambda x: np.abs(x[1] - height) < size - 1e-9)
    return Problem(SLAB, mesh=slit_plate(size).translated([0, height]), conditions=[*held, free])


def alloy(slab=False):
    nickel = metal("NiAlH_jea.eam.alloy", "fcc", 3.52, "Ni")
    crystal, d = (nickel.plane_strain((1, 0, 0), (0, 1, 0)), 2) if slab else (nickel, 3)
    solutes = [acfem.Impurities([(0, 0, 0)[:d]], "Al")]
    return Problem(crystal, [*solutes, acfem.Interstitials([(0.88, 0.88, 2.64)], "H")])


KINDS = {
    "2D": lambda: (DIVACANCY, acfem.GRAC("l2", 0.5), {}),
    "quadratic": lambda: (DIVACANCY, acfem.BGFC(np.int64(2), blend=0.8), {}),
    "atoms": lambda: (DIVACANCY, acfem.Atomistic(), {"radius": 9}),
    "interstitial": lambda: (
        Problem(CRYSTAL, [acfem.Interstitials([(0.5, 0.25)])]),
        acfem.BQCE(),
        {"atomistic_radius": 5, "around": [(25, 0)]},
    ),
    "3D": lambda: (
        Problem(TUNGSTEN, [acfem.Vacancies([(0, 0, 0)])], SHEAR),
        acfem.BGFC(blend=0.5),
        {"atomistic_radius": 2, "radius": 8},
    ),
    "long lists": lambda: (
        Problem(SLAB, [acfem.Interstitials([(HALF, 0)])]),
        acfem.QCE(),
        {"atomistic_radius": 9, "radius": 32},
    ),
    "plane strain": lambda: (Problem(SLAB, [acfem.Vacancies([(0, 0)])], SHEAR), acfem.GRAC(), {}),
    "alloy": lambda: (alloy(slab=True), acfem.BGFC(), {"atomistic_radius": 6, "radius": 64}),
    "screw": lambda: (stored_cases.screw(), acfem.BGFC(degree=2), {}),
    "anti-plane": lambda: (
        Problem(TUNGSTEN, [acfem.ScrewDislocation(antiplane=True)]),
        acfem.BQCF(),
        {},
    ),
    "body": lambda: (stored_cases.body(), acfem.GRAC(), {}),
    "continuum": lambda: (cracked(), acfem.BGFC(degree=2), {}),
    "slit": lambda: (cracked(), acfem.BGFC(degree=2), {"around": [(0, 0)], "atomistic_radius": 3}),
    "body of atoms": lambda: (cracked(0.4, 8 * HALF, HALF / 2), acfem.Atomistic(), {}),
}
every_kind = pytest.mark.parametrize(
    "kind", [pytest.param(name, marks=[needs_potentials] * (name == "alloy")) for name in KINDS]
)


@cache
def solved(kind):
    problem, scheme, first = KINDS[kind]()
    return acfem.solve(acfem.discretise(problem, scheme, **first))

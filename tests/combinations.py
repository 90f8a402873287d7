"""Seeded problems across the product of crystal, domain, defect and coupling."""

import itertools
from functools import cache

import numpy as np
import skfem
from cases import CRYSTAL, TUNGSTEN
from lammps_tools import POTENTIALS

import acfem
from acfem import Dirichlet, Surface

CRYSTALS = ["2D", "3D", "plane strain"]
DOMAINS = ["infinite", "body", "body with surfaces"]
DEFECTS = ["none", "Vacancies", "Interstitials", "Impurities", "Dislocation", "ScrewDislocation"]
COUPLINGS = {
    "GRAC()": acfem.GRAC(),
    "BGFC()": acfem.BGFC(),
    "BGFC(degree=2)": acfem.BGFC(degree=2),
    "BQCF()": acfem.BQCF(),
    "BQCE()": acfem.BQCE(),
    "QCE()": acfem.QCE(),
    "Atomistic()": acfem.Atomistic(),
}
ALL = list(itertools.product(CRYSTALS, DOMAINS, DEFECTS, COUPLINGS))
FILES = {
    "Cu_mishin1.eam.alloy": "fcc",
    "Fe_mm.eam.fs": "bcc",
    "Ni_u3.eam": "fcc",
    "Au_u3.eam": "fcc",
}
ALLOYS = ["NiAlH_jea.eam.alloy", "NiAlH_jea.eam.fs", "CuNi.eam.alloy"]  # the last ends with a slope
FRAMES = [
    ((1, 0, 0), (0, 1, 0)),
    ((1, 0, 0), (0, 1, 1)),
    ((1, -1, 0), (1, 1, 1)),
    ((1, 1, -2), (1, -1, 0)),
]
LINES = {  # x, y and the Burgers vector of a screw, an edge and a mixed dislocation
    "fcc": [
        ((1, 1, -2), (1, 1, 1), (1, -1, 0)),
        ((1, -1, 0), (1, 1, 1), (1, -1, 0)),
        ((1, 1, -2), (1, 1, 1), (1, 0, -1)),
    ],
    "bcc": [
        ((1, 1, -2), (1, -1, 0), (1, 1, 1)),
        ((1, 1, 1), (1, -1, 0), (1, 1, 1)),
        ((1, 1, -2), (1, -1, 0), (1, 1, -1)),
    ],
}


def works(crystal, domain, defect, coupling):
    """The manual's table."""
    if domain != "infinite":
        lines = defect in ("Dislocation", "ScrewDislocation")
        return (
            crystal != "3D" and not lines and (domain, coupling) != ("body with surfaces", "BQCF()")
        )
    needs = {"Dislocation": "plane strain", "ScrewDislocation": "3D"}
    return needs.get(defect, crystal) == crystal


WORKING = [each for each in ALL if works(*each)]


@cache
def metal(file):
    return acfem.Crystal.from_file(POTENTIALS / file)


@cache
def alloy(flat, file):
    potential = acfem.read_eam(POTENTIALS / file)
    lattice = acfem.Lattice.triangular(2.4) if flat else acfem.Lattice.fcc(3.52)
    return acfem.Crystal(lattice, potential, element="Ni")


def pick(rng, choices):
    return choices[rng.integers(len(choices))]


def material(rng, kind, defect):
    """The crystal, and a Burgers vector in it."""
    nickel = alloy(kind == "2D", pick(rng, ALLOYS)) if defect == "Impurities" else None
    if kind == "2D":
        return nickel or CRYSTAL, (1, 1, 1)
    files = [f for f in FILES if FILES[f] == "bcc" or defect != "ScrewDislocation"]
    file = pick(rng, [None, *files])
    solid = nickel or (TUNGSTEN if file is None else metal(file))
    x, y, burgers = pick(rng, LINES[FILES.get(file, "bcc")])
    x, y = (x, y) if defect == "Dislocation" else pick(rng, FRAMES)
    return (solid if kind == "3D" else solid.plane_strain(x, y)), burgers


def defects(rng, crystal, kind, burgers):
    near = crystal.sites_within(2.2 * crystal.lattice.spacing)
    sites = near[rng.choice(len(near), rng.integers(1, 3), replace=False)]
    if kind == "Interstitials":
        tried = rng.random((60, crystal.lattice.dim)) @ crystal.lattice.A.T
        room = np.linalg.norm(tried[:, None] - crystal.sites_within(12), axis=2).min(axis=1)
        return [acfem.Interstitials(tried[[room.argmax()]])]
    return {
        "none": [],
        "Vacancies": [acfem.Vacancies(sites)],
        "Impurities": [
            acfem.Impurities(sites, "Cu" if "Cu" in crystal.potential.elements else "Al")
        ],
        "Dislocation": [acfem.Dislocation(burgers)],
        "ScrewDislocation": [acfem.ScrewDislocation()],
    }[kind]


def body(rng, crystal, surfaces, coupling):
    """A plate that is pulled or sheared by up to 1%; with `surfaces`, it may have a notch."""
    half = crystal.cutoff * rng.uniform(*((4, 6) if coupling == "Atomistic()" else (12, 40)), 2)
    x, y = (np.linspace(-h, h, 9) + rng.uniform(-1, 1) for h in half)
    mesh = skfem.MeshTri.init_tensor(x, y)
    if surfaces and rng.random() < 0.5:
        mesh = mesh.remove_elements(lambda p: (p[0] < x[1]) & (p[1] > y[3]) & (p[1] < y[5]))
    mesh = mesh.with_boundaries(
        {
            "bottom": lambda p: p[1] < y[0] + 1e-6,
            "top": lambda p: p[1] > y[-1] - 1e-6,
            "sides": lambda p: (p[1] > y[0] + 1e-6) & (p[1] < y[-1] - 1e-6),
        }
    )
    G = rng.uniform(-0.005, 0.005, (2, 2)) + [[0, 0], [0, 0.005]]
    held = ["bottom", "top"]
    if not surfaces and (coupling == "Atomistic()" or rng.random() < 0.5):
        held.append("sides")
    conditions = [Dirichlet(name, lambda p: G @ p) for name in held]
    return {"mesh": mesh, "conditions": conditions + [Surface("sides")] * surfaces}


def problem(seed, kind, domain, defect, coupling):
    rng = np.random.default_rng(seed)
    crystal, burgers = material(rng, kind, defect)
    flaws, F0 = defects(rng, crystal, defect, burgers), crystal.ground_state()
    if domain != "infinite":
        return acfem.Problem(crystal, flaws, **body(rng, crystal, domain != "body", coupling))
    # The least shear sets some dislocations gliding.
    strain = rng.uniform(-0.01, 0.01, F0.shape) * (
        "Dislocation" not in defect or rng.random() < 0.2
    )
    return acfem.Problem(crystal, flaws, (np.eye(len(F0)) + strain) @ F0)

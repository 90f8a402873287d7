"""Small seeded problems across the product of material, domain, defect, load and coupling.

`combinations.py` has pair functionals in large bodies. These add engines, crystals with a basis,
pressures, indenters and dislocations in bodies, and are small enough to be solved with all atoms.
"""

import itertools
from functools import cache
from typing import NamedTuple

import basis_crystals
import combinations
import engine_cases
import engine_metals
import numpy as np
import skfem
from cases import CRYSTAL, TUNGSTEN
from combinations import FRAMES, LINES, pick

import acfem
from acfem import Dirichlet, Surface

BASAL, PRISM = (0, 0, 0, 1), (0, 1, -1, 0)
A1 = (2, -1, -1, 0)
AXES = {  # x, y and a Burgers vector
    **LINES,
    "hcp": [(A1, BASAL, A1), (PRISM, BASAL, A1), (A1, PRISM, A1)],
    "diamond": LINES["fcc"][:1],
    "b2": [((1, 0, 0), (0, 1, 1), (1, 0, 0)), ((1, -1, 0), (1, 1, 0), (0, 0, 1))],
}


@cache
def engine_alloy():
    alloy = engine_cases.lammps("eam/alloy")
    return acfem.Crystal(acfem.Lattice.fcc(3.52), alloy, element="Ni").relaxed()


MATERIALS = {  # how to make each crystal, its structure, and the element of its impurities
    "2D": [
        (lambda: CRYSTAL, None, None),
        (lambda: combinations.alloy(True, "NiAlH_jea.eam.alloy"), None, "Al"),
    ],
    "pair functional": [
        (lambda: TUNGSTEN, "bcc", None),
        (lambda: combinations.metal("Fe_mm.eam.fs"), "bcc", None),
        (lambda: combinations.metal("Ni_u3.eam"), "fcc", None),
        (lambda: combinations.alloy(False, "NiAlH_jea.eam.fs").relaxed(), "fcc", "Al"),
    ],
    "engine": [
        (lambda: engine_metals.metal("meam"), "fcc", None),
        (lambda: engine_metals.metal("adp"), "fcc", None),
        (lambda: engine_metals.twins("Fe_mm.eam.fs")[1], "bcc", None),
        (engine_alloy, "fcc", "Al"),
    ],
    "basis": [
        (lambda: basis_crystals.crystal("Mg"), "hcp", None),
        (lambda: basis_crystals.crystal("Si"), "diamond", None),
        (lambda: basis_crystals.crystal("NiAl"), "b2", "H"),
    ],
}
DOMAINS = ["infinite", "body", "body with surfaces"]
DEFECTS = ["none", "Vacancies", "Interstitials", "Impurities", "Dislocation"]
LOADS = ["strain", "Pressure", "Indenter"]
COUPLINGS = combinations.COUPLINGS | {"BQCF(degree=2)": acfem.BQCF(degree=2)}


class Combination(NamedTuple):
    material: str
    domain: str
    defect: str
    load: str
    coupling: str

    def works(self):
        """The manual's table, less what `combinations.py` has."""
        material, domain, defect, load, coupling = self
        own, family = material in ("2D", "pair functional"), coupling.split("(")[0]
        if not own and family not in ("BQCF", "Atomistic"):
            return False
        if domain == "infinite":
            return load == "strain" and not own
        if defect == "Dislocation":
            if material == "2D" or family not in ("BGFC", "BQCF", "Atomistic"):
                return False
        elif own and load == "strain":
            return False
        if domain == "body":
            return family != "Atomistic" or load == "strain"
        return not own or family != "BQCF"


_PRODUCT = itertools.product(MATERIALS, DOMAINS, DEFECTS, LOADS, COUPLINGS)
WORKING = [each for each in map(Combination._make, _PRODUCT) if each.works()]
ORDER = np.random.default_rng(0).permutation(len(WORKING))


def combination(seed):
    """Any `len(WORKING)` seeds in a row have each combination."""
    return WORKING[ORDER[seed % len(WORKING)]]


@cache
def slab(make, x, y):
    return make().plane_strain(x, y)


def material(seed, each):
    """The crystal, a Burgers vector in it, and a foreign element.

    Forty seeds in a row draw alike, since a crystal's law and its surfaces cost more than a solve.
    """
    rng = np.random.default_rng(seed // 40)
    choices = [MATERIALS[each.material][k] for k in rng.permutation(len(MATERIALS[each.material]))]
    make, structure, foreign = next(m for m in choices if m[2] or each.defect != "Impurities")
    if structure is None:
        return make(), (1, 1, 1), foreign
    x, y, burgers = pick(rng, AXES[structure])
    if each.defect != "Dislocation" and structure in ("fcc", "bcc", "b2") and rng.random() < 0.5:
        x, y = pick(rng, FRAMES)
    return slab(make, x, y), burgers, foreign


def plate(rng, half, notched):
    """A plate about the origin with a "top" and a "base", and "sides" between them."""
    x, y = (np.linspace(-h, h, 9) + rng.uniform(-1, 1) for h in half)
    mesh = skfem.MeshTri.init_tensor(x, y)
    if notched:
        mesh = mesh.remove_elements(lambda p: (p[1] > y[7]) & (p[0] > x[5]) & (p[0] < x[7]))

    def top(p):
        return (p[1] > y[7] - 1e-6) & (p[0] > x[0] + 1e-6) & (p[0] < x[-1] - 1e-6)

    names = {"top": top, "base": lambda p: p[1] < y[0] + 1e-6, "around": lambda p: ~top(p)}
    return mesh.with_boundaries(names | {"sides": lambda p: ~top(p) & (p[1] > y[0] + 1e-6)})


def conditions(rng, each, crystal, mesh, strain):
    """The supports, surfaces and load, which strain the body by about `strain`."""
    surfaces = each.domain == "body with surfaces"
    if surfaces and rng.random() < 0.5:
        held = [Dirichlet("base"), Surface("sides"), Surface("top")]
    else:
        held = [Dirichlet("around"), *[Surface("top")] * surfaces]
    (width, height), F0 = np.ptp(mesh.p, axis=1), crystal.ground_state()[0, 0]
    if each.load == "Pressure":
        C = crystal.elastic_constants()
        mean, slope = rng.choice([-1, 1]) * strain * C[-1, -1], rng.uniform(-1, 1) / width
        value = mean if rng.random() < 0.5 else lambda x: mean * (1 + slope * x[0])
        return [*held, acfem.Pressure("top", value)]
    if each.load == "Indenter":
        radius = width * rng.uniform(0.5, 5)
        depth = strain * height + surfaces * rng.uniform(0, crystal.lattice.spacing / 2)
        centre = rng.uniform(-0.3, 0) * width, F0 * mesh.p[1].max() + radius - depth
        return [*held, acfem.Indenter("top", centre, radius, pick(rng, [None, 10.0]))]
    G = strain * rng.uniform(-1, 1, (2, 2))
    moved = [held[0].boundary, *["top"] * (held[0].boundary == "base" or not surfaces)]
    return [*held[1:], *(Dirichlet(name, lambda x: G @ x) for name in moved)]


def problem(seed, size=1):
    """The problem of the `seed`, with its body scaled by `size`. One in 20 is overloaded."""
    rng, each = np.random.default_rng([1, seed]), combination(seed)
    crystal, burgers, foreign = material(seed, each)
    if each.defect == "Impurities":
        defects = [acfem.Impurities([pick(rng, crystal.sites_within(5))], foreign)]
    else:
        defects = combinations.defects(rng, crystal, each.defect, burgers)
    strain = rng.uniform(0.001, 0.008) * (10 if rng.random() < 0.05 else 1)
    if each.domain == "infinite":
        G = strain * rng.uniform(-1, 1, (3, 3)) * (each.defect != "Dislocation")
        return acfem.Problem(crystal, defects, (np.eye(3) + G) @ crystal.ground_state())
    reach = max(crystal.cutoff, 2 * crystal.lattice.spacing)
    ranges = (3, 5) if each.coupling == "Atomistic()" else (6, 7.5)
    mesh = plate(rng, size * reach * rng.uniform(*ranges, 2), rng.random() < 0.3)
    return acfem.Problem(crystal, defects, None, mesh, conditions(rng, each, crystal, mesh, strain))

"""The problems of the samples in the folder `stored`, and how the samples were written.

`python stored_cases.py results FOLDER` and `references` wrote those of release 1.0, with that
release on the path, and `solutions`, `engine`, `basis` and `slipped` those of an .npz format.
Samples are never written again.
"""

import sys
from pathlib import Path

import numpy as np
import skfem
from lammps_tools import POTENTIALS

import acfem

CRYSTAL = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
TUNGSTEN = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
PAIR = acfem.Vacancies([(-1, 0), (0, 0)])


def crystal():
    return acfem.Problem(CRYSTAL, [PAIR], [[1.03, 0.03], [0, 1.03]] @ CRYSTAL.ground_state())


def screw():
    return acfem.Problem(TUNGSTEN, [acfem.ScrewDislocation()])


def body(pull=0.5, defects=(PAIR,)):
    """Atoms replace the mesh's middle node."""
    x = np.linspace(-40, 40, 5)
    mesh = skfem.MeshTri.init_tensor(x + 0.3, x + 0.2).with_defaults()
    mesh = mesh.with_subdomains({"upper": lambda x: x[1] > 20})
    conditions = [acfem.Dirichlet("bottom"), acfem.Traction("top", [0, pull])]
    return acfem.Problem(CRYSTAL, defects, mesh=mesh, conditions=conditions)


def surfaces():
    plate = skfem.MeshTri.init_tensor(*[np.linspace(-30, 30, 3)] * 2).with_defaults()
    conditions = [acfem.Dirichlet("bottom"), acfem.Surface("top")]
    return acfem.Problem(TUNGSTEN.plane_strain((1, 0, 0), (0, 1, 0)), [], None, plate, conditions)


def engine():
    """A sheared block, at whose strains the engine's law is extended."""
    commands = "pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4"
    nickel = acfem.Crystal(acfem.Lattice.fcc(3.52), acfem.LammpsPotential(commands, ["Ni"]))
    plate = skfem.MeshTri.init_tensor(*[np.linspace(-40.3, 40, 3)] * 2).with_defaults()
    conditions = [acfem.Dirichlet("bottom"), acfem.Dirichlet("top", [2.0, 0.0])]
    vacancy = acfem.Vacancies([(0, 0)])
    slab = nickel.plane_strain((1, 0, 0), (0, 1, 0))
    return acfem.Problem(slab, [vacancy], None, plate, conditions)


def basis():
    """A vacancy in NiAl, around which the atoms shift within their cells."""
    alloy = acfem.read_eam(POTENTIALS / "NiAlH_jea.eam.alloy")
    b2 = acfem.Lattice(2.863 * np.eye(3), [(0, 0, 0), (0.5, 0.5, 0.5)])
    slab = acfem.Crystal(b2, alloy, element=["Ni", "Al"]).plane_strain((1, 0, 0), (0, 1, 0))
    return acfem.Problem(slab, [acfem.Vacancies([(0, 0)])], np.eye(3))


def slipped():
    """A screw under a surface, with its slip through elements, and a tool beside its step."""
    slab = TUNGSTEN.plane_strain((-1, -1, 2), (1, -1, 0))
    plate = skfem.MeshTri.init_tensor(np.linspace(-100, 100, 3), [-150, -70, 1.1]).with_defaults()
    tool = acfem.Indenter("top", (60, 299), 300, stiffness=1.0)
    conditions = [acfem.Dirichlet("bottom"), acfem.Surface("top"), tool]
    return acfem.Problem(
        slab, [acfem.Dislocation((1, 1, 1), (1.3, -55.2))], None, plate, conditions
    )


REFERENCES = {crystal: 700, screw: 900, body: 700}
"""`max_nodes` of the cached references."""


def write_results(folder):
    run = acfem.adapt(crystal(), acfem.GRAC(), max_steps=1, radius=16)
    run.save(folder / "crystal.pvd")
    run.solution.save(folder / "crystal.xyz")
    acfem.solve(acfem.discretise(screw(), acfem.QCE(), 3, 8)).save(folder / "screw.xyz")
    acfem.solve(acfem.discretise(body(defects=()), acfem.QCE())).save(folder / "body.xdmf")


def write_references(folder):
    for problem, nodes in REFERENCES.items():
        found = acfem.reference_solution(problem(), nodes, cache=folder / "cache")
        print(problem.__name__, found.solution.n_nodes, repr(found.solution.energy))


def write_solutions(folder):
    for problem, scheme, options in [
        (crystal, acfem.GRAC(), {"radius": 16}),
        (screw, acfem.BGFC(degree=2), {"atomistic_radius": 2, "radius": 16}),
        (body, acfem.QCE(), {"atomistic_radius": 2}),
        (surfaces, acfem.QCE(), {"atomistic_radius": 3, "around": [(0, 30)]}),
    ]:
        model = acfem.discretise(problem(), scheme, **options)
        acfem.solve(model).save(folder / f"{problem.__name__}.npz")
    acfem.adapt(crystal(), acfem.QCE(), max_steps=2, radius=8, output=folder / "run.csv")
    acfem.follow_load(body, [0.1], acfem.QCE(), max_nodes=1, output=folder / "path.csv")


def write_engine(folder):
    acfem.adapt(engine(), max_steps=1, atomistic_radius=2, output=folder / "engine.csv")


def write_basis(folder):
    acfem.solve(acfem.discretise(basis(), acfem.BQCF(), 3, 24)).save(folder / "basis.npz")


def write_slipped(folder):
    acfem.solve(acfem.discretise(slipped())).save(folder / "slipped.npz")


if __name__ == "__main__":
    globals()[f"write_{sys.argv[1]}"](Path(sys.argv[2]))

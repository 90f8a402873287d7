"""The core of a screw dislocation and the tip of a crack in tantalum, with a learned potential.

LAMMPS evaluates the SNAP potential that comes with it, for the atoms near the core or the tip
alone. The column "calls" counts its evaluations. The demo needs `pip install "acfem[lammps]"`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import acfem


def screw(tantalum, max_nodes):
    slab = tantalum.plane_strain(x=(1, 1, -2), y=(-1, 1, 0))
    return acfem.adapt(acfem.Problem(slab, [acfem.Dislocation((1, 1, 1))]), max_nodes=max_nodes)


def crack(tantalum, K, max_nodes, radius=2000.0):
    """A slit between two cube planes of a disc, whose rim has the near-tip field of `K`."""
    slab = tantalum.plane_strain(x=(1, 0, 0), y=(0, 1, 0))
    tip, near_tip = np.array([[0.0], [-slab.lattice_constant() / 4]]), acfem.crack_field(slab, K)
    angle = np.linspace(-np.pi, np.pi, 13)
    nodes = np.c_[[0, 0], radius * np.array([np.cos(angle), np.sin(angle).round(15)])]
    fan = skfem.MeshTri(nodes + tip, np.array([[0] * 12, range(1, 13), range(2, 14)]))
    mesh = fan.with_boundaries(
        {
            "rim": lambda x: np.hypot(*x) > 0.9 * radius,
            "faces": lambda x: np.hypot(*x) < 0.9 * radius,
        }
    )
    conditions = [acfem.Dirichlet("rim", lambda x: near_tip(x - tip)), acfem.Surface("faces")]
    return acfem.adapt(acfem.Problem(slab, mesh=mesh, conditions=conditions), max_nodes=max_nodes)


def main(max_nodes=1500, K=0.65, folder=Path("results")):
    snap = acfem.LammpsPotential("include Ta06A.snap", ["Ta"])
    tantalum = acfem.Crystal(acfem.Lattice.bcc(3.3), snap).relaxed()
    core, tip = screw(tantalum, max_nodes), crack(tantalum, K, max_nodes)
    print(core, tip, f"{snap.calls} calls took {snap.seconds:.0f} s", sep="\n\n")
    core.save(folder / "snap_screw.pvd")
    tip.save(folder / "snap_crack.pvd")

    figure, axes = plt.subplots(1, 2, figsize=(10, 4.4), layout="constrained")
    core.solution.plot("differential_displacement", ax=axes[0]).set_title("the screw's core")
    tip.solution.plot("site_energy", window=25, ax=axes[1]).set_title("the crack's tip")
    figure.savefig(folder / "learned_potential.png", dpi=100)
    return core.solution, tip.solution


if __name__ == "__main__":
    main()

"""A notched bar of tungsten rests on two rollers, and a third one bends it.

The rollers have no friction, so one point of the bar is held against sliding. Atoms find the root
of the notch. The same bar without a notch is the control: it is twice as stiff.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import acfem

HEIGHT, SPAN, ROLLER = 600.0, 2400.0, 1500.0  # in Å
TUNGSTEN = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
SLAB = TUNGSTEN.plane_strain(x=(1, 0, 0), y=(0, 1, 0))


def bar(notch):
    """The mesh, with a notch that is 11 Å wide and reaches up from the middle of the bottom."""
    x = np.array([5.5, 100, 300, 750, 1200, 1500])
    mesh = skfem.MeshTri.init_tensor(np.r_[-x[::-1], x], [0, 150, 240, 400, HEIGHT])
    if notch:
        mesh = mesh.remove_elements(lambda x: (np.abs(x[0]) < 5.5) & (x[1] < 240))
    sides = {"top": lambda x: x[1] == HEIGHT, "bottom": lambda x: x[1] == 0}
    return mesh.with_boundaries(sides | {"notch": lambda x: (np.abs(x[0]) < 6) & (x[1] < 241)})


def bent(mesh, depth):
    tool = acfem.Indenter("top", (0, HEIGHT + ROLLER - depth), ROLLER)
    rollers = [acfem.Indenter("bottom", (x, -ROLLER), ROLLER) for x in (-SPAN / 2, SPAN / 2)]
    pin = acfem.Dirichlet(lambda x: (x[0] == 1500) & (x[1] == 240), components=[0])
    return acfem.Problem(SLAB, mesh=mesh, conditions=[tool, *rollers, pin, acfem.Surface("notch")])


def main(depths=(5, 10, 15, 20, 25, 30), max_nodes=3500, folder=Path("results")):
    figure, axes = plt.subplots(1, 3, figsize=(13, 3.5), layout="constrained")
    paths = {}
    for name, mesh in ("whole", bar(False)), ("notched", bar(True)):
        path = acfem.follow_load(
            lambda d, mesh=mesh: bent(mesh, d), depths, max_nodes=max_nodes, resolution=1
        )
        force = -path.reactions("top")[:, 1] / SLAB.period
        print(f"{name}: {force[-1]:.3f} eV/Å² at {path.loads[-1]:g} Å", *path.events, sep="; ")
        axes[0].plot(path.loads, force, "o-", markersize=3, label=name)
        paths[name] = path
    axes[0].set(xlabel="travel of the upper roller (Å)", ylabel="force per length (eV/Å²)")
    axes[0].legend()
    last = paths["notched"].steps[-1].solution
    last.save(folder / "three_point_bending.pvd")
    last.plot("mesh", window=1550, scale=5, ax=axes[1]).set_ylim(-200, 800)
    last.plot("cauchy_stress", component="xx", window=40, ax=axes[2])
    figure.savefig(folder / "three_point_bending.png", dpi=100)
    return paths


if __name__ == "__main__":
    main()

"""A rigid cylinder is pressed into an FCC metal, and taken out again.

python demos/cylinder.py Ni_u3.eam

The mesh knows nothing of the tool. It is refined under the contact, and atoms go there. The crystal
yields below the surface, where the shear is largest, and the force on the way back is then lower.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import acfem


def main(arguments=None, folder=Path("results")):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="the potential file of an FCC metal")
    parser.add_argument("--element", help="needed if the file has several")
    parser.add_argument("--radius", type=float, default=40, help="of the cylinder, in Å")
    parser.add_argument("--depth", type=float, default=6, help="the largest, in Å")
    parser.add_argument("--max-nodes", type=int, default=1000)
    options = parser.parse_args(arguments)

    crystal = acfem.Crystal.from_file(options.file, options.element)
    slab, radius = crystal.plane_strain((1, 1, -2), (1, 1, 1)), options.radius
    mesh = skfem.MeshTri.init_tensor(np.linspace(-100, 100, 5), [-80, -40, 0]).with_defaults()

    def problem_at(depth):
        held = [acfem.Dirichlet(side) for side in ("left", "right", "bottom")]
        tool = acfem.Indenter("top", centre=(0, radius - depth), radius=radius)
        return acfem.Problem(slab, mesh=mesh, conditions=[*held, acfem.Surface("top"), tool])

    depths = options.depth * np.array([1, 2, 3, 4, 5, 6, 5, 4, 2, 0]) / 6
    path = acfem.follow_load(
        problem_at, depths, max_nodes=options.max_nodes, resolution=0.25, on_instability="descend"
    )
    print(*(f"event at the depth {event}" for event in path.events), path.stop_reason, sep="\n")
    turn = int(path.loads.argmax())
    deepest = path.steps[turn].solution
    deepest.save(folder / "cylinder.pvd")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.3), layout="constrained")
    force = -path.reactions("top")[:, 1] / slab.period
    for part, label in (slice(turn + 1), "loading"), (slice(turn, None), "unloading"):
        axes[0].plot(path.loads[part], force[part], "o-", markersize=3, label=label)
    axes[0].set(xlabel="depth (Å)", ylabel="force per length (eV/Å²)")
    axes[0].legend()
    deepest.plot("von_mises", window=45, centre=(0, -30), ax=axes[1])
    deepest.plot("centrosymmetry", window=45, limits=(0, 8), centre=(0, -30), ax=axes[2])
    figure.savefig(folder / "cylinder.png", dpi=100)
    return path


if __name__ == "__main__":
    main()

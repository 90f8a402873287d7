"""Nano-indentation of an FCC film, after Tadmor, Miller, Phillips and Ortiz (1999).

python demos/indentation.py Al_mm.eam.fs

A flat, rigid punch 25 Å wide is pushed into the film without friction. With x = [1 1 1] and
y = [-1 1 0] the slip planes stand upright, so edge dislocations form at the punch's corners and run
straight down. Atoms run ahead of them. Each time, the force falls.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import acfem

MESH = Path(__file__).parent.parent / "meshes" / "punched_film.msh"


def main(arguments=None, folder=Path("results")):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("file", help="the potential file of an FCC metal")
    parser.add_argument("--element", help="needed if the file has several")
    parser.add_argument("--thickness", type=float, default=120, help="of the film, in Å")
    parser.add_argument("--depth", type=float, default=6, help="of the punch at the end, in Å")
    parser.add_argument("--max-nodes", type=int, default=1500)
    options = parser.parse_args(arguments)

    slab = acfem.Crystal.from_file(options.file, options.element).plane_strain(
        (1, 1, 1), (-1, 1, 0)
    )

    def shrunk(x):
        """The sample is 500 Å thick; what lies more than 15 Å from the punch moves in."""
        return np.sign(x) * np.interp(np.abs(x), [0, 15, 500], [0, 15, options.thickness])

    mesh = acfem.read_mesh(MESH).morphed(lambda p: shrunk(p[0]), lambda p: shrunk(p[1]))

    def problem_at(depth):
        held = [acfem.Dirichlet("bottom"), acfem.Dirichlet("sides")]
        punch = acfem.Dirichlet("punch", -depth, components=[1])
        return acfem.Problem(slab, mesh=mesh, conditions=[*held, acfem.Surface("top"), punch])

    depths = np.linspace(options.depth / 6, options.depth, 6)
    path = acfem.follow_load(
        problem_at,
        depths,
        acfem.GRAC(),
        max_nodes=options.max_nodes,
        resolution=0.05,
        on_instability="descend",
    )
    print(*(f"event at the depth {event}" for event in path.events), path.stop_reason, sep="\n")
    last = path.steps[-1].solution
    last.save(folder / "indentation.pvd")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.3), layout="constrained")
    axes[0].plot(path.loads, -path.reactions("punch")[:, 1] / slab.period, "o-", markersize=3)
    axes[0].set(xlabel="depth (Å)", ylabel="force per length (eV/Å²)")
    view = {"window": 0.55 * options.thickness, "centre": (0, -0.5 * options.thickness)}
    last.plot("cauchy_stress", component="xy", limits=(-3, 3), ax=axes[1], **view)
    last.plot("centrosymmetry", limits=(0, 10), ax=axes[2], **view)
    figure.savefig(folder / "indentation.png", dpi=120)
    return path


if __name__ == "__main__":
    main()

"""A micro-crack ahead of a notch, pulled open until it becomes unstable.

The plate comes from Gmsh. Its bottom is held and its top is lifted by the load; all else is free.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import acfem

MESH = Path(__file__).parent.parent / "meshes" / "notched_plate.msh"


def main(max_nodes=6000, resolution=0.02, folder=Path("results")):
    mesh = acfem.read_mesh(MESH)
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    crack = acfem.Vacancies([(i, 0) for i in range(-5, 6)])

    def problem_at(lift):
        conditions = [acfem.Dirichlet("bottom", 0.0), acfem.Dirichlet("top", [0.0, lift])]
        return acfem.Problem(crystal, [crack], mesh=mesh, conditions=conditions)

    path = acfem.follow_load(
        problem_at, np.arange(4, 25, 4), acfem.GRAC(), max_nodes=max_nodes, resolution=resolution
    )
    print(path)
    path.save(folder / "notched_plate.pvd")

    figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
    last = path.steps[-1].solution
    last.plot("mesh", window=500, ax=axes[0])
    last.plot("stress", window=80, ax=axes[1])
    path.plot("top", component=1, ax=axes[2])
    figure.savefig(folder / "notched_plate.png", dpi=110)
    return path


if __name__ == "__main__":
    main()

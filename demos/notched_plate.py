"""A crack ahead of a notch, pulled open until it becomes unstable.

The plate comes from Gmsh. Its bottom is held and its top is lifted by the load; all else is free.
The crack is one row of vacancies, whose faces attract each other and would bond under a small load,
so the first load is one that holds them apart. With `length=0` there is no crack, and the plate
goes on to a far higher lift, until the root of the notch gives way.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import acfem

MESH = Path(__file__).parent.parent / "meshes" / "notched_plate.msh"


def main(max_nodes=8000, resolution=0.02, folder=Path("results"), length=41):
    mesh = acfem.read_mesh(MESH)
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    crack = acfem.Vacancies([(-i, 0) for i in range(length)])

    def problem_at(lift):
        conditions = [acfem.Dirichlet("bottom", 0.0), acfem.Dirichlet("top", [0.0, lift])]
        return acfem.Problem(crystal, [crack], mesh=mesh, conditions=conditions)

    path = acfem.follow_load(
        problem_at, np.arange(6, 20), acfem.GRAC(), max_nodes=max_nodes, resolution=resolution
    )
    print(path)
    path.save(folder / "notched_plate.pvd")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.7), layout="constrained")
    last = path.steps[-1].solution
    last.plot("mesh", window=580, scale=5, ax=axes[0])
    last.plot("cauchy_stress", component="yy", window=35, ax=axes[1])
    path.plot("top", component=1, ax=axes[2])
    figure.savefig(folder / "notched_plate.png", dpi=110)
    return path


if __name__ == "__main__":
    main()

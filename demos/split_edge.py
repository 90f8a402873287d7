"""An edge dislocation in copper splits into two partials with a stacking fault between them.

The line runs along z = [-1 -1 2] and glides on (1 1 1). Only the whole Burgers vector is given.
The slip across the glide plane rises in two steps, one at each partial.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt

import acfem

COPPER = "/usr/share/lammps/potentials/Cu_mishin1.eam.alloy"


def main(potential=COPPER, max_nodes=2500, folder=Path("results")):
    slab = acfem.Crystal.from_file(potential).plane_strain(x=(1, -1, 0), y=(1, 1, 1))
    problem = acfem.Problem(slab, [acfem.Dislocation(burgers=(1, -1, 0))])
    solution = acfem.adapt(problem, acfem.BGFC(), max_nodes=max_nodes).solution
    print(solution)
    solution.save(folder / "split_edge.pvd")

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    solution.plot("slip", ax=axes[0])
    solution.plot("centrosymmetry", window=40, ax=axes[1])
    figure.savefig(folder / "split_edge.png", dpi=100)
    return solution


if __name__ == "__main__":
    main(*sys.argv[1:2])

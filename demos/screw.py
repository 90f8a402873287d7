"""The core of the 1/2[111] screw dislocation in Finnis-Sinclair tungsten.

The displacement is u0 + u: the predictor u0 of anisotropic elasticity, and a corrector u on the
atomic columns. Only u is discretised. The energy counts from u0, per Burgers vector.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import acfem


def main(max_nodes=4000, folder=Path("results")):
    crystal = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
    problem = acfem.Problem(crystal, [acfem.ScrewDislocation()])
    run = acfem.adapt(problem, acfem.BGFC(), max_nodes=max_nodes)
    print(run)
    run.save(folder / "screw.pvd")
    run.solution.save(folder / "screw.xyz")

    figure, axes = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
    run.solution.plot("differential_displacement", ax=axes[0]).set_title(
        "differential displacement"
    )
    run.solution.plot("cauchy_stress", component="yz", window=40, ax=axes[1])
    figure.savefig(folder / "screw.png", dpi=100)
    return run


if __name__ == "__main__":
    main()

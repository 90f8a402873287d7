"""A di-vacancy in a stretched and sheared triangular crystal, solved adaptively.

Find the displacement u = y - Bx of the infinite crystal that minimises

    E(y) = sum over sites of V(Dy) - V(DBx),

with atoms near the defect and Cauchy-Born elements beyond. To see it, run
`paraview --script=results/divacancy.paraview.py`.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import acfem


def main(max_nodes=5000, folder=Path("results")):
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    B = [[1.03, 0.03], [0.0, 1.03]] @ crystal.ground_state()
    problem = acfem.Problem(crystal, [acfem.Vacancies([(-1, 0), (0, 0)])], deformation=B)

    run = acfem.adapt(problem, acfem.GRAC(), max_nodes=max_nodes)
    print(run)
    run.save(folder / "divacancy.pvd")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.8), layout="constrained")
    run.solution.plot("mesh", window=55, ax=axes[0]).set_title("atoms, interface and elements")
    run.solution.plot("displacement", window=14, ax=axes[1]).set_title("the core")
    run.plot(ax=axes[2]).set_title("estimators")
    figure.savefig(folder / "divacancy.png", dpi=110)
    print(f"wrote {folder / 'divacancy.pvd'} and {folder / 'divacancy.png'}")
    return run


if __name__ == "__main__":
    main()

"""A crack of eleven vacancies under 3% tension and 3% shear, solved to a tolerance.

Quadratic elements reach it with the fewest nodes. Each step is written as it ends.
"""

from pathlib import Path

import acfem


def main(tol=2e-3, folder=Path("results")):
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    B = [[1.0, 0.03], [0.0, 1.03]] @ crystal.ground_state()
    problem = acfem.Problem(crystal, [acfem.Vacancies([(i, 0) for i in range(-5, 6)])], B)

    run = acfem.adapt(problem, acfem.BGFC(degree=2), tol=tol, output=folder / "microcrack.pvd")
    print(run)
    ax = run.solution.plot("cauchy_stress", component="yy", window=14)
    ax.figure.savefig(folder / "microcrack.png", dpi=110)
    return run


if __name__ == "__main__":
    main()

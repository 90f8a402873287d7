"""A vacancy, and a void under tension, in Finnis-Sinclair tungsten. Units are eV and Å."""

from pathlib import Path

import numpy as np

import acfem


def main(max_nodes=5000, folder=Path("results")):
    a = 3.1652
    crystal = acfem.Crystal(acfem.Lattice.bcc(a), acfem.FinnisSinclair.tungsten())

    problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0, 0)])])
    vacancy = acfem.adapt(problem, acfem.GRAC(), max_nodes=max_nodes).solution
    print(f"vacancy: formation energy {vacancy.formation_energy:.4f} eV")
    print(f"vacancy: dipole tensor {vacancy.dipole_tensor()[0, 0]:.2f} eV times the identity")

    # A site with its first and second neighbours, under 1% strain along z.
    B = np.diag([1, 1, 1.01]) @ crystal.ground_state()
    problem = acfem.Problem(crystal, [acfem.Vacancies(crystal.sites_within(a))], B)
    run = acfem.adapt(problem, acfem.GRAC(), max_nodes=max_nodes, output=folder / "void.pvd")
    print(run)
    print(f"void: formation energy {run.solution.formation_energy:.4f} eV")
    run.solution.save(folder / "void.xyz")
    return vacancy, run.solution


if __name__ == "__main__":
    main()

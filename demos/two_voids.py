"""The interaction energy of two voids over their distance, with error bars.

    E_int(distance) = E(two voids) - 2 E(one void)

At 30 atoms apart it is a twenty-thousandth of either term, so each is solved to a tolerance on the
energy itself. The bars are the estimated errors of the terms, added without their signs.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import acfem


def main(distances=(12, 16, 22, 30), tol=1e-7, radius=3, folder=Path("results")):
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)

    def relaxed(*centres):
        """The energy of voids at these points of the x axis, and its error."""
        voids = [acfem.Vacancies(crystal.sites_within(radius, (x, 0))) for x in centres]
        run = acfem.adapt(
            acfem.Problem(crystal, voids), acfem.BGFC(degree=2), goal="energy", tol=tol
        )
        return run.solution.energy, abs(run.steps[-1].estimate.energy_error)

    one, one_error = relaxed(0)
    energies, errors = [], []
    for distance in distances:
        two, two_error = relaxed(0, distance)
        energies.append(two - 2 * one)
        errors.append(two_error + 2 * one_error)
        print(f"distance {distance}: interaction {energies[-1]:.3e} +- {errors[-1]:.1e}")

    figure, ax = plt.subplots(layout="constrained")
    ax.errorbar(distances, -np.array(energies), errors, fmt="o-", markersize=3, capsize=4)
    ax.set(xscale="log", yscale="log", xlabel="distance", ylabel="binding energy, $-E_{int}$")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / "two_voids.png", dpi=110)
    print(f"wrote {folder / 'two_voids.png'}")
    return np.array(energies), np.array(errors)


if __name__ == "__main__":
    main()

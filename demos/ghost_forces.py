"""Two ways in which an interface can harm a perfect crystal under uniform strain.

Ghost forces: the gradient of the energy at u = 0 should vanish. The stability gap: the smallest
eigenvalue of the Hessian against the H1 seminorm should be that of the atoms.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import acfem


def main(kappas=(0, 0.5, 1, 2, 4, 8), folder=Path("results")):
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    problem = acfem.Problem(crystal, deformation=[[1.03, 0.03], [0, 1.03]] @ crystal.ground_state())
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")

    ghosts = {}
    schemes = {"QCE": acfem.QCE(), "BQCE": acfem.BQCE(), "BQCE, blend 2": acfem.BQCE(blend=2)}
    for label, scheme in (schemes | {"GRAC": acfem.GRAC(), "BQCF": acfem.BQCF()}).items():
        model = acfem.discretise(problem, scheme, atomistic_radius=6, radius=64)
        force = np.abs(model.gradient(model.basis.zeros())[model.free_dofs])
        distance = np.linalg.norm(model.basis.doflocs[:, model.free_dofs], axis=0)
        left.semilogy(distance, force + 1e-16, ".", markersize=3, label=label)
        ghosts[label] = force.max()
        print(f"largest ghost force of {label}: {force.max():.1e}")
    left.set(xlim=(0, 24), xlabel="distance from the centre", ylabel="ghost force")
    left.legend(markerscale=3, fontsize="small")

    stability = {"atoms": acfem.discretise(problem, acfem.Atomistic(), radius=32).stability()}
    right.axhline(stability["atoms"], color="k", linestyle="--", label="atoms")
    for method in ("l1", "l2", "nearest"):
        stability[method] = [
            acfem.discretise(problem, acfem.GRAC(method, kappa), 6, 32).stability()
            for kappa in kappas
        ]
        right.plot(kappas, stability[method], "o-", label=method)
    for label, values in stability.items():
        print(f"stability constant of {label}: {np.round(values, 1)}")
    right.set(xlabel="stabilisation kappa", ylabel="stability constant")
    right.legend()
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "ghost_forces.png", dpi=100)
    return ghosts, stability


if __name__ == "__main__":
    main()

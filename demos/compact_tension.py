"""A compact-tension specimen of tungsten, a micrometre wide, with atoms at the root of its notch.

The crystal is in plane strain, with the notch on a cube plane. One pin is held and the other is
lifted. Nothing says where the atoms belong: the error estimator finds the root.
"""

from pathlib import Path

import matplotlib.pyplot as plt

import acfem

MESH = Path(__file__).parent.parent / "meshes" / "compact_tension.msh"


def main(max_nodes=6000, lift=60.0, folder=Path("results")):
    tungsten = acfem.Crystal(acfem.Lattice.bcc(3.1652), acfem.FinnisSinclair.tungsten())
    slab = tungsten.plane_strain(x=(1, 0, 0), y=(0, 1, 0))
    conditions = [
        acfem.Dirichlet("bottom"),
        acfem.Dirichlet("top", [0, lift]),
        acfem.Surface("notch"),
    ]
    problem = acfem.Problem(slab, mesh=acfem.read_mesh(MESH), conditions=conditions)

    run = acfem.adapt(problem, acfem.BGFC(degree=2), max_nodes=max_nodes)
    solution, estimate = run.solution, run.steps[-1].estimate
    force = solution.reaction("top")[1] / slab.period
    error = force - estimate.improved.reaction("top")[1] / slab.period
    print(f"{solution.model}: the pin pulls with {force:.3f} eV/Å² and errs by {error:.3f}")
    J, stress = solution.j_integral((0, 0), 500), solution.stress_at([0, 0])[1, 1] / acfem.GPa
    print(f"the notch has J = {J:.4f} eV/Å², and the stress at its root is {stress:.1f} GPa")
    estimate.save(folder / "compact_tension.pvd")

    figure, axes = plt.subplots(1, 3, figsize=(13, 3.7), layout="compressed")
    solution.plot("mesh", window=6300, ax=axes[0])
    solution.plot("cauchy_stress", component="yy", window=400, limits=(0, 8), ax=axes[1])
    solution.plot("mesh", window=50, ax=axes[2])
    for wide, close in zip(axes, axes[1:]):
        wide.indicate_inset_zoom(close, edgecolor="k")
    figure.savefig(folder / "compact_tension.png", dpi=110)
    return run


if __name__ == "__main__":
    main()

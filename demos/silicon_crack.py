"""A crack on the (111) plane of silicon, and the range of the stress intensity that traps it.

Diamond has two atoms in a cell, and LAMMPS evaluates Tersoff's potential for them. Griffith's crack
is at rest at one stress intensity, where it releases twice the surface energy. Among atoms the bond
at the tip holds until well above that, and the open one behind it closes only well below. The demo
needs `pip install "acfem[lammps]"`.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import acfem

TERSOFF = "pair_style tersoff\npair_coeff * * SiC_Erhart-Albe.tersoff Si"


def slit_disc(radius, tip):
    """A fan of triangles about the `tip`. The rim's first and last nodes are the slit's mouth."""
    angle = np.linspace(-np.pi, np.pi, 13)
    nodes = np.c_[[0, 0], radius * np.array([np.cos(angle), np.sin(angle).round(15)])]
    fan = skfem.MeshTri(nodes + tip, np.array([[0] * 12, range(1, 13), range(2, 14)]))
    names = {
        "rim": lambda x: np.hypot(*x) > 0.9 * radius,
        "faces": lambda x: np.hypot(*x) < 0.9 * radius,
    }
    return fan.with_boundaries(names)


def griffith(slab, height):
    """The K at which the energy release rate, `K opening(r) sqrt(2 pi / r) / 8`, is `2 gamma`."""
    block = skfem.MeshTri.init_tensor([0.0, 50.0], [-50.0, height]).with_defaults()
    conditions = [*map(acfem.Dirichlet, ("left", "right", "bottom")), acfem.Surface("top")]
    flat = acfem.solve(acfem.discretise(acfem.Problem(slab, mesh=block, conditions=conditions)))
    gamma = flat.formation_energy / (50 * slab.period)
    opening = 2 * acfem.crack_field(slab, 1.0)([-1.0, 0.0])[1]
    return np.sqrt(2 * gamma / (opening * np.sqrt(2 * np.pi) / 8))


def main(max_nodes=2000, resolution=0.005, radius=2000.0, folder=Path("results")):
    silicon = acfem.Crystal(acfem.Lattice.diamond(5.43), acfem.LammpsPotential(TERSOFF, ["Si"]))
    slab = silicon.relaxed().plane_strain(x=(1, 1, -2), y=(1, 1, 1))
    # The slit lies between two rows of cells, and so in the widest gap between the atoms.
    tip = np.array([[0.0], [-slab.lattice_constant() / 12**0.5]])
    mesh, K_G = slit_disc(radius, tip), griffith(slab, tip[1, 0])

    def problem_at(K):
        near_tip = acfem.crack_field(slab, K)
        conditions = [acfem.Dirichlet("rim", lambda x: near_tip(x - tip)), acfem.Surface("faces")]
        return acfem.Problem(slab, mesh=mesh, conditions=conditions)

    start = acfem.adapt(problem_at(K_G), max_nodes=max_nodes).solution
    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    limits = []
    for sign in (-1, 1):
        options = {"max_nodes": max_nodes, "resolution": resolution, "initial": start}
        path = acfem.follow_load(problem_at, K_G * 1.15 ** (sign * np.arange(12)), **options)
        sides = [[-10.0, -10.0], [2 * tip[1, 0], 0.0]]
        openings = [np.diff(step.solution.displacement_at(sides)[1]) for step in path.steps]
        axes[1].plot(path.loads, openings, "o-", color="C0", markersize=3)
        limits.append(path.critical_load)
        print(f"the atoms at the tip give way at K = {path.events[0]}")
    print(f"Griffith's value is {K_G:.4g}")
    at_griffith = path.steps[0].solution
    at_griffith.save(folder / "silicon_crack.pvd")
    axes[1].axvspan(*limits, color="0.9", label="trapped")
    axes[1].axvline(K_G, color="C1", label="Griffith")
    axes[1].set(xlabel="K (eV/Å^2.5)", ylabel="opening 10 Å behind the tip (Å)")
    axes[1].legend()
    at_griffith.plot("site_energy", window=20, ax=axes[0])
    figure.savefig(folder / "silicon_crack.png", dpi=100)
    return limits[0], K_G, limits[1]


if __name__ == "__main__":
    main()

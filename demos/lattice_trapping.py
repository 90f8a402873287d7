"""The lattice trapping range of a crack, beside Griffith's value.

A slit disc of tungsten has the near-tip field on its rim, and the crack lies on a cube plane.
Griffith's crack is at rest at one stress intensity, where it releases twice the surface energy. A
crack among atoms is at rest over a range. The demo finds the first event above Griffith's value and
the first below it. Either may be the snap of one atom, so the whole range is at least that wide.
The slit ends a little behind the origin, and the crack goes on from there among atoms that can bond
again.
"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import skfem

import acfem

HALF = 3.1652 / 2  # the distance between two cube planes
TIP = np.array([[0.0], [-HALF / 2]])
SHORT = 10.5 * HALF  # by how much the slit is shorter than the crack


def slit_disc(radius):
    """A fan of triangles about the slit's end. The rim's first and last nodes are its mouth."""
    angle = np.linspace(-np.pi, np.pi, 13)
    rim = radius * np.array([np.cos(angle), np.sin(angle).round(15)])
    mesh = skfem.MeshTri(
        np.c_[[-SHORT, 0], rim] + TIP, np.array([[0] * 12, range(1, 13), range(2, 14)])
    )
    names = {
        "rim": lambda x: np.hypot(*x) > 0.9 * radius,
        "faces": lambda x: np.hypot(*x) < 0.9 * radius,
    }
    return mesh.with_boundaries(names)


def griffith(slab):
    """The K at which the energy release rate, `K opening(r) sqrt(2 pi / r) / 8`, is `2 gamma`."""
    block = skfem.MeshTri.init_tensor([0.0, 50.0], [-50.0, TIP[1, 0]]).with_defaults()
    conditions = [*map(acfem.Dirichlet, ("left", "right", "bottom")), acfem.Surface("top")]
    flat = acfem.discretise(acfem.Problem(slab, mesh=block, conditions=conditions), acfem.GRAC())
    gamma = acfem.solve(flat).formation_energy / (50 * slab.period)
    opening = 2 * acfem.crack_field(slab, 1.0)([-1.0, 0.0])[1]
    return np.sqrt(2 * gamma / (opening * np.sqrt(2 * np.pi) / 8))


def main(max_nodes=2000, resolution=0.005, radius=2000.0, folder=Path("results")):
    tungsten = acfem.Crystal(acfem.Lattice.bcc(2 * HALF), acfem.FinnisSinclair.tungsten())
    slab = tungsten.plane_strain(x=(1, 0, 0), y=(0, 1, 0))
    mesh, K_G = slit_disc(radius), griffith(slab)

    def field(K):
        near_tip = acfem.crack_field(slab, K)
        return lambda x: near_tip(x - TIP)

    def problem_at(K):
        return acfem.Problem(
            slab,
            mesh=mesh,
            conditions=[acfem.Dirichlet("rim", field(K)), acfem.Surface("faces")],
        )

    # The elastic field is the start, so that the crack is open up to the origin.
    model = acfem.discretise(problem_at(K_G), acfem.GRAC(), 9, around=[(-SHORT, 0), (0, 0)])
    corners = model.mesh.p[:, model.mesh.t]
    inside = np.zeros(model.mesh.p.shape)  # a node on the slit belongs to its own face
    inside[:, model.mesh.t] = 0.999 * corners + 0.001 * corners.mean(axis=1, keepdims=True)
    start = acfem.solve(model, field(K_G)(inside).T.ravel())
    start = acfem.adapt(problem_at(K_G), acfem.GRAC(), max_nodes=max_nodes, initial=start).solution

    def openings(solution):
        """Across the crack's plane, at each column from the slit's end to well ahead."""
        x = HALF * np.arange(-10, 7, 2)
        return (
            solution.displacement_at([x, 0 * x])[1]
            - solution.displacement_at([x + HALF, 0 * x - HALF])[1]
        )

    def tip(solution):
        return np.interp(HALF / 2, openings(solution)[::-1], HALF * np.arange(6, -11, -2))

    figure, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    limits = []
    for sign in (-1, 1):
        loads = K_G * (1 + sign * np.arange(0, 0.5, 0.04))
        options = {"max_nodes": max_nodes, "resolution": resolution, "initial": start}
        path = acfem.follow_load(problem_at, loads, acfem.GRAC(), **options)
        tips = [tip(step.solution) for step in path.steps]
        axes[1].plot(path.loads, tips, "o-", color="C0", markersize=3)
        limits.append(path.critical_load)
        print(f"the atoms at the tip give way at K = {path.events[0]}")
    print(f"Griffith's value is {K_G:.4g}")
    axes[1].axvspan(*limits, color="0.9", label="trapped")
    axes[1].axvline(K_G, color="C1", label="Griffith")
    axes[1].set(xlabel="K (eV/Å^2.5)", ylabel="place of the tip (Å)")
    axes[1].legend()
    start.plot("site_energy", window=35, ax=axes[0])
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "lattice_trapping.png", dpi=100)
    return limits[0], K_G, limits[1]


if __name__ == "__main__":
    main()

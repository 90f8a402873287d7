"""Make the pictures and tables of the manual and the gallery. Arguments choose some demos."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt

import acfem

ROOT = Path(__file__).parent.parent
PICTURES = {
    "divacancy": "divacancy.png",
    "ghost_forces": "ghost_forces.png",
    "paper_figures": "paper_figures.png",
    "compare_couplings": "couplings.png",
    "notched_plate": "notched_plate.png",
    "compact_tension": "compact_tension.png",
    "lattice_trapping": "lattice_trapping.png",
    "indentation": "indentation.png",
    "cylinder": "cylinder.png",
    "three_point_bending": "three_point_bending.png",
    "learned_potential": "learned_potential.png",
    "silicon_crack": "silicon_crack.png",
    "screw": "screw.png",
    "split_edge": "split_edge.png",
}
POTENTIALS = "/usr/share/lammps/potentials"  # Debian's lammps-data
ARGUMENTS = {
    "indentation": [[f"{POTENTIALS}/Al_mm.eam.fs"]],
    "cylinder": [[f"{POTENTIALS}/Ni_u3.eam"]],
}
RESULTS = ROOT / "results"


def panels(count):
    return plt.subplots(1, count, figsize=(3 + 3 * count, 3.8), layout="compressed")[1]


def microcrack(main):
    main(1e-2, RESULTS).solution.plot("cauchy_stress", component="yy", window=14, ax=panels(1))


def two_voids(main):
    distances = (8, 11, 16)
    main(distances, tol=1e-6, radius=1, folder=RESULTS)
    plt.gcf().set_size_inches(6, 3.8)
    plt.minorticks_off()
    plt.xticks(distances, distances)


def tungsten(main):
    _, void = main(2000, RESULTS)
    left, right = panels(2)
    void.plot("mesh", ax=left)
    void.plot("cauchy_stress", component="xx", window=25, ax=right)


def any_metal(main):
    vacancy = main([f"{POTENTIALS}/Ni_u3.eam", "--max-nodes", "1000"]).solution
    vacancy.plot("site_energy", window=10, ax=panels(1))


def newton_by_hand(main):
    model, u = main()
    for field, ax in zip(("mesh", "displacement"), panels(2)):
        window = 20 if field == "mesh" else 105
        acfem.Solution(model, u, model.energy(u)).plot(field, window=window, ax=ax)


def sweep(main):
    lengths, strains = (3, 5, 7, 9), (0.02, 0.025, 0.03)
    energies = main(lengths=lengths, strains=strains, tol=2e-2)
    ax = panels(1)
    for strain in strains:
        ax.plot(lengths, [energies[n, strain] for n in lengths], "o-", label=f"{strain:.1%}")
    ax.set(xlabel="vacancies in the crack", ylabel="relaxation energy", xticks=lengths)
    ax.legend(title="strain")


SKETCHES = {
    draw.__name__: draw
    for draw in (microcrack, two_voids, tungsten, any_metal, newton_by_hand, sweep)
}
"""The demos that only the gallery shows. Each function draws a quick run of the demo's `main`."""


def sketch(demo) -> None:
    SKETCHES[demo](importlib.import_module(demo).main)
    plt.savefig(ROOT / "docs" / "figures" / f"{demo}.png", dpi=90)
    plt.close("all")


def first_view() -> None:
    """The tutorial's notch in ParaView. It needs `pvbatch` and a display, such as xvfb-run's."""
    blocks = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/tutorial.md").read_text("utf-8"), re.S
    )
    os.chdir(ROOT)
    exec("\n".join(blocks), {})
    picture = "docs/figures/first_view.png"
    subprocess.run(["pvbatch", "results/notch.paraview.py", picture], check=True)


if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "demos"))
    for demo in sys.argv[1:] or [*PICTURES, *SKETCHES, "first_view"]:
        print(f"\n## {demo}\n", flush=True)
        if demo == "first_view":
            first_view()
        elif demo in SKETCHES:
            sketch(demo)
        else:
            importlib.import_module(demo).main(*ARGUMENTS.get(demo, ()), folder=RESULTS)
            shutil.copy(RESULTS / PICTURES[demo], ROOT / "docs" / "figures")

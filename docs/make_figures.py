"""Run the demos whose pictures and tables the manual shows, and copy the pictures here."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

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
    "screw": "screw.png",
    "split_edge": "split_edge.png",
}
ARGUMENTS = {"indentation": [["/usr/share/lammps/potentials/Al_mm.eam.fs"]]}  # Debian's lammps-data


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
    for demo in sys.argv[1:] or [*PICTURES, "first_view"]:
        print(f"\n## {demo}\n", flush=True)
        if demo == "first_view":
            first_view()
            continue
        importlib.import_module(demo).main(*ARGUMENTS.get(demo, ()), folder=ROOT / "results")
        shutil.copy(ROOT / "results" / PICTURES[demo], ROOT / "docs" / "figures")

"""Run the demos whose pictures and tables the manual shows, and copy the pictures here."""

import importlib
import shutil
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
    "screw": "screw.png",
}

if __name__ == "__main__":
    sys.path.insert(0, str(ROOT / "demos"))
    for demo in sys.argv[1:] or PICTURES:
        print(f"\n## {demo}\n", flush=True)
        importlib.import_module(demo).main(folder=ROOT / "results")
        shutil.copy(ROOT / "results" / PICTURES[demo], ROOT / "docs" / "figures")

"""Times to the same accuracy, against another version of acfem.

    python benchmarks/against.py FOLDER [ROUNDS]

FOLDER holds that version's package, as after `git archive COMMIT acfem | tar -x -C FOLDER`. Each
version gets the first of a few settings that reaches the accuracy. The figures are medians of whole
processes on one core, run in turns, with compiled bytecode as after an installation.
"""

from __future__ import annotations

import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import header, medians, row, timed
from worker import POTENTIALS

DIVACANCY = """
crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
B = [[1.03, 0.03], [0.0, 1.03]] @ crystal.ground_state()
problem = acfem.Problem(crystal, [acfem.Vacancies([(-1, 0), (0, 0)])], B)
settings = [{"tol": factor * 0.01 * 0.131408} for factor in (1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.5)]
good = lambda s: acfem.h1_error(s, acfem.reference_solution(problem, 10_000).solution) <= 0.00131408
"""
VACANCY = f"""
potential = acfem.read_eam("{POTENTIALS}Al_zhou.eam.alloy")
crystal = acfem.Crystal(acfem.Lattice.fcc(4.08), potential)
problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0, 0)])])
settings = [{{"max_steps": steps}} for steps in (1, 2, 3)]
if hasattr(acfem, "load"):  # the versions that can confirm an energy do so
    settings = [{{"tol": 1e-3, "goal": "energy"}}]
good = lambda s: abs(s.energy + 0.09102) <= 1e-3  # the limit of ever finer models
"""
CASES = [
    *(("di-vacancy to 1%", DIVACANCY, s) for s in ("GRAC()", "BGFC()", "BGFC(degree=2)")),
    *(("aluminium vacancy to 1 meV", VACANCY, s) for s in ("BGFC()", "GRAC()")),
]


def main(other: str, rounds: str = "5") -> None:
    folders = Path(other).resolve(), Path(__file__).resolve().parent.parent
    header("problem", "method", "other, seconds", "this, seconds", "other / this")
    with tempfile.TemporaryDirectory() as bytecode:

        def python(folder: Path, script: str) -> tuple[float, str]:
            settings = {"PYTHONPATH": str(folder), "PYTHONPYCACHEPREFIX": bytecode}
            env = settings | {"PYTHONDONTWRITEBYTECODE": ""}
            return timed([sys.executable, "-c", f"import acfem{script}"], cwd=folder, env=env)

        for name, problem, scheme in CASES:
            solve = f"acfem.adapt(problem, acfem.{scheme}, **each).solution"
            search = f"{problem}print(next(each for each in settings if good({solve})))"
            scripts = {f: f"{problem}each = {python(f, search)[1]}{solve}" for f in folders}
            runs = {f: partial(lambda f, s: python(f, s)[0], f, s) for f, s in scripts.items()}
            old, new = medians(runs, int(rounds)).values()
            row(name, f"`{scheme}`", f"{old:.2f}", f"{new:.2f}", f"{old / new:.2f}")


if __name__ == "__main__":
    main(*sys.argv[1:])

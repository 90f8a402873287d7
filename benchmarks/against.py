"""The time to a true error of 1% on the di-vacancy, against another version of acfem.

    python benchmarks/against.py FOLDER [ROUNDS]

FOLDER holds that version's package, as after `git archive COMMIT acfem | tar -x -C FOLDER`. Each
version gets the loosest of a few tolerances that reaches the error. The figures are medians of the
CPU time of whole processes, run in turns, with compiled bytecode as after an installation.
"""

from __future__ import annotations

import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

TARGET, SEMINORM = 0.01, 0.131408
SCHEMES = ("GRAC()", "BGFC()", "BGFC(degree=2)")
PROBLEM = """
import acfem
crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
B = [[1.03, 0.03], [0.0, 1.03]] @ crystal.ground_state()
problem = acfem.Problem(crystal, [acfem.Vacancies([(-1, 0), (0, 0)])], B)
"""
LOOSEST = f"""
exact = acfem.reference_solution(problem, 10_000).solution
for scheme in {", ".join("acfem." + scheme for scheme in SCHEMES)}:
    for factor in (1.2, 1.1, 1.0, 0.9, 0.8, 0.7, 0.5):
        solution = acfem.adapt(problem, scheme, tol=factor * {TARGET * SEMINORM}).solution
        error = acfem.h1_error(solution, exact) / {SEMINORM}
        if error <= {TARGET}:
            print(factor * {TARGET * SEMINORM}, solution.n_nodes, error)
            break
"""


def process(folder: Path, script: str, bytecode: str) -> tuple[float, str]:
    """The CPU time and the output of `script`, with the package in `folder`."""
    settings = {"PYTHONPATH": str(folder), "PYTHONPYCACHEPREFIX": bytecode}
    settings |= {"PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    command = [sys.executable, "-c", PROBLEM + script]
    output = subprocess.check_output(command, cwd=folder, env=os.environ | settings, text=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - sum(before[:2]), output


def main(other: str, rounds: str = "11") -> None:
    folders = Path(other).resolve(), Path(__file__).resolve().parent.parent
    with tempfile.TemporaryDirectory() as bytecode:
        found = [process(folder, LOOSEST, bytecode)[1].splitlines() for folder in folders]
        print(
            "| method | other: nodes, error, seconds | this: nodes, error, seconds | this / other |"
        )
        print("| --- | --- | --- | --- |")
        for scheme, *lines in zip(SCHEMES, *found, strict=True):
            cases = [line.split() for line in lines]
            times: list[list[float]] = [[], []]
            for _ in range(int(rounds)):
                for folder, (tol, *_), seconds in zip(folders, cases, times):
                    script = f"acfem.adapt(problem, acfem.{scheme}, tol={tol})"
                    seconds.append(process(folder, script, bytecode)[0])
            old, new = medians = [statistics.median(seconds) for seconds in times]
            cells = [f"{n}, {float(e):.2%}, {t:.2f}" for (_, n, e), t in zip(cases, medians)]
            print(f"| `{scheme}` | {' | '.join(cells)} | {new / old:.2f} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])

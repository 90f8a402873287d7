"""Every coupling, and clamped atoms, on the same two problems. One word changes the method."""

from pathlib import Path

from comparison import compare

import acfem

SCHEMES = {
    "Atomistic": acfem.Atomistic(),
    "QCE": acfem.QCE(),
    "BQCE": acfem.BQCE(),
    "BQCF": acfem.BQCF(),
    "BGFC": acfem.BGFC(),
    "GRAC": acfem.GRAC(),
    "GRAC nearest": acfem.GRAC("nearest"),
    "BGFC degree 2": acfem.BGFC(degree=2),
}


def main(max_nodes=10_000, reference_nodes=60_000, folder=Path("results")):
    return compare(SCHEMES, max_nodes, reference_nodes, folder / "couplings.png")


if __name__ == "__main__":
    main()

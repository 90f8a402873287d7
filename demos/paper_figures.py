"""The four figures of Liao, Lin and Zhang: H1 and energy error against N, on both problems.

GRAC's coefficients minimise their l1 or l2 norm, with (s1) or without (s0) stabilisation.
"""

from pathlib import Path

from comparison import compare

import acfem

SCHEMES = {
    f"{norm} {label}": acfem.GRAC(norm, stabilisation=kappa)
    for norm in ("l1", "l2")
    for label, kappa in (("s1", None), ("s0", 0))
}


def main(max_nodes=10_000, reference_nodes=60_000, folder=Path("results")):
    return compare(SCHEMES, max_nodes, reference_nodes, folder / "paper_figures.png")


if __name__ == "__main__":
    main()

"""The relaxation energy of a crack over its length and its load, on any executor.

    python demos/sweep.py            # a process pool
    python demos/sweep.py --dask     # a local Dask cluster; needs the extra "dask"

Problems and runs pickle, so the sweep itself is the same for both. Under 1% of strain the longer
cracks would close.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import acfem


def sweep(executor, lengths=(3, 5, 7, 9), strains=(0.02, 0.025, 0.03), tol=5e-3):
    crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    futures = {}
    for length in lengths:
        crack = acfem.Vacancies([(i - length // 2, 0) for i in range(length)])
        for strain in strains:
            problem = acfem.Problem(
                crystal, [crack], [[1, 0], [0, 1 + strain]] @ crystal.ground_state()
            )
            futures[length, strain] = executor.submit(
                acfem.adapt, problem, acfem.BGFC(degree=2), tol=tol
            )
    energies = {case: future.result().solution.energy for case, future in futures.items()}
    for (length, strain), energy in energies.items():
        print(f"length {length}, strain {strain:.1%}: energy {energy:.4f}")
    return energies


def main(dask=False, **cases):
    if dask:
        from dask.distributed import Client

        with Client(n_workers=2, threads_per_worker=1, dashboard_address=None) as client:
            return sweep(client, **cases)
    with ProcessPoolExecutor(2) as pool:
        return sweep(pool, **cases)


if __name__ == "__main__":
    main(dask="--dask" in sys.argv)

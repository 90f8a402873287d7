"""Compute a reference solution, which stands in for the exact one in a convergence study.

It is an adaptive solution with many more nodes than those that are compared with it.
"""

from pathlib import Path

from acfem.drivers.adapt import adapt
from acfem.estimators.estimate import Estimate, estimate
from acfem.io.files import PathLike
from acfem.model.discretisation import discretise
from acfem.model.problem import Problem
from .cache import keep, recall


def reference_solution(
    problem: Problem, max_nodes: int = 30_000, *, cache: PathLike | None = None
) -> Estimate:
    """Compute a fine solution of a problem, by adapting the best coupling for its crystal.

    Parameters
    ----------
    problem : Problem
        The problem to solve.
    max_nodes : int, default 30000
        The number of nodes at which `adapt` stops.
    cache : str or path-like, optional
        A folder that keeps the mesh and the displacement for later calls. They are only a start:
        they are solved and estimated again, which is quick, so a stale or damaged file cannot give
        a wrong result. By default nothing is kept.

    Returns
    -------
    Estimate
        The last step's estimate. Its `solution` is the reference, and its `error` says how far that
        can be trusted.

    Raises
    ------
    InputError
        If an argument is invalid.
    SolveError
        If a step finds no equilibrium.
    """
    first = discretise(problem)
    if cache is not None and (found := recall(Path(cache), first, max_nodes)):
        return estimate(found)
    step = adapt(problem, max_nodes=max_nodes).steps[-1]
    if cache is not None:
        keep(Path(cache), first, max_nodes, step.solution)
    return step.estimate

"""The true errors of the steps of an adaptive run, their rates of convergence, and their plot.

Errors are measured against a reference solution, and rates are exponents of the number of nodes N.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from acfem.adaptivity.history import Run
from acfem.arrays import Array, instance, one_of
from acfem.errors import InputError
from acfem.estimators.seminorm import LatticeSamples
from acfem.io.plots import plot_curves
from acfem.results.solution import Solution
from .norms import energy_error, h1_error

QUANTITIES = {"h1": "H1 error", "energy": "energy error", "predicted": "predicted H1 error"}
"""The axis label of each attribute of `Convergence` that can be fitted or plotted."""


@dataclass(frozen=True, eq=False, repr=False)
class Convergence:
    """The true and the estimated errors at each step of a run, as `convergence` returns them.

    Parameters
    ----------
    nodes : ndarray, shape (steps,)
        The number of nodes N.
    h1 : ndarray, shape (steps,)
        The H1 seminorm of the difference from the reference, a length to the power `d/2`.
    energy : ndarray, shape (steps,)
        The absolute difference from the reference's energy.
    predicted : ndarray, shape (steps,)
        The estimated H1 error, `Estimate.error`.
    """

    nodes: Array
    h1: Array
    energy: Array
    predicted: Array

    def __repr__(self) -> str:
        if len(self.nodes) == 0:
            return "<Convergence: 0 steps>"
        return (
            f"<Convergence: {len(self.nodes)} steps, from {self.nodes[0]} nodes with the H1 error "
            f"{self.h1[0]:.3g} to {self.nodes[-1]} with {self.h1[-1]:.3g}>"
        )

    def rate(self, quantity: str = "h1", min_nodes: int = 0) -> float:
        """Fit the exponent `r` in `error ~ N^r`, by least squares on the logarithms.

        Parameters
        ----------
        quantity : {"h1", "energy", "predicted"}, default "h1"
            The error to fit. Steps at which it is zero are left out.
        min_nodes : int, default 0
            Leave out the steps with fewer nodes, at which the rate has not set in yet.

        Returns
        -------
        float
            The exponent, which is negative if the error falls.

        Raises
        ------
        InputError
            If `quantity` is unknown, or fewer than two different N are left.
        """
        one_of("quantity", quantity, tuple(QUANTITIES))
        values = getattr(self, quantity)
        used = (self.nodes >= min_nodes) & (values > 0)
        if len(np.unique(self.nodes[used])) < 2:
            raise InputError(
                f"a rate needs two steps with {min_nodes} nodes or more; refine further"
            )
        return float(np.polyfit(np.log(self.nodes[used]), np.log(values[used]), 1)[0])


def convergence(run: Run, reference: Solution) -> Convergence:
    """Measure the true errors of each step of a run against a reference solution.

    Parameters
    ----------
    run : Run
        The result of `adapt`. The estimated errors that it lacks are computed too.
    reference : Solution
        A much finer solution of the same problem, such as `reference_solution(problem).solution`.

    Returns
    -------
    Convergence
        The nodes and the errors of each step.

    Raises
    ------
    InputError
        If an argument has another type, or the solutions are on different lattices.
    """
    instance("run", run, Run, "the Run from adapt")
    solutions = [step.solution for step in run.steps]
    energy = [energy_error(solution, reference) for solution in solutions]
    samples = LatticeSamples(reference)
    h1 = [
        samples.distance(solution)
        if (solution.model.radius or 0) <= (reference.model.radius or 0)
        else h1_error(solution, reference)
        for solution in solutions
    ]
    table = run.history()
    return Convergence(*map(np.array, (table["nodes"], h1, energy, table["error"])))


def plot_convergence(
    studies: Mapping[str, Convergence], quantity: str = "h1", ax: Any = None
) -> Any:
    """Draw the errors of several studies against N, on logarithmic axes.

    Parameters
    ----------
    studies : mapping of str to Convergence
        The studies, by their labels in the legend.
    quantity : {"h1", "energy", "predicted"}, default "h1"
        The error to draw.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on, by default new ones.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Raises
    ------
    InputError
        If `quantity` is unknown.
    """
    one_of("quantity", quantity, tuple(QUANTITIES))
    curves = {label: (study.nodes, getattr(study, quantity)) for label, study in studies.items()}
    return plot_curves(curves, "nodes N", QUANTITIES[quantity], ax)

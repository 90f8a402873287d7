"""The class `Marks`, which passes from marking to refinement what is to be refined."""

from dataclasses import dataclass

import numpy as np

from acfem.arrays import Array
from acfem.results.solution import Solution


@dataclass(frozen=True, eq=False, repr=False)
class Marks:
    """What `refine` is to do with a model.

    `mark` makes them from an estimate, and you may make your own. They are false if they ask for
    nothing.

    Parameters
    ----------
    solution : Solution
        The solution whose model is to be refined. The new model starts from it.
    elements : (k,) array of int
        The elements to bisect, as indices into `solution.model.mesh`.
    layers : float or (balls,) array, default 0
        How far the interface moves outward, in spacings: one number, or one for each ball of the
        atomistic region.
    grow : int, default 0
        How often the radius of an infinite crystal's domain is doubled. With `Atomistic()` the
        factor is 1.5.
    depth : float or (k,) array, default 1
        How often the size of the `elements` is halved: one number, or one for each.
    around : (n, d) array, default ()
        Reference points, in Å, about which new atomistic regions open.

    Examples
    --------
    Double the domain, and change nothing else:

    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])], crystal.ground_state())
    >>> model = acfem.discretise(problem, acfem.GRAC(), radius=64)
    >>> marks = acfem.Marks(acfem.solve(model), elements=[], grow=1)
    >>> print(acfem.refine(model, marks).radius / model.radius)
    2.0
    """

    solution: Solution
    elements: Array
    layers: Array | float = 0
    grow: int = 0
    depth: Array | float = 1
    around: Array | tuple[()] = ()

    def __repr__(self) -> str:
        return (
            f"<Marks: {np.size(self.elements)} elements, up to {np.max(self.layers, initial=0):g} "
            f"layers, {len(self.around)} new regions, {self.grow} growths of the domain>"
        )

    def __bool__(self) -> bool:
        return bool(len(self.elements) or np.any(self.layers) or self.grow or len(self.around))

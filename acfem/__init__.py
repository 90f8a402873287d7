"""Adaptive atomistic/continuum coupling for scikit-fem.

Only the names below are public, and of their attributes those without a leading underscore.
"""

from .adaptivity.loop import adapt
from .adaptivity.marking import Marking, Marks, mark
from .adaptivity.refinement import refine
from .adaptivity.run import Run
from .adaptivity.stepping import LoadPath, follow_load
from .atomistics.crystal import Crystal
from .atomistics.defects import Impurities, Interstitials, Vacancies
from .atomistics.dislocation import ScrewDislocation
from .atomistics.eam_files import read_eam
from .atomistics.lattice import Lattice
from .atomistics.potentials import FinnisSinclair, MorseEAM, PairFunctional
from .continuum.conditions import BodyForce, Dirichlet, Traction
from .continuum.forms import LinearTerm, NonlinearTerm
from .coupling.blending import BGFC, BQCE, BQCF, QCE
from .coupling.discretisation import discretise
from .coupling.grac import GRAC
from .coupling.model import Model
from .coupling.problem import Problem
from .coupling.scheme import Atomistic
from .coupling.solution import Solution
from .coupling.solving import solve
from .errors import InputError, InstabilityError, SolveError
from .estimators.estimate import Estimate, estimate
from .meshing.reading import read_mesh
from .study.convergence import Convergence, convergence, plot_convergence
from .study.norms import energy_error, h1_error
from .study.reference import reference_solution

__version__ = "1.0.0"

__all__ = [
    "Atomistic",
    "BGFC",
    "BQCE",
    "BQCF",
    "BodyForce",
    "Convergence",
    "Crystal",
    "Dirichlet",
    "Estimate",
    "FinnisSinclair",
    "GRAC",
    "Impurities",
    "InputError",
    "InstabilityError",
    "Interstitials",
    "Lattice",
    "LinearTerm",
    "LoadPath",
    "Marking",
    "Marks",
    "Model",
    "MorseEAM",
    "NonlinearTerm",
    "PairFunctional",
    "Problem",
    "QCE",
    "Run",
    "ScrewDislocation",
    "Solution",
    "SolveError",
    "Traction",
    "Vacancies",
    "adapt",
    "convergence",
    "discretise",
    "energy_error",
    "estimate",
    "follow_load",
    "h1_error",
    "mark",
    "plot_convergence",
    "read_eam",
    "read_mesh",
    "reference_solution",
    "refine",
    "solve",
]

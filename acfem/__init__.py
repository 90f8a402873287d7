"""Adaptive atomistic/continuum coupling for scikit-fem.

acfem finds the equilibrium of a crystal with defects. It keeps atoms near the defects and uses
Cauchy-Born finite elements elsewhere. Error estimators decide where the atoms end, which elements
to refine and how large the domain must be.

A computation has four parts:

1. The material: a `Crystal`, made of a `Lattice` and a potential such as `MorseEAM` or
   `FinnisSinclair`. `Crystal.from_file` reads a metal from one of LAMMPS's EAM files.
2. The `Problem`: that crystal with defects such as `Vacancies` or a `Dislocation`. It is infinite,
   or fills a plane mesh (see `read_mesh`) with conditions such as `Dirichlet`, `Traction`,
   `Surface` and `Indenter`.
3. The coupling of atoms and elements: `BGFC`, `GRAC`, `BQCF`, `BQCE`, `QCE` or `Atomistic`.
4. A driver: `adapt` refines until a tolerance or a size is reached, and `follow_load` raises a
   load and finds where stability is lost. To write your own loop, use `discretise`, `solve`,
   `estimate`, `mark` and `refine`.

A `Solution` gives energies, displacements and stresses, and can be plotted and saved. Wrong input
raises `InputError`, and a failure to find an equilibrium raises `SolveError`.

Lengths have the unit of the lattice and energies that of the potential: Å and eV for a metal,
whose stresses `GPa` converts. Only the names in `__all__` are public, and of their attributes those
that the API reference lists.

Examples
--------
Relax a vacancy in an infinite triangular crystal, on three adapted meshes. The energy counts from
the unrelaxed crystal.

>>> import acfem
>>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
>>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
>>> run = acfem.adapt(problem, acfem.BGFC(), max_steps=3)
>>> print(len(run.steps), run.stop_reason, f"{run.solution.energy:.3f}")
3 max_steps -0.051
"""

from .importing import postponing_unused as _postponing_unused
from .importing import uncollected as _uncollected

with _uncollected(), _postponing_unused():
    from .adaptivity.history import Run
    from .adaptivity.marking.doerfler import Marking, mark
    from .adaptivity.marking.marks import Marks
    from .adaptivity.refinement import refine
    from .atomistics.dislocations.dislocation import Dislocation, ScrewDislocation
    from .atomistics.engines.ase_potential import AsePotential
    from .atomistics.engines.lammps_potential import LammpsPotential
    from .atomistics.lattice import Lattice
    from .atomistics.point_defects import Impurities, Interstitials, Vacancies
    from .atomistics.potentials.pair_functionals import FinnisSinclair, MorseEAM, PairFunctional
    from .continuum.conditions.forms import LinearTerm, NonlinearTerm
    from .continuum.conditions.supports_and_loads import (
        BodyForce,
        Dirichlet,
        Pressure,
        Surface,
        Traction,
    )
    from .continuum.contact.indenter import Indenter
    from .drivers.adapt import adapt
    from .drivers.follow_load import follow_load
    from .equilibrium.solving import solve
    from .errors import EngineError, InputError, InstabilityError, SolveError
    from .estimators.estimate import Estimate, estimate
    from .io.eam_files import read_eam
    from .io.mesh_files.reading import read_mesh
    from .load_paths.load_path import LoadPath
    from .model.crack_field import crack_field
    from .model.crystal import Crystal
    from .model.discretisation import discretise
    from .model.model import Model
    from .model.problem import Problem
    from .results.solution import Solution, load
    from .schemes.atomistic import Atomistic
    from .schemes.blending import BGFC, BQCE, BQCF, QCE
    from .schemes.grac.grac import GRAC
    from .study.convergence import Convergence, convergence, plot_convergence
    from .study.norms import energy_error, h1_error
    from .study.reference import reference_solution
    from .units import GPa

__version__ = "1.0.0"

__all__ = [
    "AsePotential",
    "Atomistic",
    "BGFC",
    "BQCE",
    "BQCF",
    "BodyForce",
    "Convergence",
    "Crystal",
    "Dirichlet",
    "Dislocation",
    "EngineError",
    "Estimate",
    "FinnisSinclair",
    "GPa",
    "GRAC",
    "Impurities",
    "Indenter",
    "InputError",
    "InstabilityError",
    "Interstitials",
    "LammpsPotential",
    "Lattice",
    "LinearTerm",
    "LoadPath",
    "Marking",
    "Marks",
    "Model",
    "MorseEAM",
    "NonlinearTerm",
    "PairFunctional",
    "Pressure",
    "Problem",
    "QCE",
    "Run",
    "ScrewDislocation",
    "Solution",
    "SolveError",
    "Surface",
    "Traction",
    "Vacancies",
    "adapt",
    "convergence",
    "crack_field",
    "discretise",
    "energy_error",
    "estimate",
    "follow_load",
    "h1_error",
    "load",
    "mark",
    "plot_convergence",
    "read_eam",
    "read_mesh",
    "reference_solution",
    "refine",
    "solve",
]

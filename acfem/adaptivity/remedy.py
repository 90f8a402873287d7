"""The choice of a run's next model: a refined one, one with atoms on the boundary, or all atoms.

No finer mesh reduces the error that a body's corners and faces cause, so atoms must go there. For a
small body, solving all atoms may then be quicker than another coupled step.
"""

import math
from typing import NamedTuple

import numpy as np

from acfem.continuum.surroundings import with_surfaces
from acfem.estimators.error.boundary_error import Spread
from acfem.model.boundary_atoms import (
    SKIN_BALL_SPACING,
    all_atoms,
    atom_count,
    corner_atoms,
    nodes_per_length,
    skin_atoms,
)
from acfem.model.model import Model, system_of
from acfem.results.solution import Solution, field_of
from acfem.schemes.region import Region
from .marking.marks import Marks
from .refinement import refine_with

BOUNDARY_SHARE = 0.75
"""The part of a tolerance that the boundary's error may take before atoms are put there.

The mesh must meet the rest. Nearer to one, it would be refined without end for a vanishing
remainder; a smaller share brings a costly skin of atoms sooner than is needed.
"""
NODE_COST, NODE_COST_WITH_ERROR = 4.0, 20.0
"""The cost of one node of a coupled step, without and with the richer model, in atoms.

They say how many atoms of `Atomistic()` take as long as that node, with the steps that led to it.
Both are ratios of measured run times on the parts of `benchmarks/parts.py`. They decide when a run
goes over to all atoms, and so its time, but not whether it meets its tolerance.
"""


class Remedy(NamedTuple):
    """What the next step changes: the `marks`, and any new `balls` of atoms on the boundary."""

    marks: Marks
    balls: Region | None = None


def boundary_balls(
    solution: Solution, error: Spread, allowed: float, max_nodes: float
) -> Region | None:
    """The balls of atoms that reduce the boundary's `error`, or None if none are needed or fit.

    They are needed if that error exceeds `BOUNDARY_SHARE` of what is `allowed`. They go to the
    corners if that is enough, and else form a skin. The ends of a skin add an error of their own,
    so it may cover the whole outline if `max_nodes` permits. If not, it doubles the model's nodes.
    """
    system, share = system_of(solution.model), BOUNDARY_SHARE * allowed
    part = with_surfaces(system.discrete.surroundings)
    if part is None or math.hypot(*error) <= share:
        return None
    if error.faces <= share and len((balls := corner_atoms(system, part)).radii):
        return balls
    outline = part.body.outline
    skin_nodes = outline.length[outline.reachable].sum() * nodes_per_length(system)
    nodes = math.inf if solution.n_nodes + skin_nodes <= max_nodes else solution.n_nodes
    balls = skin_atoms(system, part, field_of(solution), nodes)
    return balls if len(balls.radii) else None


def next_model(remedy: Remedy, max_nodes: float, with_error: bool) -> Model | None:
    """The model with the `remedy`, or all atoms if that is cheaper; None if neither is new.

    All atoms are chosen only if they are within `max_nodes`. `with_error` says that each coupled
    step also solves a richer model, which makes it dearer.
    """
    (marks, balls), solution = remedy, remedy.marks.solution
    system, cost = system_of(solution.model), NODE_COST_WITH_ERROR if with_error else NODE_COST
    atoms = atom_count(system)
    atoms = atoms if atoms <= max_nodes else math.inf
    skin = len(balls.radii) * SKIN_BALL_SPACING * system.host.reach if balls else 0
    added = skin * nodes_per_length(system) if skin else 0
    if atoms > cost * (solution.n_nodes + added):
        model = refine_with(solution.model, marks, balls)
        if atoms > cost * model.n_nodes and not is_same(model, solution.model):
            return model
    if math.isinf(atoms):
        return None
    start = all_atoms(system).starting_from(system, field_of(solution))
    return Model(solution.model.problem, start)


def is_same(one: Model, other: Model) -> bool:
    """Whether two models of one problem have the same nodes, and the same weights of atoms."""
    a, b = system_of(one), system_of(other)
    if a.space.size != b.space.size or a.space.domain.radius != b.space.domain.radius:
        return False
    nodes = [np.c_[each.space.x, each.weights] for each in (a, b)]
    return np.array_equal(*(rows[np.lexsort(rows.T)] for rows in nodes))

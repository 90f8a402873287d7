"""From marks to the next model."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import finite, instance
from ..coupling.discretisation import fitted, spare_room
from ..coupling.model import Model
from ..errors import InputError
from .marking import Marks


def refine(model: Model, marks: Marks) -> Model:
    """Bisect the marked elements, move the interface and grow the domain.

    The new model remembers the marked solution, and `solve` starts from there.
    """
    instance("model", model, Model, "a Model")
    instance("marks", marks, Marks, "the Marks from mark(estimate)")
    solved = marks.solution.model
    # `solve` returns a new model when it extends the neighbour lists, of the same defects.
    if solved.scheme != model.scheme or solved.problem.defects != model.problem.defects:
        raise InputError("the marks belong to another model; mark a solution of this one")
    problem, scheme, region, domain = solved.problem, solved.scheme, solved._region, solved._domain
    elements = np.asarray(marks.elements, dtype=int)
    if not np.isin(elements, range(solved.mesh.nelements)).all():
        raise InputError(f"marked elements must lie between 0 and {solved.mesh.nelements - 1}")
    if len(elements):
        domain = domain.refined(elements)
    if marks.grow:
        domain = domain.grown(scheme._growth)
    if scheme._extent:
        step = region.lattice.spacing / scheme._extent
        layers = np.maximum(finite("layers", marks.layers), 0)
        if domain.radius is None:
            room = spare_room(problem, scheme, region, domain)
            layers = np.minimum(layers, np.floor(room / region.lattice.spacing))
        region = replace(region, radii=region.radii + step * layers)
    refined = fitted(problem, scheme, region, domain)
    refined._guess = marks.solution._on(refined)
    return refined

"""From marks to the next model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import Array, finite, instance, number
from ..coupling.discretisation import fitted, spare_room
from ..coupling.model import Model
from ..errors import InputError
from ..meshing.domain import Domain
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
    if ((elements < 0) | (elements >= solved.mesh.nelements)).any():
        raise InputError(f"marked elements must lie between 0 and {solved.mesh.nelements - 1}")
    if len(elements):
        domain = _bisected(solved, elements, finite("depth", marks.depth))
    if marks.grow:
        domain = domain.grown(scheme._growth ** number("grow", marks.grow, 0, 30))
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


def _bisected(model: Model, elements: Array, depth: Array) -> Domain:
    """Bisect the `elements`, then their children until these are `2^-depth` times as large."""
    space = model._space
    nodes = np.sum(2.0 ** (space.dim * np.minimum(depth, 30) + 0 * elements)) / math.factorial(
        space.dim
    )
    limits.require("the number of marked nodes", nodes, 8 * limits.NODES, "lower the depth")
    wanted = np.full(len(space.volumes) + 1, np.inf)
    wanted[elements] = space.volumes[elements] * 2.0 ** (-space.dim * depth)
    domain = model._domain.refined(elements)
    for _ in range(int(np.ceil(depth.max() - 0.5)) - 1):
        mesh = domain.mesh
        parents = space.locator.locate(mesh.p[:, mesh.t].mean(axis=1).T)
        volumes = np.abs(mesh.mapping().detA) / math.factorial(space.dim)
        large = (volumes > 2 ** (space.dim / 2) * wanted[parents]) & domain.refinable()
        if large.any():
            domain = domain.refined(np.flatnonzero(large))
    return domain

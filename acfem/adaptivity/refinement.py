"""From marks to the next model."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import Array, finite, instance, number
from ..errors import InputError
from ..meshing.domain import Domain
from ..model.discretisation import fitted, spare_room
from ..model.model import Model
from ..model.solution import Solution
from .marking import Marks


def refine(model: Model, marks: Marks) -> Model:
    """Bisect the marked elements, move the interface and grow the domain.

    The new model remembers the marked solution, and `solve` starts from there.
    """
    instance("model", model, Model, "a Model")
    instance("marks", marks, Marks, "the Marks from mark(estimate)")
    solved = marks.solution.model
    if solved._lineage != model._lineage:
        raise InputError("the marks belong to another model; mark a solution of this one")
    domain = solved._domain
    elements = np.asarray(marks.elements, dtype=int)
    if ((elements < 0) | (elements >= solved.mesh.nelements)).any():
        raise InputError(f"marked elements must lie between 0 and {solved.mesh.nelements - 1}")
    if len(elements):
        domain = _bisected(solved, elements, finite("depth", marks.depth))
    if marks.grow:
        domain = domain.grown(solved.scheme._growth ** number("grow", marks.grow, 0, 30))
    return _started(_moved(solved, domain, finite("layers", marks.layers)), marks.solution)


def widened(model: Model) -> Model | None:
    """`model` with twice the atomistic radius and the same start; None if it cannot grow."""
    region = model._region
    wider = _moved(
        model, model._domain, model.scheme._extent * region.radii / region.lattice.spacing
    )
    if np.array_equal(wider._region.radii, region.radii):
        return None
    if model._guess is None:
        return wider
    return _started(wider, Solution(model, model._guess.ravel(), np.nan))


def _started(model: Model, solution: Solution) -> Model:
    model._guess = solution._on(model)
    return model


def _moved(model: Model, domain: Domain, layers: Array) -> Model:
    """`model` on `domain`, with its interface `layers` further out as far as there is room."""
    problem, scheme, region = model.problem, model.scheme, model._region
    if scheme._extent:
        spacing = region.lattice.spacing
        if domain.radius is None:
            layers = np.minimum(layers, spare_room(problem, scheme, region, domain) // spacing)
        step = np.maximum(layers, 0) * spacing / scheme._extent
        region = replace(region, radii=region.radii + step)
    return fitted(problem, scheme, region, domain)


def _bisected(model: Model, elements: Array, depth: Array) -> Domain:
    """Bisect the `elements`, then their children until these are `2^-depth` times as large."""
    space = model._space
    depth = np.broadcast_to(np.minimum(depth, 30), elements.shape)
    pieces = np.sum(2.0 ** (space.dim * depth))
    limits.require("the number of new elements", pieces, 16 * limits.NODES, "lower the depth")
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

"""The first model of a problem."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .. import limits
from ..arrays import Array, instance, number
from ..atomistics.defects import on_lattice, positions
from ..atomistics.lattice import coordinates, count_within, hops, nearest, points
from ..errors import InputError
from ..meshing.ball import Ball
from ..meshing.body import Body
from ..meshing.bonds import footprint_radius
from ..meshing.domain import Domain
from ..schemes.region import Region
from ..schemes.scheme import Scheme
from .model import Model
from .problem import Problem

SMALLEST_DEFAULT = 3.0
"""The default atomistic radius is at least this, in nearest-neighbour distances."""


def discretise(
    problem: Problem,
    scheme: Scheme,
    atomistic_radius: float | None = None,
    radius: float | None = None,
    *,
    around: ArrayLike | None = None,
) -> Model:
    """Keep atoms near the defects, and grade the mesh from there outward.

    The atomistic region holds the sites within `atomistic_radius` nearest-neighbour distances of a
    defect or of one of the points `around`, by default as few as the scheme allows. A blend lies
    outside it. Without defects or points, it surrounds the origin; a body then has atoms only if
    `atomistic_radius` is given. An infinite crystal is clamped from `radius` hops from the origin.
    """
    instance("problem", problem, Problem, "a Problem")
    instance("scheme", scheme, Scheme, "a coupling such as GRAC()")
    medium, body = problem._medium, problem._body
    lattice = medium.lattice
    if atomistic_radius is None:
        size = max(least_radius(problem, scheme), SMALLEST_DEFAULT * lattice.spacing)
    else:
        size = number("atomistic_radius", atomistic_radius, 0) * lattice.spacing
    bonds = count_within(lattice, scheme._extent * size) * len(medium.vectors)
    limits.require("the number of bonds", bonds, limits.BONDS, "lower atomistic_radius")
    centres = problem._centres()
    if around is not None:
        centres = np.vstack([centres, on_lattice("around", lattice, positions("around", around))])
    if len(centres) == 0 and (body is None or atomistic_radius):
        centres = (
            np.zeros((1, lattice.dim)) if body is None else _somewhere(problem, body, scheme, size)
        )
    region = Region(lattice, centres, np.full(len(centres), size))
    domain: Domain
    if body is not None:
        if radius is not None:
            raise InputError("the mesh is the domain; leave out radius")
        domain = body
    elif radius is None:
        far = (
            hops(coordinates(lattice, centres)).max()
            + max(1, scheme._extent) * size / lattice.spacing
        )
        default = 2 ** math.ceil(math.log2(scheme._far_field[lattice.dim] * np.clip(far, 1, 1e9)))
        domain = Ball.empty(lattice, min(default, limits.RADIUS[lattice.dim]))
    else:
        domain = Ball.empty(lattice, number("radius", radius, 1))
    _require_room(problem, scheme, region, domain)
    return Model(problem, scheme, region, domain)


def rediscretise(model: Model, problem: Problem) -> Model:
    """Another `problem` with the same defects and body, on the mesh of `model`.

    The atomistic region grows if a longer range needs that.
    """
    region = model._region
    if problem._medium.cutoff > model.problem._medium.cutoff:
        region = replace(
            region, radii=np.maximum(region.radii, least_radius(problem, model.scheme))
        )
    return fitted(problem, model.scheme, region, model._domain)


def fitted(problem: Problem, scheme: Scheme, region: Region, domain: Domain) -> Model:
    """The model, with a domain that has grown, if it can, until the `region` fits."""
    while domain.radius is not None and (spare_room(problem, scheme, region, domain) < 0).any():
        domain = domain.grown(2)
    _require_room(problem, scheme, region, domain)
    return Model(problem, scheme, region, domain)


def least_radius(problem: Problem, scheme: Scheme) -> float:
    """The smallest atomistic radius that the scheme allows for these defects."""
    medium = problem._medium
    return scheme._least_radius(medium) + nearest(medium.lattice, problem._centres())[1].max(
        initial=0
    )


def spare_room(problem: Problem, scheme: Scheme, region: Region, domain: Domain) -> Array:
    """How far (n,) the weighted atoms around each centre could still spread in `domain`."""
    halo = footprint_radius(region.lattice, problem._medium.offsets)
    return domain.room(region.centres, halo) - scheme._extent * region.radii + 1e-9


def _require_room(problem: Problem, scheme: Scheme, region: Region, domain: Domain) -> None:
    spare = spare_room(problem, scheme, region, domain)
    if (spare < 0).any():
        where = region.centres[spare.argmin()].round(6).tolist()
        raise InputError(
            f"the defect or atomistic region at {where} is too near the edge of the domain, by "
            f"{-spare.min():.3g}; move it inward, lower atomistic_radius, or enlarge the domain "
            "(is the mesh in the lattice's units?)"
        )


def _somewhere(problem: Problem, body: Body, scheme: Scheme, size: float) -> Array:
    """The origin if atoms fit there; else the site nearest the deepest centroid of the body."""
    lattice, mesh = body.lattice, body.original
    origin = np.zeros((1, 2))
    if spare_room(problem, scheme, Region(lattice, origin, np.array([size])), body) >= 0:
        return origin
    centroids = mesh.p[:, mesh.t].mean(axis=1).T[:: 1 + mesh.nelements // 2000]
    return points(lattice, nearest(lattice, centroids[[body.depth(centroids).argmax()]])[0])

"""Refinement, which builds the next model from a solved one and its `Marks`.

It bisects elements, widens the atomistic region and enlarges the domain, and carries the solution
over as the new model's start.
"""

from dataclasses import replace

import numpy as np

from acfem import limits
from acfem.arrays import Array, finite, instance, number
from acfem.atomistics.point_defects import checked_points, checked_positions
from acfem.errors import InputError
from acfem.estimators.concentrations import can_take_atoms, with_new_balls
from acfem.meshing.domain import Domain
from acfem.meshing.spaces.space import Space
from acfem.meshing.topology import centroids, geometry
from acfem.model.fitting import build_system, spare_room
from acfem.model.model import Model, system_of
from acfem.model.system import CoupledSystem
from acfem.results.solution import field_of
from acfem.schemes.region import Region
from .marking.marks import Marks


def refine(model: Model, marks: Marks) -> Model:
    """Build the next model: bisect the marked elements, move the interface and grow the domain.

    Parameters
    ----------
    model : Model
        The model that was solved. It is not changed.
    marks : Marks
        What to refine, from `mark` or of your own making. They must belong to a solution of
        `model`.

    Returns
    -------
    Model
        The refined model. `solve` starts it from the marked solution. The interface moves only as
        far as there is room for atoms.

    Raises
    ------
    InputError
        If the marks belong to another model or are invalid, or if the new model is past a size
        limit.

    Examples
    --------
    One step of the loop that `adapt` runs:

    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])], crystal.ground_state())
    >>> model = acfem.discretise(problem, acfem.GRAC())
    >>> coarse = acfem.estimate(acfem.solve(model))
    >>> finer = acfem.refine(model, acfem.mark(coarse))
    >>> finer.n_nodes > model.n_nodes
    True
    >>> acfem.estimate(acfem.solve(finer)).total < coarse.total
    True
    """
    return refine_with(model, marks, None)


def refine_with(model: Model, marks: Marks, balls: Region | None) -> Model:
    """Do what `refine` does, and add any `balls` to the atomistic region."""
    system = system_of(model)
    instance("marks", marks, Marks, "the Marks from mark(estimate)")
    solved = system_of(marks.solution.model)
    if solved.lineage != system.lineage:
        raise InputError("the marks belong to another model; mark a solution of this one")
    space, domain = solved.space, solved.space.domain
    elements = np.asarray(marks.elements, dtype=int)
    if ((elements < 0) | (elements >= space.mesh.nelements)).any():
        raise InputError(f"marked elements must lie between 0 and {space.mesh.nelements - 1}")
    if len(elements):
        domain = _bisect_to_depth(space, elements, finite("depth", marks.depth))
    displacement = space.function(field_of(marks.solution))
    domain = solved.discrete.surroundings.refined(domain, solved.host, displacement)
    if marks.grow:
        domain = domain.grown(solved.scheme.growth ** number("grow", marks.grow, 0, 30))
    layers = finite("layers", marks.layers)
    around = checked_positions("around", space.lattice, checked_points("around", marks.around))
    finer = _with_wider_region(solved, domain, layers, around, balls)
    return Model(model.problem, finer.starting_from(solved, field_of(marks.solution)))


def with_more_atoms(system: CoupledSystem, where: Array | None) -> CoupledSystem | None:
    """Return `system` with more atoms and the same start, or None if there is no room for them.

    If the point `where` (d,) lies at a surface that is open to atoms, a new ball opens there.
    Otherwise the radii of all balls are doubled.
    """
    places = system.region.centres[:0] if where is None else where[None]
    around = places[can_take_atoms(system, places)]
    layers = system.scheme.extent * system.region.spacings * (len(around) == 0)
    wider = _with_wider_region(system, system.space.domain, layers, around)
    if np.array_equal(wider.region.radii, system.region.radii):
        return None
    return wider if system.start is None else wider.starting_from(system, system.start)


def _with_wider_region(
    system: CoupledSystem, domain: Domain, layers: Array, around: Array, balls: Region | None = None
) -> CoupledSystem:
    """Build `system` anew on `domain`, with a larger atomistic region.

    The interface moves out by `layers` spacings, as far as there is room. New balls open about the
    points `around` (n, d), and any `balls` are added as they are.
    """
    scheme, region, spacing = system.scheme, system.region, system.space.lattice.spacing
    if scheme.extent:
        room = np.floor(spare_room(system.host, scheme, region, domain.largest_room) / spacing)
        step = np.maximum(np.minimum(layers, room), 0) * spacing / scheme.extent
        region = replace(region, radii=region.radii + step)
    region = with_new_balls(replace(system, region=region), around)
    return build_system(system.discrete, scheme, region.joined(balls) if balls else region, domain)


def _bisect_to_depth(space: Space, elements: Array, depth: Array) -> Domain:
    """Bisect the `elements`, then their children, until the size has fallen by about `2^-depth`.

    A round halves the size, so a child is refined again if it is over `sqrt(2)` times its wanted
    size. The cap of 30 on the depth is far past the size limit, and only keeps the count finite.
    """
    depth = np.broadcast_to(np.minimum(depth, 30), elements.shape)
    pieces = np.sum(2.0 ** (space.dim * depth))
    limits.require("the number of new elements", pieces, 16 * limits.NODES, "lower the depth")
    wanted = np.full(len(space.volumes) + 1, np.inf)
    wanted[elements] = space.volumes[elements] * 2.0 ** (-space.dim * depth)
    domain = space.domain.refined(elements)
    for _ in range(int(np.ceil(depth.max() - 0.5)) - 1):
        parents, volumes = space.locator.locate(centroids(domain.mesh)), geometry(domain.mesh)[1]
        large = (volumes > 2 ** (space.dim / 2) * wanted[parents]) & domain.refinable()
        if large.any():
            domain = domain.refined(np.flatnonzero(large))
    return domain

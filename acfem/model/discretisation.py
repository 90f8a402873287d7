"""Make the first `Model` of a `Problem`: choose its atomistic region and its domain.

`model_on_mesh_of` instead puts a problem on the mesh of another, as a load path does at each load.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from acfem import limits
from acfem.arrays import Array, instance, number
from acfem.atomistics.lattice import coordinates, count_within, hops
from acfem.atomistics.point_defects import checked_points, checked_positions
from acfem.schemes.blending import best_scheme
from acfem.schemes.region import Region
from acfem.schemes.scheme import Scheme
from .fitting import build_system, least_radius, rebuild_system, require_room, spare_room
from .model import Model
from .problem import Problem, setup_of
from .system import CoupledSystem

LEAST_DEFAULT_RADIUS = 3.0
"""The least default atomistic radius, in spacings.

With a short range a scheme may allow a single ring of atoms, which would put the interface where a
defect's strain is largest. `adapt` enlarges the region from here.
"""


def discretise(
    problem: Problem,
    scheme: Scheme | None = None,
    atomistic_radius: float | None = None,
    radius: float | None = None,
    *,
    around: ArrayLike | None = None,
) -> Model:
    """Keep atoms near the defects, and grade the mesh from there outward.

    The atomistic region is a ball about each defect and each point of `around`, and a blend lies
    outside it. Without defects or points it surrounds the origin; a body then has atoms only if
    `atomistic_radius` is given.

    Parameters
    ----------
    problem : Problem
        What is to be solved.
    scheme : Scheme, optional
        The coupling, such as `GRAC()`. By default it is the best for the crystal: `BGFC(degree=2)`
        for a pair functional, and `BQCF(degree=2)` for an engine.
    atomistic_radius : float, optional
        The radius of the balls, in nearest-neighbour distances. By default it is the least that the
        scheme allows, but at least 3.
    radius : float, optional
        The infinite crystal is clamped from this many hops from the origin. By default the domain
        is many times as large as the atomistic region, and it always grows until that fits. Leave
        it out for a body.
    around : shape (n, d), optional
        Further centres of balls, in reference coordinates.

    Returns
    -------
    Model
        The discrete model, for `solve`.

    Raises
    ------
    InputError
        If a defect is too near the interface, the atoms do not fit into the domain or the size
        limits, or the scheme cannot take this problem.

    Examples
    --------
    >>> import acfem
    >>> crystal = acfem.Crystal(acfem.Lattice.triangular(), acfem.MorseEAM(), cutoff=2.0)
    >>> problem = acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])])
    >>> model = acfem.discretise(problem, acfem.QCE(), atomistic_radius=3, radius=64)
    >>> model.n_atoms, model.radius
    (36, 64)
    """
    setup, scheme = setup_of(problem), chosen_scheme(problem, scheme)
    host, lattice = setup.host, setup.host.lattice
    if atomistic_radius is None:
        size = max(least_radius(setup, scheme), LEAST_DEFAULT_RADIUS * lattice.spacing)
    else:
        size = number("atomistic_radius", atomistic_radius, 0) * lattice.spacing
    bonds = count_within(lattice, scheme.extent * size) * len(host.vectors)
    limits.require("the number of bonds", bonds, limits.BONDS, "lower atomistic_radius")
    centres = setup.centres()
    if around is not None:
        chosen = checked_positions("around", lattice, checked_points("around", around))
        centres = np.vstack([centres, chosen])
    if len(centres) == 0:
        needed = scheme.extent * size - 1e-9
        centres = setup.surroundings.default_centres(host, needed if atomistic_radius else None)
    region = Region.of(lattice, centres, size)
    far = hops(coordinates(lattice, centres)).max(initial=0)
    far += max(1, scheme.extent) * size / lattice.spacing
    enough = scheme.domain_size[lattice.dim] * np.clip(far, 1, 1e9)
    domain = setup.surroundings.domain(host, radius, enough)
    require_room(region, spare_room(host, scheme, region, domain.room))
    return Model(problem, build_system(setup, scheme, region, domain))


def chosen_scheme(problem: Problem, scheme: Scheme | None) -> Scheme:
    """The user's `scheme`, checked; or if it is None the best one for the `problem`."""
    instance("scheme", scheme, (Scheme, type(None)), "a coupling such as GRAC()")
    return best_scheme(setup_of(problem).host) if scheme is None else scheme


def model_on_mesh_of(
    system: CoupledSystem, problem: Problem, before: CoupledSystem, u: Array
) -> Model:
    """The model of `problem` with the mesh, atoms and neighbour lists of `system`.

    Its solve starts from `u` (nodes, m), which is a field of the system `before`.
    """
    setup, lists = setup_of(problem), system.discrete.defects
    host = setup.host.extended_like(system.host)
    defects = replace(setup.defects, wide=lists.wide, wide_cutoff=lists.wide_cutoff)
    moved, setup = system.starting_from(before, u), replace(setup, host=host, defects=defects)
    assert moved.start is not None
    return Model(problem, rebuild_system(moved, setup, moved.start))

"""Where the cores of dislocations start, and whether they stay among the atoms."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sparse

from .. import proximity
from ..arrays import Array
from ..atomistics.faults import GlidePlane
from ..atomistics.lattice import nearest, sites_around
from ..atomistics.medium import Medium
from ..atomistics.predictor import Line, Predictor
from ..errors import unstable
from ..schemes.parts import Parts
from ..solvers.newton import Function, minimise
from ..solvers.terms import Quadratic, Term

NUDGE = 1 / 16
"""How far a core is moved along its glide plane at first, in Burgers vectors."""
ROUGHLY = 1e-2
"""The H1 error of a settled core, in `a`."""
TETHER = 1e-3
"""The stress, over the modulus, with which `tether` answers a glide of one Burgers vector."""
ARRIVED = 0.2
"""The corrector's slip, in Burgers vectors, from which a core has come to a place."""


def settled(parts: Parts, energy: Function, u: Array) -> Array:
    """The first start `u`, with each core that can glide relaxed while all else is held.

    Such a core has a valley every fraction of an atom. Let go at once, the elastic core would fly
    over a few, and from a symmetric place the mesh would choose the side. This way every model
    finds the same one.
    """
    field, space, free = parts.far_field, parts.space, parts.constraints[0]
    if not isinstance(field, Predictor) or len(field.slipping) == 0:
        return u
    lines = [line for line in field.lines if line.planar]
    steps = np.array([NUDGE * np.linalg.norm(line.burgers) * line.tangent for line in lines])
    owner = proximity.closest(np.array([line.centre for line in lines]), space.x)[1][:, 0]
    u = u - free * np.einsum("ian,na->ni", field.gradient(space.x), steps[owner])
    near = proximity.distance(field.slipping, space.x) <= parts.medium.reach
    rough = replace(parts.tolerance(ROUGHLY * space.lattice.spacing), tested=False)
    return minimise(energy, u, parts.metric(near), rough)[0]


def tether(parts: Parts) -> list[Term]:
    """A weak spring on the place of a lone, split edge that has a mirror plane.

    Such an edge glides all but freely, so the least error of a mesh would decide where it rests,
    and the corrector would not converge. By symmetry the exact solution does not load the spring.
    """
    field, medium, space = parts.far_field, parts.medium, parts.space
    if not isinstance(field, Predictor) or len(parts.centres()) > len(field.centres):
        return []
    line, length = field.lines[0], float(np.linalg.norm(field.lines[0].burgers))
    if len(field.lines) > 1 or len(line.cores) == 1 or not _mirrored(medium, line):
        return []
    # A core that glides by `s` changes the integral of the slip along its plane by `b s`.
    plane, half = GlidePlane.along(medium, line.burgers[:2]), line.half_width + length
    x = sites_around(medium.lattice, line.centre, half + length + plane.spacing)
    height = (x - line.centre) @ plane.normal
    along = ((field.mapped(x)[0] - field.hubs[0]) * np.exp(-1j * line.angle)).real
    beside = (np.abs(height) < plane.spacing) & (np.abs(along) < half)
    rows = sparse.csr_matrix(np.sign(height[beside])) @ space.sampling(x[beside])[0]
    glide = sparse.kron(rows, [[*plane.step / length, 0]], format="csr")
    spring = TETHER * medium.modulus * (glide.T @ glide)
    return [Quadratic(np.zeros((space.size, 3)), spring.tocsr())]


def _mirrored(medium: Medium, line: Line) -> bool:
    """Whether the plane across the glide direction is a mirror of the line, lattice and load."""
    tangent = np.r_[line.tangent, 0]
    mirror = np.eye(3) - 2 * np.outer(tangent, tangent)
    images = np.vstack([medium.solid.cell.T @ mirror, 2 * (line.centre @ line.tangent) * tangent])
    return bool(
        line.burgers[2] == 0
        and nearest(medium.solid, images)[1].max() < 1e-6 * medium.solid.spacing
        and np.abs(mirror @ medium.B @ mirror - medium.B).max() < 1e-9
    )


def require_contained(parts: Parts, continuum: Array, u: Array) -> None:
    """A dislocation that the elements in `continuum` have stopped is at rest, but means nothing."""
    if not isinstance(parts.far_field, Predictor):
        return
    space, elements = parts.space, np.flatnonzero(continuum & parts.space.canonical)
    corners = u[space.mesh.t[:, elements]]
    slip = np.linalg.norm(corners - np.roll(corners, 1, axis=0), axis=2).max(axis=0)
    least = min(np.linalg.norm(line.burgers) for line in parts.far_field.lines)
    if slip.max(initial=0) > ARRIVED * least:
        raise unstable(
            "a dislocation has glided to the end of the atoms: the load, or the pull of another "
            "defect, is past its Peierls stress. Lower the load, move the defects apart, or raise "
            "atomistic_radius if it will come to rest nearby",
            space.centroids[elements[slip.argmax()]],
        )

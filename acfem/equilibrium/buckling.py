"""Buckling: a slender part gives way as a whole, at strains that the crystal bears with ease.

Elements that are too stiff in bending hide it, and the error estimate cannot tell, since the
straight part is an exact equilibrium. So each body gets a classical buckling analysis on quadratic
elements of its own: the least `factor` of the loads at which `K + factor G` is singular. `K` is the
elastic stiffness, and `G(v, v)` is the integral of `S : grad v' grad v` with the second
Piola-Kirchhoff stress `S`.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from weakref import WeakKeyDictionary

import numpy as np
import skfem

from acfem.arrays import Array
from acfem.atomistics.point_defects import DefectSites
from acfem.continuum.body_metrics import rotation
from acfem.continuum.surroundings import HeldBody
from acfem.errors import InputError
from acfem.meshing.body.body import BodyDomain
from acfem.meshing.domain import Domain
from acfem.meshing.spaces.space import Space
from acfem.meshing.topology import with_facets
from acfem.model.fitting import build_system
from acfem.model.system import CoupledSystem
from acfem.schemes.blending import BGFC
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.region import Region
from acfem.schemes.setup import ProblemSetup
from acfem.solvers.stability import largest_ratio
from .linear_response import LinearResponse, symmetric

BUCKLING_MESSAGE = "the whole part gives way: it buckles under this load"
BENDING_STRAIN_RATIO = 0.3
"""A mode bends a part if the L2 norm of its strain is below this part of that of its gradient. For
a beam the ratio is about thickness over length, and for a shear band it is `1 / sqrt(2)`, so this
value separates the two."""
RELEVANT_FACTOR = 2.0
"""A mesh must resolve the mode once the buckling factor is below this. Any deflection has doubled
by then, and a shallow arch snaps through at about half of its linear buckling load."""
BUCKLING_FACTOR_ACCURACY = 0.02
"""The relative amount by which the buckling factor may be too high on a mesh that resolves the
mode. This is the accuracy that the manual promises for a buckling load. Linear elements converge
slowly in bending, and half of it would take about twice as many."""
DEFLECTION_ACCURACY = 0.1
"""Further below the buckling load, the relative error that the factor may cause in a deflection.
That grows like `1 / (factor - 1)`, so the factor may be off by this part of `factor - 1`. The bound
meets `BUCKLING_FACTOR_ACCURACY` at a factor of 1.2."""
MIN_ANALYSIS_ELEMENTS, MAX_ANALYSIS_ELEMENTS = 100, 20_000
"""The range of the number of elements in the analysis, whose mesh is the user's, refined uniformly.
A coarser mesh could miss the mode altogether, and on a finer one the eigenvalue problem would cost
more than the solve that it checks."""
MODE_ERROR_SHARE = 0.7
"""The part of the mode's interpolation error that one round of refinement marks. It is large
because each round costs an eigenvalue problem; marking all would refine where nothing bends."""


@dataclass(frozen=True, eq=False)
class BucklingAnalysis:
    """The result of a linear buckling analysis.

    Attributes
    ----------
    factor : float
        The multiple of the loads at which the body buckles; infinite if it does not.
    space : Space
        The space of the analysis.
    mode : ndarray, shape (nodes, m)
        The buckling mode on `space`.
    gauge : ndarray, shape (nodes, m)
        `vdot(gauge, u)` is the component of a field `u` along the mode, divided by the size of the
        linear response to the loads. Both are measured in the energy norm.
    imperfection : float
        The absolute value of that number for the linear response itself.
    angle : float
        The ratio of the mode's strain to its gradient, about thickness over length. From a rotation
        by this angle on, bending is far from linear.
    """

    factor: float
    space: Space
    mode: Array
    gauge: Array
    imperfection: float
    angle: float

    @property
    def allowed_excess(self) -> float:
        """The part by which the factor may be too high on a mesh that resolves the mode."""
        return max(
            BUCKLING_FACTOR_ACCURACY, DEFLECTION_ACCURACY * (min(self.factor, RELEVANT_FACTOR) - 1)
        )

    def errors(self, space: Space) -> Array:
        """Indicators (elements,) of the error of interpolating the mode on another `space`.

        They are `|T| h^(2 degree) |D^2 mode|^2`, and only their proportions have a meaning.
        """
        own, mesh = self.space, space.mesh
        x, gradient = np.asarray(own.basis.global_coordinates()), own.gradient(self.mode)
        inverse = np.linalg.inv((x[..., 1:] - x[..., :1]).swapaxes(0, 1))
        curvature = np.einsum("maeq,eqb->mabe", gradient[..., 1:] - gradient[..., :1], inverse)
        squares = np.sum(curvature**2, axis=(0, 1, 2))[own.locator.locate(space.centroids)]
        corners = mesh.p[:, mesh.t]
        size = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=0).max(axis=0)
        return space.volumes * size ** (2 * space.degree) * squares


_ANALYSES: WeakKeyDictionary[HeldBody, BucklingAnalysis | None] = WeakKeyDictionary()
"""The analysis of each body, which all models of a problem share."""


def is_buckling(system: CoupledSystem, u: Array, mode: Array) -> bool:
    """Whether the unstable `mode` at `u` bends a body, and not the crystal's bonds.

    It then turns the material far more than it strains it, and the stress does most of the work
    against the elastic stiffness. At a crack that opens, the part beyond it may turn too, but there
    the stiffness itself is lost.
    """
    if not isinstance(system.discrete.surroundings, HeldBody):
        return False
    space, host = system.space, system.host
    F = host.B[:2, :2, None] + system.discrete.elastic_gradient(space.tied(u))[:2]
    turn = rotation(np.arctan2(F[1, 0] - F[0, 1], F[0, 0] + F[1, 1]))
    measure = space.points.measure * system.discrete.solid[space.points.elements]
    gradient = space.points.all(space.tied(mode))
    strain = symmetric(np.vstack([np.einsum("ian,ibn->abn", turn, gradient[:2]), gradient[2:]]))
    if not _strain_ratio(strain, gradient, measure) < BENDING_STRAIN_RATIO:
        return False
    stress = space.at_points(system.energy.at(u).stress(), host.components)[:2]
    stress = np.einsum("ian,ibn->abn", turn, space.points.gathered(stress, space.points.all.chosen))
    work = -np.einsum("abn,ian,ibn,n->", stress, gradient, gradient, measure)
    return bool(work > np.sum(np.tensordot(host.moduli, strain, 2) * strain * measure) / 2)


def has_buckled(system: CoupledSystem, u: Array) -> bool:
    """Whether a part that its loads alone would leave straight has bent, past its buckling load.

    No mesh is quite symmetric, so a path may turn into the bent state and never be unstable. By
    Koiter's law that turn is as wide as the imperfection to the power 2/3. A part with a wider
    one, such as a strut under an eccentric load, bends gradually and does not buckle.
    """
    analysis = buckling_analysis(system.discrete)
    if (
        analysis is None
        or analysis.factor > 1
        or analysis.imperfection > BUCKLING_FACTOR_ACCURACY**1.5
    ):
        return False
    amplitude = np.vdot(analysis.gauge, analysis.space.carried(system.space, u))
    return bool(amplitude**2 > BUCKLING_FACTOR_ACCURACY)


def buckling_analysis(setup: ProblemSetup) -> BucklingAnalysis | None:
    """The analysis of a body whose factor is below `RELEVANT_FACTOR`; else None. It is cached."""
    body = setup.surroundings
    if not isinstance(body, HeldBody):
        return None
    if body not in _ANALYSES:
        _ANALYSES[body] = None
        with suppress(InputError):  # a predicate may hold on the user's own mesh alone
            _ANALYSES[body] = _refined_analysis(setup, body.body.original)
    return _ANALYSES[body]


def quadratic_continuum(setup: ProblemSetup, body: Domain) -> CoupledSystem:
    """The `setup` on quadratic elements of `body`, without atoms, defects or surface stress."""
    assert isinstance(setup.surroundings, HeldBody) and isinstance(body, BodyDomain)
    nowhere, around = (setup.defects.extra[:0], replace(setup.surroundings, body=body, faces=None))
    plain = ProblemSetup(setup.host, DefectSites(nowhere), setup.far_field, around)
    return CoupledSystem.of(plain, BGFC(degree=2), Region(body.lattice, nowhere, np.zeros(0)), body)


def locked_elements(system: CoupledSystem, analysis: BucklingAnalysis) -> Array:
    """The indices of the elements to bisect, if `system` is too stiff in the buckling mode.

    There are none if its own buckling factor is within `allowed_excess` of that of the `analysis`.
    """
    space = system.space
    errors = analysis.errors(space)
    coarse = errors * (~space.atomic & space.domain.refinable())
    if 2 * coarse.sum() <= errors.sum():  # the continuum is no judge of a mesh that is the lattice
        return np.zeros(0, int)
    if _analyse(system.discrete).factor <= (1 + analysis.allowed_excess) * analysis.factor:
        return np.zeros(0, int)
    order = np.argsort(-coarse, kind="stable")
    return order[: np.searchsorted(np.cumsum(coarse[order]), MODE_ERROR_SHARE * coarse.sum()) + 1]


def refine_for_buckling(system: CoupledSystem, max_nodes: float) -> CoupledSystem:
    """Refine `system` until it resolves the buckling mode or has more than `max_nodes` nodes.

    Its start is carried over. If nothing needs refining, the result is `system` itself.
    """
    analysis, finer = buckling_analysis(system.discrete), system
    while analysis and finer.discrete.constraints[0].sum() <= max_nodes * finer.host.components:
        if len(elements := locked_elements(finer, analysis)) == 0:
            break
        size, domain = finer.space.size, finer.space.domain.refined(elements)
        finer = build_system(finer.discrete, finer.scheme, finer.region, domain)
        if finer.space.size == size:
            break
    if finer is system or system.start is None:
        return finer
    return finer.starting_from(system, system.start)


def _refined_analysis(setup: ProblemSetup, mesh: skfem.MeshTri) -> BucklingAnalysis | None:
    """Analyse uniform refinements of `mesh` until the factor has converged; None if it is large.

    The factor falls with refinement, so one of up to twice `RELEVANT_FACTOR` is followed further.
    """

    def on(mesh: skfem.MeshTri) -> BucklingAnalysis:
        body = BodyDomain.of(mesh, setup.host.lattice)
        return _analyse(quadratic_continuum(setup, body).discrete)

    while mesh.nelements < MIN_ANALYSIS_ELEMENTS:
        mesh = with_facets(mesh.refined())
    found, before = on(mesh), math.inf
    while 4 * mesh.nelements <= MAX_ANALYSIS_ELEMENTS:
        if not found.factor < min(2 * RELEVANT_FACTOR, before / (1 + found.allowed_excess)):
            break
        mesh = with_facets(mesh.refined())
        found, before = on(mesh), found.factor
    return found if found.factor < RELEVANT_FACTOR else None


def _analyse(discrete: DiscreteSetup) -> BucklingAnalysis:
    """The linear buckling analysis on the space of `discrete`.

    The factor is infinite if the first mode does not bend the body: the crystal itself fails long
    before such a mode sets in.
    """
    response, points = LinearResponse(discrete, discrete.loads), discrete.space.points
    stress = symmetric(np.tensordot(np.linalg.inv(discrete.host.B[:2, :2]), response.stress[:2], 1))

    def softening(v: Array) -> Array:
        """`-G v`, the forces (nodes, m) of the geometric stiffness, with the sign reversed."""
        gradient = points.all(discrete.space.tied(v))
        return -response.forces(np.einsum("ibn,abn->ian", gradient, stress))

    ratio, mode = largest_ratio(softening, response.metric, 1 / RELEVANT_FACTOR)
    mode = discrete.space.tied(mode)
    gradient = points.all(mode)
    measure = points.measure * discrete.solid[points.elements]
    angle = _strain_ratio(symmetric(gradient), gradient, measure)
    if not (ratio > 0 and angle < BENDING_STRAIN_RATIO):
        return BucklingAnalysis(math.inf, discrete.space, mode, 0 * mode, 0.0, angle)
    elastic_stress = np.tensordot(discrete.host.moduli, response.strain, 2)
    norm = np.sqrt(np.sum(elastic_stress * response.strain * measure))
    # A body that is only under the stress of `B` may have no response at all.
    gauge = softening(mode) * (response.metric.diagonal > 0) / ratio / (norm or math.inf)
    imperfection = abs(float(np.vdot(gauge, response.u)))
    return BucklingAnalysis(1 / ratio, discrete.space, mode, gauge, imperfection, angle)


def _strain_ratio(strain: Array, gradient: Array, measure: Array) -> float:
    """The L2 norm of `strain` over that of `gradient`, with the quadrature weights `measure`."""
    return math.sqrt(np.sum(strain**2 * measure) / (np.sum(gradient**2 * measure) or 1.0))

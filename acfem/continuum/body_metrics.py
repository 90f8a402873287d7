"""The metric of a body, rebuilt whenever a solve rotates the body or changes a load's stiffness.

Linear elasticity about the reference state is a poor preconditioner for a beam that has bent, or
for a contact that has closed. The solver asks `Metric.renewed` for a better one.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sparse

from acfem.arrays import Array
from acfem.solvers.linear import Metric
from acfem.solvers.terms import Quadratic
from .cauchy_born import hessian_from_blocks
from .metrics import MetricInputs, body_metric, elasticity

STALE_STIFFNESS_RATIO = 2.0
"""The metric is rebuilt once the loads have changed a diagonal entry by this factor, up or down.

A factor of 2 in the condition number costs conjugate gradients about 1.4 times the iterations. A
ratio nearer 1 would factorise at almost every Newton step.
"""
STALE_ROTATION = 0.05
"""The metric is rebuilt once the body has rotated by this root-mean-square angle, in radians.

A rotation by `t` adds `t^2` of the axial stiffness to the bending stiffness, which is smaller by
the slenderness squared. At this angle the two are equal for a slenderness of about 20. The solver
may ask for a smaller angle.
"""


@dataclass(frozen=True, eq=False)
class BodyMetrics:
    """The metrics of one body at any displacement.

    `varying` says whether the Hessians of the loads depend on the displacement.
    """

    inputs: MetricInputs
    varying: bool

    def first(self) -> Metric:
        """The metric of the body as it is drawn, with the loads' stiffness at the field `near`."""
        near = self.inputs.near
        if near is None or not self.varying:
            return self.at(np.zeros(self.inputs.free.shape))
        return self.at(self.inputs.space.tied(near), np.inf)

    def at(self, u: Array, turn: float = STALE_ROTATION) -> Metric:
        """Linear elasticity, rotated with the body at `u`, plus the stiffness of the loads there.

        A metric must be positive, so it takes only the positive part of the loads' Hessians. A
        root-mean-square rotation below the angle `turn` is ignored.
        """
        inputs, space, angles = self.inputs, self.inputs.space, self._angles(u)
        loads = [load.at(u).positive_hessian() for load in inputs.loads]
        turned = [self._rotated_stiffness(angles)] if self._rms_sine(angles) > turn else []
        bonds = [] if inputs.springs is None else [inputs.springs(u, bool(turned))]
        terms = [Quadratic(np.zeros(u.shape), matrix) for matrix in loads + turned + bonds]
        weights, frame = (0 * inputs.weights, angles) if turned else (inputs.weights, 0.0)
        metric = body_metric(replace(inputs, weights=weights, loads=terms))
        before, free = sum(matrix.diagonal() for matrix in loads), metric.diagonal > 0

        def has_drifted(v: Array) -> bool:
            after = sum(load.at(v).positive_hessian().diagonal() for load in inputs.loads)
            change = space.collected(np.reshape(after - before, v.shape))
            ratio = 1 + change[free] / metric.diagonal[free]
            stale = (ratio > STALE_STIFFNESS_RATIO) | (ratio < 1 / STALE_STIFFNESS_RATIO)
            return bool(stale.any())

        def renewed(v: Array, turn: float) -> Metric | None:
            v, turn = space.tied(v), min(turn, STALE_ROTATION)
            has_turned = self._rms_sine(self._angles(v) - frame) > turn
            return (
                self.at(v, turn)
                if has_turned or (self.varying and loads and has_drifted(v))
                else None
            )

        return replace(metric, renewed=renewed)

    def _angles(self, u: Array) -> Array:
        """The angle (n,) by which `u` rotates the material at each quadrature point."""
        inputs = self.inputs
        gradient, B = (inputs.space.points.all(u) - inputs.plastic)[:2], inputs.host.B[:2, :2]
        F = np.einsum("ian,aj->ijn", gradient, np.linalg.inv(B))
        return np.arctan2(F[1, 0] - F[0, 1], 2 + F[0, 0] + F[1, 1])

    def _rms_sine(self, angles: Array) -> float:
        """The root mean square of `sin(angles)` over the solid elements."""
        points = self.inputs.space.points
        measure = points.measure * self.inputs.solid[points.elements]
        return float(np.sqrt(np.sin(angles) ** 2 @ measure / measure.sum()))

    def _rotated_stiffness(self, angles: Array) -> sparse.csr_matrix:
        """The stiffness matrix of linear elasticity in a frame that has turned by the `angles`."""
        points, host, m = self.inputs.space.points, self.inputs.host, self.inputs.host.components
        turn = np.tile(np.eye(m), (len(angles), 1, 1))
        turn[:, :2, :2] = rotation(angles).transpose(2, 0, 1)
        moduli = np.einsum("nik,kalb,njl->iajbn", turn, elasticity(host), turn, optimize=True)
        measure = points.measure * self.inputs.weights[points.elements]
        return hessian_from_blocks(points.all.matrix, moduli * measure)


def rotation(angles: Array) -> Array:
    """The matrices (2, 2, n) that turn the plane by the `angles` (n,)."""
    return np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]])

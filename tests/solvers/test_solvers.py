"""Newton's method, stability and the linear solvers."""

from functools import partial

import numpy as np
import pytest
import scipy.linalg
import skfem
from cases import CRYSTAL, DIVACANCY

import acfem
from acfem.solvers.linear import Metric
from acfem.solvers.newton import Tolerance, minimise
from acfem.solvers.terms import TermState


@pytest.mark.parametrize("radius", [8, 14])
def test_stability_is_the_smallest_generalised_eigenvalue(radius):
    solution = acfem.solve(acfem.discretise(DIVACANCY, acfem.Atomistic(), radius=radius))
    model, free = solution.model, solution.model.free_dofs
    vacant = np.flatnonzero(np.linalg.norm(model.mesh.p.T - [-0.5, 0], axis=1) < 0.6)
    solid = np.flatnonzero(~np.isin(model.mesh.t, vacant).any(axis=0))
    gram = skfem.BilinearForm(lambda u, v, w: np.sum(u.grad * v.grad, axis=(0, 1))).assemble(
        skfem.Basis(model.mesh, model.basis.elem, elements=solid)
    )
    dense = [matrix[free][:, free].toarray() for matrix in (model.hessian(solution.u), gram)]
    assert solution.stability() == pytest.approx(scipy.linalg.eigvalsh(*dense)[0], rel=1e-6)


def test_a_saddle_is_left_refused_or_accepted():
    """An interstitial in the middle of a bond is an equilibrium by symmetry, and unstable."""
    problem = acfem.Problem(CRYSTAL, [acfem.Interstitials([(0.5, 0)])])
    model = acfem.discretise(problem, acfem.GRAC(), 8, 64)
    saddle = acfem.solve(model, on_instability="accept")
    assert saddle.stability() < 0
    minimum = acfem.solve(model, saddle)
    assert minimum.stability() > 0 and minimum.energy < saddle.energy - 1e-3
    assert np.abs(model.gradient(minimum.u)[model.free_dofs]).max() < 1e-7
    with pytest.raises(acfem.InstabilityError):
        acfem.solve(model, saddle, on_instability="raise")


def test_warm_starts_from_a_vector_or_another_mesh():
    coarse = acfem.solve(acfem.discretise(DIVACANCY, acfem.BGFC()))
    model = acfem.discretise(DIVACANCY, acfem.GRAC(), 8, 100)
    cold = acfem.solve(model)
    assert acfem.solve(model, coarse).energy == pytest.approx(cold.energy, abs=1e-12)
    assert np.array_equal(acfem.solve(model, cold.u).u, cold.u)


def test_multigrid_gives_the_factorisations_result(monkeypatch):
    model = acfem.discretise(DIVACANCY, acfem.Atomistic(), radius=32)
    monkeypatch.setitem(acfem.solvers.linear.DIRECT_SOLVE_UNKNOWNS, 2, 100)
    assert acfem.solve(model).energy == pytest.approx(-0.29817358, abs=1e-8)


class Valley(TermState):
    """`(y - bend x^2)^2 / 2 + floor(x)`, where `floor` gives a value and two derivatives."""

    def __init__(self, floor, bend, u):
        (x, y), self.bend = u[0], bend
        self.x, self.height, self.floor = x, y - bend * x**2, floor(x)

    @property
    def energy(self):
        return self.height**2 / 2 + self.floor[0]

    @property
    def gradient(self):
        return np.array([[self.floor[1] - 2 * self.bend * self.x * self.height, self.height]])

    def hessian(self):
        normal = np.array([-2 * self.bend * self.x, 1])
        along = self.floor[2] - 2 * self.bend * self.height
        return np.outer(normal, normal) + np.diag([along, 0])


PLANE = Metric(np.copy, np.arange(1), np.ones((1, 2)), lambda v: np.abs(v).max(), np.copy)


def test_a_solve_that_stays_does_not_leap_over_a_vanished_valley():
    """The force `2e-5 + (x - 0.01)^2 (0.1 - x) / 10` has lost its root at 0.01, not the next."""
    force = 2e-5 + np.polynomial.Polynomial.fromroots([0.01, 0.01, 0.1]) * -0.1

    def floor(x):
        return -force.integ()(x), -force(x), -force.deriv()(x)

    def solve(stays):
        tolerance, function = Tolerance(1e-12, stays=stays), partial(Valley, floor, 0.2)
        return minimise(function, np.zeros((1, 2)), PLANE, tolerance, lambda u, mode: False)[0]

    assert solve(False)[0, 0] > 0.1
    with pytest.raises(acfem.InstabilityError):
        solve(True)


def test_corrected_steps_follow_a_curved_valley_in_fewer_evaluations():
    def evaluations(glides):
        seen = []

        def function(u):
            seen.append(u)
            return Valley(lambda x: (1e-5 * (x - 1) ** 2, 2e-5 * (x - 1), 2e-5), 1.0, u)

        found = minimise(function, np.zeros((1, 2)), PLANE, Tolerance(1e-11, glides=glides))[0]
        assert found == pytest.approx(np.ones((1, 2)), abs=1e-4)
        return len(seen)

    assert evaluations(True) < 0.7 * evaluations(False)

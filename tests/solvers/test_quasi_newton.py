"""L-BFGS and Arnoldi's method on small problems whose answers are known."""

import numpy as np
import pytest

from acfem import InstabilityError
from acfem.solvers.linear import Metric, arnoldi
from acfem.solvers.newton import Tolerance
from acfem.solvers.quasi_newton import descend
from acfem.solvers.terms import TermState

N = 30
UNIT = Metric(np.copy, np.arange(N), np.ones((N, 1)), lambda v: np.abs(v).max(), np.copy)


def matrix(seed, least=0.1, skew=0.0):
    rng = np.random.default_rng(seed)
    Q, S = np.linalg.qr(rng.normal(size=(N, N)))[0], rng.normal(size=(N, N)) / N**0.5
    return Q * np.r_[least, np.linspace(0.5, 3, N - 1)] @ Q.T + skew * (S - S.T)


def quartic(A, load):
    """The forces `A u + u^3 - load`."""

    class State(TermState):
        costly = True

        def __init__(self, u):
            self.u = u

        @property
        def gradient(self):
            return A @ self.u + self.u**3 - load

        def apply(self, v):
            return A @ v + 3 * self.u**2 * v

    return State


@pytest.mark.parametrize("skew", [0.0, 0.02])
@pytest.mark.parametrize("seed", range(3))
def test_descend_finds_the_root_of_forces_with_or_without_an_energy(seed, skew):
    A, root = matrix(seed, skew=skew), np.random.default_rng(seed).normal(size=(N, 1)) / 5
    u, _ = descend(quartic(A, A @ root + root**3), np.zeros((N, 1)), UNIT, Tolerance(1e-10))
    assert u == pytest.approx(root, abs=1e-8)


def test_descend_leaves_a_saddle_or_reports_it():
    A, start = matrix(0, least=-0.1), np.zeros((N, 1))
    u, _ = descend(quartic(A, start), start, UNIT, Tolerance(1e-10))
    assert np.linalg.eigvalsh(A + np.diag(3 * u[:, 0] ** 2))[0] > 0
    with pytest.raises(InstabilityError):
        descend(quartic(A, start), start, UNIT, Tolerance(1e-10), lambda u, mode: False)


@pytest.mark.parametrize("seed", range(3))
def test_arnoldi_solves_a_nearly_symmetric_system_and_finds_negative_curvature(seed):
    A, b = matrix(seed, skew=0.05), np.random.default_rng(seed).normal(size=(N, 1))
    x, mode, converged = arnoldi(A.dot, b, np.copy, 1e-10)
    assert converged and mode is None and x == pytest.approx(np.linalg.solve(A, b), abs=1e-8)
    A = matrix(seed, least=-0.1, skew=0.05)
    _, mode, converged = arnoldi(A.dot, b, np.copy, 1e-10)
    assert not converged and np.vdot(mode, A @ mode) <= 0

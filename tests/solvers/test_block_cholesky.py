"""The compiled factorisation, against dense and sparse solvers."""

import numpy as np
import pytest
import scipy.sparse as sparse
import skfem
from scipy.sparse.linalg import spsolve
from skfem.models.elasticity import linear_elasticity

from acfem.solvers.block_cholesky import block_factorise


@pytest.mark.parametrize("seed", range(8))
def test_it_solves_random_systems_with_some_components_held(seed):
    rng = np.random.default_rng(seed)
    size = 3 * int(rng.integers(1, 80))
    root = sparse.random(size, size, rng.uniform(0, 3) / size, random_state=seed)
    dofs = np.union1d(np.flatnonzero(rng.random(size) < 0.8), [0])
    matrix = (root @ root.T + 0.1 * sparse.identity(size)).tocsr()[dofs][:, dofs]
    b = rng.standard_normal(len(dofs))
    exact = np.linalg.solve(matrix.toarray(), b)
    assert np.abs(block_factorise(matrix, dofs)(b) - exact).max() < 1e-5 * np.abs(exact).max()


def test_single_precision_is_enough_for_a_very_slender_beam():
    mesh = skfem.MeshTri.init_tensor(np.linspace(0, 1000, 1001), np.linspace(0, 1, 3))
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()))
    free = np.flatnonzero(basis.doflocs[0] > 0)
    matrix, load = linear_elasticity().assemble(basis)[free][:, free], 1.0 * (free % 2)
    found = block_factorise(matrix, 3 * (free // 2) + free % 2)(load)
    assert found @ load == pytest.approx(spsolve(matrix.tocsc(), load) @ load, rel=0.05)

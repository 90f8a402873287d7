"""What the seeded combinations demand of a solution."""

import meshio
import numpy as np

import acfem


def confirm_jump(problem):
    potential = problem.crystal.potential
    assert abs(potential.pair(np.array([potential.cutoff - 1e-9]))[1][0]) > 1e-5


def check_stable(solution):
    """The forces vanish, and grow against a small push."""
    model, free = solution.model, solution.model.free_dofs
    push = np.zeros(len(solution.u))
    push[free] = 1e-3 * np.random.default_rng(0).standard_normal(len(free))
    at_rest, pushed = (model.gradient(solution.u + v)[free] for v in (0, push))
    assert np.abs(at_rest).max(initial=0) <= 0.05 * np.abs(pushed).max(initial=0)
    assert (pushed - at_rest) @ push[free] >= 0


def check_files(solution, problem, folder):
    solution.save(folder / "a.npz")
    loaded = acfem.load(folder / "a.npz", problem)
    assert loaded.energy == solution.energy and np.array_equal(loaded.u, solution.u)
    loaded.save(folder / "a.vtu")
    grid = meshio.read(folder / "a.vtu")
    fields = grid.point_data | {name: blocks[0] for name, blocks in grid.cell_data.items()}
    assert [name for name, values in fields.items() if not np.isfinite(values).all()] == []
    if solution.model.n_atoms:
        loaded.save(folder / "a.xyz")
        assert int((folder / "a.xyz").read_text().split(maxsplit=1)[0]) >= solution.model.n_atoms

"""Reusing results along a load path changes no digit, and keeps nothing afterwards."""

import weakref

import numpy as np
import pytest
from lammps_tools import needs_potentials
from specimens import punch

import acfem
from acfem import reuse
from acfem.model.model import system_of


class Result:
    pass


def test_a_result_is_found_by_the_entries_of_arrays_and_by_identity():
    owner = Result()
    with reuse.reusing():
        first = reuse.reused("a", (owner, np.arange(3)), Result, most=2)
        with reuse.reusing():
            assert reuse.reused("a", (owner, np.arange(3)), Result, most=2) is first
        assert reuse.reused("b", (owner, np.arange(3)), Result) is not first
        assert reuse.reused("a", (Result(), np.arange(3)), Result, most=2) is not first
        assert reuse.reused("a", (owner, np.arange(3)), Result, most=2) is first
        assert reuse.reused("a", (owner, np.arange(4)), Result, most=2) is not first
    gone = weakref.ref(first)
    del first
    assert gone() is None
    assert reuse.reused("a", (), Result) is not reuse.reused("a", (), Result)


@needs_potentials
@pytest.mark.slow
def test_a_load_path_has_the_same_digits_without_reuse(monkeypatch):
    def path():
        return acfem.follow_load(punch, [2, 4.5], max_nodes=300)

    hits, same = [], reuse._same  # noqa: SLF001
    monkeypatch.setattr(reuse, "_same", lambda *pair: hits.append(same(*pair)) or hits[-1])
    first = path()
    monkeypatch.setattr(reuse, "_same", lambda *pair: False)
    second = path()
    assert any(hits)
    assert all(
        np.array_equal(a.solution.u, b.solution.u) for a, b in zip(first.steps, second.steps)
    )
    assert len({id(system_of(step.solution.model).space) for step in first.steps}) == 1
    solution = first.steps[-1].solution
    again = acfem.Solution(solution.model, solution.u, solution.energy)
    np.testing.assert_allclose(again.reaction("punch"), solution.reaction("punch"), atol=1e-10)

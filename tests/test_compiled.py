"""The compiled loops agree with their twins in NumPy, and threads change no digit."""

import multiprocessing
import subprocess
import sys
import threading
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from cases import ROOT, metal
from lammps_tools import POTENTIALS, needs_potentials
from specimens import PUNCH_FORCE, punch
from threadpoolctl import threadpool_info, threadpool_limits

import acfem
from acfem import compiled, threads
from acfem.model.model import system_of


def alloy():
    crystal = metal("CuNi.eam.alloy", "fcc", 3.52, "Ni")
    defects = [
        acfem.Vacancies([(0, 0, 0)]),
        acfem.Impurities([(3.52, 0, 0)], "Cu"),
        acfem.Interstitials([(0, -1.76, 3.52)], "Cu"),
    ]
    return acfem.discretise(acfem.Problem(crystal, defects), acfem.BGFC(degree=2), radius=16)


def antiplane_screw():
    iron = acfem.Crystal.from_file(POTENTIALS / "Fe_mm.eam.fs")
    return acfem.discretise(acfem.Problem(iron, [acfem.ScrewDislocation(antiplane=True)]))


def edge():
    slab = acfem.Crystal.from_file(POTENTIALS / "Ni_u3.eam").plane_strain((1, -1, 0), (1, 1, 1))
    return acfem.discretise(acfem.Problem(slab, [acfem.Dislocation((1, -1, 0))]), acfem.GRAC())


def triangular():
    potential = acfem.read_eam(POTENTIALS / "Cu_u3.eam")
    crystal = acfem.Crystal(acfem.Lattice.triangular(2.4), potential)
    return acfem.discretise(acfem.Problem(crystal, [acfem.Vacancies([(0, 0)])]), acfem.BQCF())


def punched():
    return acfem.discretise(punch(1.0), acfem.BGFC(degree=2), 4, around=[(11.7, 0)])


def results(model, size):
    """The energy, forces, stress, a product with the Hessian and a solve, at a random field."""
    system = system_of(model)
    system = replace(system, discrete=replace(system.discrete, host=replace(system.host)))
    free, rng = system.discrete.constraints[0], np.random.default_rng(1)
    u, v = size * free * rng.standard_normal((2, *free.shape))
    state, metric = system.forces.at(u), system.discrete.metric()
    product = state.product(metric.frame)(v[metric.kept])
    exact = system.energy.at(u).energy, state.gradient, system.stress(u)
    return exact, (state.apply(v), product, metric.solve(v))


@needs_potentials
@pytest.mark.parametrize("make", [alloy, antiplane_screw, edge, triangular, punched])
def test_compiled_loops_agree_with_numpy(make, monkeypatch):
    model, found = make(), []
    for least in (np.inf, 0):
        monkeypatch.setattr(compiled, "LEAST_COMPILED_BONDS", least)
        found.append(results(model, 0.02))
    for (plain, fast), accuracy in zip(zip(*found), (1e-10, 2e-5)):
        for one, other in zip(plain, fast):
            assert np.abs(one - other).max() <= accuracy * np.abs(one).max()
    assert not np.array_equal(found[0][0][1], found[1][0][1])


@needs_potentials
@pytest.mark.parametrize("file", ["Au_u3.eam", "Fe_mm.eam.fs"])
def test_the_compiled_law_agrees_beyond_the_tables_and_shows_nan(file, monkeypatch):
    """Strains from a crushed crystal, whose density is past its table, to one that has no bond."""
    problem = acfem.Problem(acfem.Crystal.from_file(POTENTIALS / file))
    law = system_of(acfem.discretise(problem, acfem.QCE(), radius=16)).host.law()
    strain = np.eye(3)[..., None] * np.r_[np.linspace(-0.6, 2, 99), np.nan]
    strain += 0.02 * np.random.default_rng(0).standard_normal(strain.shape)
    found = []
    for least in (np.inf, 0):
        monkeypatch.setattr(compiled, "LEAST_COMPILED_BONDS", least)
        response = law.at(strain)
        found.append((response.energy, response.stress, response.moduli))
    for plain, fast in zip(*found):
        assert np.isnan(fast[..., -1]).all()
        np.testing.assert_allclose(fast[..., :-1], plain[..., :-1], rtol=1e-7, atol=1e-8)


@needs_potentials
def test_the_number_of_threads_changes_no_digit(monkeypatch):
    monkeypatch.setattr(compiled, "LEAST_COMPILED_BONDS", 0)
    monkeypatch.setattr(threads, "BONDS_PER_PIECE", 100)
    model, found = alloy(), []
    for count in (1, 4):
        monkeypatch.setattr(threads, "available", partial(int, count))
        found.append(sum(results(model, 0.02), ()))
    assert all(map(np.array_equal, *found))


def test_a_waiting_thread_takes_part_in_the_tasks_of_its_tasks(monkeypatch):
    monkeypatch.setattr(threads, "available", lambda: 2)
    begun, both = threading.Event(), threading.Barrier(2, timeout=20)

    def nested():
        begun.set()
        return threads.side_by_side([both.wait, both.wait])

    assert sorted(threads.side_by_side([partial(begun.wait, 20), nested])[1]) == [0, 1]


def test_threads_pass_on_an_error_and_numpys_handling(monkeypatch):
    monkeypatch.setattr(threads, "available", partial(int, 4))
    tasks = [partial(np.divide, np.ones(10**5), float(k)) for k in range(8, -1, -1)]
    with np.errstate(divide="raise"), pytest.raises(FloatingPointError):
        threads.side_by_side(tasks)
    nested = [partial(threads.side_by_side, tasks[:8])] * 8
    assert np.sum(threads.side_by_side(nested)) == pytest.approx(8e5 * np.sum(1 / np.arange(1, 9)))


@pytest.mark.parametrize("value, most", [("1", 1), ("1,4", 1), ("0", 1), ("many", 4), ("", 4)])
def test_the_environment_limits_the_threads(value, most, monkeypatch):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setenv("OMP_NUM_THREADS", value)
    assert threads.available() == most


def test_blas_gets_its_threads_back():
    def counts():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = counts()
        with threads.own_cores(True):
            with threads.own_cores(True):
                pass
            assert 1 in counts()
        assert counts() == before


def _in_threads():
    sys.exit(threads.side_by_side([partial(int, k) for k in range(8)]) != list(range(8)))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks by default")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_has_its_own_threads(monkeypatch):
    monkeypatch.setattr(threads, "available", partial(int, 4))
    threads.side_by_side([int] * 8)
    child = multiprocessing.get_context("fork").Process(target=_in_threads)
    child.start()
    child.join(60)
    assert child.exitcode == 0


@needs_potentials
def test_small_runs_load_no_compiler(tmp_path):
    """Nor does a larger one in 3D whose potential is a formula, for which there are no loops."""
    script = (ROOT / "README.md").read_text(encoding="utf-8").split("```python")[1].split("```")[0]
    script += f"""
iron = acfem.Crystal.from_file({str(POTENTIALS / "Fe_mm.eam.fs")!r})
slab = iron.plane_strain((1, 0, 0), (0, 1, 0))
acfem.adapt(acfem.Problem(slab, [acfem.Vacancies([(0, 0)])]), max_nodes=500)
void = acfem.Problem(tungsten, [acfem.Vacancies([(0, 0, 0)])])
assert acfem.solve(acfem.discretise(void, atomistic_radius=4.5)).model.n_nodes > 8000
import sys
sys.exit("numba" in sys.modules)
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


@needs_potentials
@pytest.mark.slow
def test_without_numba_a_large_model_warns_and_is_solved():
    script = """
import sys
sys.modules["numba"] = None
import acfem
from specimens import punch
model = acfem.discretise(punch(2), acfem.BGFC(degree=2), 8, around=[(0, 0)])
print(acfem.solve(model).reaction("punch")[1])
"""
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=ROOT / "tests", capture_output=True, text=True
    )
    assert done.stderr.count("numba cannot be loaded") == 1
    assert float(done.stdout) == pytest.approx(PUNCH_FORCE[2], rel=0.03)

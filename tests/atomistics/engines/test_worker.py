"""The processes of LAMMPS start, fail and end without a hang, and leave nothing behind."""

import copy
import gc
import multiprocessing
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import numpy as np
import pytest
from cases import ROOT
from engine_cases import STYLES, block, lammps, needs_wheel

import acfem

psutil = pytest.importorskip("psutil")
pytestmark = needs_wheel
ATOMS = block(0, 1)
RANKS = [1, pytest.param(2, marks=pytest.mark.slow)]
LONG = block(0, 0, shape=(40, 40, 40))
"""SNAP takes half a minute for these atoms, far longer than any test waits."""


def started(style="eam", processes=1):
    """A new engine and its processes, of which the ranks come last."""
    before = set(psutil.Process().children(recursive=True))
    engine = acfem.LammpsPotential(*STYLES[style], processes=processes)
    new = [each for each in psutil.Process().children(recursive=True) if each not in before]
    assert len(new) >= processes
    return engine, sorted(new, key=lambda each: (len(each.parents()), each.pid))


def runs(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE


def have_ended(processes):
    for _ in range(500):
        if not any(map(runs, processes)):
            return True
        time.sleep(0.02)
    return False


def energy(engine):
    return engine.evaluate(ATOMS).energy


@pytest.mark.parametrize("ranks", RANKS)
def test_a_crashed_rank_is_reported_and_replaced(ranks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # for any core file
    engine, processes = started("snap", ranks)
    threading.Timer(0.2, processes[-1].send_signal, [signal.SIGSEGV]).start()
    with pytest.raises(acfem.EngineError, match="failed on 256000 atoms(?s:.*)Segmentation fault"):
        engine.evaluate(LONG)
    assert have_ended(processes)
    assert energy(engine) == pytest.approx(energy(lammps("snap")))


@pytest.mark.slow
@pytest.mark.parametrize("victim", [0, 1, 2])
def test_any_process_may_die_between_calls(victim):
    engine, processes = started(processes=2)
    processes[victim].kill()
    assert have_ended([processes[victim]])
    if victim == 0:  # the ranks can do without their launcher
        engine.close()
    else:
        with pytest.raises(acfem.EngineError):
            energy(engine)
    assert have_ended(processes)


@pytest.mark.slow
@pytest.mark.parametrize("side", [1, -1])
def test_an_error_on_one_rank_alone_is_quoted(side):
    """So many atoms coincide that their neighbour list overflows."""
    engine, processes = started(processes=2)
    x = np.zeros((24_000, 3))
    x[12_000:] = 3.0 * np.indices((20, 20, 30)).reshape(3, -1).T + 20
    with pytest.raises(acfem.EngineError, match="Neighbor list overflow"):
        engine.evaluate(ATOMS._make([side * x, np.zeros(len(x), int), np.zeros((0, 3))]))
    assert have_ended(processes)


def test_forces_that_are_not_finite():
    engine, processes = started()
    with pytest.raises(acfem.EngineError, match="not finite"):
        engine.evaluate(ATOMS._replace(positions=0 * ATOMS.positions))
    assert have_ended(processes)


@pytest.mark.parametrize("ranks", RANKS)
def test_ctrl_c_ends_the_worker(ranks):
    engine, processes = started("snap", ranks)
    previous = signal.signal(signal.SIGALRM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_REAL, 0.4)
            engine.evaluate(LONG)
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert have_ended(processes)


@pytest.mark.parametrize("ranks", [1, 2])
def test_nothing_listens_and_garbage_collection_ends_the_worker(ranks):
    engine, processes = started(processes=ranks)
    if sys.platform == "linux":
        assert [port for each in processes for port in each.net_connections("inet")] == []
        mapped = {region.path for each in processes for region in each.memory_maps()}
        assert not any(os.path.exists(path) for path in mapped if "mpich_shm" in path)
    del engine
    gc.collect()
    assert have_ended(processes)


@pytest.mark.parametrize(
    ("ranks", "killed"),
    [(1, 1), *(pytest.param(*c, marks=pytest.mark.slow) for c in [(2, 1), (1, 0), (2, 0)])],
)
def test_the_worker_ends_with_the_script(ranks, killed, tmp_path):
    script = f"""if True:
        import acfem, engine_cases
        engine = acfem.LammpsPotential("include Ta06A.snap", ["Ta"], processes={ranks})
        atoms = engine_cases.block(0, 0, shape=(40, 40, 40))
        print(flush=True)
        if input():
            engine.evaluate(atoms)"""
    variables = {"PYTHONPATH": f"{ROOT}:{ROOT / 'tests'}", "TMPDIR": str(tmp_path), "PATH": "/none"}
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", script], env=variables, **pipes) as parent:
        parent.stdout.readline()
        processes = psutil.Process(parent.pid).children(recursive=True)
        if killed:
            threading.Timer(0.4, parent.kill).start()
        assert parent.communicate(b"go\n" if killed else b"\n") == (b"", b"")
    assert len(processes) >= ranks and have_ended(processes) and os.listdir(tmp_path) == []


def test_copies_have_no_process_until_they_are_used():
    engine = lammps("eam")
    expected, before = energy(engine), psutil.Process().children()
    copies = pickle.loads(pickle.dumps(engine)), copy.deepcopy(engine), copy.copy(engine)
    for each in copies:
        each.close()
    assert psutil.Process().children() == before
    assert energy(copies[0]) == energy(engine) == expected


def test_threads_get_their_own_answers():
    engine, sets = lammps("eam"), [block(seed, seed % 4) for seed in range(40)]
    calls = engine.calls
    with ThreadPoolExecutor(4) as pool:
        found = [result.energy for result in pool.map(engine.evaluate, sets)]
    assert engine.calls == calls + 40
    assert found == [engine.evaluate(atoms).energy for atoms in sets]


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_starts_its_own_worker():
    engine, processes = started()
    expected = energy(engine)

    def child():
        same = energy(engine) == expected and len(psutil.Process().children()) == 1
        engine.close()
        sys.exit(0 if same else 1)

    fork = multiprocessing.get_context("fork").Process(target=child)
    fork.start()
    fork.join()
    assert fork.exitcode == 0 and energy(engine) == expected and all(map(runs, processes))


def test_a_clusters_launcher(tmp_path, monkeypatch):
    """The mock notes its arguments, starts the ranks, and notes how they ended."""
    mock, notes = tmp_path / "my srun", tmp_path / "notes"
    mpiexec = os.path.join(os.path.dirname(sys.executable), "mpiexec.gforker")
    start = f'UCX_TLS=self,sm "{mpiexec}" "$@"'
    mock.write_text(f'#!/bin/sh\necho $2 ranks > "{notes}"\n{start}\necho $? >> "{notes}"')
    mock.chmod(0o700)
    expected = energy(lammps("eam"))
    monkeypatch.setenv("ACFEM_LAUNCHER", f'"{mock}" -n {{processes}}')
    engine, processes = started(processes=2)
    assert energy(engine) == pytest.approx(expected)
    engine.close()
    assert not any(map(runs, processes)) and notes.read_text() == "2 ranks\n0\n"


@pytest.mark.parametrize(
    ("launcher", "words"),
    [
        ("no-such-srun -n {processes}", "launcher 'no-such-srun' did not start"),
        ("sh -c 'echo no allocation >&2; exit 3'", "status 3:\nno allocation"),
        ("env UCX_TLS=self,sm", "gave 1 MPI ranks, not 2"),
        ("srun 'unclosed", "is no command"),
    ],
)
def test_a_launcher_that_fails(launcher, words, monkeypatch):
    monkeypatch.setenv("ACFEM_LAUNCHER", launcher)
    with pytest.raises(acfem.InputError, match=f"{words}(?s:.*)Check .*ACFEM_LAUNCHER"):
        acfem.LammpsPotential(*STYLES["eam"], processes=2)

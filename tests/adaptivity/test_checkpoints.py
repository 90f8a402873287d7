"""A run that is stopped, or killed, and goes on ends as an unbroken one, to the last digit."""

import os
import subprocess
import sys
import time
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from cases import CRYSTAL, DIVACANCY, F0, PAIR, ROOT
from kinds import KINDS, cracked, solved
from lammps_tools import needs_potentials

import acfem
from acfem import InputError
from acfem.adaptivity.checkpoints import StepLog

QUICK = ("quadratic", "atoms", "anti-plane", "body")
ENVIRONMENT = os.environ | {
    "PYTHONPATH": os.pathsep.join(map(str, [ROOT, ROOT / "tests", ROOT / "tests" / "adaptivity"]))
}


def python(script):
    return subprocess.Popen([sys.executable, "-c", script], env=ENVIRONMENT)


def numbers(run, first=0):
    return {k: repr(v[first:]) for k, v in run.history().items() if k not in ("seconds", "step")}


def assert_same_end(one, other):
    one, other = one.steps[-1].solution, other.steps[-1].solution
    assert np.array_equal(one.model.mesh.p, other.model.mesh.p)
    assert np.array_equal(one.model.mesh.t, other.model.mesh.t)
    assert np.array_equal(one.u, other.u) and one.energy == other.energy


@pytest.mark.parametrize(
    "kind",
    [
        pytest.param(
            k, marks=[pytest.mark.slow] * (k not in QUICK) + [needs_potentials] * (k == "alloy")
        )
        for k in KINDS
    ],
)
def test_every_kind_goes_on(kind, tmp_path):
    (problem, scheme, first), output = KINDS[kind](), tmp_path / "run.csv"
    options = first | {"max_nodes": 10**5}
    whole = acfem.adapt(problem, scheme, max_steps=3, output=output, **options)
    kept = min(2, len(whole.steps))
    (tmp_path / "run_002.npz").unlink(missing_ok=True)
    resumed = acfem.adapt(KINDS[kind]()[0], scheme, max_steps=3, initial=output, **options)
    assert_same_end(resumed, whole)
    assert numbers(resumed) == numbers(whole) and resumed.stop_reason == whole.stop_reason
    start = acfem.load(tmp_path / f"run_{kept - 1:03d}.npz", problem)
    rest = acfem.adapt(problem, scheme, max_steps=2, initial=start, **options)
    assert_same_end(rest, whole)
    assert numbers(rest) == numbers(whole, kept - 1)
    print(kind, "ends alike at", whole.history()["nodes"])


@cache
def unbroken():
    return acfem.adapt(DIVACANCY, acfem.GRAC(), max_nodes=900)


def test_a_run_from_another_process(tmp_path):
    script = f"""
import acfem, cases
acfem.adapt(cases.DIVACANCY, acfem.GRAC(), max_nodes=400).solution.save({str(tmp_path / "a.npz")!r})
"""
    assert python(script).wait() == 0
    start = acfem.load(tmp_path / "a.npz", DIVACANCY)
    run = acfem.adapt(DIVACANCY, acfem.GRAC(), max_nodes=900, initial=start)
    assert 2 < len(run.steps) < len(unbroken().steps)
    assert_same_end(run, unbroken())


def kill_at(file, script):
    with python(script) as process:
        while process.poll() is None and not file.exists():
            time.sleep(0.002)
        process.kill()
    assert process.returncode != 0 and file.exists()


def test_a_killed_run(tmp_path, monkeypatch):
    path = str(tmp_path / "é 'run'.pvd")
    call = f"acfem.adapt(DIVACANCY, acfem.GRAC(), max_nodes=900, output={path!r}, initial={path!r})"
    kill_at(tmp_path / "é 'run'_003.npz", f"import acfem; from cases import DIVACANCY; {call}")
    before = {file: file.stat().st_mtime_ns for file in tmp_path.glob("*_00[012].*")}
    run = eval(call)
    assert_same_end(run, unbroken())
    assert numbers(run) == numbers(unbroken())
    assert len(before) == 6 and all(f.stat().st_mtime_ns == t for f, t in before.items())
    files = [item.get("file") for item in ElementTree.parse(path).iter("DataSet")]
    assert len(files) == len(run.steps) and all((tmp_path / name).is_file() for name in files)
    assert run.steps[0].estimate.improved.energy == unbroken().steps[0].estimate.improved.energy
    monkeypatch.setattr("acfem.adaptivity.loop.solve", None)
    assert numbers(eval(call)) == numbers(run)


def test_a_run_to_a_tolerance_goes_on(tmp_path):
    options = {"rtol": 1e-4, "goal": "energy"}
    whole = acfem.adapt(DIVACANCY, acfem.BGFC(degree=2), **options)
    with pytest.warns(match="max_steps"):
        acfem.adapt(
            DIVACANCY, acfem.BGFC(degree=2), max_steps=1, output=tmp_path / "a.csv", **options
        )
    rest = acfem.adapt(DIVACANCY, acfem.BGFC(degree=2), initial=tmp_path / "a.csv", **options)
    assert len(rest.steps) > 1 and numbers(rest) == numbers(whole)


def stretched(strain):
    return acfem.Problem(CRYSTAL, [PAIR], np.diag([1, 1 + strain]) @ F0)


def path_of(loads=(0.0, 0.03, 0.06, 0.12), **options):
    return acfem.follow_load(
        stretched, loads, acfem.BGFC(), max_nodes=300, resolution=2e-3, **options
    )


@pytest.mark.slow
def test_a_killed_load_path(tmp_path):
    """It is killed while it halves its way to the critical load."""
    whole, output = path_of(), str(tmp_path / "path.pvd")
    halved = np.flatnonzero(~np.isin(whole.loads, [0.0, 0.03, 0.06]))[0]
    assert whole.critical_load is not None and halved < len(whole.loads) - 1
    script = f"from test_checkpoints import path_of; path_of(output={output!r})"
    kill_at(tmp_path / f"path_{halved:03d}.npz", script)
    path = path_of(output=output, initial=output)
    assert_same_end(path, whole)
    assert numbers(path) == numbers(whole) and path.critical_load == whole.critical_load
    times = [float(item.get("timestep")) for item in ElementTree.parse(output).iter("DataSet")]
    assert times == whole.loads.tolist()

    start = acfem.load(tmp_path / "path_001.npz", stretched(0.03))
    assert numbers(path_of([0.03, 0.06, 0.12], initial=start)) == numbers(whole, 1)
    with pytest.raises(InputError, match="must begin with the 4"):
        path_of([0.0, 0.02], initial=output)
    with pytest.raises(InputError, match="output of follow_load"):
        acfem.adapt(stretched(0), acfem.BGFC(), initial=output)


def test_a_bodys_path_goes_on_to_more_loads(tmp_path):
    def follow(loads, **options):
        return acfem.follow_load(cracked, loads, acfem.BGFC(), max_nodes=40, **options)

    follow([0.1, 0.2], output=tmp_path / "a.pvd")
    longer, whole = follow([0.1, 0.2, 0.3], initial=tmp_path / "a.pvd"), follow([0.1, 0.2, 0.3])
    assert all(
        np.array_equal(a.solution.u, b.solution.u) for a, b in zip(longer.steps, whole.steps)
    )
    assert longer.reactions("top") == pytest.approx(whole.reactions("top"), rel=0, abs=1e-14)
    with pytest.raises(InputError, match="prescribed displacement differs"):
        acfem.follow_load(lambda s: cracked(2 * s), [0.1], acfem.BGFC(), initial=tmp_path / "a.pvd")


def test_another_load_or_scheme_starts_on_the_mesh():
    start = unbroken().solution
    for problem, scheme in (stretched(0.02), acfem.GRAC()), (DIVACANCY, acfem.BGFC(degree=2)):
        found = acfem.adapt(problem, scheme, max_steps=1, initial=start).solution
        assert found.model.scheme == scheme and found.model.radius == start.model.radius
        assert found.model.mesh.nvertices >= start.model.mesh.nvertices
        fresh = acfem.adapt(problem, scheme, max_nodes=1000).solution
        assert found.energy == pytest.approx(fresh.energy, rel=2e-3)


def test_a_start_that_is_no_equilibrium_is_solved():
    good = solved("2D")
    rough = acfem.Solution(good.model, 1.0001 * good.u, 0.0)
    found = acfem.adapt(DIVACANCY, good.model.scheme, max_steps=1, initial=rough).solution
    assert found.u == pytest.approx(good.u, abs=1e-9) and found.energy == pytest.approx(good.energy)


def test_what_an_older_run_has_left_is_no_step(tmp_path):
    output = tmp_path / "a.csv"
    acfem.adapt(DIVACANCY, acfem.QCE(), max_steps=3, output=output)
    acfem.adapt(DIVACANCY, acfem.QCE(), max_steps=1, radius=32, output=output)
    assert len(acfem.adapt(DIVACANCY, acfem.QCE(), max_steps=1, initial=output).steps) == 1


def test_a_wrong_start_is_refused(tmp_path):
    output = tmp_path / "a.pvd"
    acfem.adapt(DIVACANCY, acfem.QCE(), max_steps=2, output=output)
    for cause, problem, scheme, initial in [
        ("deformation differs", stretched(0), acfem.QCE(), output),
        (r"solved with QCE\(\)", DIVACANCY, acfem.GRAC(), output),
        ("no finished step", DIVACANCY, acfem.QCE(), tmp_path / "b.pvd"),
        ("acfem.load", DIVACANCY, acfem.QCE(), tmp_path / "a_001.npz"),
        ("must be a Solution", DIVACANCY, acfem.QCE(), np.zeros(3)),
        ("list of defects differs", acfem.Problem(CRYSTAL), acfem.QCE(), solved("2D")),
    ]:
        with pytest.raises(InputError, match=cause):
            acfem.adapt(problem, scheme, initial=initial)
    (tmp_path / "a_001.npz").write_bytes(b"PK")
    with pytest.raises(InputError, match="a_001.npz is damaged"):
        acfem.adapt(DIVACANCY, acfem.QCE(), initial=output)


@pytest.mark.parametrize("run", [path_of, lambda **k: acfem.adapt(DIVACANCY, acfem.QCE(), **k)])
def test_ctrl_c_says_where_the_steps_are(run, tmp_path, monkeypatch, capsys):
    add, output = StepLog.add, str(tmp_path / "a.pvd")

    def interrupted(journal, *arguments):
        if len(journal.steps) == 2:
            raise KeyboardInterrupt
        add(journal, *arguments)

    monkeypatch.setattr(StepLog, "add", interrupted)
    for options, where in (
        ({"output": output}, f"a_001.npz; to go on, pass initial={output!r}"),
        ({}, ".run"),
    ):
        with pytest.raises(KeyboardInterrupt) as caught:
            run(**options)
        (line,) = capsys.readouterr().err.splitlines()
        assert where in line and len(caught.value.run.steps) == 2

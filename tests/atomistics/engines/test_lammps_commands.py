"""`LammpsPotential` finds its files, and refuses wrong commands with a remedy."""

import shutil
import sys

import numpy as np
import pytest
from engine_cases import SHIPPED, STYLES, block, lammps, needs_wheel

import acfem

pytestmark = needs_wheel
EAM, ALLOY = STYLES["eam"][0], STYLES["eam/alloy"][0]
SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    ("commands", "elements", "words"),
    [
        ("pair_stile eam", ["Cu"], "Unknown command: pair_stile(?s:.*)manual"),
        ("pair_style eam\npair_coeff * * no.eam", ["Cu"], "cannot open(?s:.*)full path"),
        (ALLOY, ["Ni"], "does not match number of atom types(?s:.*)each of the elements"),
        ("pair_style comb\npair_coeff * * ffield.comb Si", ["Si"], "attribute q(?s:.*)Charges"),
        pytest.param("include no.snap", ["Ta"], "Cannot open input script", marks=SLOW),
        pytest.param("variable a equal 1", ["Ta"], "no pair_style", marks=SLOW),
        pytest.param(
            "pair_style lj/cut/coul/long 8\npair_coeff * * 1 1", ["Ar"], "Charges", marks=SLOW
        ),
        pytest.param(
            "pair_style reaxff NULL\npair_coeff * * ffield.reax.cho C", ["C"], "Charges", marks=SLOW
        ),
        (ALLOY, ["Al", "Ni"], "same order"),
        (f"units real\n{EAM}", ["Cu"], "metal units"),
        (f"{EAM}\nkspace_style &\n pppm 1e-4", ["Cu"], "long-range"),
        (f"{EAM}\nfix 1 all qeq/point 1 10 1e-6 100 p.qeq", ["Cu"], "Charges"),
        (f"{EAM}\npair_modify tail yes", ["Cu"], "tail correction"),
        (f"{EAM}\nrun 100", ["Cu"], "only the commands that define"),
        ("", ["Cu"], "commands must be"),
        (None, ["Cu"], "commands must be"),
        (EAM, [], "list of names"),
        (EAM, [29], "list of names"),
        (EAM, ["Cu", "Cu"], "must differ"),
    ],
)
def test_refusals(commands, elements, words):
    with pytest.raises(acfem.InputError, match=words):
        acfem.LammpsPotential(commands, elements)


@pytest.mark.parametrize(
    "wrong", [{"processes": 0}, {"processes": 1.5}, {"cutoff": -1}, {"cutoff": "far"}]
)
def test_wrong_numbers(wrong):
    with pytest.raises(acfem.InputError, match=next(iter(wrong))):
        acfem.LammpsPotential(EAM, ["Cu"], **wrong)


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "lammps", None)
    with pytest.raises(acfem.InputError, match=r'pip install "acfem\[lammps\]"'):
        acfem.LammpsPotential(EAM, ["Cu"])


def test_included_files_are_checked(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "real.in").write_text("units real")
    (tmp_path / "loop.in").write_text("include loop.in")
    for name, words in ("real.in", "metal units"), ("loop.in", "includes itself"):
        with pytest.raises(acfem.InputError, match=words):
            acfem.LammpsPotential(f"include {name}", ["Cu"])


def test_files_are_found_where_they_were_and_nothing_is_left(tmp_path, monkeypatch, capfd):
    here, store = tmp_path / "my work", tmp_path / "store"
    here.mkdir(), store.mkdir()
    shutil.copy(SHIPPED / "Cu_u3.eam", here / "mine.eam")
    (store / "style.in").write_text("units metal  # as it must be\npair_style &\neam\n")
    monkeypatch.chdir(here)
    monkeypatch.setenv("LAMMPS_POTENTIALS", "../store")
    engine = acfem.LammpsPotential(["include style.in", "pair_coeff * * mine.eam"], ["Cu"])
    monkeypatch.chdir(tmp_path)
    engine.close()
    assert engine.calls == 0
    assert engine.evaluate(block(0, 1)).energy == lammps("eam").evaluate(block(0, 1)).energy
    assert len(list(tmp_path.rglob("*"))) == 4 and capfd.readouterr() == ("", "")


def test_a_table_serves_and_its_error_is_quoted(tmp_path):
    """The table starts at 2 Å, where its repulsion is still weak."""
    r = np.linspace(2, 5, 300)
    decay = np.exp(2.6 - r)
    rows = np.c_[1 + np.arange(300), r, 0.3 * (decay**2 - 2 * decay), 0.6 * (decay**2 - decay)]
    np.savetxt(tmp_path / "t", rows, "%d %.12g %.12g %.12g", header="M\nN 300\n", comments="")
    commands = f"pair_style table spline 300\npair_coeff * * {tmp_path}/t M"
    engine, atoms = acfem.LammpsPotential(commands, ["Cu"]), block(0, 0)
    with pytest.raises(acfem.EngineError, match="table inner cutoff"):
        engine.evaluate(atoms._replace(positions=atoms.positions / 2))
    assert engine.evaluate(atoms).energy < 0


@pytest.mark.parametrize(
    ("style", "cutoff", "seen"),
    [("eam", 4.0, "4.80"), pytest.param("meam", 3.0, "3.90", marks=SLOW)],
)
def test_a_cutoff_that_drops_a_shell_is_refused(style, cutoff, seen):
    with pytest.raises(acfem.InputError, match=f"reaches past cutoff={cutoff:g}: atoms {seen} Å"):
        acfem.LammpsPotential(*STYLES[style], cutoff)

"""The manual's code and the demos of the last release run unchanged. They come from git."""

import io
import re
import subprocess
import sys
import tarfile

import pytest
from cases import ROOT
from lammps_tools import POTENTIALS, needs_potentials

RELEASE = "da65588"
PAGES = [
    "README.md",
    *(
        f"docs/{name}.md"
        for name in (
            "tutorial",
            "architecture",
            "couplings",
            "materials",
            "meshes",
            "potential-files",
        )
    ),
]
DEMOS = {
    "any_metal": [[str(POTENTIALS / "Ni_u3.eam"), "--max-nodes", "1000"]],
    "compare_couplings": [1000, 3000],
    "divacancy": [1000],
    "ghost_forces": [(0, 5)],
    "microcrack": [1e-2],
    "newton_by_hand": [],
    "notched_plate": [2500, 1.0],
    "paper_figures": [450, 1500],
    "screw": [600],
    "sweep": [],
    "tungsten": [2000],
}
pytestmark = [pytest.mark.slow, needs_potentials]


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    command = ["git", "archive", RELEASE, "README.md", "docs", "demos", "meshes"]
    archive = subprocess.run(command, cwd=ROOT, capture_output=True)
    if archive.returncode:
        pytest.skip(f"this checkout does not have the commit {RELEASE}")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder)
    return folder


def run(folder, code):
    """Its last line prints, so that code which exits early does not pass."""
    start = f"import sys; sys.path[:0] = {[str(ROOT), str(folder / 'demos')]!r}\n"
    done = subprocess.run(
        [sys.executable, "-c", f"{start}{code}\nprint('the end')"],
        cwd=folder,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and done.stdout.endswith("the end\n"), done.stderr


def code_of(page):
    return "\n".join(re.findall(r"```python\n(.*?)```", page.read_text("utf-8"), re.S))


def test_nothing_is_left_out(release):
    pages = {
        page.relative_to(release).as_posix() for page in release.rglob("*.md") if code_of(page)
    }
    assert pages == set(PAGES)
    assert {file.stem for file in release.glob("demos/*.py")} == {*DEMOS, "comparison"}


@pytest.mark.parametrize("page", PAGES)
def test_its_manual(page, release):
    assert "acfem." in (code := code_of(release / page))
    run(release, code)


@pytest.mark.parametrize("demo", DEMOS)
def test_its_demos(demo, release):
    run(release, f"import {demo}; {demo}.main(*{DEMOS[demo]!r})")

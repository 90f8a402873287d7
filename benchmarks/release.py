"""An earlier release of acfem and the current version, to be timed in turns as whole processes."""

from __future__ import annotations

import compileall
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness import process

import acfem

RELEASE = "05fd745"


@dataclass(frozen=True)
class Version:
    """A version's name in the tables, and the environment in which a process imports it."""

    name: str
    environment: dict[str, str]

    def run(self, function: str, *arguments: Any, cores: int = 1) -> tuple[float, Any]:
        """The wall time and the result of a function of `worker`."""
        return process(function, *arguments, cores=cores, env=self.environment)


@contextmanager
def versions() -> Iterator[tuple[Version, Version]]:
    """The release from git's history, and the current version.

    Both have compiled bytecode. The current one starts with an empty cache of compiled kernels, so
    its first run is like a user's first.
    """
    with tempfile.TemporaryDirectory() as old, tempfile.TemporaryDirectory() as kernels:
        archive = ["git", "-C", Path(__file__).parents[1], "archive", RELEASE, "acfem"]
        subprocess.run(["tar", "-x", "-C", old], input=subprocess.check_output(archive), check=True)
        compileall.compile_dir(old, quiet=1)
        release = Version(RELEASE, {"PYTHONPATH": old})
        if not Path(release.run("location")[1]).is_relative_to(old):
            raise RuntimeError(f"the installed acfem hides that of {RELEASE}")
        folder = str(Path(acfem.__file__).parents[1])
        yield release, Version("now", {"PYTHONPATH": folder, "NUMBA_CACHE_DIR": kernels})

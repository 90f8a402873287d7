"""A solution much finer than those that are to be judged."""

import hashlib
import zipfile
from dataclasses import fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..adaptivity.loop import adapt
from ..adaptivity.run import Step
from ..errors import SolveError
from ..estimators.estimate import Estimate, estimate
from ..io.files import PathLike, whole
from ..model.discretisation import discretise
from ..model.model import Model, system_of
from ..model.problem import Problem
from ..model.solving import solve
from ..model.system import System
from ..schemes.blending import BGFC

SCHEME = BGFC(degree=2)


def reference_solution(
    problem: Problem, max_nodes: int = 30_000, *, cache: PathLike | None = None
) -> Estimate:
    """Adapt `BGFC(degree=2)` to `max_nodes`. The result has the `.solution` and its own `.error`.

    The folder `cache` keeps the mesh and the displacement. They are only a start: they are solved
    and estimated again, which is quick, so a stale or damaged file cannot give a wrong result.
    """
    first = discretise(problem, SCHEME)
    file = None if cache is None else Path(cache, f"reference-{_fingerprint(first, max_nodes)}.npz")
    if file is not None and file.is_file():
        try:
            return _restore(first, file)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, SolveError):
            pass
    step = adapt(problem, SCHEME, max_nodes=max_nodes).steps[-1]
    if file is not None:
        _store(step, file)
    return step.estimate


def _fingerprint(model: Model, max_nodes: int) -> str:
    """Tell problems apart by how they act: potentials and loads may be any functions."""
    u, spacing = model.initial_guess(), system_of(model).space.lattice.spacing
    u += 0.01 * spacing * np.random.default_rng(0).standard_normal(len(u))
    text = f"{max_nodes} {len(u)} {model.energy(u):.9e} {np.abs(model.gradient(u)).sum():.9e}"
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _plain_fields(domain: Any) -> list[str]:
    return [f.name for f in fields(domain) if isinstance(getattr(domain, f.name), int | np.ndarray)]


def _store(step: Step, file: Path) -> None:
    system = system_of(step.solution.model)
    flaws, domain = system.parts.flaws, system.space.domain
    arrays = {name: getattr(domain, name) for name in _plain_fields(domain)}
    arrays |= {"u": step.solution.u, "radii": system.region.radii, "wide": flaws.wide}
    arrays["cutoffs"] = [system.medium.cutoff, flaws.wide_cutoff]
    with whole(file) as temporary:
        np.savez_compressed(temporary, **arrays)


def _restore(first: Model, file: Path) -> Estimate:
    system = system_of(first)
    with np.load(file) as stored:
        domain: Any = system.space.domain
        values = {name: stored[name] for name in _plain_fields(domain)}
        domain = replace(domain, **{k: v if v.ndim else int(v) for k, v in values.items()})
        cutoff, wide_cutoff = stored["cutoffs"]
        flaws = replace(system.parts.flaws, wide=stored["wide"], wide_cutoff=wide_cutoff)
        setup = replace(system.parts, medium=replace(system.medium, cutoff=cutoff), flaws=flaws)
        system = System.of(setup, SCHEME, replace(system.region, radii=stored["radii"]), domain)
        return estimate(solve(Model(first.problem, system), stored["u"]))

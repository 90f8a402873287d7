"""Relax clamped crystals with LAMMPS (`lmp`, one core), set up to be as fast as it can be.

`method="damped"` is Verlet dynamics with a friction that falls like 1/t. It converges much like
conjugate gradients, but a step costs one force evaluation where LAMMPS's `cg` takes two.
`method="cg"` is the fastest of the `minimize` styles, and needs no tuned time step.
"""

from __future__ import annotations

import os
import re
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from acfem.arrays import Array
from acfem.atomistics.potentials import FinnisSinclair, MorseEAM, Potential

Norm = Literal["inf", "two"]
Method = Literal["damped", "cg"]

DIVACANCY_B = np.array([[1.03, 0.03], [0.0, 1.03]]) * 0.9823203829122433
TUNGSTEN_A = 3.1652

# Without these, Open MPI spends a third of a second on a daemon and on looking for networks.
ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OMPI_MCA_ess_singleton_isolated": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self",
}

# Units "lj" convert nothing, so they serve eV and Å too. The atoms come in rows, and sorting them
# gains nothing. Neighbours are listed once, as in a model with a reference lattice.
_SCRIPT = """\
units lj
dimension {d}
boundary f f {z_boundary}
atom_modify sort 0 0
read_data atoms.data
pair_style eam/alloy/opt
pair_coeff * * table.eam X
neighbor {skin} bin
neigh_modify once yes
group free id <= {n_free}
{relax}
write_dump all custom atoms.bin {columns}
"""
_THERMO = "thermo_style custom step pe {}\nthermo_modify norm no format float %.17g"


@dataclass(frozen=True)
class Relaxed:
    """The end of a run. After a timeout, all that was to be computed is NaN."""

    positions: Array
    """Reference positions `x` of the free atoms and then the held ones, shape `(n, d)`."""
    displacements: Array
    """`u = y - Bx`, shape `(n, d)`."""
    energy: float
    """`E(y) - E(Bx)`."""
    force: float
    """The largest force component on a free atom."""
    iterations: int
    seconds: float
    """Wall time of the whole `lmp` process."""
    converged: bool
    """Whether the force met `ftol`, in the norm asked for."""


@dataclass(frozen=True)
class Material:
    potential: Potential
    cutoff: float
    skin: float
    max_density: float
    timestep: float
    """For unit mass; a little below the stability limit of the fastest phonon."""
    friction: float
    """Radius times the friction that damps the slowest mode about critically."""


_MORSE = Material(MorseEAM(), 2.33, skin=0.0, max_density=1.0, timestep=0.088, friction=36.0)
# The skin takes in the third neighbours, which lie just beyond the cut-off and can move inside.
_TUNGSTEN = Material(
    FinnisSinclair.tungsten(), 4.400224, skin=0.6, max_density=80.0, timestep=0.25, friction=28.0
)


def divacancy(
    radius: int,
    ftol: float,
    *,
    max_iterations: int = 100_000,
    norm: Norm = "inf",
    timeout: float | None = None,
    method: Method = "damped",
) -> Relaxed:
    """The di-vacancy, with the atoms `radius` or more hops from the origin held at `Bx`.

    The cheapest way to a relative H1 error `e` is `radius = 2.44 / e`, `ftol = 0` and
    `max_iterations = 1.75 radius`: the force is a poor sign of the error in the long waves.
    """
    # Free atoms reach two held layers, whose densities need two more.
    outer = radius + 3
    j, i = np.mgrid[-outer : outer + 1, -outer : outer + 1].reshape(2, -1)
    hops = np.abs([i, j, i + j]).max(axis=0)
    x = np.column_stack([i + j / 2, j * np.sqrt(0.75)])
    vacant = (j == 0) & ((i == -1) | (i == 0))
    free, held = x[(hops < radius) & ~vacant], x[(hops >= radius) & (hops <= outer) & ~vacant]
    relax = relaxation(method, _MORSE, radius, ftol, max_iterations, norm)
    table = _table(_MORSE, x @ DIVACANCY_B.T)
    return _run(table, _MORSE.skin, free, held, DIVACANCY_B, relax, ftol, norm, timeout)


def void(
    radius: float,
    vacancies: ArrayLike,
    B: ArrayLike,
    ftol: float,
    *,
    max_iterations: int = 100_000,
    norm: Norm = "inf",
    timeout: float | None = None,
    method: Method = "cg",
) -> Relaxed:
    """BCC tungsten less `vacancies`, shape `(k, 3)`, held at `Bx` from `radius` Å outwards.

    Here `cg` is the faster, but in a large crystal its line search may give up near 1e-6 eV/Å.
    """
    B = np.asarray(B, dtype=float)
    reach = _TUNGSTEN.cutoff + _TUNGSTEN.skin
    outer = radius + 2 * reach / np.linalg.norm(B, -2)
    n = int(outer / TUNGSTEN_A) + 1
    cells = np.mgrid[-n : n + 1, -n : n + 1, -n : n + 1].reshape(3, -1).T
    x = TUNGSTEN_A * (cells[:, None] + [[0.0], [0.5]]).reshape(-1, 3)
    r = np.linalg.norm(x, axis=1)
    free, shell = x[r < radius], x[(r >= radius) & (r < outer)]
    distance, vacant = KDTree(free).query(np.reshape(vacancies, (-1, 3)))
    if (distance > 1e-3).any():
        raise ValueError("every vacancy must be a lattice site inside the sphere")
    free = np.delete(free, vacant, axis=0)
    # Keep only the held atoms that free ones reach, and those that give these their density.
    first = _near(shell @ B.T, free @ B.T, reach)
    held = shell[_near(shell @ B.T, shell[first] @ B.T, _TUNGSTEN.cutoff)]
    relax = relaxation(method, _TUNGSTEN, radius, ftol, max_iterations, norm)
    return _run(
        _table(_TUNGSTEN, x @ B.T), _TUNGSTEN.skin, free, held, B, relax, ftol, norm, timeout
    )


def _near(points: Array, others: Array, distance: float) -> Array:
    return np.isfinite(KDTree(others).query(points, distance_upper_bound=distance)[0])


def relaxation(
    method: Method, material: Material, radius: float, ftol: float, steps: int, norm: Norm
) -> list[str]:
    """Commands that relax the group `free` and print `step energy inf-norm two-norm`."""
    if method not in ("damped", "cg") or norm not in ("inf", "two"):
        raise ValueError('method must be "damped" or "cg", and norm "inf" or "two"')
    if method == "cg":
        return [
            "group held subtract all free",
            "fix hold held setforce 0 0 0",
            _THERMO.format("fmax fnorm"),
            f"min_modify line quadratic norm {norm}",
            f"minimize 0 {ftol} {steps} {10 * steps}",
        ]
    commands = [
        f"timestep {material.timestep}",
        "fix move free nve",
        "fix bare free store/force",  # LAMMPS's own force norms would include the friction
        "compute high free reduce max f_bare[*]",
        "compute low free reduce min f_bare[*]",
        "compute square free reduce sumsq f_bare[*]",
        "variable inf equal (max(c_high)-min(c_low)+abs(max(c_high)+min(c_low)))/2",
        "variable two equal sqrt(sum(c_square))",
        _THERMO.format("v_inf v_two"),
    ]
    if ftol > 0:
        commands.append(f"fix stop all halt 10 v_{norm} <= {ftol} error soft")
        commands.append("thermo 10")  # a halted run prints no last line of its own
    start, least = 0, material.friction / radius
    while start < steps:
        end = max(16, start * 3 // 2)
        friction = 3.5 / (0.5 * (start + end) * material.timestep)
        end = steps if friction <= least else min(end, steps)
        # More friction than this makes the fastest phonon unstable.
        friction = min(max(friction, least), 0.13 / material.timestep)
        commands.append(f"fix drag free viscous {friction}")
        commands.append(f"run {end - start} pre {'no' if start else 'yes'} post no")
        start = end
    return commands


def _table(material: Material, lattice: Array, n: int = 2000) -> str:
    """The `eam/alloy` file; `lattice` is the deformed perfect crystal, with a site at 0."""
    potential, cutoff = material.potential, material.cutoff
    bonds = np.linalg.norm(lattice, axis=1)
    bonds = bonds[(bonds > 0) & (bonds < cutoff)]
    # Round-off in LAMMPS's energy sum reaches 1e-4 in a large crystal and stalls its line search.
    # Moving a multiple of the density from the pair term to the embedding, and dropping a constant,
    # changes no force and makes both terms vanish at a perfect site.
    bulk = potential.density(bonds)[0].sum(keepdims=True)
    slope = potential.pair(bonds)[0].sum() / bulk
    r, rho = np.linspace(0, cutoff, n), np.linspace(0, material.max_density, n)
    density = potential.density(r)[0]
    pair = potential.pair(r)[0] - slope * density
    embedding = potential.embedding(rho)[0] - potential.embedding(bulk)[0] + slope * (rho - bulk)
    # LAMMPS tabulates r times the energy of a whole pair; `pair` is one site's share.
    values = "\n".join(map(str, np.concatenate([embedding, density, 2 * r * pair])))
    return f"\n\n\n1 X\n{n} {rho[1]} {n} {r[1]} {cutoff}\n1 1.0 1.0 none\n{values}\n"


def _write_atoms(path: Path, y: Array) -> None:
    y = np.pad(y, ((0, 0), (0, 3 - y.shape[1])))
    box = "".join(f"{-h} {h} {c}lo {c}hi\n" for h, c in zip(np.abs(y).max(axis=0) + 3, "xyz"))
    rows = (f"{k} 1 {a:.15g} {b:.15g} {c:.15g}\n" for k, (a, b, c) in enumerate(y.tolist(), 1))
    path.write_text(f"\n\n{len(y)} atoms\n1 atom types\n{box}\nAtoms\n\n{''.join(rows)}")


def _run(
    table: str,
    skin: float,
    free: Array,
    held: Array,
    B: Array,
    relax: list[str],
    ftol: float,
    norm: Norm,
    timeout: float | None,
) -> Relaxed:
    x = np.concatenate([free, held])
    d = x.shape[1]
    script = _SCRIPT.format(
        d=d,
        z_boundary="p" if d == 2 else "f",
        skin=skin,
        n_free=len(free),
        relax="\n".join(relax),
        columns=" ".join(["id", *"xyz"[:d]]),
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "table.eam").write_text(table)
        _write_atoms(folder / "atoms.data", x @ B.T)
        (folder / "in.relax").write_text(script)
        start = time.perf_counter()
        try:
            process = subprocess.run(
                ["lmp", "-in", "in.relax", "-log", "none", "-nocite"],
                cwd=folder,
                env=os.environ | ENVIRONMENT,
                capture_output=True,
                text=True,
                timeout=timeout,
            )
        except subprocess.TimeoutExpired:
            seconds = time.perf_counter() - start
            return Relaxed(x, np.full_like(x, np.nan), np.nan, np.nan, 0, seconds, False)
        seconds = time.perf_counter() - start
        if process.returncode:
            raise RuntimeError(f"lmp failed:\n{process.stdout[-1000:]}{process.stderr[-1000:]}")
        # The header differs between versions, but one process always writes the rows last.
        data = (folder / "atoms.bin").read_bytes()[-8 * (d + 1) * len(x) :]
    rows = np.frombuffer(data).reshape(-1, d + 1)
    u = rows[np.argsort(rows[:, 0]), 1:] - x @ B.T
    states = re.findall(r"^ *(\d+) +(\S+) +(\S+) +(\S+) *$", process.stdout, re.MULTILINE)
    step, energy, largest, length = map(float, states[-1])
    energy -= float(states[0][1])
    # Under strong compression the time step is unstable, and the scattered atoms feel no force.
    converged = (largest if norm == "inf" else length) <= ftol and energy < 1e-3
    return Relaxed(x, u, energy, largest, int(step), seconds, converged)

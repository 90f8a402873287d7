"""Relax clamped crystals with LAMMPS (`lmp`, one core), set up to be as fast as it can be.

`method="damped"` is Verlet dynamics with a friction that falls like 1/t. It converges much like
conjugate gradients, but a step costs one force evaluation where LAMMPS's `cg` takes two.
`method="cg"` is the fastest of the `minimize` styles, and needs no tuned time step.
"""

from __future__ import annotations

import os
import re
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np
from harness import timed
from scipy.spatial import KDTree

import acfem
from acfem.arrays import Array
from acfem.atomistics.lattice import box, points
from acfem.atomistics.potentials.pair_functionals import MorseEAM, Potential

Method = Literal["damped", "cg"]

DIVACANCY_B = np.array([[1.03, 0.03], [0.0, 1.03]]) * 0.9823203829122433

# The `lmp` of the extra `lammps` starts through Python, which would count against LAMMPS's times.
_OUTSIDE = [each for each in os.get_exec_path() if Path(each) != Path(sys.prefix, "bin")]
LMP = shutil.which("lmp", path=os.pathsep.join(_OUTSIDE)) or "lmp"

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
    """The end of a run."""

    positions: Array
    """Reference positions `x` of the free atoms and then the held ones, shape `(n, d)`."""
    displacements: Array
    """`u = y - Bx`, shape `(n, d)`."""
    energy: float
    """`E(y) - E(Bx)`."""
    force: float
    """The largest force component on a free atom."""
    seconds: float
    """Wall time of the whole `lmp` process."""


@dataclass(frozen=True)
class Clamped:
    """A crystal whose `free` sites (f, d) relax, while the `held` ones stay at `Bx`."""

    table: str
    """The text of its `eam/alloy` file."""
    skin: float
    free: Array
    held: Array
    B: Array


@dataclass(frozen=True)
class Material:
    cutoff: float
    skin: float
    max_density: float
    timestep: float = np.nan
    """For unit mass; a little below the stability limit of the fastest phonon."""
    friction: float = np.nan
    """Radius times the friction that damps the slowest mode about critically.

    Only damped dynamics needs these two.
    """


_MORSE = Material(2.33, skin=0.0, max_density=1.0, timestep=0.088, friction=36.0)
# Tungsten's skin takes in the third neighbours, which lie just beyond the cut-off and can move in.
_METALS = {
    "W": Material(4.400224, skin=0.6, max_density=80.0, timestep=0.25, friction=28.0),
    "Cu": Material(5.50679, skin=0.1, max_density=1.6, timestep=0.47, friction=9.0),
    "Fe": Material(5.3, skin=0.1, max_density=60.0),
}


def divacancy(
    radius: int, iterations: int, method: Method = "damped", ftol: float = 0.0
) -> Relaxed:
    """The di-vacancy, with the atoms `radius` or more hops from the origin held at `Bx`.

    The cheapest way to a relative H1 error `e` is `radius = 2.44 / e`, with
    `iterations = 1.75 radius`: the force is a poor sign of the error in the long waves.
    """
    relax = relaxation(method, _MORSE, radius, ftol, iterations)
    return _run(hexagon(radius), relax)


def hexagon(radius: int) -> Clamped:
    """The crystal of `divacancy`."""
    # Free atoms reach two held layers, whose densities need two more.
    outer = radius + 3
    j, i = np.mgrid[-outer : outer + 1, -outer : outer + 1].reshape(2, -1)
    hops = np.abs([i, j, i + j]).max(axis=0)
    x = np.column_stack([i + j / 2, j * np.sqrt(0.75)])
    vacant = (j == 0) & ((i == -1) | (i == 0))
    free, held = x[(hops < radius) & ~vacant], x[(hops >= radius) & (hops <= outer) & ~vacant]
    table = _table(MorseEAM(), _MORSE, x @ DIVACANCY_B.T)
    return Clamped(table, _MORSE.skin, free, held, DIVACANCY_B)


def void(problem: acfem.Problem, radius: float, iterations: int, method: Method = "cg") -> Relaxed:
    """The vacancies of a 3D `problem`, held at `Bx` from `radius` Å outwards.

    It ends after so many `iterations`: the force is a poor sign of the error in the long waves.
    """
    relax = relaxation(method, _METALS[problem.crystal.element], radius, 0, iterations)
    return _run(sphere(problem, radius), relax)


def sphere(problem: acfem.Problem, radius: float) -> Clamped:
    """The crystal of `void`."""
    crystal, B = problem.crystal, problem.deformation
    material = _METALS[crystal.element]
    reach = material.cutoff + material.skin
    x = _ball(crystal.lattice, radius + 2 * reach / np.linalg.norm(B, -2))
    x = x[~_near(x, problem.defects[0].points, 1e-3)]
    x = x[np.lexsort(x.T)]  # in rows, for the cache
    inside = np.linalg.norm(x, axis=1) < radius
    free, shell = x[inside], x[~inside]
    # Keep only the held atoms that free ones reach, and those that give these their density.
    first = _near(shell @ B.T, free[np.linalg.norm(free, axis=1) > radius - 2 * reach] @ B.T, reach)
    held = shell[_near(shell @ B.T, shell[first] @ B.T, material.cutoff)]
    table = _table(crystal.potential, material, crystal.sites_within(2 * reach) @ B.T)
    return Clamped(table, material.skin, free, held, B)


def _ball(lattice: acfem.Lattice, radius: float) -> Array:
    """The sites within `radius`, plane by plane. `Crystal.sites_within` refuses so many."""
    first, *others = np.floor(radius * np.linalg.norm(lattice.reciprocal, axis=1)).astype(int)
    plane = box(np.array([0, *others]))
    layers = (points(lattice, plane + [k, 0, 0]) for k in range(-first, first + 1))
    return np.vstack([x[np.linalg.norm(x, axis=1) <= radius] for x in layers])


def _near(x: Array, others: Array, distance: float) -> Array:
    return np.isfinite(KDTree(others).query(x, distance_upper_bound=distance)[0])


def relaxation(
    method: Method, material: Material, radius: float, ftol: float, steps: int
) -> list[str]:
    """Commands that relax the group `free` and print `step energy inf-norm two-norm`."""
    if method == "cg":
        return [
            "group held subtract all free",
            "fix hold held setforce 0 0 0",
            _THERMO.format("fmax fnorm"),
            "min_modify line quadratic norm inf",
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
        commands.append(f"fix stop all halt 10 v_inf <= {ftol} error soft")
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


def _table(potential: Potential, material: Material, lattice: Array, n: int = 2000) -> str:
    """The `eam/alloy` file; `lattice` is the deformed perfect crystal, with a site at 0."""
    cutoff = material.cutoff
    bonds = np.linalg.norm(lattice, axis=1)
    bonds = bonds[(bonds > 0) & (bonds < cutoff)]
    # Round-off in LAMMPS's energy sum reaches 1e-4 in a large crystal and stalls its line search.
    # Moving a multiple of the density from the pair term to the embedding, and dropping a constant,
    # changes no force and makes both terms vanish at a perfect site.
    bulk = potential.density(bonds)[0].sum(keepdims=True)
    slope = potential.pair(bonds)[0].sum() / bulk
    r, rho = np.linspace(0, cutoff, n), np.linspace(0, material.max_density, n)
    r[0] = 1e-9  # a file's pair table is divided by it
    density = potential.density(r)[0]
    pair = potential.pair(r)[0] - slope * density
    embedding = potential.embedding(rho)[0] - potential.embedding(bulk)[0] + slope * (rho - bulk)
    # LAMMPS tabulates r times the energy of a whole pair; `pair` is one site's share.
    values = "\n".join(map(str, np.concatenate([embedding, density, 2 * r * pair])))
    return f"\n\n\n1 X\n{n} {rho[1]} {n} {r[1]} {cutoff}\n1 1.0 1.0 none\n{values}\n"


def _write_atoms(path: Path, y: Array) -> None:
    y = np.pad(y, ((0, 0), (0, 3 - y.shape[1])))
    bounds = "".join(f"{-h} {h} {c}lo {c}hi\n" for h, c in zip(np.abs(y).max(axis=0) + 3, "xyz"))
    rows = (f"{k} 1 {a:.15g} {b:.15g} {c:.15g}\n" for k, (a, b, c) in enumerate(y.tolist(), 1))
    path.write_text(f"\n\n{len(y)} atoms\n1 atom types\n{bounds}\nAtoms\n\n{''.join(rows)}")


def _run(atoms: Clamped, relax: list[str]) -> Relaxed:
    x, B = np.concatenate([atoms.free, atoms.held]), atoms.B
    d = x.shape[1]
    script = _SCRIPT.format(
        d=d,
        z_boundary="p" if d == 2 else "f",
        skin=atoms.skin,
        n_free=len(atoms.free),
        relax="\n".join(relax),
        columns=" ".join(["id", *"xyz"[:d]]),
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "table.eam").write_text(atoms.table)
        _write_atoms(folder / "atoms.data", x @ B.T)
        (folder / "in.relax").write_text(script)
        command = [LMP, "-in", "in.relax", "-log", "none", "-nocite"]
        seconds, output = timed(command, cwd=folder, env=ENVIRONMENT)
        data = (folder / "atoms.bin").read_bytes()
    # The header differs between versions, but one process always writes the rows last.
    rows = np.frombuffer(data[-8 * (d + 1) * len(x) :]).reshape(-1, d + 1)
    u = rows[np.argsort(rows[:, 0]), 1:] - x @ B.T
    states = re.findall(r"^ *(\d+) +(\S+) +(\S+) +(\S+) *$", output, re.MULTILINE)
    _, energy, largest, _ = map(float, states[-1])
    return Relaxed(x, u, energy - float(states[0][1]), largest, seconds)

"""The Peierls stress of the edge dislocation in iron, from all atoms on the forces of LAMMPS.

A cylinder's rim is held at the dislocation's anisotropic elastic field and a uniform shear. The
shear rises until the core leaves its valley. The rim pushes a core back by a stress that falls like
the inverse square of the radius, so the results of several radii are extrapolated in that.

acfem gives the lattice and its elastic constants. Its predictor, forces and solvers have no part.
"""

from __future__ import annotations

import numpy as np
import peer_runs
from peer import Sample
from peer_paths import Loading
from worker import GPA, POTENTIALS, STRESSES

import acfem
from acfem.arrays import Array
from acfem.model.problem import setup_of

FILE = POTENTIALS + "Fe_mm.eam.fs"
VOIGT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])
SKIN, RESIDUAL, RESOLUTION = 0.3, 1e-5, 2e-4
"""In Å, the root of eV, and GPa. That resolution is the default of `follow_load` here."""
WINDOW = 30.0
"""The core's position is measured by the slip within this distance of the centre, in Å."""


def critical_stress(radius: float) -> tuple[float, int, float]:
    """The stress in GPa at which the core first jumps, the atoms, and the process's seconds."""
    sample, loading = cylinder(radius)
    seconds, path = peer_runs.run("follow", sample, loading, STRESSES, RESOLUTION, False)
    if path.critical_load is None:
        raise RuntimeError(f"the core stays in its valley up to {STRESSES[-1]} GPa")
    return path.critical_load, len(sample.positions), seconds


def extrapolated(radii: list[float], stresses: list[float]) -> float:
    """The stress for an infinite radius, from a straight line over the inverse squares."""
    return float(np.polyfit(np.array(radii, float) ** -2, stresses, 1)[1])


def cylinder(radius: float, along: float = 0.0) -> tuple[Sample, Loading]:
    """The atoms about a line at `x = along`, and how a shear stress of 1 GPa moves them."""
    slab = acfem.Crystal.from_file(FILE).plane_strain((1, 1, 1), (-1, 1, 0))
    problem, a, C = acfem.Problem(slab), slab.lattice_constant(), slab.elastic_constants()
    host, b, gap = setup_of(problem).host, a * np.sqrt(0.75), a / np.sqrt(2)
    outer, centre = radius + 2 * host.cutoff + b, np.array([along, gap / 2])
    x = slab.sites_within(outer, centre)
    x = x[np.lexsort(x.round(6).T)]  # in rows, for the cache
    y = np.c_[x, host.heights(x)] @ host.B.T
    around = y[:, :2] - centre
    u = np.zeros(y.shape)
    for _ in range(8):  # where the atoms end up, so that both faces of the cut fit
        u = volterra(C, b, around + [1, 0] * u[:, :2])
    strain = np.linalg.solve(C, GPA * np.eye(6)[5])
    push = np.outer(around[:, 1], [strain[5], 0, strain[3]])
    free = np.hypot(*(around + u[:, :2]).T) < radius
    # A core that moves by one Burgers vector changes the slip by that much over the same length.
    near = (np.abs(around[:, 1]) < gap) & (np.abs(around[:, 0] + u[:, 0]) < WINDOW)
    valleys = b / 3  # which is also the distance of the columns along the glide plane
    gauge = np.outer(near * np.sign(around[:, 1]) * valleys / b, [1, 0, 0])
    commands = peer_runs.pair_commands(FILE, "Fe", SKIN)
    sample = peer_runs.sample_of(problem, x, y + u, np.tile(free[:, None], 3), commands)
    return sample, Loading(push, RESIDUAL, valleys / 2, gauge)


def volterra(C: Array, b: float, x: Array) -> Array:
    """Stroh's displacement (n, 3) at `x` (n, 2) of an edge with the Burgers vector `b` along x."""
    tensor = C[VOIGT[:, :, None, None], VOIGT]
    Q, R, inverse = tensor[:, 0, :, 0], tensor[:, 0, :, 1], np.linalg.inv(tensor[:, 1, :, 1])
    roots, vectors = np.linalg.eig(
        np.block([[-inverse @ R.T, inverse], [R @ inverse @ R.T - Q, -R @ inverse]])
    )
    # Around the line the displacement gains `b`, and the force on the line vanishes.
    amplitudes, upper = np.linalg.solve(vectors, b * np.eye(6)[0]), roots.imag > 0
    logarithms = np.log(x[:, :1] + roots[upper] * x[:, 1:])
    return ((logarithms * amplitudes[upper]) @ vectors[:3, upper].T).imag / np.pi

"""Seeded parts of real metals: beams, tapers, brackets, notched beams and plates with a hole.

Each has a goal and a tolerance. Its boundary is a `Surface` or is held, so `Atomistic()` can solve
it, and its load strains it by a few tenths of a percent.
"""

import warnings
from functools import cache
from typing import NamedTuple

import numpy as np
import skfem
from lammps_tools import POTENTIALS

import acfem
from acfem import Dirichlet, Surface, Traction

SHAPES = ("beam", "taper", "bracket", "notch", "hole")
METALS = ("Cu_mishin1.eam.alloy", "Fe_mm.eam.fs", "Au_u3.eam", "Al_mm.eam.fs", "Ni_u3.eam")
METALS += ("W_zhou.eam.alloy",)
AXES = (((1, 0, 0), (0, 1, 0)), ((1, 1, 0), (-1, 1, 0)), ((1, -1, 0), (0, 0, 1)))
AXES += (((1, 1, -2), (1, 1, 1)),)


class Part(NamedTuple):
    name: str
    file: str
    problem: acfem.Problem
    goal: object
    """The argument of `adapt`."""
    rtol: float

    def value(self, solution):
        """The goal's number."""
        return solution.energy if self.goal == "energy" else self.goal(solution)


@cache
def slab_of(file, axes):
    return acfem.Crystal.from_file(POTENTIALS / file).plane_strain(*axes)


def grid(x, y):
    return skfem.MeshTri.init_tensor(np.array(x, float), np.array(y, float))


def outline(shape, rng):
    """A mesh of unit thickness from x = 0 on, a point near its far end, and the load's lever."""
    length = rng.uniform(3, 5)
    if shape == "bracket":
        arm, drop = rng.uniform(2.2, 3), rng.uniform(0.8, 1.5)
        mesh = grid([0, (arm - 1) / 2, arm - 1, arm], [-drop, 0, 1])
        return mesh.remove_elements(lambda x: (x[0] < arm - 1) & (x[1] < 0)), (arm - 0.2, 0), arm
    if shape == "notch":
        at, half, depth = (
            rng.uniform(0.3, 0.6) * length,
            rng.uniform(0.2, 0.3),
            rng.uniform(0.2, 0.35),
        )
        x = [0, (at - half) / 2, at - half, at + half, (at + length) / 2, length]
        mesh = grid(x, [0, (1 - depth) / 2, 1 - depth, 1])
        mesh = mesh.remove_elements(lambda x: (np.abs(x[0] - at) < half) & (x[1] > 1 - depth))
        return mesh, (length - 0.2, 0.3), 1.3 * length
    if shape == "hole":
        return holed(length, rng), (length - 0.2, 0.5), length
    mesh = grid(np.linspace(0, length, 6), [0, 0.5, 1])
    x, y = mesh.p
    fall = rng.uniform(0.1, 0.5) * (shape == "taper")
    return (
        skfem.MeshTri(np.array([x, y * (1 - fall * x / length)]), mesh.t),
        (length - 0.2, 0.3),
        length,
    )


def holed(length, rng):
    """A plate with a hole of 16 sides in its second square."""
    plate = grid([*np.linspace(0, 2, 9), (2 + length) / 2, length], np.linspace(0, 1, 5))
    plate = plate.remove_elements(lambda x: np.abs(x[0] - 1.5) < 0.5)
    x, y = plate.p - [[1.5], [0.5]]
    square = np.flatnonzero(np.abs(x) < 0.51)
    between = np.array([[1.25, 1.5, 1.75] * 2, [0] * 3 + [1] * 3])
    p = np.c_[plate.p, between]
    square = np.r_[square, plate.nvertices + np.arange(6)]
    angle = np.arctan2(p[1, square] - 0.5, p[0, square] - 1.5)
    outer, angle = square[np.argsort(angle)], np.sort(angle)
    inner = p.shape[1] + np.arange(16)
    rim = [[1.5], [0.5]] + rng.uniform(0.15, 0.25) * np.array([np.cos(angle), np.sin(angle)])
    ring = np.c_[[outer, np.roll(outer, 1), inner], [inner, np.roll(inner, 1), np.roll(outer, 1)]]
    return skfem.MeshTri(np.c_[p, rim], np.c_[plate.t, ring])


def part(seed, thickness=None, crystal=None, orientations=AXES):
    """The part of a `seed`. By default it is 30 to 250 Å thick, and of one of the `METALS`."""
    rng = np.random.default_rng(seed)
    shape, file = SHAPES[seed % 5], METALS[seed % 6]
    axes = orientations[rng.integers(len(orientations))]
    slab = slab_of(file, axes) if crystal is None else crystal.plane_strain(*axes)
    drawn = 30 * (250 / 30) ** rng.uniform()
    thickness = thickness or max(drawn, 50 * (shape in ("notch", "hole")))
    unit, point, lever = outline(shape, rng)
    end = unit.p[0].max()
    names = {"root": lambda x: x[0] < 1e-9, "free": lambda x: x[0] > 1e-9}
    unit = unit.with_boundaries(names | {"tip": lambda x: x[0] > end - 1e-9})

    # The bottom and the root lie on the rows, between them, or at an angle to them.
    lie = ("on", "off", "turned")[rng.integers(3)]
    angle = rng.choice([0.01, 0.1, 1]) * rng.uniform(-1, 1) * (lie == "turned")
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    offset = rng.uniform(0, 4, 2) * (lie != "on")
    mesh = skfem.MeshTri(thickness * turn @ unit.p + offset[:, None], unit.t)
    mesh, point = mesh.with_boundaries(unit.boundaries), thickness * turn @ point + offset

    strain, axis = rng.uniform(1.5e-3, 4e-3) * rng.choice([-1, 1]), int(rng.uniform() < 0.75)
    direction, pulled = turn[:, axis], bool(rng.integers(2))
    if pulled:
        tip = Dirichlet("tip", strain * thickness * end * (2 * end / 3 if axis else 1) * direction)
    else:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a kink in the table; the load is only to be moderate
            C = slab.elastic_constants()
        stress = strain * (C[0, 0] - C[0, 1] ** 2 / C[1, 1])
        tip = Traction("tip", stress * direction / (6 * lever if axis else 1))
    problem = acfem.Problem(slab, mesh=mesh, conditions=[Dirichlet("root"), Surface("free"), tip])

    def displacement(solution):
        return solution.displacement_at(point)[:2] @ direction

    def reaction(solution):
        return solution.reaction("root")[:2] @ direction

    goal = "energy" if rng.uniform() < 0.25 else reaction if pulled else displacement
    rtol, what = rng.choice([0.01, 0.003]), getattr(goal, "__name__", goal)
    name = f"{shape} of {slab.element}, {thickness:.0f} Å, {lie}, {what} to {rtol:.1%}"
    return Part(name, file, problem, goal, rtol)

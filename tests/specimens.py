"""Two parts of real metals, with what LAMMPS gives for them when every atom is relaxed."""

from functools import cache

import numpy as np
import skfem
from elasticity import stroh
from lammps_tools import POTENTIALS

import acfem
from acfem import Dirichlet, Surface

PUNCH_FORCE = {0: 0.186, 2: -3.165, 6: -11.64}
NOTCH_REACTION = {0: 0.338, 3: 8.673, 6.5: 18.80}
NOTCH_OPENING = {0: -0.059, 3: 1.486, 6.5: 3.308}


@cache
def aluminium():
    return acfem.Crystal.from_file(POTENTIALS / "Al_mm.eam.fs").plane_strain((1, 1, 1), (-1, 1, 0))


@cache
def iron():
    return acfem.Crystal.from_file(POTENTIALS / "Fe_mm.eam.fs").plane_strain((1, 0, 0), (0, 1, 0))


def graded(*sizes):
    """Coordinates on both sides of zero."""
    return np.r_[-np.array(sizes)[::-1], sizes]


@cache
def film():
    a = aluminium().lattice_constant()
    dx, dy = a / 3**0.5, a / 8**0.5
    mesh = skfem.MeshTri.init_tensor(
        dx * graded(5, 15, 30, 55, 80), dy * np.array([-140, -100, -60, -35, -15, 0.5])
    ).with_defaults()
    return mesh.with_boundaries({"punch": lambda x: (x[1] > 0) & (np.abs(x[0]) < 5 * dx)})


def punch(depth):
    held = [Dirichlet(name) for name in ("left", "right", "bottom")]
    conditions = [*held, Surface("top"), Dirichlet("punch", -depth, components=[1])]
    return acfem.Problem(aluminium(), mesh=film(), conditions=conditions)


@cache
def notched():
    d = iron().lattice_constant() / 2
    x = d * np.array([-140.5, -90, -50, -25, -10, -0.5, 10, 25, 50, 90, 140.5])
    mesh = skfem.MeshTri.init_tensor(x, d * graded(1.5, 10, 25, 55, 100))
    mesh = mesh.remove_elements(lambda x: (x[0] < -d / 2) & (np.abs(x[1]) < 1.5 * d))
    names = {"top": lambda x: x[1] > 99 * d, "bottom": lambda x: x[1] < -99 * d}
    return mesh.with_boundaries(names | {"free": lambda x: np.abs(x[1]) < 99 * d})


def notch(lift):
    held = [Dirichlet("top", [0, lift / 2]), Dirichlet("bottom", [0, -lift / 2])]
    return acfem.Problem(iron(), mesh=notched(), conditions=[*held, Surface("free")])


def opening(solution):
    d = iron().lattice_constant() / 2
    return np.diff(solution.displacement_at([[-10 * d] * 2, [-2 * d, 2 * d]])[1]).item()


def slit_disc(radius, height=0.0):
    """A fan of triangles about the tip. Its first and last nodes are the slit's mouth."""
    angle = np.linspace(-np.pi, np.pi, 13)
    p = np.c_[[0, 0], radius * np.array([np.cos(angle), np.sin(angle).round(15)])] + [[0], [height]]
    mesh = skfem.MeshTri(p, np.array([[0] * 12, range(1, 13), range(2, 14)]))
    rim = {"rim": lambda x: np.hypot(*x) > 0.9 * radius}
    return mesh.with_boundaries(rim | {"faces": lambda x: np.hypot(*x) < 0.9 * radius})


def cracked(slab, K, radius):
    conditions = [Dirichlet("rim", acfem.crack_field(slab, K)), Surface("faces")]
    return acfem.Problem(slab, mesh=slit_disc(radius), conditions=conditions)


@cache
def nickel(x=(1, 1, -2), y=(1, 1, 1)):
    return acfem.Crystal.from_file(POTENTIALS / "Ni_u3.eam").plane_strain(x, y)


def rectangle(left, right, bottom, top, columns=5, rows=4):
    x, y = np.linspace(left, right, columns), np.linspace(bottom, top, rows)
    return skfem.MeshTri.init_tensor(x, y).with_defaults()


def holed_plate(half, radius=25, sides=32):
    """Rings of triangles from a hole out to a square."""
    angle = 2 * np.pi / sides * np.arange(sides)
    circle = np.array([np.cos(angle), np.sin(angle)])
    square = half * circle / np.abs(circle).max(axis=0)
    p = np.hstack([radius * circle * (1 - s) + square * s for s in (0, 0.08, 0.25, 0.55, 1)])
    i, j = np.arange(sides), np.roll(np.arange(sides), -1)
    ring = np.hstack([[i, j, j + sides], [i, j + sides, i + sides]])
    mesh = skfem.MeshTri(p, np.hstack([ring + k * sides for k in range(4)]))
    names = {"top": lambda x: x[1] > half - 1e-6, "bottom": lambda x: x[1] < 1e-6 - half}
    return mesh.with_boundaries(names | {"free": lambda x: np.abs(x[1]) < half - 1e-6})


def slit_plate(half):
    """A square with a slit from the middle of its left side to its centre."""
    ring = [[0, 0], [-1, 0], [-1, -1], [0, -1], [1, -1], [1, 0], [1, 1], [0, 1], [-1, 1], [-1, 0]]
    mesh = skfem.MeshTri(
        half * np.array(ring, float).T, np.array([[0] * 8, range(1, 9), range(2, 10)])
    )
    return mesh.with_defaults().with_boundaries({"faces": lambda x: (x[1] == 0) & (x[0] < 0)})


def surface_compliance(slab):
    """The inverse of Barnett and Lothe's tensor `L`, from Stroh's eigenvectors.

    A line load `P` on a half-space displaces it by `-P log(r) / (pi L)`, and `L` is the energy
    factor of a dislocation.
    """
    _, A, B = stroh(slab)
    return (1j * A @ np.linalg.inv(B)).real

"""Find the lattice of an element in a potential file, whose header is often blank or wrong.

FCC, BCC and ideal HCP are each relaxed in size, and the lowest that is stable is taken. In a close
call the real metal's structure and the header's are favoured. `Crystal.from_file` uses this.
"""

from typing import NamedTuple

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.lattice import Lattice, points, within
from acfem.atomistics.potentials.tabulated import TabulatedEAM
from acfem.errors import InputError, warn
from .ground_state import Dilation
from .material import Material

IN_NATURE = {
    element: structure
    for structure, elements in {
        "fcc": "Al Ca Ni Cu Sr Rh Pd Ag Ce Yb Ir Pt Au Pb Th",
        "bcc": "Li Na K V Cr Fe Rb Nb Mo Cs Ba Eu Ta W",
        "hcp": "Be Mg Sc Ti Co Zn Y Zr Tc Ru Cd Gd Tb Dy Ho Er Tm Lu Hf Re Os Tl",
    }.items()
    for element in elements.split()
}
"""The structure of each real metal at room temperature."""
STRUCTURE_CREDITS = {"nature": 0.007, "header": 0.005, "cubic": 0.001}
"""The shares of its energy by which a structure is favoured if the real metal has it, if the header
names it, and if it is cubic. Many potentials for FCC metals put HCP a little lower. Nature
outweighs the other two together, because headers are often wrong. At a cohesive energy of 4 eV
each credit is below 0.03 eV, so that it decides only a close call."""
NOT_CLOSE_PACKED = ("dia", "dc", "sc", "dim", "gra", "bct", "ort", "tet", "rho")
"""The first letters of the names that headers give to other structures."""
SMALLEST_METAL_SPACING = 1.0
"""The search for a minimum starts at this spacing, in Å, less than half that of any metal."""
WEAKEST_COHESION = -0.1
"""A minimum above this energy, in eV an atom, is no metal: even mercury binds by about 0.7 eV."""
WELL_WIDTH = 0.1
"""A true minimum is the lowest point within this share of its size. That is about the convex part
of a metal's well: wider than a table's noise, and narrower than the way to a false minimum."""


class Phase(NamedTuple):
    """A relaxed structure, with its lattice constant `a` in Å and its energy in eV an atom."""

    structure: str
    a: float
    energy: float

    def material(self, potential: TabulatedEAM, host_species: int) -> Material:
        """The material on this phase's lattice, which must be FCC or BCC."""
        return Material.of(getattr(Lattice, self.structure)(self.a), potential, host_species, None)


def metal_lattice(potential: TabulatedEAM, host_species: int) -> Lattice:
    """The lattice of the element `host_species`, with a relaxed size; HCP has the ideal `c / a`.

    It raises `InputError` if the element is no metal, and warns if it overrules a header whose
    structure is cubic and stable too.
    """
    element, stated = potential.elements[host_species], potential.structures[host_species]
    phases = _phases(potential, host_species)
    if (own := _first_stable(phases, potential, host_species)) is None:
        raise InputError(
            f"{describe_structure(potential, host_species)}; give its lattice, with "
            "Crystal(Lattice(A, basis), read_eam(path), element=...)"
        )
    if stated != own.structure:
        other = [p for p in phases if p.structure == stated != "hcp"]
        if _first_stable(other, potential, host_species):
            warn(
                f"the file's header says {stated}, but {element} is taken as {own.structure}, with "
                f"{own.energy:.4f} eV an atom against {other[0].energy:.4f}; for {stated}, "
                + _recipe(other[0])
            )
    return getattr(Lattice, own.structure)(own.a)


def describe_structure(potential: TabulatedEAM, host_species: int) -> str:
    """A sentence on the structure that the file gives to the element `host_species`."""
    element, stated = potential.elements[host_species], potential.structures[host_species]
    own = _first_stable(_phases(potential, host_species), potential, host_species)
    if own is None:
        header = f" (its header says {stated})" if stated else ""
        return f"the potential file has no fcc, bcc or hcp metal of {element}{header}"
    header = f", though its header says {stated}" if stated not in ("", own.structure) else ""
    size = f" with a = {own.a:.4f}"
    return f"the potential file is for {own.structure} {element}{size}{header}"


def _recipe(phase: Phase) -> str:
    return f"use Crystal(Lattice.{phase.structure}({phase.a:.4f}), read_eam(path), element=...)"


def _phases(potential: TabulatedEAM, host_species: int) -> list[Phase]:
    """The structures in which the element binds, the likeliest first."""
    stated = potential.structures[host_species]
    natural = IN_NATURE.get(potential.elements[host_species])
    if natural is None and stated.startswith(NOT_CLOSE_PACKED):
        return []

    def rank(phase: Phase) -> float:
        credit = STRUCTURE_CREDITS["header"] * (phase.structure == stated)
        credit += STRUCTURE_CREDITS["nature"] * (phase.structure == natural)
        return phase.energy * (1 + credit + STRUCTURE_CREDITS["cubic"] * (phase.structure != "hcp"))

    phases = (_relaxed_phase(potential, host_species, name) for name in ("fcc", "bcc", "hcp"))
    return sorted(filter(None, phases), key=rank)


def _first_stable(phases: list[Phase], potential: TabulatedEAM, host_species: int) -> Phase | None:
    """The first of the `phases` that is cubic with positive definite moduli, or HCP, whose moduli
    are not computed."""
    for phase in phases:
        if phase.structure == "hcp":
            return phase
        moduli = phase.material(potential, host_species).secant_moduli(np.eye(3))
        if np.linalg.eigvalsh(moduli)[0] > 0:
            return phase
    return None


def _relaxed_phase(potential: TabulatedEAM, host_species: int, structure: str) -> Phase | None:
    """Relax the size of a `structure`; None if the element does not bind in it.

    Of the true minima, that with the largest spacing is taken, because many tables have deeper,
    false ones under great compression. Spacings below an eighth of the cut-off are left out, since
    a site would have thousands of neighbours.
    """
    closest = max(SMALLEST_METAL_SPACING, potential.cutoff / 8)
    if potential.cutoff <= closest:
        return None
    r, edge = _bond_lengths(structure, potential.cutoff / closest)
    curve = Dilation(potential, host_species, lambda s: r)
    # The samples are about 0.1% apart, far closer than the width of a well.
    spacings = np.geomspace(closest, potential.cutoff, 1500)
    energy, turns = curve.minima(spacings)
    nearby = np.abs(np.log(spacings[turns, None] / spacings)) < WELL_WIDTH
    floor = np.where(nearby, energy, np.inf).min(axis=1)
    # The energy may jump a little where a shell crosses the cut-off.
    turns = turns[(energy[turns] < WEAKEST_COHESION) & (energy[turns] < 0.99 * floor)]
    if len(turns) == 0:
        return None
    turns = turns[spacings[turns] > (1 - WELL_WIDTH) * spacings[turns[-1]]]
    best = turns[energy[turns].argmin()]
    s = curve.minimum_between(spacings[best], spacings[best + 1])
    return Phase(structure, edge * s, float(curve(np.array([s]))[0][0]))


def _bond_lengths(structure: str, reach: float) -> tuple[Array, float]:
    """The bond lengths (k,) out to `reach` and the lattice constant, for the spacing one."""
    edge = 1 / getattr(Lattice, structure)(1.0).spacing
    lattice = getattr(Lattice, structure)(edge)
    r = np.linalg.norm(
        points(lattice, within(lattice, reach + 2))[:, None] + lattice.offsets, axis=2
    )
    return r[(r > 0) & (r <= reach)], edge

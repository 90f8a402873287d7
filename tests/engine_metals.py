"""Crystals whose potential is an engine, with the files that come with LAMMPS's wheel."""

from functools import cache

from lammps_tools import POTENTIALS, pair_commands

import acfem

COMMANDS = {
    "meam": ("pair_style meam\npair_coeff * * library.meam Ni4 Ni.meam Ni4", "Ni", "fcc", 3.5),
    "snap": ("include Ta06A.snap", "Ta", "bcc", 3.3),
    "adp": ("pair_style adp\npair_coeff * * Ni.adp Ni", "Ni", "fcc", 3.5),
}


@cache
def metal(kind):
    """The relaxed crystal of "meam", "snap", "adp" or ASE's "emt"."""
    if kind == "emt":
        from ase.calculators.emt import EMT

        potential = acfem.AsePotential(EMT(), ["Cu", "Au"], 5.9)
        return acfem.Crystal(acfem.Lattice.fcc(3.6), potential, element="Cu").relaxed()
    commands, element, structure, a = COMMANDS[kind]
    lattice = getattr(acfem.Lattice, structure)(a)
    return acfem.Crystal(lattice, acfem.LammpsPotential(commands, [element])).relaxed()


@cache
def twins(file):
    """The metal of an EAM file with acfem's own kernel, and on the same lattice with LAMMPS."""
    own = acfem.Crystal.from_file(POTENTIALS / file)
    engine = acfem.LammpsPotential(pair_commands(POTENTIALS / file, [own.element]), [own.element])
    return own, acfem.Crystal(own.lattice, engine)


def with_crystal(problem, crystal):
    return acfem.Problem(crystal, problem.defects, None, problem.mesh, problem.conditions)

"""Crystals with a basis: magnesium and NiAl from EAM files, and Tersoff's silicon from LAMMPS."""

from functools import cache

import numpy as np
from engine_cases import SHIPPED
from lammps_tools import POTENTIALS, pair_commands

import acfem

COMMANDS = {
    "Mg": pair_commands(POTENTIALS / "Mg_mm.eam.fs", ["Mg"]),
    "Si": f"pair_style tersoff\npair_coeff * * {SHIPPED / 'SiC_Erhart-Albe.tersoff'} Si",
}


@cache
def crystal(name):
    if name == "Mg":
        return acfem.Crystal.from_file(POTENTIALS / "Mg_mm.eam.fs")
    if name == "Si":
        tersoff = acfem.LammpsPotential(COMMANDS["Si"], ["Si"])
        return acfem.Crystal(acfem.Lattice.diamond(5.4), tersoff).relaxed()
    b2 = acfem.Lattice(2.87 * np.eye(3), [(0, 0, 0), (0.5, 0.5, 0.5)])
    potential = acfem.read_eam(POTENTIALS / "NiAlH_jea.eam.alloy")
    return acfem.Crystal(b2, potential, element=["Ni", "Al"]).relaxed()

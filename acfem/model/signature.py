"""Signatures: arrays of numbers by which a stored result is matched with its problem.

Potentials and conditions may be any functions, so they are compared by how they act. The numbers
are stored in files: they must not depend on a scheme, a solver or the last digits, and their names
are part of the format.
"""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np

from acfem.arrays import Array, in_rows
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.engines.engine import Configuration
from acfem.atomistics.lattice import points
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.setup import ProblemSetup

Signature = dict[str, Array]
"""Numbers by the name of a part of the problem. What follows a colon tells its arrays apart."""
SIGNATURE_TOLERANCE = 1e-8
"""The difference, relative to an array's largest entry, that counts as round-off.

It is about the root of the machine precision, which leaves room for a computed `B` to differ on
another machine. Any change that a user means is larger.
"""


def geometry_signature(setup: ProblemSetup) -> Signature:
    """The lattice, defects, mesh and surfaces, which must agree for a stored mesh to fit."""
    host, defects = setup.host, setup.defects
    domain = setup.surroundings.domain(host, None, 1)
    basis = {"lattice:basis": host.atomic_lattice.offsets} if host.basis_species else {}
    lines = setup.far_field if setup.dislocations is None else setup.dislocations.own
    return basis | {
        "lattice:solid": host.atomic_lattice.cell,
        "lattice:columns": host.lattice.cell,
        "kind of displacement": np.array([host.components]),
        "list of defects:centres": np.vstack([setup.centres(), lines.signature()]),
        "list of defects:vacancies": np.array([len(defects.vacant)]),
        "list of defects:heights": defects.heights(host, defects.extra),
        "mesh": domain.mesh.p,
        "choice of surfaces": np.sort(domain.boundary.facets[domain.boundary.open]),
    }


def material_signature(setup: ProblemSetup) -> Signature:
    """The deformation, the elements, and values of the potential."""
    host, defects = setup.host, setup.defects
    species = np.r_[host.species, defects.foreign_species.ravel(), defects.extra_species]
    values = _engine_values if isinstance(host, EngineHost) else _functional_values
    return {"deformation": host.B, "choice of elements": species} | values(
        host, np.unique(species[species >= 0])
    )


def _functional_values(host: HostCrystal, species: Array) -> Signature:
    """The functions of the `species` at the lengths and densities that matter."""
    potential, length = host.chemistry().potential, np.linalg.norm(host.bonds, axis=0)
    r = np.linspace(0.7 * length.min(), potential.cutoff or length.max(), 40, endpoint=False)
    density, kinds = host.site.density * np.linspace(0.5, 1.5, 11), species.tolist()
    pairs = list(itertools.product(kinds, repeat=2))
    return {
        "potential:pair": np.array([potential.pair(r, *pair)[0] for pair in pairs]),
        "potential:density": np.array([potential.density(r, *pair)[0] for pair in pairs]),
        "potential:embedding": np.array([potential.embedding(density, k)[0] for k in kinds]),
        "cutoff": host.site.energy,
    }


def _engine_values(host: Any, species: Array) -> Signature:
    """The energy and forces of 27 shaken cells, among which each of the `species` occurs.

    The engine's commands are not stored, so a file holds nothing that could be run.
    """
    sites = np.indices((3, 3, 3)).reshape(3, -1).T + 0.05 * np.sin(np.arange(81.0)).reshape(-1, 3)
    lattice = host.atomic_lattice
    y = in_rows(points(lattice, sites)[:, None] + lattice.offsets) @ host.B.T
    kinds = np.resize(host.species, len(y))
    kinds[1 : 2 * len(species) : 2] = species[:13]
    result = host.potential.evaluate(Configuration(y, kinds, np.zeros((0, 3))))
    return {"potential:engine": np.r_[result.energy, result.gradient.ravel()]}


def conditions_signature(discrete: DiscreteSetup, u: Array) -> Signature:
    """What the supports prescribe, the loads' forces at `u`, and where any indenters are."""
    (held, values), loads = discrete.supported, discrete.loads[: len(discrete.surroundings.loads)]
    tools = [[*i.centre, i.radius, i.stiffness or 0] for i in discrete.surroundings.indenters]
    return {
        "choice of supports": held,
        "prescribed displacement": values,
        "load": sum((term.at(u).gradient for term in loads), np.zeros(u.shape)),
    } | ({"choice of indenters": np.array(tools)} if tools else {})


def first_difference(one: Signature, other: Mapping[str, Array]) -> str:
    """The first part of the problem in which the two differ, or the empty string."""
    return next((k.split(":")[0] for k, v in one.items() if not alike(v, other.get(k))), "")


def alike(one: Array, other: Array | None) -> bool:
    """Whether the two arrays are the same but for round-off."""
    if other is None or one.shape != other.shape:
        return False
    size = np.abs(one[np.isfinite(one)], dtype=float).max(initial=0)
    atol = SIGNATURE_TOLERANCE * size
    return np.allclose(1.0 * one, 1.0 * other, rtol=0, atol=atol, equal_nan=True)

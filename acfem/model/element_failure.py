"""Find an element that is strained too far to stand for a crystal.

A minimum with such an element is a crack or a slip line that only the interface stops, so the
solver refuses it.
"""

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.atomistics.laws.fitting import LARGEST_SAMPLE, STRAIN_UNIT
from acfem.continuum.cauchy_born import green_strain
from .system import CoupledSystem

BROKEN_STRAIN = 0.4
"""The size of a component of the Green strain from which an element counts as broken.

Crystals fail at strains of about 0.1 to 0.2, so no elastic state has it. Slip by one spacing across
an element of the lattice's size is a shear of about 0.5, which it must catch.
"""


def broken_element(system: CoupledSystem, u: Array) -> int | None:
    """The continuum's most strained element if its strain at `u` reaches `BROKEN_STRAIN`.

    With an engine the limit is lower: it is the largest strain to which the law was fitted.
    """
    space, host = system.space, system.host
    if isinstance(host, EngineHost):
        u = u - system.discrete.relaxed
    gradient, elements = system.discrete.elastic_gradient(u), space.points.elements
    # Below this size, no gradient has such a strain.
    safe = BROKEN_STRAIN / 4 * np.abs(host.B).max()
    small = np.einsum("man,man->n", gradient, gradient) < safe**2
    large = np.flatnonzero(~small & system.continuum[elements])
    if isinstance(host, EngineHost):
        x = host.law_strains(gradient[..., large])
        shares = np.linalg.norm(x, axis=0) * STRAIN_UNIT / LARGEST_SAMPLE
    else:
        shares = np.abs(green_strain(host.B, gradient[..., large])).max(axis=(0, 1)) / BROKEN_STRAIN
    return None if shares.max(initial=0) < 1 else int(elements[large[shares.argmax()]])

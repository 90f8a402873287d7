"""Compare an engine's fitted law with the engine at a solution's own strains, and extend it there.

The law is only as good as its samples. So each solve ends with a check at a few of the strains of
its elements. If that fails, more of those strains become samples, and the solve goes on with the
new fit. What is left then is part of the solution's error.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistics.crystals.engine_host import EngineHost
from acfem.schemes.setup import ProblemSetup
from .system import CoupledSystem

CHECKED_STRAINS, ADDED_STRAINS = 16, 48
"""At how many strains the law is checked, and how many become samples if it fails. The first number
gives the error to about a quarter. Each strain costs one call on a single atom."""
LAW_ACCURACY = 1e-3
"""The relative error of the stress that the law may have, in the mean square over the elements. It
is a tenth of a usual tolerance. It is multiplied by the strains' relative spread, so that the law
becomes exact at a uniform strain, as a patch test under tractions needs."""
LAW_ROUND_OFF = 1e-12
"""An error of the stress that is below this many moduli is not corrected."""
LEAST_LAW_GAIN = 2.0
"""A new fit is taken only if it divides the error by this. Otherwise the cause is not a lack of
samples but the potential itself, such as the noise in a table."""
MOST_LAW_SAMPLES = 6 * ADDED_STRAINS
"""How many further samples are kept, the newest ones. More would outweigh the first samples."""


def law_error(system: CoupledSystem, u: Array) -> float:
    """The error of the elements' stress at the field `u`, relative to all stress that `u` causes.

    Both are L2 norms. It is zero for a pair functional, whose law is exact.
    """
    if not isinstance(host := system.host, EngineHost):
        return 0.0
    x, share = _drawn_strains(system, u, CHECKED_STRAINS)
    return _misfit(host, x) * share


def extended_law(system: CoupledSystem, u: Array) -> ProblemSetup | None:
    """The setup with a law that fits the strains at `u` better, or None if there is no need."""
    if not isinstance(host := system.host, EngineHost):
        return None
    checked, share = _drawn_strains(system, u, CHECKED_STRAINS)
    if not share:
        return None
    size = np.linalg.norm(checked)
    spread = np.linalg.norm(checked - checked.mean(axis=1, keepdims=True)) / size
    allowed = LAW_ACCURACY * spread + LAW_ROUND_OFF * np.sqrt(CHECKED_STRAINS) / size
    if (error := _misfit(host, checked)) * share <= allowed:
        return None
    added = _drawn_strains(system, u, ADDED_STRAINS)[0].T
    samples = np.vstack([host.law_samples, np.c_[added, np.full(len(added), allowed / 4)]])
    better = replace(host, law_samples=samples[-MOST_LAW_SAMPLES:])
    gains = LEAST_LAW_GAIN * _misfit(better, checked) < error
    return replace(system.discrete, host=better) if gains else None


def _drawn_strains(system: CoupledSystem, u: Array, count: int) -> tuple[Array, float]:
    """Strains (6, count) of the continuum, drawn in proportion to their squares times the volume.

    With them comes the continuum's part of the L2 norm of all strain. There are none if it is zero.
    """
    discrete, space, host = system.discrete, system.space, system.host
    assert isinstance(host, EngineHost)
    points, beta = space.points, 1 - space.mean(system.weights)
    gradient = discrete.elastic_gradient(space.tied(u) - discrete.relaxed)
    gradient += points.gathered(discrete.background, points.all.chosen)
    x = host.law_strains(gradient)
    squares = np.einsum("kn,kn->n", x, x)
    order = np.argsort(squares, kind="stable")
    # A slipped bond has no elastic strain of that size.
    energies = np.minimum(squares, 1) * points.measure * discrete.solid[points.elements]
    sums = np.cumsum((energies * beta[points.elements])[order])
    if system.scheme.extent == 0 or not sums[-1] > 0:
        return x[:, :0], 0.0
    drawn = order[np.searchsorted(sums, (np.arange(count) + 0.5) / count * sums[-1])]
    return x[:, drawn], float(np.sqrt(sums[-1] / energies.sum()))


def _misfit(host: EngineHost, x: Array) -> float:
    """The root mean square of the law's relative error in the stress at the strains `x` (6, n)."""
    if x.size == 0:
        return 0.0
    law, stress = host.law().function, host.cells.stresses(x)
    # The elastic stress is the measure, since the true one may pass through zero as it fails.
    elastic = np.einsum("kl,ln->kn", law.hessian(np.zeros((6, 1)))[..., 0], x)
    errors = np.linalg.norm(law.jet(x)[1] - stress, axis=0) / np.linalg.norm(elastic, axis=0)
    return float(np.sqrt(np.mean(errors**2)))

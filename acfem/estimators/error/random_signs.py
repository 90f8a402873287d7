"""Fields that are as large as the error and lie in the same places, but have random signs.

In one quantity the errors from different places may cancel by chance, while the errors that the
richer model itself has there do not. These fields show how far a goal would move without that
cancellation, so that a run does not stop because of it.
"""

from collections.abc import Iterator

import numpy as np

from acfem.arrays import Array
from acfem.model.system import CoupledSystem
from acfem.solvers.linear import Metric
from acfem.solvers.terms import TermState

SIGN_SAMPLES, SIGN_PLANES = 4, 4
"""How many random fields there are, and at how many random planes each changes the error's sign.
Each field costs a linear solve, and four give the size of a spread to about a third. Four planes
cut the error into some ten pieces; with many more, the pieces would average each other out."""
RESPONSE_ACCURACY, COSTLY_RESPONSE_ACCURACY = 1e-3, 3e-2
"""The part of a random load that its response may leave unbalanced. That part would show in a
reaction, so it must be well below the accuracy to which a spread is known. With an engine
each iteration is a call, and the second value, a tenth of that accuracy, must do."""


def responses_with_random_signs(
    system: CoupledSystem, state: TermState, metric: Metric, error: Array
) -> Iterator[Array]:
    """The responses (nodes, m) at the `state` to the stress of `error`, with other signs in places.

    The planes pass through elements that are drawn by their share of the error, with a fixed seed.
    """
    discrete, space, dim, m = system.discrete, system.space, system.space.dim, error.shape[1]
    # A stress that acted on a support would show as a reaction.
    inner = discrete.solid & ~space.touching(np.flatnonzero(~discrete.constraints[0].all(axis=1)))
    gradient = space.points.all
    strain = gradient(error) * inner[gradient.elements]
    if m >= dim:  # a rotation has no stress
        strain[:dim] = (strain[:dim] + strain[:dim].swapaxes(0, 1)) / 2
    shares = np.bincount(gradient.elements, np.sum(strain**2, axis=(0, 1)) * gradient.measure)
    if not shares.any():
        return
    stress = discrete.host.modulus * strain * gradient.measure
    rng = np.random.default_rng(0)
    for _ in range(SIGN_SAMPLES):
        through = space.centroids[rng.choice(len(shares), SIGN_PLANES, p=shares / shares.sum())]
        normals = rng.standard_normal((SIGN_PLANES, dim))
        sides = space.centroids @ normals.T > np.sum(through * normals, axis=1)
        signs = (-1.0) ** sides.sum(axis=1)[gradient.elements]
        load = space.collected(gradient.transposed(signs * stress))
        yield space.tied(response_to(load, state, metric))


def response_to(load: Array, state: TermState, metric: Metric) -> Array:
    """Solve `H v = load` for the field `v` (nodes, m), with the Hessian `H` of `state`."""
    accuracy = COSTLY_RESPONSE_ACCURACY if state.costly else RESPONSE_ACCURACY
    wanted = accuracy * np.sqrt(np.vdot(load, metric.solve(load)))
    return metric.response(state, load, wanted)[0]

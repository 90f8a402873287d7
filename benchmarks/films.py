"""The aluminium films under a flat punch, as samples of the peer."""

from __future__ import annotations

import numpy as np
from peer import Sample
from peer_paths import Loading
from peer_runs import pair_commands, sample_of
from worker import POTENTIALS

import acfem
from acfem.model.problem import setup_of

FILE = POTENTIALS + "Al_mm.eam.fs"
SKIN = 1.0
"""Of the neighbour lists, in Å."""
RESIDUAL = 3e-3
"""With 0.01 the small film passes its critical load, and 0.001 changes no force by 0.1%."""
SLIP = 1.0
"""A bond that ends this far from its prediction has slipped. A partial slips by 1.65 Å."""


def punched(problem: acfem.Problem) -> tuple[Sample, Loading]:
    """All atoms of the rectangular film of a `problem`, and how the depth of its punch moves them.

    The punch holds the top row in y. The crystal goes on beyond the held sides, as in acfem.
    """
    host, mesh = setup_of(problem).host, problem.mesh
    (left, bottom), (right, top) = mesh.p.min(axis=1), mesh.p.max(axis=1)
    half = mesh.p[0, mesh.facets[:, mesh.boundaries["punch"]]].max()
    margin = 2 * host.cutoff
    x = problem.crystal.sites_within(np.hypot(right + margin, bottom - margin))
    x = x[np.lexsort(x.round(6).T)]  # in rows, for the cache
    beyond = np.max([left - x[:, 0], x[:, 0] - right, bottom - x[:, 1]], axis=0)
    inside = x[(beyond < -1e-6) & (x[:, 1] < top)]
    x = np.vstack([inside, x[(beyond >= -1e-6) & (beyond < margin) & (x[:, 1] < top)]])
    # The push falls off like that of a line load, which is a good start for the first depth.
    below = inside[:, 1].max() - inside[:, 1]
    distance = np.hypot(np.maximum(np.abs(inside[:, 0]) - half, 0), below)
    push, free = np.zeros((len(inside), 3)), np.ones((len(inside), 3), bool)
    push[:, 1] = np.minimum(np.log1p(distance / half) / np.log1p(-bottom / half) - 1, 0)
    free[distance < 1e-6, 1] = False
    y = np.c_[x, host.heights(x)] @ host.B.T
    sample = sample_of(problem, x, y, free, pair_commands(FILE, "Al", SKIN))
    return sample, Loading(push, RESIDUAL, SLIP)

"""The crystal beyond a held boundary, which goes on with the same data."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from .. import proximity
from ..arrays import Array
from ..atomistics.outline import Outline
from ..meshing.space import Space
from .conditions import Dirichlet, boundary_nodes


class Sampled(NamedTuple):
    """`u = matrix @ nodal + offset` at `n` sites. Some lie `outside` the mesh; if so, `data` (n, m)
    holds the supports' values at all."""

    matrix: sparse.csr_matrix
    offset: Array
    outside: Array
    data: Array


def continued(
    space: Space, outline: Outline, supports: Sequence[Dirichlet], m: int, x: Array
) -> Sampled:
    """`u` at the sites `x` (n, d).

    A site outside the mesh moves with the nearest boundary node, so that reactions count the
    force on it. The offset is the difference of the data at the two.
    """
    matrix, missed = space.sampling(x)
    (offset, data), missed = np.zeros((2, len(x), m)), missed[outline.holds(x[missed])]
    if len(missed) == 0:
        return Sampled(matrix, offset, missed, data)
    contact = space.rim.contact
    # Only a site that lies a hair outside a surface follows one of its nodes.
    rim = np.unique(contact.edges[~contact.open | space.domain.outline.holds(x[missed]).all()])
    node = rim[proximity.closest(space.x[rim], x)[1][:, 0]]
    for support in supports:
        own = np.flatnonzero(np.isin(node, boundary_nodes(space, support.boundary)))
        if len(own):
            entries = np.ix_(own, support.held(m))
            data[entries] = support.values(x[own].T, m).T
            offset[entries] = data[entries] - support.values(space.sided[node[own]].T, m).T
    offset[np.setdiff1d(np.arange(len(x)), missed)] = 0.0
    matrix += sparse.csr_matrix((np.ones(len(missed)), (missed, node[missed])), matrix.shape)
    return Sampled(matrix, offset, missed, data)

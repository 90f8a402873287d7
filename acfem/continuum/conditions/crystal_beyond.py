"""The displacement at lattice sites, including those beyond a held boundary.

An atom near such a boundary has neighbours outside the mesh. The crystal is taken to go on there,
displaced by the same Dirichlet data.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse

from acfem import proximity
from acfem.arrays import Array, index_mask
from acfem.atomistics.outline import Outline
from acfem.meshing.spaces.space import Space
from .supports_and_loads import Dirichlet, boundary_nodes


class SiteSampling(NamedTuple):
    """The affine map `matrix @ u + offset` from a field (nodes, m) to its values at `n` sites.

    `outside` lists the sites beyond the mesh. If there are any, `data` (n, m) holds the supports'
    values at all `n` sites; else it is zero. `jump` is the part of the `offset` that is there
    because a glide plane cuts a site's element.
    """

    matrix: sparse.csr_matrix
    offset: Array
    outside: Array
    data: Array
    jump: Array | float = 0.0


def sample_sites(
    space: Space, outline: Outline, supports: Sequence[Dirichlet], m: int, x: Array
) -> SiteSampling:
    """The map from a field with `m` components to its values at the sites `x` (n, d).

    A site outside the mesh moves with the nearest boundary node, so that reactions count the force
    on it. Its offset is the Dirichlet data at the site less those at that node.
    """
    matrix, missed = space.sampling(x)
    (offset, data), missed = np.zeros((2, len(x), m)), missed[outline.holds(x[missed])]
    if len(missed) == 0:
        return SiteSampling(matrix, offset, missed, data)
    boundary = space.strip.boundary
    # Only a site that lies a hair outside a surface follows one of its nodes.
    nodes = np.unique(boundary.edges[~boundary.open | space.domain.outline.holds(x[missed]).all()])
    node = nodes[proximity.closest(space.x[nodes], x)[1][:, 0]]
    for support in supports:
        own = np.flatnonzero(np.isin(node, boundary_nodes(space, support.boundary)))
        if len(own):
            entries = np.ix_(own, support.held(m))
            data[entries] = support.values(x[own].T, m).T
            offset[entries] = data[entries] - support.values(space.x_off_slits[node[own]].T, m).T
    offset[~index_mask(len(x), missed)] = 0.0
    matrix = matrix + sparse.csr_matrix(
        (np.ones(len(missed)), (missed, node[missed])), matrix.shape
    )
    return SiteSampling(matrix, offset, missed, data)

"""The virial of a site, `sum_k dV/dg_k (x) g_k` over its deformed bonds `g_k`.

That is the site's Cauchy stress times its deformed volume. `nodal_fields.py` uses it for the
model's atoms.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.lattice import nearest
from acfem.atomistics.potentials.kernel import SiteEnergy
from acfem.meshing.spaces.space import Space
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.site_terms.site_term import SiteTerm
from .centrosymmetry import centrosymmetry, shell_size


def atomic_measures(discrete: DiscreteSetup, atoms: Array, u: Array) -> tuple[Array, Array]:
    """The virial (n, p, p) and the centrosymmetry (n,) at the nodes `atoms`.

    Each site has its full energy, whatever the scheme makes of it, so neither shows the interface.
    The two ends of a bond share its virial equally, as in LAMMPS.
    """
    space, host, p = discrete.space, discrete.host, len(discrete.host.B)
    virial, symmetry = np.zeros((space.size + 1, p, p)), np.zeros(space.size + 1)
    # The last row gathers what belongs to sites without a node.
    sites = space.sites[np.isin(space.site_nodes, atoms)]
    for term in discrete.atoms(discrete.around(sites, host.offsets)) if len(atoms) else ():
        x, start, _, _ = term.stencils.neighbours
        node, change = _nodes_at(space, x) % len(virial), term.bonds(u)
        g = term.base + np.pad(change, ((p - len(change), 0), (0, 0), (0, 0)))
        half = SiteEnergy(term.stencils.chemistry, term.base, change).transverse / 2
        own, other = node[start], node[_bond_ends(term)]
        for i, j in zip(*np.triu_indices(p)):
            share = half * g[i] * g[j]
            virial[:, i, j] += np.bincount(own, share.sum(axis=0), len(virial))
            virial[:, i, j] += np.bincount(other.ravel(), share.ravel(), len(virial))
            virial[:, j, i] = virial[:, i, j]
        count, wanted = term.stencils.chemistry.count, np.isin(own, atoms)
        present = np.broadcast_to(True if count is None else count, half.shape)
        bonds, present = g[..., wanted], present[:, wanted]
        symmetry[own[wanted]] = centrosymmetry(bonds, present, shell_size(host))
    return virial[atoms], symmetry[atoms]


def _bond_ends(term: SiteTerm) -> Array:
    """The index (k, n) of the point at which each bond of each site ends.

    In plane strain, a bond along the site's own column ends at the site itself.
    """
    (_, start, end, _), selection = term.stencils.neighbours, term.stencils.mixing
    if selection is None:
        return end
    return np.where(selection.any(axis=1, keepdims=True), end[selection.argmax(axis=1)], start)


def _nodes_at(space: Space, x: Array) -> Array:
    """The node at each of the sites and interstitials `x` (n, d), or -1."""
    z, gap = nearest(space.lattice, x)
    node, extra = space.nodes_at(keys.encode(z)), gap > 1e-7 * space.lattice.spacing
    if extra.any():
        closest = proximity.closest(space.x[space.extra_nodes], x[extra])[1][:, 0]
        node[extra] = space.extra_nodes[closest]
    return node

"""Rice's J-integral in the domain form of Li, Shih and Needleman, for `Solution.j_integral`.

With the elastic gradient `H`, the first Piola-Kirchhoff stress `P`, the energy density `W` and the
direction `e`, it holds at any strain::

    J = integral of (P^T H e - W e) . grad q

The weight `q` falls from one to zero across a ring, and is linear in each element. So `J` is the
derivative of the elements' energy when their vertices move by `-q e`, and converges like an energy.
Triangles of atoms count as elements, by the Cauchy-Born rule.
"""

import numpy as np

from acfem.arrays import Array
from acfem.meshing.topology import geometry
from acfem.schemes.discrete_setup import DiscreteSetup
from .bulk_strain import bulk_gradient, elastic_elements
from .j_contour import Ring, require_usable


def j_integral(discrete: DiscreteSetup, u: Array, ring: Ring) -> float:
    """`J` of the field `u` on the `ring`, per reference area."""
    space, host, gradient = discrete.space, discrete.host, bulk_gradient(discrete, u)
    elastic = elastic_elements(discrete, gradient)
    require_usable(discrete, u, ring, ~elastic & ~space.strip.elements)
    q = ring.weight(space.mesh.p.T)[space.mesh.t]
    slopes = np.einsum("iae,ie->ae", geometry(space.mesh)[0], q[1:] - q[0]) * space.volumes
    if space.strip.elements.any():  # its triangles have the strain of those that they adjoin
        slopes = (space.strip.patches @ slopes.T).T
    counted = elastic & slopes.any(axis=0)
    if not counted.any():
        return 0.0
    H = (gradient + discrete.background)[:, :, counted]
    response = host.law().at(H.reshape(*H.shape[:2], -1))
    P, W = response.stress.reshape(H.shape), response.energy.reshape(H.shape[2:])
    flux = np.einsum("iaeq,ibeq,b->aeq", P, H, ring.direction) - ring.direction[:, None, None] * W
    total = np.sum(flux.mean(axis=-1) * slopes[:, counted])
    return float(total / (host.lattice.volume * host.thickness))

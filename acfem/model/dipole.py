"""The elastic dipole tensor of point defects in an infinite crystal.

With the virial `S_l = sum_k dV_l/dg_k (x) B rho_k` of a site, and `S` that of the perfect crystal,

    P = -(sum_atoms S_l(u) - sum_sites S),

which is `-V` times the change of the Cauchy stress in a large periodic cell at fixed strain. Far
from the defects `S_l - S` falls like the strain, too slowly to be summed on a coarse mesh. But its
linear part `dS[Du_l]` adds up to zero over the perfect lattice. Less that part the terms fall like
the strain's square, so that any blend of atoms and continuum sums them well.

An error in `u` enters `P` to first order, though it enters the energy only to second. So what a
sharp interface or ghost forces have done to `u` is first relaxed away.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Array
from ..atomistics.kernel import SiteEnergy
from ..errors import SolveError, warn
from ..schemes.blending import BGFC
from ..schemes.parts import Parts
from ..solvers.newton import find_root
from .discretisation import SMALLEST_DEFAULT, fitted, least_radius
from .system import System

ACCURACY = 1e-5
"""The H1 error, in `a^(d/2)`, to which the seam is relaxed away."""
TINY_STRAIN = 1e-4
"""Below it, an element's term is taken as exactly quadratic in the strain."""


def dipole_tensor(system: System, u: Array) -> Array:
    """`P` (m, m) at the equilibrium `u` of the `system`."""
    if not system.scheme.seamless:
        try:
            system, u = _without_seam(system, u)
        except SolveError:
            warn(
                f"the dipole tensor holds the interface error of {system.scheme}: without that "
                "interface no equilibrium is near. Use BGFC(), or a larger atomistic_radius"
            )
    return _excess_virial(system.parts, system.layout.sites, system.layout.weights, u)


def _without_seam(system: System, u: Array) -> tuple[System, Array]:
    """BGFC on the same mesh, and its equilibrium next to `u`. A saddle stays one."""
    scheme, region, lattice = BGFC(), system.region, system.medium.lattice
    least = max(least_radius(system.parts, scheme), SMALLEST_DEFAULT * lattice.spacing)
    radii = np.maximum(region.radii * system.scheme.extent / scheme.extent, least)
    blended = fitted(system.parts, scheme, replace(region, radii=radii), system.space.domain)
    parts, metric = blended.parts, blended.parts.metric()
    start = parts.start(metric, blended.starting_from(system.space, u).start)
    tolerance = parts.tolerance(ACCURACY * lattice.spacing ** (lattice.dim / 2))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # in trial steps
        return blended, blended.completed(find_root(blended.energy.at, start, metric, tolerance)[0])


def _excess_virial(parts: Parts, sites: Array, weights: Array, u: Array) -> Array:
    """`P` from the atoms at `sites` with their `weights`, and the continuum for the rest."""
    virial = []
    for term in parts.atoms(sites, weights):
        virial.append(_virial(term.sites(u).forces(), term.stencils.base, term.weights))
    for term in parts.perfect.atoms(sites, weights):
        linear = _linear_forces(term.sites(0 * u), term.bonds(u))
        virial.append(-_virial(linear, term.stencils.base, term.weights))

    continuum = parts.continuum(1 - parts.space.mean(parts.nodal(sites, weights)))
    strain, law = continuum.gradient(u), continuum.uniform
    # Over a huge element, round-off or the least kink in a table would swamp a tiny strain's
    # square. So such a strain is magnified, and its term is scaled back by the square.
    scale = np.clip(np.linalg.norm(strain, axis=(0, 1)) / TINY_STRAIN, 1e-30, 1)
    strain /= scale
    linear = _linear_forces(law.sites(0 * strain), law.vectors @ strain)
    excess = law.sites(strain).forces() - linear
    virial.append(_virial(excess, law.bonds, continuum.measure * scale**2))

    P = -np.sum(virial, axis=0)
    return (P + P.T) / 2  # the skew part is the torque of the coupling's error


def _linear_forces(rest: SiteEnergy, change: Array) -> Array:
    """`dV/dg` (m, k, n) to first order in the `change` of the bonds."""
    return rest.forces() + rest.apply(change)


def _virial(forces: Array, bonds: Array, weights: Array) -> Array:
    """`sum_l weights_l sum_k forces_kl (x) bonds_kl`."""
    return np.tensordot(forces * weights, np.broadcast_to(bonds, forces.shape), ((1, 2), (1, 2)))

"""The elastic dipole tensor of point defects in an infinite crystal.

With the virial `S_l = sum_k dV_l/dg_k (x) B rho_k` of a site, and `S` that of the perfect crystal::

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

from acfem.arrays import Array
from acfem.atomistics.laws.uniform_strain import UniformStrainEnergy
from acfem.atomistics.potentials.kernel import SiteEnergy
from acfem.errors import SolveError, warn
from acfem.model.discretisation import LEAST_DEFAULT_RADIUS
from acfem.model.fitting import build_system, least_radius
from acfem.model.system import CoupledSystem
from acfem.schemes.blending import BGFC
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.solvers.newton import find_root
from .engine_results import excess_virial

DIPOLE_RELAXATION_ERROR = 1e-5
"""The H1 error, in `a^(d/2)`, to which the solution is relaxed with BGFC. It enters `P` to first
order, so it must be well below the discretisation's error; further digits only cost Newton
steps."""
QUADRATIC_STRAIN = 1e-4
"""Below this strain an element's term is taken as exactly quadratic in the strain. The cubic part
is then smaller by about this factor, while the square, 1e-8, is still far above round-off."""


def dipole_tensor(system: CoupledSystem, u: Array) -> Array:
    """The dipole tensor `P` (m, m) at the equilibrium `u` (nodes, m) of the `system`."""
    if not system.scheme.seamless:
        try:
            system, u = _relax_with_bgfc(system, u)
        except SolveError:
            warn(
                f"the dipole tensor holds the interface error of {system.scheme}: without that "
                "interface no equilibrium is near. Use BGFC(), or a larger atomistic_radius"
            )
    excess = excess_virial if system.discrete.calls_engine else _excess_virial
    P = -excess(system.discrete, system.layout.sites, system.layout.weights, u)
    return (P + P.T) / 2  # the skew part is the torque of the coupling's error


def _relax_with_bgfc(system: CoupledSystem, u: Array) -> tuple[CoupledSystem, Array]:
    """The system with BGFC on the same domain, and its equilibrium next to `u`.

    That is found as a root of the forces, so a saddle stays a saddle.
    """
    scheme, region, lattice = BGFC(), system.region, system.host.lattice
    least = max(least_radius(system.discrete, scheme), LEAST_DEFAULT_RADIUS * lattice.spacing)
    radii = np.maximum(region.radii * system.scheme.extent / scheme.extent, least)
    region = replace(region, radii=radii)
    blended = build_system(system.discrete, scheme, region, system.space.domain)
    discrete, metric = blended.discrete, blended.discrete.metric()
    start = discrete.start(metric, blended.starting_from(system, u).start)
    tolerance = discrete.tolerance(DIPOLE_RELAXATION_ERROR * lattice.spacing ** (lattice.dim / 2))
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # in trial steps
        return blended, blended.completed(find_root(blended.energy.at, start, metric, tolerance)[0])


def _excess_virial(discrete: DiscreteSetup, sites: Array, weights: Array, u: Array) -> Array:
    """`-P` from the atoms at `sites` with their `weights`, and the continuum for the rest."""
    atoms = discrete.atoms(sites, weights)
    virial = [_virial(term.sites(u).forces(), term.stencils.base, term.weights) for term in atoms]
    for term in discrete.perfect.atoms(sites, weights):
        linear = _linear_forces(term.sites(0 * u), term.bonds(u))
        virial.append(-_virial(linear, term.stencils.base, term.weights))

    continuum = discrete.continuum(1 - discrete.space.mean(discrete.nodal(sites, weights)))
    strain, law = continuum.gradient(u), continuum.uniform
    assert isinstance(law, UniformStrainEnergy)
    # Over a huge element, round-off or the least kink in a table would swamp a tiny strain's
    # square. So such a strain is magnified, and its term is scaled back by the square.
    scale = np.clip(np.linalg.norm(strain, axis=(0, 1)) / QUADRATIC_STRAIN, 1e-30, 1)
    strain /= scale
    linear = _linear_forces(law.sites(0 * strain), law.vectors @ strain)
    excess = law.sites(strain).forces() - linear
    virial.append(_virial(excess, law.bonds, continuum.measure * scale**2))

    return np.sum(virial, axis=0)


def _linear_forces(rest: SiteEnergy, change: Array) -> Array:
    """`dV/dg` (m, k, n) to first order in the `change` of the bonds."""
    return rest.forces() + rest.apply(change)


def _virial(forces: Array, bonds: Array, weights: Array) -> Array:
    """`sum_l weights_l sum_k forces_kl (x) bonds_kl`."""
    return np.tensordot(forces * weights, np.broadcast_to(bonds, forces.shape), ((1, 2), (1, 2)))

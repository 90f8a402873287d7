"""The energy of dislocations and point defects at `u = 0`, for `Solution.formation_energy`.

If the Burgers vectors cancel, the predictor's own energy is finite. It is a sum over the atoms in a
smooth window about each core, plus the Cauchy-Born integral over the rest. The integral is taken in
the predictor's complex coordinate `z`, in which no cut shows, on a polar grid about each core.
Neither part depends on the model's mesh.
"""

from dataclasses import replace

import numpy as np

from acfem.arrays import Array
from acfem.atomistics import keys
from acfem.atomistics.crystals.host import HostCrystal
from acfem.atomistics.dislocations.predictor import Predictor
from acfem.atomistics.lattice import points
from acfem.atomistics.neighbours import with_wide_lists
from acfem.atomistics.point_defects import DefectSites
from acfem.schemes.discrete_setup import DiscreteSetup
from acfem.schemes.region import Region
from .engine_results import excess_of_sites, point_defect_energy

WINDOW_PLATEAU, WINDOW_TAPER = 4.0, 10.0
"""How far past the partials the atoms count fully, and over what further distance their weight
falls to zero, in interaction ranges. Cauchy-Born needs a strain that varies little over one range,
and a sum over sites equals an integral only under a slowly varying weight. Larger values cost atoms
like their square."""
POLAR_GRID_EXTENT = 1e3
"""Where the integral ends, in diameters of the group of dislocations. The energy beyond falls like
the inverse square of this, to a part in a million."""
POLAR_RAYS, RADIAL_STEP = 128, 0.05
"""The rays of a polar grid, and its step in `log r`. The step is about `2 pi / 128`, so the cells
are square, and a twentieth as wide as their distance from the core, on which the strain varies."""
HARMONIC_STRAIN = 1e-5
"""Below this strain `e` the energy density is taken from linear elasticity. Its relative error,
about `e`, is then no larger than the round-off of `W(F) - W(B)`, about `1e-16 / e^2`."""


def predictor_energy(discrete: DiscreteSetup, field: Predictor) -> float:
    """The energy at `u = 0`, less that of as many host atoms in the perfect crystal.

    That is infinite if the Burgers vectors do not cancel. The energy of the predictor without any
    point defect is then left out, which is the same for all problems with these dislocations.
    """
    host, defects = discrete.host, discrete.defects
    plain = replace(discrete, defects=with_wide_lists(host, DefectSites(defects.extra[:0]), field))
    sites, energy = defects.wide, 0.0
    if len(affected := defects.affected(host)):
        sites = keys.union(discrete.around(affected, host.offsets), sites)
    if discrete.calls_engine:
        energy = point_defect_energy(discrete)
    elif len(sites):
        energy = _excess_energy(discrete, sites) - _excess_energy(plain, sites)
    if np.abs(sum(line.burgers for line in field.lines)).max() > 1e-6 * host.atomic_lattice.spacing:
        return energy
    return energy + _elastic_energy(plain, field)


def _elastic_energy(discrete: DiscreteSetup, field: Predictor) -> float:
    """The energy of a predictor whose Burgers vectors cancel, in a crystal without point defects.

    The polar grids of several cores overlap. They share each point by a partition of unity that is
    proportional to `distance^-6`, so each grid counts where it is the finest.
    """
    host = discrete.host
    inner = np.array([line.half_width for line in field.lines]) + WINDOW_PLATEAU * host.reach

    def share(z: Array) -> Array:
        """The continuum's weight at the points `z`: a step with three continuous derivatives."""
        t = np.clip(
            (np.abs(z[..., None] - field.mapped_centres) - inner) / (WINDOW_TAPER * host.reach),
            0,
            1,
        )
        return np.prod(t**4 * (35 - 84 * t + 70 * t**2 - 20 * t**3), axis=-1)

    centres = np.array([line.centre for line in field.lines])
    shifts = sum(float(np.linalg.norm(line.burgers)) for line in field.lines)
    sites = Region(host.lattice, centres, inner + WINDOW_TAPER * host.reach + shifts).sites()
    weights = 1 - share(field.mapped(points(host.lattice, keys.decode(sites, 2)))[0])
    energy = _excess_energy(discrete, sites, weights)

    outer = POLAR_GRID_EXTENT * (
        np.abs(field.mapped_centres - field.mapped_centres[0]).max() + inner.max()
    )
    angle = 2 * np.pi / POLAR_RAYS
    circle = np.exp(1j * angle * np.arange(POLAR_RAYS))
    for hub, radius in zip(field.mapped_centres, inner):
        arms = np.outer(np.exp(np.arange(np.log(radius), np.log(outer), RADIAL_STEP)), circle)
        z = (hub + arms).ravel()
        distance = np.abs(z[:, None] - field.mapped_centres) + 1e-9 * radius
        partition = 1 / np.sum((np.abs(arms).reshape(-1, 1) / distance) ** 6, axis=1)
        measure = share(z) * partition * np.abs(arms.ravel()) ** 2 * RADIAL_STEP * angle
        gradient, area = field.gradient_at(z[measure > 0])
        energy += float(measure[measure > 0] * area @ _energy_density(host, gradient))
    # The far crystal is held, so the load does no work there. Far out `u0 = -r du0/dr`.
    normal = np.array([circle.real, circle.imag])
    gradient = field.gradient_at(field.mapped_centres[0] + outer * circle)[0]
    far = -outer * np.einsum("ian,an->in", gradient, normal)
    return energy - angle * outer * float(np.sum(host.stress @ normal * far))


def _excess_energy(discrete: DiscreteSetup, sites: Array, weights: Array | float = 1.0) -> float:
    """The weighted energy of the `sites` at `u = 0`, less that of as many sites of the host."""
    if discrete.calls_engine:
        return excess_of_sites(discrete, sites, weights)
    perfect = discrete.host.energy
    return sum(float(t.weights @ (t.rest - perfect)) for t in discrete.atoms(sites, weights))


def _energy_density(host: HostCrystal, gradient: Array) -> Array:
    """`W(B + gradient) - W(B)`, (n,), for the displacement `gradient` (m, 2, n)."""
    stress = host.stress[..., None] + np.tensordot(host.moduli, gradient, 2) / 2
    density = np.einsum("ian,ian->n", stress, gradient)
    large = np.abs(gradient).max(axis=(0, 1)) > HARMONIC_STRAIN
    density[large] = host.law().at(gradient[..., large]).energy / host.lattice.volume
    return density

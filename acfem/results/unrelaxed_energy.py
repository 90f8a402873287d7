"""The energy of a model at `u = 0`, less that of as many atoms of the host.

`Solution.formation_energy` is this plus the solution's own energy, which counts from `u = 0`.
"""

from acfem.arrays import Array
from acfem.atomistics.dislocations.predictor import Predictor
from acfem.continuum.surface_energy import SurfaceEnergy
from acfem.model.system import CoupledSystem
from acfem.schemes.engine_terms.slits import cleaving_energy, slit_energy
from acfem.schemes.site_terms.site_term import SiteTerm
from .engine_results import excess_of_sites, point_defect_energy
from .predictor_energy import predictor_energy


def unrelaxed_energy(system: CoupledSystem) -> float:
    """That of the point defects, and of any dislocations or surfaces."""
    discrete, space, layout = system.discrete, system.space, system.layout
    if isinstance(discrete.far_field, Predictor):
        return predictor_energy(discrete, discrete.far_field)
    if not discrete.calls_engine:
        terms = system.energy.terms
        atoms = sum(t.excess(system.host.energy) for t in terms if isinstance(t, SiteTerm))
        if system.scheme.extent > 1 and discrete.surroundings.open_lines.any():
            return atoms + cleaving_energy(discrete, _surface_weights(system))
        return atoms + sum(t.cleaving for t in terms if isinstance(t, SurfaceEnergy))
    energy = point_defect_energy(discrete)
    if discrete.surroundings.open_lines.any():
        inside = space.nodes_at(layout.sites) >= 0
        energy += excess_of_sites(discrete.perfect, layout.sites[inside], layout.weights[inside])
    beta = 1 - space.mean(discrete.nodal(layout.sites, layout.weights))
    return (
        energy
        + cleaving_energy(discrete, _surface_weights(system))
        + slit_energy(discrete, 1 - beta)
    )


def _surface_weights(system: CoupledSystem) -> Array:
    """The continuum's weights (elements,), but on the boundary those of the elements' facets.

    A triangle's mean counts one of a facet's two atoms twice, and which one is an accident of the
    mesh.
    """
    space, boundary = system.space, system.space.strip.boundary
    share = system.discrete.nodal(system.layout.sites, system.layout.weights)
    beta = 1 - space.mean(share)
    share[: len(space.strip.anchor)] = share[space.strip.anchor]
    on_boundary = share if space.load_transfer is None else space.load_transfer @ share
    facets, edges = boundary.facets[boundary.open], boundary.edges[boundary.open]
    beta[space.mesh.f2t[0, facets]] = 1 - on_boundary[edges].mean(axis=1)
    return beta

"""Make the `Material` of a user's lattice, potential and elements, on its primitive cell."""

from typing import Any

from acfem.atomistics.engines.engine import Engine
from acfem.atomistics.engines.own_engine import OwnEngine
from acfem.atomistics.lattice import Lattice
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.errors import InputError
from .diagnosis import naming_the_metal
from .engine_material import EngineMaterial
from .material import Material
from .primitive import primitive


def material_of(
    lattice: Lattice, potential: AnyPotential, cutoff: float | None, element: Any
) -> Material:
    """The material for the arguments of `Crystal`."""
    species = _basis_species(potential, element, len(lattice.basis))
    if len(species) > 1:
        lattice, species = primitive(lattice, species)
    evaluator = _evaluator(potential, lattice)
    with naming_the_metal(potential, species[0]):
        kind = EngineMaterial if isinstance(evaluator, Engine) else Material
        return kind.of(lattice, evaluator, species[0], cutoff, species[1:])


def host_species(potential: AnyPotential, element: str | None) -> int:
    """The index of the host's `element` among those of the `potential`."""
    if element is None and len(potential.elements) > 1:
        raise InputError(f"pass element=, one of {', '.join(potential.elements)}")
    return 0 if element is None else potential.species(element)


def _basis_species(potential: AnyPotential, element: Any, count: int) -> tuple[int, ...]:
    """The species of each of the `count` atoms of a basis, from one `element` or one for each."""
    if element is None or isinstance(element, str) or not hasattr(element, "__len__"):
        return (host_species(potential, element),) * count
    if len(element) != count:
        raise InputError(
            f"the cell has {count} atoms, so give one element or {count}, not {len(element)}"
        )
    return tuple(map(potential.species, element))


def _evaluator(potential: Any, lattice: Lattice) -> AnyPotential:
    """The `potential` in the form that the `lattice` needs: with a basis, that of an engine."""
    if len(lattice.basis) == 1:
        return potential
    if lattice.dim != 3 or potential.cutoff is None:
        raise InputError(
            "a crystal with a basis must be 3D, and its potential needs its own cut-off"
        )
    return potential if isinstance(potential, Engine) else OwnEngine(potential)

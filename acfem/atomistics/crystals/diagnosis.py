"""Messages that explain why a perfect crystal is unstable.

The cause is either too large a load or a mistake in the lattice: vectors given as rows, a cell
without its basis, or a structure that the potential's file is not for. `Crystal` and
`OrientedMaterial.host` report through these functions.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from acfem.arrays import Array
from acfem.atomistics.lattice import Lattice, shape
from acfem.atomistics.potentials.any_potential import AnyPotential
from acfem.atomistics.potentials.tabulated import TabulatedEAM
from acfem.errors import InputError, InstabilityError
from .engine_host import host_of
from .host import HostCrystal
from .material import Material
from .metals import describe_structure


def given_in_rows(lattice: Lattice) -> str:
    """A sentence of advice if the rows of the cell span a triangular, square or cubic lattice and
    its columns do not; else an empty string."""
    rows = None if shape(lattice) else shape(Lattice(lattice.A.T))
    if rows is None:
        return ""
    return (
        f"the rows of the lattice matrix A span the {rows.name} lattice, but Lattice takes the "
        "vectors as columns; pass the transpose, A.T"
    )


@contextmanager
def naming_the_metal(potential: AnyPotential, host_species: int) -> Iterator[None]:
    """Add to an `InputError` which lattice the potential's file is for."""
    try:
        yield
    except InputError as error:
        message = _sentences(str(error), _structure_in_file(potential, host_species))
        raise type(error)(message) from error.__cause__


def require_stable(material: Material, host: HostCrystal, F: Array) -> None:
    """Raise `InstabilityError` unless `host`, which is `material` under `F`, is stable."""
    material.energy(F)  # raises if the potential has no value there, which is no instability
    try:
        host.require_stable()
    except InstabilityError as error:
        if _stable_without_load(material):
            raise InstabilityError(_sentences(str(error), material.roughness(F))) from None
        advice = given_in_rows(material.lattice) or (
            "if the cell has several atoms, as hcp's or the cube of fcc or bcc, give them all with "
            "Lattice(A, basis)"
        ) * (not material.basis_species)
        cause = (
            "the perfect crystal is unstable even without a load: a lattice wave lowers its "
            "energy, so the potential cannot hold this lattice"
        )
        metal = _structure_in_file(material.potential, material.host_species)
        raise InstabilityError(_sentences(cause, metal, advice, material.roughness(F))) from None


def _stable_without_load(material: Material) -> bool:
    try:
        host_of(material, material.ground_state()).require_stable()
    except InputError:
        return False
    return True


def _structure_in_file(potential: AnyPotential, host_species: int) -> str:
    """A sentence on the structure that a potential file is for; empty for other potentials."""
    if isinstance(potential, TabulatedEAM):
        with suppress(InputError):  # its own lattice may be past a size limit
            return describe_structure(potential, host_species)
    return ""


def _sentences(first: str, *others: str) -> str:
    """Join the texts that are not empty into one message."""
    return ". ".join([first, *(text[0].upper() + text[1:] for text in others if text)])

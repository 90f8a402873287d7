"""Why a crystal does not hold: the usual mistakes in a lattice."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from ..arrays import Array
from ..errors import InputError, InstabilityError
from .bulk import Bulk
from .lattice import Lattice, shape
from .medium import Medium
from .metals import describe
from .potentials import Potential
from .tabulated import TabulatedEAM


def given_in_rows(lattice: Lattice) -> str:
    """A sentence if the rows of the cell span a well-known lattice and its columns do not."""
    rows = None if shape(lattice) else shape(Lattice(lattice.A.T))
    if rows is None:
        return ""
    return (
        f"the rows of the lattice matrix A span the {rows.name} lattice, but Lattice takes the "
        "vectors as columns; pass the transpose, A.T"
    )


@contextmanager
def naming_the_metal(potential: Potential, host: int) -> Iterator[None]:
    """Add to an `InputError` which lattice the potential's file is for."""
    try:
        yield
    except InputError as error:
        raise type(error)(_sentences(str(error), _metal(potential, host))) from error.__cause__


def require_stable(bulk: Bulk, medium: Medium, F: Array) -> None:
    """Raise `InstabilityError` unless `medium`, which is `bulk` under `F`, is stable."""
    bulk.require_defined(F)
    try:
        medium.require_stable()
    except InstabilityError as error:
        if _holds_unloaded(bulk):
            raise InstabilityError(_sentences(str(error), bulk.roughness(F))) from None
        advice = given_in_rows(bulk.lattice) or (
            "a Lattice has one atom a cell, and the columns of A are its primitive vectors: a "
            "cell with a basis, such as hcp's or the cube of fcc or bcc, loses its other atoms"
        )
        cause = (
            "the perfect crystal is unstable even without a load: a lattice wave lowers its "
            "energy, so the potential cannot hold this lattice"
        )
        metal = _metal(bulk.potential, bulk.host)
        raise InstabilityError(_sentences(cause, metal, advice, bulk.roughness(F))) from None


def _holds_unloaded(bulk: Bulk) -> bool:
    lattice = bulk.lattice
    try:
        F0 = bulk.ground_state()
        cutoff = bulk.range_under(F0)
        Medium(
            lattice, lattice, bulk.potential, bulk.host, F0, cutoff, lattice.dim
        ).require_stable()
    except InputError:
        return False
    return True


def _metal(potential: Potential, host: int) -> str:
    if isinstance(potential, TabulatedEAM):
        with suppress(InputError):  # its own lattice may be past a size limit
            return describe(potential, host)
    return ""


def _sentences(first: str, *others: str) -> str:
    return ". ".join([first, *(text[0].upper() + text[1:] for text in others if text)])

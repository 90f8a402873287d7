"""The exceptions that acfem raises, and the functions that word its messages and warnings.

Users see `InputError`, `SolveError` and `InstabilityError`. The subclasses `NoRoom` and `Buckling`
let the adaptive loop and the load paths recognise failures that they can recover from.
"""

import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

INTERNAL_MODULES = ("acfem.", "functools", "contextlib")
"""Prefixes of the modules whose stack frames lie between a user's call and a warning."""


class InputError(ValueError):
    """An argument or a file is wrong, or is past a size limit.

    It is a `ValueError`. The message names the cause and says what to change.
    """


class EngineError(RuntimeError):
    """LAMMPS or an ASE calculator has failed while it evaluated a set of atoms.

    It is a `RuntimeError`. The message has that program's own words.

    Attributes
    ----------
    run : Run, LoadPath or None
        The steps that were finished, if the error comes out of `adapt` or `follow_load`.
    """

    run: Any = None


class NoRoom(InputError):
    """The atoms about the point `where` (d,) are too near something that they must avoid."""

    where: Any = None


class SolveError(RuntimeError):
    """No equilibrium was found.

    It is a `RuntimeError`. The message says why the solver stopped.

    Attributes
    ----------
    run : Run, LoadPath or None
        The steps that were finished, if the error comes out of `adapt` or `follow_load`.
    """

    run: Any = None


class InstabilityError(SolveError, InputError):
    """The crystal, or the equilibrium that was followed, is unstable under the load.

    It is both a `SolveError` and an `InputError`, since the usual cause is too large a load.

    Attributes
    ----------
    where : (d,) array or None
        The point at which the crystal gives way, in reference coordinates and the lattice's unit of
        length. It is None if there is no such place.
    run : Run, LoadPath or None
        As for `SolveError`.
    """

    where: Any = None


class Buckling(InstabilityError):
    """An instability of the whole part, as opposed to a local failure of the crystal.

    It is `hidden` if the part is past its buckling load although the discrete model is still
    stable.
    """

    hidden: bool = False


def shown(point: Iterable[float], decimals: int = 6) -> list[float]:
    """The coordinates of a `point` for a message: rounded, and without negative zeros."""
    return [round(float(x), decimals) + 0.0 for x in point]


def unstable(message: str, where: Any) -> InstabilityError:
    """Make an `InstabilityError` whose message ends with the point `where`, unless that is None."""
    place = "" if where is None else f" (near {shown(where, 3)})"
    error = InstabilityError(message + place)
    error.where = where
    return error


def warn(message: str) -> None:
    """Warn at the line of the user's program that called acfem."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(INTERNAL_MODULES):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)


@contextmanager
def naming_failure(what: str, advice: str) -> Iterator[None]:
    """Turn an exception in a user's function into an `InputError` that names it as `what`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {error!r}; {advice}") from error

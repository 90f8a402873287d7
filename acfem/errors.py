"""The exceptions that acfem raises."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class InputError(ValueError):
    """An argument or a file is wrong. The message names the cause and the mend."""


class SolveError(RuntimeError):
    """No equilibrium was found.

    `run` holds the finished steps when the error comes out of `adapt`.
    """

    run: Any = None


class InstabilityError(SolveError, InputError):
    """The crystal, or the equilibrium that was followed, is unstable under the load."""


@contextmanager
def blaming(what: str, mend: str) -> Iterator[None]:
    """Turn the failure of a user's function into an `InputError` that says which one it was."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"{what} raised {error!r}; {mend}") from error

"""Size limits. Input past one is refused before memory is spent on it."""

from __future__ import annotations

from .errors import InputError

NEIGHBOURS = 500
"""Bonds of one site."""
BONDS = 40_000_000
"""Bonds of one model: atoms times neighbours."""
NODES = 2_000_000
"""`max_nodes` of an adaptive run, and nodes of a user's mesh."""
SITES = 8_000_000
"""Lattice sites that are listed at once."""
RADIUS = {2: 2**23, 3: 2**13}
"""Domain radius in lattice hops, by dimension. Beyond it the triangulation loses precision."""
DEFECTS = 100_000
"""Defect sites of one problem."""
MESH_FILE_BYTES = 500_000_000
POTENTIAL_FILE_BYTES = 100_000_000


def require(what: str, size: float, limit: float, mend: str) -> None:
    """Raise `InputError` if `size` is past `limit`."""
    if size > limit:
        raise InputError(f"{what} is {size:,.0f}, past the limit of {limit:,.0f}; {mend}")

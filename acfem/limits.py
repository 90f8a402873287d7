"""Limits on the size of the input, which are checked before memory is spent on it.

A limit decides whether a problem is accepted, and does not change its solution. The exceptions are
`MAX_NODES`, `RICHER_ELEMENTS` and `RADIUS`, which also end refinement. Most are round numbers that
turn a slip, such as a wrong unit, into an `InputError` instead of exhausting the memory.
"""

from .errors import InputError

NEIGHBOURS = 500
"""The most bonds of one site. In fcc that is a cut-off of four spacings; EAM needs two or three."""
BASIS, CELL = 2000, 24
"""The most atoms of a cell as it is given, and once it is primitive. The test of the lattice waves
takes a call for each coordinate of the latter, on a few hundred cells."""
BONDS = 40_000_000
"""The most bonds of one model, atoms times neighbours. A 3D vector for each takes about 1 GB."""
NODES = 2_000_000
"""The most nodes of a user's mesh. A finer one is not needed, since acfem refines where it must."""
MAX_NODES = {2: NODES, 3: 300_000}
"""The bound on `max_nodes` of an adaptive run, by dimension.

It is lower in 3D, where a node has about three times the elements, and more bonds and unknowns.
"""
RICHER_ELEMENTS = 2_500_000
"""The most elements of the richer model, which measures a solution's error. They take about 10 GB.
"""
BODY = 100_000_000
"""The largest distance of a user's mesh from the origin, in hops.

There the round-off of a coordinate is about 1e-8 spacings, still below the 1e-7 spacings within
which a node is recognised as a site.
"""
SITES = 8_000_000
"""The most lattice sites that are listed at once: a cube of 200, whose coordinates take 200 MB."""
RADIUS = {2: 2**23, 3: 2**13}
"""The largest domain radius in hops, by dimension. Beyond it the triangulation loses precision."""
PERIOD = 30
"""The longest period of a plane-strain crystal, in spacings.

It bounds the search for a lattice vector along z, which cannot end if z is no lattice direction.
"""
PLANE_CELL = 50
"""The largest cell of a plane whose surface or fault energy is asked for, in squared spacings, or
in spacings for a 2D crystal. Its slab then has up to about 10,000 cells of the crystal."""
DISLOCATIONS = 100
"""The most dislocations of one problem. Each adds a far field that is evaluated at every point."""
BURGERS = 2
"""The longest Burgers vector, in spacings. Longer ones split, since the energy grows like `b^2`."""
FAULT = 1000
"""The largest distance between two partial dislocations, in spacings.

That distance is inversely proportional to the stacking fault's energy, so a larger one points to a
potential in which the fault costs next to nothing.
"""
DEFECTS = 100_000
"""The most defect sites of one problem. It also ends the reading of an endless iterator of points.
"""
MESH_FILE_BYTES = 500_000_000
"""The largest mesh file, unpacked. It allows 250 bytes for each of `NODES` nodes and its triangles.
"""
POTENTIAL_FILE_BYTES = 100_000_000
"""The largest potential file. It holds some four million numbers; a table has about ten thousand.
"""
SOLUTION_BYTES = 4_000_000_000
"""The largest size of a stored solution's arrays, unpacked: 2000 bytes for each of `NODES` nodes.
"""


def require(what: str, size: float, limit: float, advice: str) -> None:
    """Raise `InputError` if the `size` of `what` is past `limit`, with `advice` on what to do."""
    if size > limit:
        shown = f"{size:,.0f}" if size < 1e15 else "over 1e15"
        raise InputError(f"{what} is {shown}, past the limit of {limit:,.0f}; {advice}")

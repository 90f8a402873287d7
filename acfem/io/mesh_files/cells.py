"""What a mesh file holds, whatever its format."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError

BOUNDARY, SUBDOMAIN = "boundary:", "subdomain:"
"""Prefixes of the 0/1 cell arrays in which acfem saves names."""
_SKFEM_BOUNDARY, _SKFEM_SUBDOMAIN, _PHYSICAL = "skfem:b:", "skfem:s:", "gmsh:physical"

Groups = dict[tuple[int, str], Array]


@dataclass(frozen=True)
class Cells:
    """Points (n, 2|3), and vertex, line and triangle cells in one list.

    `dimension` is (c,). `corners` is (c, 3); a vertex or a line repeats its last point. `fields`
    are the (c,) cell arrays that carry names. `groups` maps (dimension, name) to cell indices.
    """

    points: Array
    dimension: Array
    corners: Array
    fields: dict[str, Array]
    groups: Groups

    def __post_init__(self) -> None:
        if self.corners.size and (self.corners.min() < 0 or self.corners.max() >= len(self.points)):
            raise ValueError("a cell refers to a node that is not in the file")
        for name, values in self.fields.items():
            if values.shape != self.dimension.shape:
                raise ValueError(f"the array {name!r} does not have one value per cell")

    def boundaries(self) -> dict[str, Array]:
        """Node pairs (f, 2) by name."""
        found = {name: self.corners[i, :2] for name, i in self._named(1, BOUNDARY).items()}
        for name, values in self._prefixed(_SKFEM_BOUNDARY).items():
            # scikit-fem sets bit k of a triangle if its side k belongs to the boundary.
            bits = integers(values) * (self.dimension == 2)
            sides = enumerate([[0, 1], [1, 2], [0, 2]])
            found[name] = np.vstack([self.corners[bits >> k & 1 == 1][:, s] for k, s in sides])
        # A condition on an empty boundary would do nothing, whereas an unknown name is reported.
        return {name: pairs for name, pairs in found.items() if len(pairs)}

    def subdomains(self) -> dict[str, Array]:
        """Indices among the triangles by name."""
        number = np.cumsum(self.dimension == 2) - 1
        found = self._named(2, SUBDOMAIN) | self._named(2, _SKFEM_SUBDOMAIN)
        return {name: number[members] for name, members in found.items() if len(members)}

    def _prefixed(self, prefix: str) -> dict[str, Array]:
        return {k[len(prefix) :]: v for k, v in self.fields.items() if k.startswith(prefix)}

    def _named(self, dimension: int, prefix: str) -> dict[str, Array]:
        cells = np.flatnonzero(self.dimension == dimension)
        found = {name: i for (d, name), i in self.groups.items() if d == dimension}
        if _PHYSICAL in self.fields:
            tags = integers(self.fields[_PHYSICAL][cells])
            found |= {str(tag): cells[i] for tag, i in positions(tags).items() if tag}
        return found | {name: cells[v[cells] != 0] for name, v in self._prefixed(prefix).items()}


def carries_names(field: str) -> bool:
    """Whether a cell array of this name marks boundaries or subdomains."""
    prefixes = (BOUNDARY, SUBDOMAIN, _SKFEM_BOUNDARY, _SKFEM_SUBDOMAIN)
    return field == _PHYSICAL or field.startswith(prefixes)


def corners_of(nodes: Array, dimension: int) -> Array:
    """The rows of `Cells.corners` for cells (c, k) of any order; all formats put corners first."""
    return integers(nodes[:, np.minimum(np.arange(3), dimension)])


def integers(values: Array) -> Array:
    """`values` as int64, which they must equal."""
    if values.dtype.kind == "f":
        whole = (np.abs(values) < 2.0**53) & (values == np.rint(values))
        if not whole.all():
            raise ValueError(f"{values[~whole][0]} stands where a whole number belongs")
    return values.astype(np.int64)


def positions(values: Array) -> dict[int, Array]:
    """Where each distinct integer of `values` occurs."""
    order = np.argsort(values, kind="stable")
    distinct, starts = np.unique(values[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, starts[1:])))


def unsupported(kind: str) -> InputError:
    """The error for cells that are no vertices, lines or triangles."""
    mend = "mesh a plane surface with triangles of order 1 or 2"
    if kind == "quadrilaterals":
        mend = "mesh with triangles only (in Gmsh, remove Recombine)"
    return InputError(f"the file holds {kind}; {mend}")

"""The energy of a crystal's surface where the continuum stands for it.

With the strains `E` of `atomistics/faces.py`, counted from the crystal at rest, it is

    integral of beta (relaxation + stress . E + layer E . moduli E / 2) ds.

The last term is the surface's own stiffness, and that of the layer by which the drawn boundary
misses the crystal's.
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sparse
import skfem

from .. import proximity
from ..arrays import Array
from ..atomistics.faces import Faces, surface_strains
from ..atomistics.medium import Medium
from ..meshing.outline import DrawnOutline
from ..meshing.space import Space
from ..solvers.terms import State, per_component

FADE = 4.0
"""The length over which the stress rises from a loose end, in interaction ranges."""


class SurfaceEnergy:
    """The `faces` of the outline's lines, on each open facet with its element's `weights`.

    A surface that ends at another kind of boundary would pull on that one node, and strain a fine
    mesh without bound. So unless the node is `held` (nodes,), the stress fades out towards it.
    """

    def __init__(
        self, medium: Medium, space: Space, faces: Faces, weights: Array, origin: Array, held: Array
    ) -> None:
        contact, mesh = space.rim.contact, space.mesh
        facets, edges, lines = (
            a[contact.open] for a in (contact.facets, contact.edges, contact.lines)
        )
        basis = skfem.FacetBasis(mesh, space.element, facets=facets, intorder=2)
        points, element = basis.dx.shape[1], mesh.f2t[0, facets]
        length, strip = basis.dx.sum(axis=1), space.rim.elements[element]
        tangent = np.diff(mesh.p.T[edges], axis=1)[:, 0] / length[:, None]
        # An element must stay stiffer than the layer that it gives up.
        height = space.volumes[element] / length / (space.degree * (space.degree + 1))
        height[strip] = np.maximum(0, -faces.layer[lines[strip]]) + space.lattice.spacing / 4
        layer = np.maximum(faces.layer[lines] + faces.stiffening[lines], -height)
        each = np.arange(len(facets)).repeat(points)
        self.measure = (weights[element, None] * basis.dx).ravel()
        self.stress, self.rest = faces.stress[lines[each]], faces.rest[lines[each]]
        ends = np.intersect1d(edges, contact.edges[~contact.open])
        x = np.asarray(basis.global_coordinates()).reshape(2, -1).T
        distance = proximity.distance(space.x[ends[~held[ends]]], x)
        self.stress = self.stress * np.minimum(distance / (FADE * medium.reach), 1)[:, None]
        self.moduli = layer[each, None, None] * faces.moduli[lines[each]]
        self.along, self.line = tangent[each] @ medium.B[:, :2].T, medium.B.T[2:]
        self.cleaving = float(self.measure @ faces.cleaving[lines[each]])

        slopes = np.stack(
            [np.einsum("afq,fa->fq", f[0].grad, tangent).ravel() for f in basis.basis]
        )
        rows = np.broadcast_to(np.arange(len(each)), slopes.shape)
        entries = slopes.ravel(), (rows.ravel(), basis.element_dofs[:, each].ravel())
        self.derivative = exact = sparse.csr_matrix(entries, (len(each), space.size))
        if strip.any():
            # A facet of the strip may be very short, so its strain is that of the atoms under it.
            # Only the constant stress acts on the facet itself, which keeps its forces in balance.
            under: Any = sum(
                sparse.diags((tangent[:, axis] * strip / 2)[each]) @ slope[end[each]]
                for axis, slope in enumerate(space.rim.gradient)
                for end in edges.T
            )
            under = sparse.csr_matrix((under.data, under.indices, under.indptr), exact.shape)
            self.derivative = sparse.diags(1.0 * ~strip[each]) @ exact + under
        self.origin, self.zero, self.load = origin, 0.0, np.zeros(origin.shape)
        start = _SurfaceState(self, self.load)
        self.zero = start.energy - float(self.measure @ faces.relaxation[lines[each]])
        self.load = (exact - self.derivative).T @ (self.measure[:, None] * start.tension)

    def at(self, u: Array) -> State:
        return _SurfaceState(self, u - self.origin)


class _SurfaceState(State):
    def __init__(self, term: SurfaceEnergy, u: Array) -> None:
        self.term, self.u = term, u
        strain, self.slopes = surface_strains(term.along + term.derivative @ u, term.line)
        self.strain = strain - term.rest
        self.second = term.stress + np.einsum("nab,nb->na", term.moduli, self.strain)
        self.tension = np.einsum("na,nam->nm", self.second, self.slopes)

    @property
    def energy(self) -> float:
        term = self.term
        density = np.sum((term.stress + self.second) / 2 * self.strain, axis=1)
        return float(term.measure @ density + np.vdot(term.load, self.u)) - term.zero

    @cached_property
    def gradient(self) -> Array:
        return self.term.derivative.T @ (self.term.measure[:, None] * self.tension) + self.term.load

    @cached_property
    def stiffness(self) -> Array:
        """`d tension / d(du/ds)`, (n, m, m), times the measure."""
        material = self.slopes.swapaxes(1, 2) @ self.term.moduli @ self.slopes
        geometric = self.second[:, :1, None] * np.eye(self.u.shape[1])
        return self.term.measure[:, None, None] * (material + geometric)

    def apply(self, v: Array) -> Array:
        derivative = self.term.derivative
        return derivative.T @ np.einsum("nij,nj->ni", self.stiffness, derivative @ v)

    def hessian(self) -> sparse.csr_matrix:
        count, derivative = (
            len(self.stiffness),
            per_component(self.term.derivative, self.u.shape[1]),
        )
        blocks = sparse.bsr_matrix((self.stiffness, np.arange(count), np.arange(count + 1)))
        return (derivative.T @ blocks @ derivative).tocsr()


def relaxed(space: Space, outline: DrawnOutline, faces: Faces) -> Array:
    """The relaxation (nodes, m) of the atoms under the lines that lie along lattice rows."""
    atoms, field = space.rim.contact.atoms, np.zeros((space.size, faces.shift.shape[1]))
    near = outline.near(space.x[atoms], faces.depth, outline.open & (faces.row > 0))
    near = near.only(outline.facing(near) & (near.depth + outline.lip[near.line] >= 0))
    # An atom under the joint of two lines in a row is under both; one at a corner counts both.
    side = near.point + 1j * np.rint(1e3 * outline.normal[near.line] @ [1, np.pi])
    near = near.only(np.unique(side, return_index=True)[1])
    np.add.at(field, atoms[near.point], faces.profile(near.line, near.depth))
    return space.tied(field)


def unresolved(space: Space, faces: Faces, held: Array) -> Array:
    """The outermost atoms' relaxation (nodes, m) on the open facets that are `held` (nodes, m)."""
    contact, (field, count) = space.rim.contact, np.zeros((2, *held.shape))
    facets, lines = contact.facets[contact.open], contact.lines[contact.open]
    nodes = space.facet_nodes(facets)
    for each in nodes:
        np.add.at(field, each, held[nodes].all(axis=0) * faces.shift[lines])
        np.add.at(count, each, held[nodes].all(axis=0))
    field[contact.atoms] = 0.0
    return field / np.maximum(count, 1)

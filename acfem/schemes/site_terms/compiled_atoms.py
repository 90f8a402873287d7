"""The atoms of a `SiteTerm` as compiled loops, for a tabulated potential.

One loop evaluates the sites, and lists the bonds that are within the cut-off with their
stiffnesses. A product with the Hessian is then a second loop over that list, and needs no matrix.
Vectors have three components here, of which the displacement moves the last `m`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from acfem import compiled, threads
from acfem.arrays import Array
from acfem.atomistics.neighbours import Stencils
from acfem.atomistics.potentials.compiled_site import (
    AXIAL,
    BATCH,
    SLOPE,
    TRANSVERSE,
    batch_arrays,
    copy,
    site_energies,
)
from acfem.atomistics.potentials.tabulated import PackedTables, packed_tables
from acfem.solvers.compiled_products import add


class SiteLists(NamedTuple):
    """The `Stencils` and the `weights` (n,) of `n` sites with `k` bonds each, in plain arrays.

    The bond `j` of the site `l` goes from the point `points[-1, l]` to `points[difference[j], l]`,
    so that `difference` (k,) is -1 for a bond within a column. It has the vector `base`
    (3, k, n or 1) at `u = 0`. `other` (k, n) is the species at its end, or -1 if it is absent, and
    `site` (n,) is the site's own.
    """

    tables: PackedTables
    points: Array
    difference: Array
    base: Array
    site: Array
    other: Array
    weights: Array

    @classmethod
    def of(cls, stencils: Stencils, base: Array, weights: Array) -> "SiteLists":
        """The lists for the bonds `base` (p, k, n or 1), if each is at most one difference."""
        (_, start, end, _), chemistry = stencils.neighbours, stencils.chemistry
        difference = np.arange(len(end))
        if (selection := stencils.mixing) is not None:
            difference = np.where(selection.any(axis=1), selection.argmax(axis=1), -1)
        site, other = chemistry.site, chemistry.other
        if site is None or other is None:
            site = other = np.array(chemistry.host_species, np.int16)
        if chemistry.count is not None:
            other = np.where(chemistry.count, other, np.int16(-1))
        base = base if len(base) == 3 else np.pad(base, ((3 - len(base), 0), (0, 0), (0, 0)))
        return cls(
            packed_tables(chemistry.potential),
            np.ascontiguousarray(np.vstack([end, start], dtype=np.uint32, casting="unsafe")),
            difference,
            np.ascontiguousarray(base),
            np.broadcast_to(site, start.shape).astype(np.int32),
            np.broadcast_to(other, (len(difference), len(start))).astype(np.int16, order="C"),
            np.array(weights, float),
        )


class _LiveBonds(NamedTuple):
    """The bonds within the cut-off, for the sites from `first` to `last` in batches.

    Those of the batch `b` are `stops[b] : stops[b + 1]`, and a site with fewer has some without
    stiffness. `rows` (bonds, 6, BATCH) are as in `compiled_site.py`, and `ends` (bonds, BATCH) are
    the points at which they end. Single precision halves the memory that a product reads. It only
    multiplies differences of the field, so a body that merely moves or turns loses no digits.
    """

    first: int
    last: int
    stops: Array
    rows: Array
    ends: Array


class CompiledAtoms:
    """The sites of the `lists`, for the `values` (points, m) of `u`.

    `energy`, `density` and `curvature` (n,) are those of `SiteEnergy`. `gradient` (points, m) is
    the derivative of the weighted sum of the energies. If the `count` of differences is given,
    `forces` (m, count, n) are the weighted forces on those.
    """

    def __init__(self, lists: SiteLists, values: Array, count: int = 0) -> None:
        self.lists, self.m, (k, n) = lists, values.shape[1], lists.other.shape
        self.energy, self.density, self.curvature = results = np.empty((3, n))
        u, forces = _padded(values), np.zeros((3, count, n))

        def evaluated(first: int, last: int) -> tuple[_LiveBonds, Array]:
            batches, gradient = -((first - last) // BATCH), np.zeros(u.shape)
            rows = np.empty((batches * k, 6, BATCH), np.float32)
            ends = np.empty((batches * k, BATCH), np.uint32)
            live = _LiveBonds(first, last, np.zeros(batches + 1, np.int64), rows, ends)
            _evaluate(lists, u, live, results, gradient, forces)
            return live, gradient

        tasks = [partial(evaluated, *piece) for piece in threads.pieces(n, n * k)]
        self.live, gradients = zip(*threads.side_by_side(tasks))
        self.gradient, self.forces = (
            sum(gradients[1:], gradients[0])[:, 3 - self.m :],
            forces[3 - self.m :],
        )

    def apply(self, values: Array) -> Array:
        """The Hessian of the weighted sum, applied to the `values` (points, m) of a field."""
        v, sites = _padded(values), (self.lists.points[-1], self.lists.weights, self.curvature)

        def applied(live: _LiveBonds) -> Array:
            _apply(*sites, live, v, forces := np.zeros(v.shape))
            return forces

        return threads.summed([partial(applied, live) for live in self.live])[:, 3 - self.m :]


def _padded(values: Array) -> Array:
    m = values.shape[1]
    return np.ascontiguousarray(values if m == 3 else np.pad(values, ((0, 0), (3 - m, 0))), float)


@compiled.loop
def _evaluate(
    lists: SiteLists,
    u: Array,
    live: _LiveBonds,
    results: Array,
    gradient: Array,
    forces: Array,
) -> None:
    """Fill `live` and the sites' `results` (3, n), and add to the `gradient` and any `forces`."""
    tables, points, difference, base, site, other, weights = lists
    bonds, others, own, sites, work = batch_arrays(len(other))
    index, here = np.empty((len(other), BATCH), np.int16), np.empty((4, BATCH))
    counts, shared = np.empty(BATCH, np.uint32), base.shape[2] == 1
    for batch in range(len(live.stops) - 1):
        first, begin = live.first + batch * BATCH, live.stops[batch]
        size, start, partners = min(BATCH, live.last - first), points[-1, first:], live.ends[begin:]
        counts[:] = 0
        for n in range(size):
            here[0, n], here[1, n], here[2, n] = u[start[n], 0], u[start[n], 1], u[start[n], 2]
            here[3, n], own[n] = weights[first + n], site[first + n]
        for k in range(len(other)):
            ends, species = points[difference[k], first:], other[k, first:]
            for n in range(size):
                end, place, column = ends[n], counts[n], np.uintp(0 if shared else first + n)
                x = base[0, k, column] + (u[end, 0] - here[0, n])
                y = base[1, k, column] + (u[end, 1] - here[1, n])
                z = base[2, k, column] + (u[end, 2] - here[2, n])
                # NaN stays in range, so that it shows in the energy.
                if species[n] >= 0 and not x * x + y * y + z * z >= tables.cutoff**2:
                    bonds[place, 0, n], bonds[place, 1, n], bonds[place, 2, n] = x, y, z
                    others[place, n], partners[place, n], index[place, n] = species[n], end, k
                    counts[n] += 1
        most = 0
        for count in counts:
            most = max(most, int(np.int64(count)))
        for n in range(BATCH):
            for k in range(counts[n], most):
                bonds[k, 0, n], bonds[k, 1, n], bonds[k, 2, n] = 2 * tables.cutoff, 0.0, 0.0
                partners[k, n], index[k, n] = start[0], 0
        site_energies(tables, most, 1.0, bonds, others, own, sites, work)
        live.stops[batch + 1] = begin + most
        for row in range(3):
            copy(sites[row], results[row, first:], size)
            here[row] = 0.0
        for k in range(most):
            for row in range(6):
                copy(bonds[k, row], live.rows[begin + k, row], BATCH)
            for i in range(3):
                for n in range(BATCH):
                    work[i, n] = here[3, n] * bonds[k, TRANSVERSE, n] * bonds[k, i, n]
                    here[i, n] -= work[i, n]
            for n in range(size):
                add(gradient, partners[k, n], work[0, n], work[1, n], work[2, n])
            for n in range(size if forces.size else 0):
                if difference[index[k, n]] >= 0:
                    for i in range(3):
                        forces[i, difference[index[k, n]], first + n] += work[i, n]
        for n in range(size):
            add(gradient, start[n], here[0, n], here[1, n], here[2, n])


@compiled.loop
def _apply(
    start: Array,
    weights: Array,
    curvature: Array,
    live: _LiveBonds,
    v: Array,
    forces: Array,
) -> None:
    """Add the Hessian of the `live` bonds times `v` to the `forces`."""
    first_site, last_site, stops, rows, ends = live
    changes = np.zeros((len(rows) // (len(stops) - 1), 3, BATCH))
    own = np.zeros((8, BATCH))  # `v` at the site, its force, its weight, and its density's change
    for batch in range(len(stops) - 1):
        first = first_site + batch * BATCH
        size, bonds = min(BATCH, last_site - first), rows[stops[batch] : stops[batch + 1]]
        partners = ends[stops[batch] :]
        own[:] = 0.0
        for n in range(size):
            here, own[6, n] = v[start[first + n]], weights[first + n]
            own[0, n], own[1, n], own[2, n] = here[0], here[1], here[2]
        for k in range(len(bonds)):
            g, dg = bonds[k], changes[k]
            for n in range(size):
                end = partners[k, n]
                dg[0, n], dg[1, n], dg[2, n] = v[end, 0], v[end, 1], v[end, 2]
            for n in range(BATCH):
                x, y, z = dg[0, n] - own[0, n], dg[1, n] - own[1, n], dg[2, n] - own[2, n]
                dg[0, n], dg[1, n], dg[2, n] = x, y, z
                own[7, n] += g[SLOPE, n] * (g[0, n] * x + g[1, n] * y + g[2, n] * z)
        for n in range(size):
            own[7, n] *= curvature[first + n]
        for k in range(len(bonds)):
            g, dg = bonds[k], changes[k]
            for n in range(BATCH):
                stretch = g[0, n] * dg[0, n] + g[1, n] * dg[1, n] + g[2, n] * dg[2, n]
                along = own[6, n] * (g[AXIAL, n] * stretch + g[SLOPE, n] * own[7, n])
                for i in range(3):
                    dg[i, n] = along * g[i, n] + own[6, n] * g[TRANSVERSE, n] * dg[i, n]
                    own[3 + i, n] -= dg[i, n]
            for n in range(size):
                add(forces, partners[k, n], dg[0, n], dg[1, n], dg[2, n])
        for n in range(size):
            add(forces, start[first + n], own[3, n], own[4, n], own[5, n])

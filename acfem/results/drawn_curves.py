"""The stretches of a body's outline that are polygons for a curve, such as the rim of a hole.

Lines that go straight on are joined to one side first, so that refining a mesh changes nothing.
"""

import numpy as np

from acfem import proximity
from acfem.arrays import Array
from acfem.meshing.body.drawn_outline import DrawnOutline
from acfem.meshing.topology import component_labels

STRAIGHT_TURN, CURVE_TURN = 1e-3, np.radians(25)
"""The least and the largest angle between two chords. The first is above what rounded coordinates
leave in a straight line. The second takes 16 sides for a circle, and a chamfer for a corner."""
CHORD_RATIO = 3.0
"""The largest ratio of the lengths of two adjacent chords. A straight side between two fillets is
longer than that, and a mesher grades a curve more gently."""


class DrawnCurves:
    """The `s` straight sides of an `outline`, with the body on their left.

    Attributes
    ----------
    start, tangent : (s, 2) array
        Where each begins, and its unit vector.
    length, turn : (s,) array
        Its length, and the angle by which the outline turns at its start.
    before, after : (s,) int array
        The adjacent sides.
    is_corner : (s,) bool array
        Which start at a turn that is too sharp for a curve.
    is_chord : (s,) bool array
        Which are chords of a curve: the outline turns gently at both ends, to sides of like length.
    """

    def __init__(self, outline: DrawnOutline) -> None:
        _, before, after = np.intersect1d(outline.ends[1], outline.ends[0], return_indices=True)
        count, direction = len(outline.length), outline.tangent @ [1, 1j]
        turn, previous = np.full(count, np.pi), np.arange(count)
        turn[after], previous[after] = np.angle(direction[after] / direction[before]), before
        straight = np.abs(turn) < STRAIGHT_TURN
        # A loop of thousands of lines has no turn that counts, and stays as it is drawn.
        loops = component_labels(count, previous, np.arange(count))
        straight &= np.isin(loops, loops[~straight])
        side = component_labels(count, previous[straight], np.flatnonzero(straight))
        side = np.unique(side, return_inverse=True)[1]
        first = np.flatnonzero(~straight)[np.argsort(side[~straight])]
        vector = (outline.tangent * outline.length[:, None]).T
        vector = np.column_stack([np.bincount(side, each) for each in vector])
        self.start, self.turn = outline.start[first], turn[first]
        self.length = np.linalg.norm(vector, axis=1)
        self.tangent = vector / self.length[:, None]
        self.before, self.after = side[previous[first]], np.arange(len(first))
        self.after[self.before] = np.arange(len(first))
        alike = np.abs(np.log(self.length / self.length[self.before])) < np.log(CHORD_RATIO)
        self.is_corner = np.abs(self.turn) >= CURVE_TURN
        gentle = ~self.is_corner & alike & ~outline.slit[first]
        self.is_chord = gentle & gentle[self.after]

    @property
    def middle(self) -> Array:
        """The midpoints (s, 2) of the sides."""
        return self.start + self.tangent * self.length[:, None] / 2

    @property
    def height(self) -> Array:
        """The height (s,) of the arc over each chord, and zero at other sides."""
        turns = np.abs(self.turn) + np.abs(self.turn[self.after])
        return self.is_chord * self.length * turns / 16

    def nearest(self, x: Array, reach: Array) -> tuple[Array, Array, Array]:
        """The points of `x` (n, 2) that are within the `reach` (s,) of a side, as indices (k,).

        With them come the nearest such side (k,), and how far along it (k,) they lie.
        """
        sides = np.flatnonzero(reach > 0)
        side, point = proximity.pairs(x, self.middle[sides], (self.length / 2 + reach)[sides])
        side = sides[side]
        offset, tangent = x[point] - self.start[side], self.tangent[side]
        along = np.sum(offset * tangent, axis=1).clip(0, self.length[side])
        distance = np.linalg.norm(offset - along[:, None] * tangent, axis=1)
        order = np.argsort(distance)
        order = order[distance[order] <= reach[side[order]]]
        best = order[np.unique(point[order], return_index=True)[1]]
        return point[best], side[best], along[best]

    def interpolation(self, side: Array, along: Array, smooth: Array) -> tuple[Array, Array, Array]:
        """Lagrange's rule for the `k` points `along` their `side`, from the starts of six sides.

        Returns those sides (k, 6), and their weights (k, 6) for a value and for its derivative
        along the polygon. The rule has four points or two where the `smooth` sides (a mask) end.
        """
        back, ahead = self.before[side], self.after[side]
        sides = np.c_[self.before[back], back, side, ahead, self.after[ahead]]
        place = np.cumsum(np.pad(self.length[sides], ((0, 0), (1, 0))), axis=1)
        place = (place - place[:, 2:3] - along[:, None]) / self.length[side, None]
        count = 2 + 2 * smooth[sides[:, 1:4]].all(axis=1) + 2 * smooth[sides].all(axis=1)
        used = np.abs(2 * np.arange(6) - 5) < count[:, None]
        powers = place[..., None] ** np.arange(6) * (np.arange(6) < count[:, None, None])
        weights = np.linalg.pinv(powers * used[..., None])
        sides = np.c_[sides, self.after[sides[:, -1]]]
        return sides, weights[:, 0], weights[:, 1] / self.length[side, None]


def onto_outline(outline: DrawnOutline, x: Array) -> Array:
    """The points `x` (n, 2) outside a body, with those that are meant to be on it moved there.

    They are within the outline's tolerance of a line, or within twice the height of a chord's arc.
    They end just inside the body, so that round-off cannot put them out again.
    """
    curves, x = DrawnCurves(outline), x.copy()
    slack = outline.tolerance + 2 * curves.height
    meant = curves.nearest(x, slack)[0]
    near = outline.near(x[meant], slack.max())
    near = near.only(np.argsort(-near.distance))  # the nearest line is assigned last
    line, margin = near.line, 1e-4 * outline.tolerance
    along = near.along.clip(100 * margin, outline.length[line] - 100 * margin)[:, None]
    inward = -margin * outline.normal[line]
    x[meant[near.point]] = outline.start[line] + along * outline.tangent[line] + inward
    return x

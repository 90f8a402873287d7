"""The labels, sets and surfaces of an Abaqus input file."""

from __future__ import annotations

import re

import numpy as np

from ...arrays import Array
from .abaqus_cards import Card, readable
from .cells import LINE, integers

_NONE = np.empty(0, dtype=int)


class Labels:
    """The nodes or the elements. Each instance labels its own, and has its own sets.

    `sets` maps an instance and a name in lower case to the name as written and the members.
    """

    def __init__(self, what: str, option: str) -> None:
        self.count = 0
        self.sets: dict[tuple[str, str], tuple[str, Array]] = {}
        self._what, self._option = what, option
        self._added: dict[str, list[Array]] = {}
        self._sorted: dict[str, Array] = {}

    def add(self, card: Card, labels: Array) -> None:
        """Take the `labels` that a *Node or *Element card defines."""
        members = self.count + np.arange(len(labels))
        self.count += len(labels)
        self._added.setdefault(card.instance, []).append(np.array([labels, members]))
        self._sorted.pop(card.instance, None)
        if self._option in card.options:
            self.add_to_set(card.instance, card.options[self._option], [members])

    def add_to_set(self, instance: str, name: str, members: list[Array]) -> None:
        name, before = self.sets.get((instance, name.lower()), (readable(name), _NONE))
        self.sets[instance, name.lower()] = name, np.unique(np.concatenate([before, *members]))

    def read_set(self, card: Card) -> None:
        """Take an *Nset or *Elset card. Labels of nothing that was read are passed over."""
        instance = card.options.get("instance", card.instance).lower()
        if "generate" in card.options:
            members = [self._range(instance, *map(int, row[:3])) for row in card.rows()]
        elif re.search(rb"[^\d\s,]", card.data):
            entries = {entry for row in card.rows() for entry in row if entry}
            members = [self.find(instance, entry) for entry in entries]
        else:
            members = [self._lookup(instance, integers(card.values()))]
        self.add_to_set(card.instance, card.options[self._option], [m[m >= 0] for m in members])

    def find(self, instance: str, entry: str) -> Array:
        """The members that `entry` stands for: a label or a set, perhaps after "instance."."""
        entry = entry.replace('"', "").lower()
        owner, _, rest = entry.rpartition(".")
        for key in ((instance, entry), (owner, rest), ("", entry)):
            if key in self.sets:
                return self.sets[key][1]
        found = self._lookup(owner or instance, np.array([int(rest)])) if rest.isdigit() else _NONE
        return found[found >= 0]

    def require(self, instance: str, labels: Array) -> Array:
        """The indices of `labels`, all of which must be defined."""
        found = self._lookup(instance, labels)
        if (found < 0).any():
            raise ValueError(f"{self._what} {labels[found < 0][0]} is used but not listed")
        return found

    def _table(self, instance: str) -> Array:
        """Ascending labels and their indices (2, n)."""
        if instance not in self._sorted:
            table = np.hstack([np.empty((2, 0), int), *self._added.get(instance, [])])
            self._sorted[instance] = table[:, np.argsort(table[0], kind="stable")]
        return self._sorted[instance]

    def _lookup(self, instance: str, wanted: Array) -> Array:
        """Indices, or -1. Of two definitions of a label the later one counts, as in Abaqus."""
        labels, members = self._table(instance)
        if len(labels) == 0:
            return np.full(wanted.shape, -1)
        at = np.searchsorted(labels, wanted, "right") - 1
        return np.where(labels[at] == wanted, members[at], -1)

    def _range(self, instance: str, first: int, last: int | None = None, step: int = 1) -> Array:
        labels, members = self._table(instance)
        within = slice(*np.searchsorted(labels, [first, (last or first) + 1]))
        return members[within][(labels[within] - first) % (step or 1) == 0]


def faces_of(surface: Card, elements: Labels, shape: Array, corners: Array) -> Array:
    """The node pairs (f, 2) of a *Surface, whose rows give elements and a side S1 to S4.

    A shell's sides are E1 to E4. A row without a side means the outline of the whole mesh there.
    """
    readable(surface.options["name"])
    pairs = [np.empty((0, 2), dtype=int)]
    for entry, *rest in surface.rows():
        members = elements.find(surface.instance, entry)
        if side := re.fullmatch(r"[SE]([1-4])", rest[0].upper() if rest else ""):
            pairs.append(_sides(shape[members], corners[members])[:, int(side[1]) - 1])
        elif not rest:
            sides = np.sort(_sides(shape, corners), axis=2)
            real = (np.arange(4) < shape[:, None]) & (shape > LINE)[:, None]
            _, which, count = np.unique(
                sides[real], axis=0, return_inverse=True, return_counts=True
            )
            real[real] = count[which.ravel()] == 1
            pairs.append(sides[members][real[members]])
    found = np.vstack(pairs)
    return found[found[:, 0] != found[:, 1]]


def _sides(shape: Array, corners: Array) -> Array:
    """The ends (c, 4, 2) of each cell's sides."""
    ends: Array = (np.arange(4)[:, None] + [0, 1]) % shape[:, None, None]
    return np.take_along_axis(corners[:, None], ends, axis=2)

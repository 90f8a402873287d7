"""Decide what to refine: elements, the atomistic region, the domain."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, instance, number
from ..coupling.discretisation import spare_room
from ..coupling.model import Model
from ..coupling.solution import Solution
from ..estimators.estimate import Estimate


@dataclass(frozen=True, eq=False)
class Marks:
    """What `refine` is to do with the model of `solution`.

    It bisects the `elements`, moves the interface by `layers` around each centre of the atomistic
    region (one number for all, or one each), and enlarges the domain if `grow`.
    """

    solution: Solution
    elements: Array
    layers: Array | int = 0
    grow: bool = False

    def __bool__(self) -> bool:
        return bool(len(self.elements) or np.any(self.layers) or self.grow)


def mark(
    estimate: Estimate,
    *,
    fraction: float = 0.5,
    interface_share: float = 0.3,
    max_layers: int = 3,
    truncation_share: float = 0.2,
) -> Marks:
    """Doerfler marking: the fewest elements that hold `fraction` of the indicators.

    If the marked elements within `k <= max_layers` layers of the interface hold `interface_share`
    of the marked indicators, the interface moves by the least such `k` instead. The domain grows if
    `eta_T` is at least `truncation_share` of `eta_M + eta_C`.
    """
    instance("estimate", estimate, Estimate, "an Estimate")
    check_marking(fraction, interface_share, max_layers, truncation_share)
    model, indicators = estimate.solution.model, estimate.indicators
    grow = estimate.truncation > truncation_share * (estimate.modelling + estimate.coarsening)
    centre, layer, movable = _interface_distance(model)
    # Where neither bisection nor the interface can act, an indicator must not use up the share.
    atomic = model._space.atomic
    useful = np.where(atomic, movable[centre], True) & (indicators > 0)
    if model.radius is None:
        useful &= model._domain.refinable(np.arange(len(atomic))) | (movable[centre] & (layer <= max_layers))
    marked = _doerfler(indicators * useful, fraction)
    refinable = model._domain.refinable(marked) & ~atomic[marked]
    layer = np.where(refinable, layer[marked], np.minimum(layer[marked], 1))
    layer[~movable[centre[marked]]] = np.inf
    weights = indicators[marked]
    reached = [k for k in range(1, int(max_layers) + 1) if weights[layer <= k].sum() >= interface_share * weights.sum() > 0]
    if not reached and not refinable.any() and np.isfinite(layer).any():
        reached = [1]
    if not reached:
        return Marks(estimate.solution, marked[refinable], 0, grow)
    near = layer <= reached[0]
    clusters = model._region.clusters
    share = np.bincount(clusters[centre[marked[near]]], weights[near], clusters.max() + 1)
    layers = reached[0] * (share >= share.max() / 4)[clusters]
    return Marks(estimate.solution, marked[refinable & ~near], layers * movable[:-1], grow)


def check_marking(
    fraction: float, interface_share: float, max_layers: int, truncation_share: float
) -> None:
    """Raise `InputError` for a parameter out of its range."""
    number("fraction", fraction, 0.01, 1)
    number("interface_share", interface_share, 0, 1)
    number("max_layers", max_layers, 1, 100)
    number("truncation_share", truncation_share, 0)


def _doerfler(indicators: Array, fraction: float) -> Array:
    order = np.argsort(-indicators, kind="stable")[: np.count_nonzero(indicators)]
    sums = np.cumsum(indicators[order])
    return order[: np.searchsorted(sums, fraction * sums[-1]) + 1] if len(order) else order


def _interface_distance(model: Model) -> tuple[Array, Array, Array]:
    """Each element's nearest centre and its layer beyond the atomic elements there, and which
    centres have room to grow. Without atoms the centre is -1, which has no room."""
    region, space = model._region, model._space
    if len(region.centres) == 0 or model.scheme._extent == 0:
        count = space.mesh.nelements
        return np.full(count, -1), np.full(count, np.inf), np.zeros(len(region.centres) + 1, bool)
    spacing = space.lattice.spacing
    distance, centre = region.nearest_centre(space.centroids)
    layer = np.ceil((distance - model.scheme._extent * region.radii[centre]) / spacing)
    movable = np.ones(len(region.centres), bool)
    if model.radius is None:
        wider = replace(region, radii=region.radii + spacing / model.scheme._extent)
        movable = spare_room(model.problem, model.scheme, wider, model._domain) >= 0
    return centre, layer, np.r_[movable, False]

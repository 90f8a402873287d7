"""Marks that bring atoms to where a surface needs them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..estimators.estimate import Estimate, squared_errors
from ..estimators.hotspots import concentrations, hotspots
from ..model.model import system_of

if TYPE_CHECKING:
    from .marking import Marks

DEPTH = 2.0
"""By how many levels a step closes in on a concentration."""


def with_hotspots(marks: Marks, estimate: Estimate, share: float) -> Marks:
    """The `marks`, with new regions where a `share` of the error is, and with the concentrations.

    Those are refined however little they add to the error: it is there that a part will break.
    """
    system, errors = system_of(estimate.solution.model), squared_errors(estimate)
    hot = concentrations(system, errors)
    marks = replace(marks, around=hotspots(system, errors, share))
    if not hot.any():
        return marks
    depth = DEPTH * (hot & system.space.domain.refinable())
    depth[marks.elements] = np.maximum(depth[marks.elements], marks.depth)
    return replace(marks, elements=np.flatnonzero(depth), depth=depth[depth > 0])

"""Post-processing for the constraint |y| ≤ 1."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..parallel import largest
from .flux import Flux
from .projections import lengths

if TYPE_CHECKING:
    from ..level import Level


def magnitudes(y: Flux) -> np.ndarray:
    """An upper bound of |y| on each cell, which for a lowest-order field is its maximum."""
    return lengths(y.field.coefficients, keep=2).max(axis=0)


def scaled_globally(y: Flux) -> Flux:
    """The field divided by its maximum, if that exceeds 1."""
    return y.scaled(1 / max(largest(y.grid.comm, magnitudes(y)) * (1 + 1e-15), 1))


def within_unit_ball(level: Level, y: Flux, v, image: np.ndarray, alpha: float) -> Flux:
    return scaled_globally(y.joined(level.neumann))

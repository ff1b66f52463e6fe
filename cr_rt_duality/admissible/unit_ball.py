"""The constraint |y| ≤ 1: a polynomial is no longer than its longest Bernstein coefficient."""

from collections.abc import Callable

import numpy as np

from ..spaces import ContinuousField, Flux, cr_interpolant
from ..support import largest, lengths
from .normal_jumps import without_normal_jumps

_SMOOTHINGS = (0, 2, 8)


def magnitudes(y: Flux) -> np.ndarray:
    """An upper bound of |y| on each cell, which for a lowest-order field is its maximum."""
    return lengths(y.field.coefficients, keep=2).max(axis=0)


def scaled_globally(y: Flux) -> Flux:
    """The field divided by its maximum, if that exceeds 1."""
    return y.scaled(1 / max(largest(y.grid.comm, magnitudes(y)) * (1 + 1e-13), 1))


def within_unit_ball(y: Flux, closed: np.ndarray, dual_energy: Callable[[Flux], float]) -> Flux:
    """The best of the globally scaled field and of some that are scaled locally first.

    A local factor spares the cells that obey the constraint, but its gradient disturbs the
    divergence. So it is tried at several degrees of smoothness. No flux leaves through the
    `closed` facets.
    """
    y = without_normal_jumps(y, closed).joined(closed)
    grid, best = y.grid, scaled_globally(y)
    if y.higher_order is not None:
        return best
    best_energy = dual_energy(best)
    needed = grid.p1.max(np.maximum(magnitudes(y) - 1, 0))
    envelope, done = needed, 0
    for smoothings in _SMOOTHINGS:
        for _ in range(smoothings - done):
            envelope = np.maximum(needed, grid.p1.mean(grid.p1.local(envelope).mean(axis=0)[None]))
        done = smoothings
        excess = grid.cr.local(cr_interpolant(ContinuousField(grid, grid.p1, envelope)))
        candidate = scaled_globally(Flux(grid, y.outflow / (1 + excess)))
        energy = dual_energy(candidate)
        if energy > best_energy:
            best, best_energy = candidate, energy
    return best

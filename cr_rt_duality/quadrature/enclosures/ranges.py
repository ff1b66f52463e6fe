"""Bounds of a tape's values on pieces, through all of its branches."""

from functools import cache

import numpy as np

from ...mesh import bernstein, lattice
from ..pieces import Pieces
from ..tapes.operations import EPSILON
from ..tapes.tape import Tape
from . import discs
from .rings import ring_bounds
from .signs import compare, enclosures

# Each comparison that is open on a piece doubles the work for it.
MOST_OPEN_COMPARISONS = 4
_INTERPOLATION_DEGREE = 7
_FACTORS = (3.0, 8.0, 24.0, 100.0, 1e3, 1e6)


def bounds(
    tape: Tape, pieces: Pieces, high_order: bool = False, depth: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper bounds of the outputs, and of their means: twice (2, outputs, pieces).

    Args:
        high_order: Whether to interpolate too, which costs more and sees through cancellation.
    """
    pieces = pieces.renumbered()
    if tape.switches is not None:
        values, means = np.empty((2, 2, len(tape.outputs), len(pieces)))
        for branch, at in tape.by_switches(pieces):
            values[..., at], means[..., at] = bounds(branch, pieces[at], high_order, depth)
        return values, means
    if tape.comparison is None or tape.is_crowded or depth == MOST_OPEN_COMPARISONS:
        return without_branching(tape, pieces, high_order)
    signs = compare(tape, pieces)
    values = np.multiply.outer([np.inf, -np.inf], np.ones((len(tape.outputs), len(pieces))))
    means = values.copy()
    for outcome, part in signs.settled(pieces):
        found = bounds(tape.given(outcome), part, high_order, depth)
        values[..., part.owners], means[..., part.owners] = found
    is_open, extra = signs.is_open, np.zeros_like(means)
    for outcome, flags in signs.possible.items():
        if (chosen := flags & is_open).any():
            own, mean = bounds(tape.given(outcome), pieces[chosen], high_order, depth + 1)
            values[..., chosen] = _hull(values[..., chosen], own)
            # For an unbounded branch, the bounds of the mean are those of its negative and of its
            # positive part, so they hold on any part of the piece.
            is_bounded = np.isfinite(own).all(axis=0)
            means[..., chosen] = _hull(means[..., chosen], np.where(is_bounded, own, 0))
            extra[..., chosen] += np.where(is_bounded, 0, mean)
    return values, means + extra


def _hull(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])


def without_branching(
    tape: Tape, pieces: Pieces, high_order: bool, may_ring: np.ndarray | bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """The same with all comparisons left open, and with rings on the flagged pieces only."""
    tape = tape.as_fractions
    values, means = np.empty((2, 2, len(tape.outputs), len(pieces)))
    for chunk, outputs in enclosures(tape, pieces):
        for row, value in enumerate(outputs):
            values[:, row, chunk] = value.low, value.high
            with np.errstate(invalid="ignore"):
                means[0, row, chunk] = np.fmax(value.low, value.centre - value.radius)
                means[1, row, chunk] = np.fmin(value.high, value.centre + value.radius)
    if high_order and tape.comparison is None and tape.degree > 1:
        low, high = _by_interpolation(tape, pieces)
        values = np.array([np.fmax(values[0], low), np.fmin(values[1], high)])
        means = np.array([np.fmax(means[0], low), np.fmin(means[1], high)])
    if tape.degree > 1 and (is_singular := may_ring & ~np.isfinite(values).all(axis=(0, 1))).any():
        own, mean = ring_bounds(tape, pieces[is_singular])
        values[..., is_singular] = own
        means[..., is_singular] = np.where(
            np.isfinite(own).all(axis=0), mean, _hull(mean, np.zeros(2))
        )
    return values, means


@cache
def _to_bernstein(dim: int, degree: int) -> np.ndarray:
    return np.linalg.inv(bernstein(lattice(dim, degree), degree))


def _by_interpolation(tape: Tape, pieces: Pieces) -> tuple[np.ndarray, np.ndarray]:
    """A function near a polynomial stays near the Bernstein coefficients of its interpolant."""
    degree = int(min(tape.degree, _INTERPOLATION_DEGREE))
    matrix = _to_bernstein(pieces.dim, degree)
    low, high = np.empty((2, len(tape.outputs), len(pieces)))
    for start in range(0, len(pieces), 4096):
        chunk = slice(start, start + 4096)
        part = pieces[chunk]
        values = tape.evaluate(part, lattice(pieces.dim, degree))
        with np.errstate(all="ignore"):
            miss = discs.rounding_errors(tape, part) + EPSILON * np.abs(values).max(axis=1)
            if tape.degree > degree:
                miss += discs.remainder(discs.radii(tape, part, _FACTORS), _FACTORS, degree)
            miss *= 1 + np.abs(matrix).sum(axis=1).max()
            coefficients = matrix @ values
            low[:, chunk] = coefficients.min(axis=1) - miss
            high[:, chunk] = coefficients.max(axis=1) + miss
    return low, high

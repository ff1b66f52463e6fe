"""Bounds of a tape's values on pieces, through all of its branches."""

from functools import cache, partial

import numpy as np

from ...mesh import bernstein, lattice
from ..pieces import Pieces
from ..tapes.operations import EPSILON
from ..tapes.tape import Tape
from . import discs
from .affine import intersection
from .rings import ring_bounds
from .signs import CHUNK, compare, enclosures

# Each comparison that is open on a piece doubles the work for it.
MOST_OPEN_COMPARISONS = 4
_INTERPOLATION_DEGREE = 7
_FACTORS = (3.0, 8.0, 24.0, 100.0, 1e3, 1e6)


def bounds(tape: Tape, pieces: Pieces, high_order: bool = False, depth: int = 0) -> np.ndarray:
    """Lower and upper bounds of the outputs, and of their means: (2, 2, outputs, pieces).

    Args:
        high_order: Whether to interpolate too, which costs more and sees through cancellation.
    """
    pieces, found = pieces.renumbered(), np.empty((2, 2, len(tape.outputs), len(pieces)))
    if tape.switches is not None:
        for branch, at in tape.by_switches(pieces):
            found[..., at] = bounds(branch, pieces[at], high_order, depth)
        return found
    if tape.comparison is None or tape.is_crowded or depth == MOST_OPEN_COMPARISONS:
        return without_branching(tape, pieces, high_order)
    signs = compare(tape, pieces)
    found[:, 0], found[:, 1] = np.inf, -np.inf
    for outcome, part in signs.settled(pieces):
        found[..., part.owners] = bounds(tape.given(outcome), part, high_order, depth)
    (values, means), is_open, extra = found, signs.is_open, np.zeros_like(found[1])
    for outcome, flags in signs.possible.items():
        if (chosen := flags & is_open).any():
            own, mean = bounds(tape.given(outcome), pieces[chosen], high_order, depth + 1)
            values[..., chosen] = _hull(values[..., chosen], own)
            # For an unbounded branch, the bounds of the mean are those of its negative and of its
            # positive part, so they hold on any part of the piece.
            is_bounded = np.isfinite(own).all(axis=0)
            means[..., chosen] = _hull(means[..., chosen], np.where(is_bounded, own, 0))
            extra[..., chosen] += np.where(is_bounded, 0, mean)
    means += extra
    return found


def _hull(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])


def without_branching(
    tape: Tape, pieces: Pieces, high_order: bool, may_ring: np.ndarray | bool = True
) -> np.ndarray:
    """The same with all comparisons left open, and with rings on the flagged pieces only."""
    tape = tape.as_fractions
    values, means = found = pieces.in_chunks(CHUNK, partial(_by_enclosures, tape))
    if high_order and tape.comparison is None and tape.degree > 1:
        ends = pieces.in_chunks(CHUNK // 2, partial(_by_interpolation, tape))
        found[:] = intersection(values, ends), intersection(means, ends)
    if tape.degree > 1 and (is_singular := may_ring & ~np.isfinite(values).all(axis=(0, 1))).any():
        own, mean = ring_bounds(tape, pieces[is_singular])
        mean = np.where(np.isfinite(own).all(axis=0), mean, _hull(mean, np.zeros(2)))
        found[..., is_singular] = own, mean
    return found


@cache
def _to_bernstein(dim: int, degree: int) -> np.ndarray:
    return np.linalg.inv(bernstein(lattice(dim, degree), degree))


@np.errstate(all="ignore")
def _by_enclosures(tape: Tape, pieces: Pieces) -> np.ndarray:
    """The mean of an affine form is its centre."""
    found = np.empty((2, 2, len(tape.outputs), len(pieces)))
    for row, value in enumerate(enclosures(tape, pieces)):
        ends, means = (value.low, value.high), value.centre + value.radius * [[-1], [1]]
        found[:, :, row] = ends, intersection(ends, means)
    return found


@np.errstate(all="ignore")
def _by_interpolation(tape: Tape, pieces: Pieces) -> np.ndarray:
    """A function near a polynomial stays near the Bernstein coefficients of its interpolant."""
    degree = int(min(tape.degree, _INTERPOLATION_DEGREE))
    matrix = _to_bernstein(pieces.dim, degree)
    values = tape.evaluate(pieces, lattice(pieces.dim, degree))
    miss = discs.rounding_errors(tape, pieces) + EPSILON * np.abs(values).max(axis=1)
    if tape.degree > degree:  # By Cauchy's estimate, some polynomial of that degree is this near.
        rho = np.array(_FACTORS)[:, None]
        miss += (discs.radii(tape, pieces, _FACTORS) / (rho**degree * (rho - 1))).min(axis=1)
    miss *= 1 + np.abs(matrix).sum(axis=1).max()
    coefficients = matrix @ values
    return np.array([coefficients.min(axis=1) - miss, coefficients.max(axis=1) + miss])

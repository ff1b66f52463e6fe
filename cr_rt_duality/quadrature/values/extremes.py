"""Bounds of all values of an expression, and questions of yes or no, which may stay open."""

from collections.abc import Callable
from typing import NamedTuple

from mpi4py import MPI

import numpy as np
import ufl

from ...mesh import lattice
from ...spaces import CellField, rule
from ...support import Expr, anywhere, total
from ..enclosures import discs, ranges
from ..pieces import Pieces
from ..tapes.tape import Tape
from ..tapes.translate import translate

type Sharpness = Callable[[Extremes], np.ndarray]

# A value below this share of the size of its terms is taken for rounding.
ROUNDING = 1e-11


class Extremes(NamedTuple):
    """On each piece, low ≤ expression ≤ high; `least` and `most` are values that it takes."""

    low: np.ndarray
    high: np.ndarray
    least: np.ndarray
    most: np.ndarray


def extremes(
    expression: Expr,
    pieces: Pieces,
    is_sharp: Sharpness = lambda found: np.ones(found.low.shape, bool),
    thorough: bool = False,
) -> Extremes:
    """Bound an expression on each piece, subdividing within a budget until `is_sharp` holds.

    Collective. The arrays have the shape (*shape of the expression, pieces). Values that the
    expression takes are NaN where NaN was met. If the budget runs out, the bounds are true but
    not sharp.

    Args:
        thorough: For a question of yes or no: go deeper, and see through cancellation.
    """
    tape = translate(pieces.grid, expression).simplified(outputs_too=True)
    found = extremes_of(tape, pieces, is_sharp, thorough, pieces.grid.comm)
    shape = *ufl.as_ufl(expression).ufl_shape, len(pieces)
    return Extremes(*(part.reshape(shape) for part in found))


def extremes_of(
    tape: Tape, pieces: Pieces, is_sharp: Sharpness, thorough: bool, comm: MPI.Comm
) -> Extremes:
    """The same for a tape, with a budget that the ranks of a communicator share."""
    if tape.degree <= 1:
        corners = tape.evaluate(pieces, lattice(pieces.dim, int(tape.degree)))
        return Extremes(*[corners.min(axis=1), corners.max(axis=1)] * 2)
    # Maxima are kept as the minima of the negative.
    minima = np.full((4, len(tape.outputs), len(pieces)), np.inf)
    flip = np.array([1, -1, 1, -1])[:, None, None]
    active = pieces.renumbered()
    budget = (60_000 if thorough else 20_000) + total(comm, len(pieces))
    inherited = np.full((2, len(tape.outputs), 1), -np.inf)

    def is_blunt(limits: np.ndarray, owners: np.ndarray) -> np.ndarray:
        found = flip * np.concatenate([limits, minima[2:, :, owners]])
        with np.errstate(invalid="ignore"):
            return ~np.all(is_sharp(Extremes(*found)), axis=0)

    for halvings_left in range(36 if thorough else 12, -1, -1):
        samples = tape.evaluate(active, rule(active.dim, 2)[0])
        taken = np.array([samples.min(axis=1), -samples.max(axis=1)])
        with np.errstate(invalid="ignore"):
            np.minimum.at(minima[2:].T, active.owners, taken.T)
        limits = np.fmax(inherited, flip[:2] * ranges.bounds(tape, active)[0])
        refine = is_blunt(limits, active.owners)
        if thorough and refine.any():
            sharper = flip[:2] * ranges.bounds(tape, active[refine], high_order=True)[0]
            limits[..., refine] = np.fmax(limits[..., refine], sharper)
            refine = is_blunt(limits, active.owners)
        budget -= (cost := total(comm, refine) * 2**active.dim)
        is_last = not halvings_left or not cost or budget < 0
        done = ~refine | is_last
        np.minimum.at(minima[:2].T, active.owners[done], limits[..., done].T)
        if is_last:
            break
        active, inherited = active[refine].halved(), np.tile(limits[..., refine], 2**active.dim)
    return Extremes(*(flip * minima))


class Verdict(NamedTuple):
    """A claim may be neither refuted nor proven.

    Attributes:
        refuted: Flags of the pieces with a point at which it fails.
        is_proven: Whether enclosures show that it holds on all pieces of all ranks.
    """

    refuted: np.ndarray
    is_proven: bool


def check_nonnegative(expression: Expr, pieces: Pieces, size: Expr | float) -> Verdict:
    """Whether no component, made of terms of this size, is negative beyond rounding. Collective."""

    def is_decided(found: Extremes) -> np.ndarray:
        return (found.low >= -ROUNDING) | (found.least < -ROUNDING).any(axis=0)

    scaled = expression / ufl.max_value(size, 1e-290)
    found = extremes(scaled, pieces, is_decided, thorough=True)
    # The terms of a formula may be much larger than the values that they leave.
    noise = 8 * discs.rounding_errors(translate(pieces.grid, scaled), pieces)
    return Verdict(
        (found.least.reshape(noise.shape) < -ROUNDING - noise).any(axis=0),
        not anywhere(pieces.grid.comm, ~(found.low >= -ROUNDING)),
    )


def check_within(expression: Expr, pieces: Pieces, allowed: np.ndarray, sides: int = 1) -> Verdict:
    """The same with an allowance for each piece; with two sides, whether all components vanish."""
    sizes = np.full(pieces.grid.size, 1e290)
    np.minimum.at(sizes, pieces.cells, allowed / ROUNDING)
    check = check_nonnegative if sides == 1 else check_zero
    return check(expression, pieces, CellField.constant(pieces.grid, sizes))


def check_zero(expression: Expr, pieces: Pieces, size: Expr | float) -> Verdict:
    """Whether all components vanish, up to rounding. Collective."""
    entries = [expression[i] if i else expression for i in np.ndindex(expression.ufl_shape)]
    return check_nonnegative(ufl.as_vector(entries + [-e for e in entries]), pieces, size)

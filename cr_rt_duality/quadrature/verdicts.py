"""Questions of yes or no about all values of an expression. The answer may stay open."""

from typing import NamedTuple

import numpy as np
import ufl

from ..spaces import CellField
from ..support import Expr, anywhere
from . import discs
from .pieces import Pieces
from .probe import Extremes, extremes
from .translate import translate

# A value below this share of the size of its terms is taken for rounding.
ROUNDING = 1e-11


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

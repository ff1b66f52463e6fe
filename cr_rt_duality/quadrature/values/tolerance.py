"""The mismatch that counts as none, measured against the formula at the place itself.

It is what the formula changes over 1e-10 of the domain, as far as a file may misplace a vertex,
plus 1e-13 of the size of its terms there. So neither a large constant in it nor a large value
elsewhere hides a jump.
"""

from typing import NamedTuple

import numpy as np

from ...support import lengths
from ..enclosures import discs
from ..pieces import Pieces
from ..tapes.operations import EPSILON
from ..tapes.tape import Tape

STEP, _TERMS, _ROUNDING = 1e-10, 1e-13, 4e-15


class Tolerance(NamedTuple):
    """The limits of that mismatch.

    Attributes:
        least: What is lost in the rounding of the solution anyway, such as the tail of a bell.
        most: What the formula's own part must not exceed, beside a singularity.
    """

    least: float
    most: float

    @classmethod
    def of(cls, size: float, solution: float, offset: np.ndarray | float = 0.0) -> "Tolerance":
        """For a datum and a solution of these sizes, from which an offset has been taken."""
        return cls(_ROUNDING * solution + _TERMS * float(np.abs(offset).max()), STEP * size)

    def at(self, tape: Tape, points: Pieces, share: float = STEP) -> np.ndarray:
        """The mismatch at some points, which may be misplaced by a share of the domain."""
        factor = _TERMS / EPSILON
        errors = discs.rounding_errors(tape, points, True, share * points.grid.extent / factor)
        errors = errors + EPSILON * np.abs(tape.evaluate(points)[:, 0])
        return self.least + np.fmin(factor * lengths(np.fmin(errors, 1e100)), self.most)

    def at_nodes(
        self, tape: Tape, pieces: Pieces, nodes: np.ndarray, share: float = STEP
    ) -> np.ndarray:
        """The same at barycentric points of each piece: (nodes, pieces)."""
        return self.at(tape, pieces.points(nodes), share).reshape(len(nodes), len(pieces))

    def on(self, tape: Tape, pieces: Pieces) -> np.ndarray:
        """One for the whole of each piece: where it is least, but no less than any rounding."""
        nodes = 0.8 * np.eye(pieces.dim + 1) + 0.2 / (pieces.dim + 1)
        steps, noise = (self.at_nodes(tape, pieces, nodes, share) for share in (STEP, 0))
        return np.maximum(steps.min(axis=0), noise.max(axis=0))

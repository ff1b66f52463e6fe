"""The search for a point at which a datum fails a condition, for the message that refuses it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...mesh import lattice
from ...quadrature import Extremes, Pieces, evaluate, extremes
from ...spaces import rule
from ...support import Expr, first_point, smallest

_HALVINGS, _KEPT = 36, 8


class Lowest(NamedTuple):
    """A point as messages print it, the value that was judged there, and the datum's own."""

    where: str
    value: float
    datum: np.ndarray


def lowest_point(
    datum: Expr,
    pieces: Pieces,
    limit: float,
    judge: Callable[[np.ndarray], np.ndarray] = np.asarray,
    guide: Expr | None = None,
    is_reached: bool = False,
) -> Lowest:
    """Close in on the least value, until one is NaN or not above a limit. Collective.

    Args:
        pieces: Where to search; some rank has to have one.
        judge: From the datum's values, the scalars in question.
        guide: A scalar that is low where they are; by default the datum.
        is_reached: Whether a thorough search of `extremes` has met such a value.
    """
    comm, best = pieces.grid.comm, None
    guide = datum if guide is None else guide

    def is_decided(found: Extremes) -> np.ndarray:
        return (found.low > limit) | ~(found.least > limit) | (not is_reached)

    for _ in range(_HALVINGS):
        least = np.full(len(pieces), np.inf)
        # Inner points come first: on an interface, the formula may take the other side's value.
        for points in (rule(pieces.dim, 2)[0], lattice(pieces.dim, 2)):
            values = evaluate(datum, pieces, points)
            judged = judge(values)
            keys = np.where(np.isnan(judged), -np.inf, judged)
            least, key = np.minimum(least, keys.min(axis=0)), smallest(comm, keys)
            if best is None or key < best.value:
                best = _at(keys == key, pieces, points, judged, values)
            if key <= limit:
                return best
        found = extremes(guide, pieces, is_decided, thorough=is_reached)
        least = np.minimum(least, np.where(np.isnan(found.least), -np.inf, found.least))
        pieces = pieces[np.lexsort([least, found.low > limit])[:_KEPT]].halved()
    assert best is not None
    return best


def _at(
    flags: np.ndarray, pieces: Pieces, points: np.ndarray, judged: np.ndarray, values: np.ndarray
) -> Lowest:
    rows, columns = (indices[:1] for indices in np.nonzero(flags))
    corners, dim = pieces[columns].coordinates(), pieces.grid.dim
    own = values[..., rows, columns].reshape(int(np.prod(values.shape[:-2])), len(rows))
    widths = np.ptp(corners, axis=1).max(axis=0)
    facts = [np.einsum("nc,kcn->kn", points[rows], corners), widths, judged[rows, columns], own]
    found = first_point(pieces.grid.comm, np.vstack(facts))
    assert found is not None
    point, (width, value) = found[:dim], found[dim : dim + 2]
    # Enough digits to tell the point from the rest of its piece.
    digits = int(np.clip(np.log10(1 + np.abs(point).max() / (width or 1e-300)) + 4, 6, 16))
    where = ", ".join(f"{coordinate + 0.0:.{digits}g}" for coordinate in point)
    return Lowest(f"({where})", float(value) + 0.0, found[dim + 2 :])

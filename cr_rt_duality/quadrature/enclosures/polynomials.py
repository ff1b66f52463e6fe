"""A polynomial field as one input of a tape: its enclosure and its disc on any piece.

Both come from its Bernstein coefficients there. Multiplied out into scalar operations instead, a
polynomial of high degree would be slow, and its enclosures too wide to be of use.
"""

from functools import cache
from itertools import pairwise
from math import comb

import numpy as np

from ...mesh import blossoms, degree_of, lattice
from ..pieces import Pieces
from .affine import UNIT, Enclosure


def _rounding(coefficients: np.ndarray, pieces: Pieces) -> np.ndarray:
    sizes = np.abs(coefficients.take(pieces.cells, axis=-1)).max(axis=0)
    return UNIT * degree_of(coefficients, pieces.grid.dim) * sizes


def enclosed(coefficients: np.ndarray, pieces: Pieces) -> Enclosure:
    """A polynomial lies between its coefficients, and so does its distance from an affine one."""
    own, rounding = pieces.restricted(coefficients), _rounding(coefficients, pieces)
    points = lattice(pieces.dim, degree_of(coefficients, pieces.grid.dim))
    corners = own[points.argmax(axis=0)]
    bends = own - points @ corners
    least, most = bends.min(axis=0), bends.max(axis=0)
    result = Enclosure.affine(corners + (least + most) / 2)
    result.radius = result.radius + (most - least) / 2 + 2 * rounding
    result.low, result.high = own.min(axis=0) - rounding, own.max(axis=0) + rounding
    return result


@cache
def _taylor_terms(dim: int, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map to the Taylor terms at the barycentre, in the directions of the corners.

    Returns:
        Its rows, the first row of each order, and the norm of each order's rows.
    """
    directions = (np.eye(dim + 1) - 1 / (dim + 1))[..., None]
    centre, maps = np.full((1, dim + 1, 1), 1 / (dim + 1)), []
    for order in range(degree + 1):
        lower = blossoms(np.eye(comb(degree + dim, dim)), centre, degree - order)[0]
        maps.append(comb(degree, order) * blossoms(lower, directions, order)[:, 0])
    norms = np.array([np.abs(rows).sum(axis=1).max() for rows in maps])
    return np.concatenate(maps), np.cumsum([0, *map(len, maps)]), norms


def disc(coefficients: np.ndarray, pieces: Pieces, factors: np.ndarray) -> list[np.ndarray]:
    """The value at the barycentre, the linear part at the corners, and the radius of the rest.

    Args:
        factors: A column of the factors ρ, for each of which there is a radius.
    """
    own, rounding = pieces.restricted(coefficients), _rounding(coefficients, pieces)
    maps, starts, norms = _taylor_terms(pieces.dim, degree_of(coefficients, pieces.grid.dim))
    terms = maps @ own
    sizes = np.array([np.abs(terms[a:b]).max(axis=0) for a, b in pairwise(starts[1:])])
    sizes[0] = 0
    sizes += norms[1:, None] * rounding
    return [terms[0], terms[1 : starts[2]], factors ** np.arange(1, len(sizes) + 1) @ sizes]

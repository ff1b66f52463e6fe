"""The local matrices of c and robin, in the modes of cells and of facets."""

from math import comb
from typing import NamedTuple

import numpy as np

from ...data import Reaction
from ...quadrature import Pieces, along_interfaces, extremes, is_polynomial, sampled
from ...spaces import rule
from ...support import Expr
from .kinds import kinds_of
from .metric import Metric, modes_on_parts

# The bits in which the coefficients of one kind may differ.
_IGNORED_BITS = 10


class Masses(NamedTuple):
    """The matrices over the scales of a metric, by kinds that subdivide the metric's.

    Attributes:
        parents: The metric's kind for each of these.
        cells, facets: Of the shapes (kinds, modes, modes) and (kinds, facets, modes, modes).
    """

    kinds: np.ndarray
    parents: np.ndarray
    cells: np.ndarray
    facets: np.ndarray

    @classmethod
    def of_means(
        cls,
        metric: Metric,
        degree: int,
        c: np.ndarray,
        robin: np.ndarray,
        alone: np.ndarray | bool = False,
    ) -> "Masses":
        """For one value a cell and a facet. Cells that are flagged `alone` share no kind."""
        grid = metric.grid
        on_facets = grid.frames.sorted(robin * grid.map.facet_measures)
        sizes = np.vstack([c * grid.map.volumes, on_facets]) / metric.scales
        numbers = np.where(alone, -1 - np.arange(grid.size), metric.kinds)
        first, kinds = kinds_of(np.vstack([numbers, sizes.view(np.int64) >> _IGNORED_BITS]).T)
        units = [np.eye(comb(degree + dim, dim)) for dim in (grid.dim, grid.dim - 1)]
        matrices = map(np.multiply.outer, (sizes[0, first], sizes[1:, first].T), units)
        return cls(kinds, metric.kinds[first], *matrices)

    @classmethod
    def of(cls, metric: Metric, degree: int, reaction: Reaction) -> "Masses":
        """For the coefficients themselves."""
        grid = metric.grid
        data = [(None, reaction.c), *reaction.robin]
        varying = [(varying_pieces(e, Pieces.of(grid, flags)), e) for flags, e in data]
        alone = np.isin(np.arange(grid.size), np.concatenate([p.cells for p, _ in varying]))
        self = cls.of_means(metric, degree, reaction.c_means[0], reaction.robin_means[0], alone)
        for pieces, expression in varying:
            kinds, found = self.kinds[pieces.cells], gram(expression, pieces, degree)
            found *= (pieces.measures / metric.scales[pieces.cells])[:, None, None]
            if pieces.facets is None:
                self.cells[kinds] = _with_means_of(self.cells[kinds], found)
            else:
                place = kinds, grid.frames.places(pieces.facets, pieces.cells)
                self.facets[place] = _with_means_of(self.facets[place], found)
        return self


def varying_pieces(expression: Expr, pieces: Pieces) -> Pieces:
    """Those of the pieces on which an expression is not seen to be constant. Collective."""
    if is_polynomial(pieces.grid, expression, 0):
        return pieces[:0]
    found = extremes(expression, pieces)
    return pieces[found.low != found.high]


def gram(expression: Expr, pieces: Pieces, degree: int) -> np.ndarray:
    """The means of an expression times any two modes, across interfaces: (pieces, modes, modes)."""
    exactness, count = 2 * degree + 2, comb(degree + pieces.dim, degree)
    parts = along_interfaces(expression, pieces.renumbered())
    (points, weights), result = rule(pieces.dim, exactness), np.zeros((len(pieces), count, count))
    for run, tests in modes_on_parts(parts, pieces, degree, exactness):
        some = parts[run]
        values = sampled(expression, some, points) * weights[:, None]
        values *= some.measures / pieces.measures[some.owners]
        np.add.at(result, some.owners, tests.swapaxes(1, 2) @ (values.T[..., None] * tests))
    return result


def _with_means_of(constant: np.ndarray, found: np.ndarray) -> np.ndarray:
    """Where samples have missed or overrated a narrow peak, the true mean sets that right."""
    wanted, seen = constant[:, :1, :1], found[:, :1, :1]
    is_off = np.abs(seen - wanted) > 0.01 * wanted
    shares = np.where(is_off, wanted / np.maximum(np.maximum(seen, wanted), 1e-300), 1)
    return shares * found + is_off * np.maximum(wanted - seen, 0) * np.eye(found.shape[-1])

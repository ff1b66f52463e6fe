"""The local matrices of c and robin, in the modes of cells and of facets."""

from math import comb
from typing import NamedTuple

import numpy as np

from ...data import Reaction
from ...quadrature import Pieces, along_interfaces, extremes, is_polynomial, sampled
from ...spaces import Frames, modes, rule
from ...support import Expr
from .metric import Metric

_ENTRIES_A_CHUNK = 400_000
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
        grid = metric.frames.grid
        on_facets = metric.frames.sorted(robin * grid.map.facet_measures)
        sizes = np.vstack([c * grid.map.volumes, on_facets]) / metric.scales
        numbers = np.where(alone, -1 - np.arange(grid.size), metric.kinds)
        keys = np.vstack([numbers, sizes.view(np.int64) >> _IGNORED_BITS]).T.copy()
        _, first, kinds = np.unique(
            keys.view(f"V{8 * keys.shape[1]}")[:, 0], return_index=True, return_inverse=True
        )
        units = [np.eye(comb(degree + dim, dim)) for dim in (grid.dim, grid.dim - 1)]
        matrices = map(np.multiply.outer, (sizes[0, first], sizes[1:, first].T), units)
        return cls(kinds, metric.kinds[first], *matrices)

    @classmethod
    def of(cls, metric: Metric, degree: int, reaction: Reaction) -> "Masses":
        """For the coefficients themselves."""
        frames, grid = metric.frames, metric.frames.grid
        data = [(None, reaction.c), *reaction.robin]
        varying = [(varying_pieces(e, Pieces.of(grid, flags)), e) for flags, e in data]
        alone = np.isin(np.arange(grid.size), np.concatenate([p.cells for p, _ in varying]))
        self = cls.of_means(metric, degree, reaction.c_means[0], reaction.robin_means[0], alone)
        for pieces, expression in varying:
            kinds, found = self.kinds[pieces.cells], gram(expression, frames, pieces, degree)
            found *= (pieces.measures / metric.scales[pieces.cells])[:, None, None]
            if pieces.facets is None:
                self.cells[kinds] = _with_means_of(self.cells[kinds], found)
            else:
                place = kinds, _places(frames, pieces)
                self.facets[place] = _with_means_of(self.facets[place], found)
        return self


def varying_pieces(expression: Expr, pieces: Pieces) -> Pieces:
    """Those of the pieces on which an expression is not seen to be constant. Collective."""
    if is_polynomial(pieces.grid, expression, 0):
        return pieces[:0]
    found = extremes(expression, pieces)
    return pieces[found.low != found.high]


def _places(frames: Frames, facets: Pieces) -> np.ndarray:
    return (frames.order[:, facets.cells] == facets.facets).argmax(axis=0)


def gram(expression: Expr, frames: Frames, pieces: Pieces, degree: int) -> np.ndarray:
    """The means of an expression times any two modes, across interfaces: (pieces, modes, modes)."""
    dim, count = pieces.dim, comb(degree + pieces.dim, degree)
    vertices = frames.order[:, pieces.cells]
    if pieces.facets is not None:
        vertices = vertices.T[pieces.facets[:, None] != vertices.T].reshape(-1, dim + 1).T
    parts = along_interfaces(expression, pieces.renumbered())
    (points, weights), result = rule(dim, 2 * degree + 2), np.zeros((len(pieces), count, count))
    chunk = _ENTRIES_A_CHUNK // (count * len(points)) + 1
    for start in range(0, len(parts), chunk):
        some = parts[start : start + chunk]
        corners = np.take_along_axis(some.barycentric, vertices[None, :, some.owners], axis=1)
        places = np.einsum("qc,cin->nqi", points, corners).reshape(-1, dim + 1)
        tests = modes(places, degree).T.reshape(len(some), len(points), count)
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

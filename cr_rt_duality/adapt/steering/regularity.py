"""Where the solution is smooth, rough or singular, read off one level of a higher degree k.

The misfit Dφ(∇v) − y tells. Its modes below k − 1 are mostly pollution from elsewhere. Its others,
against the solution's highest modes, show how fast those decay. And at a singular vertex or edge,
it peaks in all the cells around. None of this enters a bound.
"""

from dataclasses import dataclass
from math import comb

import numpy as np
import ufl

from ...bounds import Bounds
from ...data import LevelData
from ...mesh import CellArrays, Forecast, Grid, Nodes, edge_ends, face_bits, rows_of
from ...quadrature import Pieces, sampled
from ...spaces import modes, moment_rule
from ...support import lengths, total

# A cell's own error is about this multiple of what the high modes of its misfit hold.
_OWN = 2.0
# The share of the misfit at a singular vertex, by dimension, and in the middle of a singular edge.
_VERTEX_PEAK, _EDGE_PEAK = {2: 0.7, 3: 0.65}, 0.5
_SINGULAR_DECAY, _DATA_DECAY, _ROUGH_DECAY = 0.1, 0.2, 0.5


@dataclass(frozen=True)
class Regularity(CellArrays):
    """What each cell has shown.

    Attributes:
        indicators: The part of the gap that refining it would reduce.
        singular, exponents: Its singular vertices and edges, as in `Forecast`, and their λ.
        decays: The factor by which one degree more would reduce its indicator.
        is_cut: Whether an interface crosses it.
    """

    indicators: np.ndarray
    singular: np.ndarray
    exponents: np.ndarray
    decays: np.ndarray
    is_cut: np.ndarray
    _PREFIX = "regularity "

    @property
    def is_rough(self) -> np.ndarray:
        """Flags of the cells with a feature inside that the polynomials do not resolve."""
        return ((self.decays > _ROUGH_DECAY) | self.is_cut) & (self.singular == 0)


def diagnose(data: LevelData, bounds: Bounds, is_cut: np.ndarray) -> Regularity:
    """Read the regularity off a level's misfit, and off how its forecast has fared."""
    assert bounds.misfit is not None
    grid, degree, (field, flux, own, rest, _, is_rough) = data.grid, data.degree, bounds.misfit
    points, tests = moment_rule(grid.dim, degree, 2 * degree)
    low, top = comb(degree - 2 + grid.dim, grid.dim), comb(degree - 1 + grid.dim, grid.dim)
    fields = ufl.as_tensor([field, ufl.grad(bounds.v), flux])
    misfit, gradient, flux = tests @ sampled(fields, Pieces.of(grid), points)
    # This turns a sum of squares into a part of the indicator.
    unit = own / np.maximum(lengths(misfit) ** 2, 1e-300 * own + 1e-300)
    high = np.minimum(unit * lengths(misfit[..., low:, :]) ** 2, own) + rest
    # With a varying coefficient, either the flux or the gradient may be nearly constant.
    shares = [_ratio(lengths(w[..., low:top, :]), lengths(w)) for w in (flux, gradient)]
    highest = unit * (np.maximum(*shares) * lengths(flux)) ** 2

    singular, exponents = _singularities(grid, misfit, own, high, highest, degree)
    if forecast := Forecast.taken_from(data.cell_data.plus()):
        singular, exponents = _corrected(grid, forecast, own + rest, singular, exponents, degree)
    singular[grid.p1.local(grid.p1.touched_by(is_cut | is_rough)).any(axis=0)] = 0
    is_smooth = ~((singular > 0) | is_cut | is_rough)
    # A single cell's highest modes may vanish by chance.
    terms = np.array([high, highest, rest]) * is_smooth
    above, below, beside = grid.p1.local(grid.p1.sum(terms[:, None])).sum(axis=1)
    decays = np.maximum(_ratio(above - beside, below), _ratio(high - rest, below))
    decays = np.maximum(decays, np.minimum(_ratio(beside, below), _DATA_DECAY))
    decays = np.where(is_rough, 1.0, decays)
    indicators = np.where(is_smooth, np.minimum(_OWN * high - rest, own + rest), own + rest)
    gap = total(grid.comm, bounds.indicators) - bounds.rounding
    indicators *= gap / (total(grid.comm, indicators) or 1)
    return Regularity(indicators, singular, exponents, decays, is_cut)


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.maximum(below, 1e-3 * above + 1e-300)


def _singularities(
    grid: Grid,
    misfit: np.ndarray,
    own: np.ndarray,
    high: np.ndarray,
    highest: np.ndarray,
    degree: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The bits of the singular faces, and a first guess of their exponents."""
    vertices, ends = np.eye(grid.dim + 1), edge_ends(grid.dim)

    def peaks(nodes: Nodes, rows: np.ndarray, share: float) -> np.ndarray:
        """At those of the nodes that are singular, the decay of the modes; elsewhere 0."""
        squares = lengths(modes(nodes.points[rows], degree).T @ misfit, keep=2) ** 2
        terms = np.broadcast_arrays(_ratio(squares, squares.sum(axis=0)) * own, own, high, highest)
        peak, whole, above, below = nodes.sum_at(nodes.of_cells[rows], np.array(terms))
        decays = _ratio(above, below)
        return (decays * (peak > share * whole) * (decays > _SINGULAR_DECAY))[nodes.of_cells[rows]]

    decays, singular = peaks(grid.p1, np.arange(grid.dim + 1), _VERTEX_PEAK[grid.dim]), 0
    if grid.dim == 3:
        on_edges = peaks(
            grid.lagrange(2), rows_of(vertices[ends].sum(axis=1).astype(int)), _EDGE_PEAK
        )
        singular = face_bits(ends) @ (on_edges > 0)
        at_ends = np.array([on_edges[(ends == i).any(axis=1)].max(axis=0) for i in range(4)])
        decays = np.maximum(decays, grid.p1.local(grid.p1.max(at_ends)))
    singular = singular + face_bits(np.arange(grid.dim + 1)[:, None]) @ (decays > 0)
    # The modes of r^λ decay like a power of the degree; the factor is fitted to corners.
    exponents = np.log1p(1 / np.maximum(decays.max(axis=0), 1e-3)) * (0.6 + degree / 10)
    return singular, np.clip(exponents, 0.25, degree)


def _corrected(
    grid: Grid,
    forecast: Forecast,
    indicators: np.ndarray,
    singular: np.ndarray,
    exponents: np.ndarray,
    degree: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Measure the exponents at which the last step has graded, by how far off the forecast was."""
    vertices = forecast.vertices(grid.dim)
    terms = [indicators, *(forecast.indicators * a for a in (1, forecast.depths, forecast.orders))]
    found, expected, depths, orders = grid.p1.local(
        grid.p1.sum(np.array(terms)[:, None] * vertices)
    )
    is_known = vertices & (found > 0) & (expected > 0)
    found, expected = np.where(is_known, [found, expected], 1)
    depths, orders = depths / expected, orders / expected
    # A shallow step says little.
    measured = orders - np.log2(found / expected) * depths / (2 * depths**2 + 2)
    measured = np.where(is_known, np.maximum(measured, orders / 4), np.inf).min(axis=0)
    is_kept = measured < 0.7 * degree
    exponents = np.where(np.isfinite(measured), np.clip(measured, 0.02, degree), exponents)
    return singular | np.where(is_kept & (forecast.depths > 0.5), forecast.singular, 0), exponents

"""How many cells each degree would need for a gap, and how long a level of those would take."""

import numpy as np

from ...data import LevelData
from ...mesh import RING, Forecast, Grid
from ...support import anywhere, largest, totals
from .regularity import Regularity

# Microseconds that a level takes for a cell, by dimension and degree.
_MICROSECONDS = {2: [0, 9, 22, 32, 46, 65, 90, 125, 170], 3: [0, 25, 60, 130, 300, 700]}
# The same in 3D for an energy that is no polynomial, whose quadrature then takes most of the time.
_WITH_QUADRATURE = [0, 25, 100, 800, 2500]
# The quadrature of interfaces inside cells costs about as much as this many further cells.
_CUT_PARTS = 20_000
# The cells that one more halving towards a singular vertex adds, for each cell there.
_LAYER = {2: 2.5, 3: 8.0}
_FASTEST_DECAY = 0.005


def prices(start: LevelData, has_choice: bool) -> tuple[np.ndarray, int]:
    """A cell's microseconds by degree, and the work on interfaces as a number of cells. Collective.

    The latter only matters to the choice of a degree.
    """
    grid = start.grid
    units = _MICROSECONDS[grid.dim] if start.is_quadratic or grid.dim == 2 else _WITH_QUADRATURE
    return np.array(units), _CUT_PARTS * (has_choice and anywhere(grid.comm, start.cut_cells()))


def forecast_at(grid: Grid, found: Regularity, old: int, new: int) -> Forecast:
    """What the cells would show at another degree."""
    dim, kinds = grid.dim, [found.singular > 0, found.is_cut, found.is_rough]
    # Along an interface the gap falls like the cells' size, and only those on it need refining.
    orders = np.select(kinds, [found.exponents, dim / (2 * dim - 2), (new + 1) / 2], new)
    ratio = (old + 0.3) / (new + 0.3)
    # Where no interface explains it, a rough cell is often one that is not resolved yet.
    unresolved = ratio**2 if new > old else 0.35 ** (new - old)
    smooth = np.maximum(found.decays, _FASTEST_DECAY) ** (new - old)
    factors = np.select(kinds, [ratio ** (4 * found.exponents), ratio, unresolved], smooth)
    # No solve has seen on which parts of a rough cell its feature lies.
    least = grid.map.volumes * found.is_rough * 1.1 / 2**dim
    return Forecast(found.indicators * factors, found.singular, orders, 0 * orders, least)


def needs(
    grid: Grid, forecasts: dict[int, Forecast], goal: float, most_cells: np.ndarray
) -> np.ndarray:
    """By degree, the cells and the gap of a mesh with one indicator in all new cells.

    It reaches the goal, or runs out of cells.
    """
    dim, first = grid.dim, next(iter(forecasts.values()))
    degrees, is_singular = np.array(list(forecasts))[:, None], first.singular > 0
    logs = np.log2([forecast.indicators + 1e-300 for forecast in forecasts.values()])
    orders = np.array([forecast.orders for forecast in forecasts.values()])
    plain, slopes = logs[:, ~is_singular], 1 / (1 + 2 * orders[:, ~is_singular] / dim)
    peaks, decay = logs[:, is_singular], 2 * orders[:, is_singular] + dim - 2
    rings, ring_slope = peaks + degrees * np.log2(RING), 1 / (1 + 2 * degrees / dim)
    is_edge = first.has_edge(dim)[is_singular]

    def outcome(level: np.ndarray) -> np.ndarray:
        """The cells and the gap, if none may have an indicator above 2^level."""
        parts = np.exp2(np.maximum(plain - level, 0) * slopes)
        layers, crowded = (np.maximum(top - level, 0) / decay for top in (peaks, rings))
        rate = decay * ring_slope * np.log(2)
        split = np.expm1(np.minimum(rate * crowded, 99)) / rate
        tips = np.where(is_edge, np.exp2(np.minimum(layers, 99)), 1)
        around = _LAYER[dim] * (np.where(is_edge, 2 * (tips - 1), layers) + split - crowded)
        cells = parts.sum(axis=1) + (tips + around).sum(axis=1)
        gaps = (parts * np.exp2(np.minimum(plain, level))).sum(axis=1)
        gaps += ((tips + _LAYER[dim] * split) * np.exp2(np.minimum(peaks, level))).sum(axis=1)
        return totals(grid.comm, np.array([cells, gaps])[..., None])

    high = np.full(degrees.shape, largest(grid.comm, logs) + 1)
    low = np.minimum(high - 1, np.log2(goal / most_cells.max()) - 2)
    for _ in range(9):
        middle = (low + high) / 2
        cells, gaps = outcome(middle)
        is_finer = ((gaps > goal) & (cells < most_cells))[:, None]
        low, high = np.where(is_finer, low, middle), np.where(is_finer, middle, high)
    return outcome(low)

"""Choosing the next mesh at a higher degree, and the degree itself."""

import math

import numpy as np

from ...data import LevelData
from ...mesh import CellData, Grid, graded
from ...output.text.summary import Record
from ...solvers import stretching
from ...spaces import facet_modes
from ...support import largest, total
from .costs import Prices, forecast_at, needs
from .regularity import Regularity, forecast_as_cells
from .stopping import Stopping

# By dimension: the share of the tolerance to aim at, and the factor by which one step may add work.
_SAFETY, _LONGEST_STEP = {2: 0.5, 3: 0.8}, {2: 6.0, 3: 6.0}
# Microseconds that a level takes whatever its size.
_OVERHEAD = {2: 12_000, 3: 40_000}
# While cells cost less than a level's overhead, a wide margin is cheaper than a miss.
_CHEAP_SAFETY = 0.2
# Forecasts for a lower degree tend to be hopeful; each degree has to promise to save this much.
_LOWERING = 1.3
# The stretching that the matrices of a stress bear, by degree. They feel its square.
_MOST_FOR_A_STRESS = {2: 1e8, 3: 3e4, 4: 8e3}


def sound_degrees(degrees: list[int], start: LevelData) -> list[int]:
    """Those that the rounding of the local matrices leaves accurate, on cells as thin as these."""
    worst = largest(start.grid.comm, stretching(start.grid, start.anisotropy()))
    if start.shape and start.is_quadratic:
        return [k for k in degrees if k == degrees[0] or worst < _MOST_FOR_A_STRESS[min(k, 4)]]
    return [k for k in degrees if k == 1 or 4.0**k * worst < 1e13]


def first_degree(
    grid: Grid, highest: int, stopping: Stopping, most_on_a_facet: float, prices: Prices
) -> int:
    """The highest degree that costs little on the starting mesh."""
    units = prices.units[: highest + 1]
    costs = (grid.global_size + prices.extra) * units
    # On a fine mesh, degree 1 may well meet a loose tolerance.
    is_loose = stopping.tol > 0 or stopping.rtol >= 1e-4
    least = 1 if is_loose and grid.global_size * units[1] > 30 * _OVERHEAD[grid.dim] else 2
    wanted = max(least, int((costs <= 2 * _OVERHEAD[grid.dim]).sum()) - 1)
    fitting = (k for k in range(1, highest + 1) if facet_modes(grid.dim, k) <= most_on_a_facet)
    return min(wanted, max(fitting, default=1))


class Plan:
    """The cheapest degree for the tolerance, or the best one within the limit on the unknowns.

    Attributes:
        degree: That degree.
    """

    def __init__(
        self,
        grid: Grid,
        found: Regularity,
        degrees: list[int],
        last: Record,
        expected: float,
        stopping: Stopping,
        prices: Prices,
    ):
        self._grid, dim = grid, grid.dim
        self._goal = _goal(grid, found, last, expected, stopping)
        present, extra = grid.global_size * prices.units[last.degree], prices.extra
        if not extra and present < 4 * _OVERHEAD[dim] and stopping.max_dofs > 8 * last.dofs:
            # Here a lower degree would save little, and see less.
            degrees = [k for k in degrees if k >= last.degree]
        per_cell = np.array([facet_modes(dim, k) / facet_modes(dim, last.degree) for k in degrees])
        most = grid.global_size * stopping.max_dofs / last.dofs / per_cell
        forecasts = {k: forecast_at(grid, found, last.degree, k) for k in degrees}
        need = needs(grid, forecasts, self._goal, most)
        works = (need.cells + extra) * prices.units[degrees]
        works *= _LOWERING ** np.maximum(last.degree - np.array(degrees), 0)
        shortfalls = np.where(
            most < grid.global_size, np.inf, np.maximum(need.gaps / self._goal, 1)
        )
        best = np.lexsort([works, shortfalls])[0]
        self.degree, self._most = degrees[best], most[best]
        self._forecast, self._is_last = forecasts[self.degree], shortfalls[best] == 1

        unit = prices.units[self.degree]
        if max(present, works[best]) < _OVERHEAD[dim] and not extra:
            self._goal *= _CHEAP_SAFETY
        cheap = 8 * _OVERHEAD[dim] / unit * self._is_last
        # Planned backwards, the last step is the longest.
        longest, final = _LONGEST_STEP[dim], min(need.cells[best], self._most)
        reach = max(1.5 * longest * present / unit, cheap)
        steps = math.ceil(math.log(max(final / reach, 1)) / math.log(longest))
        enough = final / longest**steps if steps else 2 * reach
        # If a small reduction seems to need a much finer mesh, the model is more likely wrong.
        plausible = grid.global_size * max(last.gap / self._goal, 2.5)
        self._enough = max(min(enough, max(plausible, cheap)), 1.5 * grid.global_size)
        self._most = min(self._most, 2 * self._enough)

    def next_mesh(self, cell_data: CellData) -> tuple[Grid, CellData, float]:
        """The refined grid, its cell data, and the gap that is expected on it."""
        # A finer mesh has fewer facets a cell, so the limit on the cells is on the safe side.
        fine, fine_cell_data, forecast = graded(
            self._grid, cell_data, self._forecast, self.degree, self._goal, self._enough, self._most
        )
        fine_cell_data = fine_cell_data.plus(cells=forecast_as_cells(forecast))
        return fine, fine_cell_data, total(fine.comm, forecast.indicators)


def _goal(
    grid: Grid, found: Regularity, last: Record, expected: float, stopping: Stopping
) -> float:
    """The gap to aim at, without its part that rounding accounts for."""
    reducible = total(grid.comm, found.indicators)
    rounding = max(last.gap - reducible, 1e-16 * reducible, 1e-290)
    room = max(stopping.aim(last) - rounding, 0.1 * rounding)
    # After a forecast that was too hopeful, the next one is likely to be so too.
    doubt = min(max(reducible / expected, 1), 4) ** (1 / grid.dim) if expected else 1
    return min(room * _SAFETY[grid.dim] / doubt, 0.8 * reducible) + 1e-300

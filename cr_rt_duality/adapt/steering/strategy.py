"""Choosing the next mesh, and its degree."""

import math

import numpy as np

from ...data import LevelData
from ...mesh import (
    CellData,
    Forecast,
    Grid,
    Plan,
    Refinement,
    can_split,
    equidistributed,
    graded,
    mark_bulk,
    rebalanced,
    without_ghosts,
)
from ...output.text.summary import Record
from ...solvers import stretching
from ...spaces import facet_modes
from ...support import largest, total
from ..level.run import count_dofs
from ..level.setting import Setting
from .costs import forecast_at, needs, prices
from .regularity import Regularity
from .stopping import Stopping

# At degree 1: by how much one step may reduce the gap while the forecast holds, by dimension, and
# the share of the tolerance to aim at. In cones, a near miss costs nearly another whole run.
_LONGEST_STEP, _SAFETY, _SAFETY_IN_CONES = {2: 16.0, 3: 4.5}, 0.92, 0.83
# At higher degrees: the factor by which one step may add work, and that share by dimension.
_LONGEST_GRADED_STEP, _GRADED_SAFETY = 6.0, {2: 0.5, 3: 0.8}
# Microseconds that a level takes whatever its size.
_OVERHEAD = {2: 12_000, 3: 40_000}
# While cells cost less than a level's overhead, a wide margin is cheaper than a miss.
_CHEAP_SAFETY = 0.2
# Forecasts for a lower degree tend to be hopeful; each degree has to promise to save this much.
_LOWERING = 1.3
# The stretching that the matrices of a stress bear, by degree. They feel its square.
_MOST_FOR_A_STRESS = {2: 1e8, 3: 3e4, 4: 8e3}
_THETAS = (0.7, 0.5, 0.35, 0.25)
# The share of the gap that covers the cells on a jump, and what splitting those gains.
_ALONG_JUMPS, _STEP_AT_JUMPS = 0.93, 1.75


def _sound_degrees(degrees: list[int], start: LevelData) -> list[int]:
    """The lowest, and those that rounding leaves accurate on cells as thin as these."""
    worst = largest(start.grid.comm, stretching(start.grid, start.anisotropy()))
    is_stress = start.shape and start.is_quadratic
    most = {k: _MOST_FOR_A_STRESS[min(k, 4)] if is_stress else 1e13 / 4**k for k in degrees[1:]}
    return [degrees[0], *(k for k in most if worst < most[k])]


class Strategy:
    """The paper's marking for a given θ; without one, long steps towards the tolerance.

    Attributes:
        higher_degrees: Those to choose from, beyond the paper's degree 1.
        expected: The gap that the last new mesh should have; 0 before the first.
    """

    def __init__(self, setting: Setting, stopping: Stopping, theta: float | None, degree: object):
        problem, start = setting.problem, setting.first
        if degree is None:
            degree = "auto" if setting.goals or problem._LOWEST_DEGREE > 1 else 1
        degrees = setting.degrees(degree)
        self._degrees = _sound_degrees(degrees, start) if len(degrees) > 1 else degrees
        self.higher_degrees, self.expected = [k for k in self._degrees if k > 1], 0.0
        self._theta, self._stopping, self._start = theta, stopping, start
        self._units, self._extra = prices(start, len(self._degrees) > 1)
        self._safety = _SAFETY_IN_CONES if problem._HAS_CONES else _SAFETY
        # In 3D, one pass over a jump is as long a step as any.
        self._may_jump = problem._MAY_JUMP and start.grid.dim == 2

    def first_degree(self) -> int:
        """The highest degree that costs little on the starting mesh."""
        grid, stopping, overhead = self._start.grid, self._stopping, _OVERHEAD[self._start.grid.dim]
        costs = (grid.global_size + self._extra) * self._units
        # On a fine mesh, degree 1 may well meet a loose tolerance.
        is_loose = stopping.tol > 0 or stopping.rtol >= 1e-4
        least = 1 if is_loose and grid.global_size * self._units[1] > 30 * overhead else 2
        wanted = max(least, int((costs <= 2 * overhead).sum()) - 1)
        room = stopping.max_dofs / count_dofs(self._start)
        fitting = (k for k in self._degrees if k <= wanted and facet_modes(grid.dim, k) <= room)
        return max(fitting, default=self._degrees[0])

    def next_level(
        self, grid: Grid, cell_data: CellData, history: list[Record]
    ) -> tuple[Grid, CellData, int] | str:
        """The refined and balanced grid, its cell data and degree; or why there is none.

        The cell data holds the indicators to refine by, as "marking".
        """
        grid, cell_data = without_ghosts(grid, cell_data.plus())
        indicators, last = cell_data.cells.pop("marking"), history[-1]
        found, degree, fine = Regularity.taken_from(cell_data), last.degree, grid
        Forecast.taken_from(cell_data)  # The diagnosis has used it up.
        # The factor by which the unknowns may still grow.
        growth = self._stopping.max_dofs / last.dofs
        is_low = self.higher_degrees and degree < self.higher_degrees[0]
        # A checkpoint may be resumed at another degree.
        if degree not in self._degrees or (is_low and growth >= facet_modes(grid.dim, 2)):
            self.expected = 0.0
            return grid, cell_data, self._degrees[min(1, len(self._degrees) - 1)]
        is_futile = growth < 1.15 and last.gap > growth**degree * self._stopping.aim(last)
        if self._theta is None and is_futile:
            return self._stopping.out_of_unknowns(last)
        thetas = [self._theta] if self._theta else list(_THETAS)
        if found is not None:
            plan = self._graded_plan(grid, found, last)
            degree = plan.degree
            growth *= facet_modes(grid.dim, last.degree) / facet_modes(grid.dim, degree)
            if self._theta is None:
                fine, fine_cell_data, self.expected = graded(grid, cell_data, plan)
        elif self._theta is None:
            efficiency = self._efficiency(history)
            if self._may_jump and efficiency < 0.8:
                thetas = self._thetas_for_jumps(last)
            elif efficiency > 0.5:
                plan = self._first_order_plan(grid, indicators, last, efficiency)
                fine, fine_cell_data, self.expected = equidistributed(grid, cell_data, plan)
        if fine is grid and (degree <= last.degree or self._theta):
            if (refinement := self._marked(grid, indicators, growth, thetas)) is None:
                return (
                    "the cells that hold the gap are as small as the rounding of their coordinates"
                )
            forecast = Forecast.smooth(indicators, degree).after(refinement, degree)
            self.expected = total(grid.comm, forecast.indicators) * (degree == last.degree)
            fine, fine_cell_data = refinement.carry(cell_data)
        return *rebalanced(fine, fine_cell_data, is_costly=found is not None), degree

    def _marked(
        self, grid: Grid, indicators: np.ndarray, growth: float, thetas: list[float]
    ) -> Refinement | None:
        """One pass of Dörfler's marking, by the first θ that fits; None if cells are too small."""
        splittable = can_split(grid)
        if total(grid.comm, indicators[splittable]) <= total(grid.comm, indicators) / 2:
            return None
        for theta in thetas:
            marked = mark_bulk(grid.comm, indicators * splittable, theta**2)
            refinement = Refinement.of(grid).split(marked & splittable)
            if refinement.fine.global_size <= growth * grid.global_size:
                break
        return refinement

    def _thetas_for_jumps(self, last: Record) -> list[float]:
        """Splitting a cell on a jump halves its indicator; only a solve shows where that lies."""
        step = last.gap / max(self._safety * self._stopping.aim(last), 1e-3 * last.gap)
        # A short step costs a whole solve, so it comes while the mesh is smaller.
        if 1 <= (further := math.ceil(math.log(step, _STEP_AT_JUMPS) - 1.2)) <= 2:
            step /= _STEP_AT_JUMPS**further
        share = _ALONG_JUMPS * (1 - 1 / step) / (1 - 1 / _STEP_AT_JUMPS)
        first = math.sqrt(np.clip(share, _THETAS[-1] ** 2, _ALONG_JUMPS))
        return [first, *(theta for theta in (0.85, *_THETAS) if theta < first)]

    def _efficiency(self, history: list[Record]) -> float:
        """How much of its expected reduction the last step achieved, on a logarithmic scale.

        It is small while a strong singularity holds most of the gap.
        """
        if len(history) < 2 or not 0 < self.expected < history[-2].gap / 1.2:
            return 0.75
        before = history[-2].gap
        return math.log(before / history[-1].gap) / math.log(before / self.expected)

    def _first_order_plan(
        self, grid: Grid, indicators: np.ndarray, last: Record, efficiency: float
    ) -> Plan:
        """For degree 1. Planned backwards from the end, the last step is the longest."""
        longest = _LONGEST_STEP[grid.dim] if efficiency > 0.8 else 4.0
        to_tolerance = last.gap / max(self._safety * self._stopping.aim(last), 1e-300)
        growth = self._stopping.max_dofs / last.dofs
        remaining = to_limit = growth ** (2 / grid.dim)
        if to_tolerance < 1e30:
            remaining = min(to_tolerance ** (1 / min(efficiency, 1)), to_limit)
        if remaining <= 1.5 * longest:
            step = max(remaining, 1.1) if to_tolerance < to_limit else 2 * remaining
        else:
            further = math.ceil(math.log(remaining / longest) / math.log(1.5 * longest))
            step = (remaining / longest) ** (1 / further)
        most = growth * grid.global_size
        return Plan(Forecast.smooth(indicators, 1), 1, last.gap / step, most / 1.1, most)

    def _graded_goal(self, grid: Grid, found: Regularity, last: Record) -> float:
        """The gap to aim at with a higher degree, less its part that rounding accounts for."""
        reducible = total(grid.comm, found.indicators)
        rounding = max(last.gap - reducible, 1e-16 * reducible, 1e-290)
        room = max(self._stopping.aim(last) - rounding, 0.1 * rounding)
        # After a forecast that was too hopeful, the next one is likely to be so too.
        doubt = min(max(reducible / self.expected, 1), 4) ** (1 / grid.dim) if self.expected else 1
        return min(room * _GRADED_SAFETY[grid.dim] / doubt, 0.8 * reducible) + 1e-300

    def _graded_plan(self, grid: Grid, found: Regularity, last: Record) -> Plan:
        """With the cheapest degree for the tolerance, or the best within the limit on unknowns."""
        dim, size, degrees = grid.dim, grid.global_size, self.higher_degrees
        goal, present = self._graded_goal(grid, found, last), size * self._units[last.degree]
        max_dofs, overhead = self._stopping.max_dofs, _OVERHEAD[dim]
        if not self._extra and present < 4 * overhead and max_dofs > 8 * last.dofs:
            # Here a lower degree would save little, and see less.
            degrees = [k for k in degrees if k >= last.degree]
        per_cell = np.array([facet_modes(dim, k) / facet_modes(dim, last.degree) for k in degrees])
        # A finer mesh has fewer facets a cell, so the limit on the cells is on the safe side.
        limits = size * max_dofs / last.dofs / per_cell
        forecasts = {k: forecast_at(grid, found, last.degree, k) for k in degrees}
        cells, gaps = needs(grid, forecasts, goal, limits)
        works = (cells + self._extra) * self._units[degrees]
        works *= _LOWERING ** np.maximum(last.degree - np.array(degrees), 0)
        shortfalls = np.where(limits < size, np.inf, np.maximum(gaps / goal, 1))
        best = np.lexsort([works, shortfalls])[0]
        degree, unit = degrees[best], self._units[degrees[best]]

        if max(present, works[best]) < overhead and not self._extra:
            goal *= _CHEAP_SAFETY
        cheap = 8 * overhead / unit * (shortfalls[best] == 1)
        # Planned backwards, the last step is the longest.
        longest, final = _LONGEST_GRADED_STEP, min(cells[best], limits[best])
        reach = max(1.5 * longest * present / unit, cheap)
        steps = math.ceil(math.log(max(final / reach, 1)) / math.log(longest))
        enough = final / longest**steps if steps else 2 * reach
        # If a small reduction seems to need a much finer mesh, the model is more likely wrong.
        plausible = size * max(last.gap / goal, 2.5)
        enough = max(min(enough, max(plausible, cheap)), 1.5 * size)
        most = min(limits[best], 2 * enough)
        return Plan(forecasts[degree], degree, goal, min(enough, 0.92 * most), most)

"""Choosing the next mesh, and its degree."""

import math

import numpy as np

from ...data import LevelData
from ...mesh import (
    CellData,
    Grid,
    Refinement,
    can_split,
    mark_bulk,
    predicted,
    rebalanced,
    refine_towards,
    without_ghosts,
)
from ...output.text.summary import Record
from ...spaces import facet_modes
from ...support import total
from ..level.run import count_dofs
from ..model.problem import Problem
from .costs import Prices
from .planning import Plan, first_degree, sound_degrees
from .regularity import Regularity
from .stopping import Stopping

# By how much one step may reduce the gap while the model of predict.py holds, by dimension.
_LONGEST_STEP = {2: 16.0, 3: 4.5}
# The share of the tolerance to aim at. In cones, a near miss costs nearly another whole run.
_SAFETY, _SAFETY_IN_CONES = 0.92, 0.83
_THETAS = (0.7, 0.5, 0.35, 0.25)
# The share of the gap that covers the cells on a jump, and what splitting those gains.
_ALONG_JUMPS, _STEP_AT_JUMPS = 0.93, 1.75


class Strategy:
    """The paper's marking for a given θ; without one, long steps towards the tolerance.

    Attributes:
        degrees: Those to choose from.
        expected: The gap that the last new mesh should have; 0 before the first.
    """

    def __init__(
        self,
        theta: float | None,
        stopping: Stopping,
        degrees: list[int],
        start: LevelData,
        problem: Problem,
    ):
        degrees = sound_degrees(degrees, start) if len(degrees) > 1 else degrees
        self._start, self._prices = start, Prices.of(start, len(degrees) > 1)
        self._theta, self._stopping, self.degrees, self.expected = theta, stopping, degrees, 0.0
        self._safety = _SAFETY_IN_CONES if problem._HAS_CONES else _SAFETY
        # In 3D, one pass over a jump is as long a step as any.
        self._may_jump = problem._MAY_JUMP and start.grid.dim == 2

    def first_degree(self) -> int:
        """The degree to begin with."""
        if len(self.degrees) == 1:
            return self.degrees[0]
        room = self._stopping.max_dofs / count_dofs(self._start)
        found = first_degree(self._start.grid, self.degrees[-1], self._stopping, room, self._prices)
        return max(found, self.degrees[0])

    def next_level(
        self, grid: Grid, cell_data: CellData, history: list[Record]
    ) -> tuple[Grid, CellData, int] | str:
        """The refined and balanced grid, its cell data and degree; or why there is none.

        The cell data holds the indicators to refine by, as "marking".
        """
        grid, cell_data = without_ghosts(grid, cell_data.plus())
        indicators, last = cell_data.cells.pop("marking"), history[-1]
        found, degree, fine = Regularity.taken_from(cell_data), last.degree, grid
        # The factor by which the unknowns may still grow.
        growth = self._stopping.max_dofs / last.dofs
        if degree not in self.degrees:  # A checkpoint is resumed at another degree.
            self.expected = 0.0
            return grid, cell_data, self.degrees[min(1, len(self.degrees) - 1)]
        if degree == 1 and len(self.degrees) > 1 and growth >= facet_modes(grid.dim, 2):
            self.expected = 0.0
            return grid, cell_data, 2
        if (
            self._theta is None
            and growth < 1.15
            and last.gap > growth**degree * self._stopping.aim(last)
        ):
            return self._stopping.out_of_unknowns(last)
        thetas = [self._theta] if self._theta else list(_THETAS)
        if found is not None:
            degrees = [k for k in self.degrees if k > 1]
            plan = Plan(grid, found, degrees, last, self.expected, self._stopping, self._prices)
            degree = plan.degree
            growth *= facet_modes(grid.dim, last.degree) / facet_modes(grid.dim, degree)
            if self._theta is None:
                fine, fine_cell_data, self.expected = plan.next_mesh(cell_data)
        elif self._theta is None:
            efficiency = self._efficiency(history)
            if self._may_jump and efficiency < 0.8:
                thetas = self._thetas_for_jumps(last)
            elif efficiency > 0.5:
                goal = self._goal(last, grid.dim, growth, efficiency)
                fine, fine_cell_data, self.expected = refine_towards(
                    grid, cell_data, indicators, goal, growth * grid.global_size
                )
        if fine is grid and (degree <= last.degree or self._theta):
            if (refinement := self._marked(grid, indicators, growth, thetas)) is None:
                return (
                    "the cells that hold the gap are as small as the rounding of their coordinates"
                )
            self.expected = total(grid.comm, predicted(refinement, indicators, degree))
            self.expected *= degree == last.degree
            fine, fine_cell_data = refinement.carry(cell_data)
        return *rebalanced(fine, fine_cell_data, degree), degree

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
        return math.log(history[-2].gap / history[-1].gap) / math.log(
            history[-2].gap / self.expected
        )

    def _goal(self, last: Record, dim: int, growth: float, efficiency: float) -> float:
        """Plan backwards from the end, so that the last step is the longest."""
        longest = _LONGEST_STEP[dim] if efficiency > 0.8 else 4.0
        to_tolerance = last.gap / max(self._safety * self._stopping.aim(last), 1e-300)
        remaining = growth ** (2 / dim)
        if to_tolerance < 1e30:
            remaining = min(to_tolerance ** (1 / min(efficiency, 1)), remaining)
        if remaining <= 1.5 * longest:
            is_by_tolerance = to_tolerance < growth ** (2 / dim)
            return last.gap / (max(remaining, 1.1) if is_by_tolerance else 2 * remaining)
        further = math.ceil(math.log(remaining / longest) / math.log(1.5 * longest))
        return last.gap / (remaining / longest) ** (1 / further)

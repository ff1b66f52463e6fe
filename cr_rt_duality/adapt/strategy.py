"""Choosing the next mesh."""

import math

from ..mesh import CellData, Grid, Refinement, can_split, mark_bulk, predicted, refine_towards
from ..mesh.distribute import rebalanced, without_ghosts
from ..output.summary import Record
from ..support import total
from .stopping import Stopping

# By how much one step may reduce the gap while the model of predict.py holds, by dimension.
_LONGEST_STEP = {2: 16.0, 3: 4.5}
_SAFETY = 0.92


class Strategy:
    """The paper's marking for a given θ; without one, long steps towards the tolerance.

    Attributes:
        expected: The gap that the last new mesh should have; 0 before the first.
    """

    def __init__(self, theta: float | None, stopping: Stopping, expected: float = 0.0):
        self._theta, self._stopping, self.expected = theta, stopping, expected

    def next_mesh(
        self, grid: Grid, cell_data: CellData, history: list[Record]
    ) -> tuple[Grid, CellData] | str:
        """The refined and balanced grid with its cell data, or the reason why there is none.

        The cell data holds the indicators to refine by, as "marking".
        """
        grid, cell_data = without_ghosts(grid, cell_data.plus())
        indicators, cells = cell_data.cells.pop("marking"), grid.global_size
        fine, efficiency = grid, self._efficiency(history)
        # The factor by which the mesh may still grow.
        growth = self._stopping.max_dofs / history[-1].dofs
        if (
            self._theta is None
            and growth < 1.15
            and history[-1].gap > growth * self._stopping.aim(history[-1])
        ):
            return self._stopping.out_of_unknowns(history[-1])
        if self._theta is None and efficiency > 0.5:
            goal = self._goal(history[-1], grid.dim, growth, efficiency)
            fine, fine_cell_data, self.expected = refine_towards(
                grid, cell_data, indicators, goal, growth * cells
            )
        if fine.global_size == cells:
            splittable = can_split(grid)
            if total(grid.comm, indicators[splittable]) <= total(grid.comm, indicators) / 2:
                return (
                    "the cells that hold the gap are as small as the rounding of their coordinates"
                )
            for theta in [self._theta] if self._theta else [0.7, 0.5, 0.35, 0.25]:
                marked = mark_bulk(grid.comm, indicators * splittable, theta**2)
                refinement = Refinement.of(grid).split(marked & splittable)
                if refinement.fine.global_size <= growth * cells:
                    break
            self.expected = total(grid.comm, predicted(refinement, indicators))
            fine, fine_cell_data = refinement.carry(cell_data)
        return rebalanced(fine, fine_cell_data)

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
        to_tolerance = last.gap / max(_SAFETY * self._stopping.aim(last), 1e-300)
        remaining = growth ** (2 / dim)
        if to_tolerance < 1e30:
            remaining = min(to_tolerance ** (1 / min(efficiency, 1)), remaining)
        if remaining <= 1.5 * longest:
            is_by_tolerance = to_tolerance < growth ** (2 / dim)
            return last.gap / (max(remaining, 1.1) if is_by_tolerance else 2 * remaining)
        further = math.ceil(math.log(remaining / longest) / math.log(1.5 * longest))
        return last.gap / (remaining / longest) ** (1 / further)

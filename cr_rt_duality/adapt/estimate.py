"""One solved and bounded level, and the result made of it."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass

from ..bounds.convex import Bounds
from ..mesh.cell_data import CellData
from ..mesh.domain import pack
from ..output.functions import field_function
from ..output.summary import Record
from ..quadrature import UnknownIntegral
from ..spaces.fields import CellField, with_functions
from ..spaces.transfer import cr_at_vertices
from ..support.errors import SolverError
from ..support.parallel import largest, total
from ..support.timing import stage
from .level import Level
from .problem import Solution
from .result import Result


def _bounds(level: Level, solution: Solution) -> Bounds:
    """The bounds, after replacing as few data as it takes for all integrals to be known."""
    names = sorted(level.setting.data, key=lambda name: name not in ("u_D", "chi"))
    suspects = (name for name in names if not level.is_piecewise_linear(name))
    while True:
        try:
            return level.setting.problem._bound(level, solution.v, solution.y)
        except UnknownIntegral:
            if (name := next(suspects, None)) is None:
                raise
            level.replace(name)


@dataclass(frozen=True)
class Estimate:
    """A level with its discrete solution and its bounds."""

    level: Level
    solution: Solution
    bounds: Bounds
    record: Record

    @classmethod
    def of(cls, level: Level, solution: Solution, since: float) -> Estimate:
        """Bound the minimum with a solution's candidates; `since` is when the level began."""
        with stage("estimate"):
            bounds = _bounds(level, solution)
        gap, upper = total(level.comm, bounds.indicators), float(bounds.upper)
        if not (math.isfinite(upper) and 0 <= gap < math.inf):
            raise SolverError(f"the bounds are not usable: the upper one is {upper}, the gap {gap}")
        seconds = largest(level.comm, time.perf_counter() - since)
        record = Record(
            level.dofs, upper - gap, upper, gap, solution.iterations, seconds, not level.projected
        )
        return cls(level, solution, bounds, record)

    @property
    def cell_data(self) -> CellData:
        """The level's cell data, with the solution as the next start and with what to refine by."""
        marking = self.bounds.indicators if self.bounds.marking is None else self.bounds.marking
        start = cr_at_vertices(self.level.grid, self.solution.u_cr)
        return self.level.cell_data.plus(fields={"start": start}, cells={"marking": marking})

    @stage("result")
    def result(
        self, history: list[Record], converged: bool, reason: str, moved: float = 0.0
    ) -> Result:
        """The result for the user. Collective.

        Args:
            moved: The distance from the function whose error is wanted to the admissible one.
        """
        level, bounds, grid = self.level, self.bounds, self.level.grid
        error = relative = None
        if bounds.norm is not None:
            least, most = bounds.norm.of(level, bounds.v)
            distance = float(bounds.norm.distance(self.record.gap, most))
            error = distance + moved
            relative = (
                error / (least - distance) if least > distance else math.inf if error else 0.0
            )
        return Result(
            problem=type(level.setting.problem).__name__,
            converged=converged,
            reason=reason,
            projected=tuple(sorted(level.projected)),
            history=tuple(history),
            norm=bounds.norm.name if bounds.norm else None,
            error_bound=error,
            relative_error_bound=relative,
            domain=pack(grid, level.cell_data, level.setting.domain),
            u_cr=grid.cr.function(self.solution.u_cr, "u_cr"),
            u=with_functions(bounds.v),
            z=bounds.y.function(),
            indicators=CellField.constant(grid, bounds.indicators).function("indicators"),
            fields={
                name: field_function(grid, name, v)
                for name, v in (self.solution.fields | bounds.fields).items()
            },
        )

"""One level: data, candidates, admissible pair, bounds; and the result made of them."""

import math
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any

from ..admissible import Pair
from ..bounds import Bounds
from ..data import LevelData
from ..mesh import CellData, Domain, pack
from ..output.functions import field_function
from ..output.summary import Record
from ..quadrature import UnknownIntegral
from ..solvers import Candidates, Laplacian, Minimisation
from ..spaces import cr_at_vertices, facet_modes, with_functions
from ..support import SolverError, largest, stage, total
from .problem import Problem
from .regularity import diagnose
from .result import Result
from .setting import Setting


@dataclass(frozen=True)
class Level:
    """What the steps have left.

    Attributes:
        projected: The data that the bounds do not hold for as given.
    """

    data: LevelData
    candidates: Candidates
    pair: Pair
    bounds: Bounds
    projected: tuple[str, ...]
    record: Record

    @property
    def floor(self) -> float:
        """A gap that rounding accounts for."""
        return max(self.candidates.floor, 1.2 * self.bounds.rounding)

    @cached_property
    def distance(self) -> tuple[float, float]:
        """An upper bound of the norm of v − u, and a lower one of that of u."""
        bounds = self.bounds
        assert bounds.norm is not None
        least, most = bounds.size or bounds.norm.of(self.data.grid, bounds.v)
        excess = self.record.gap if bounds.excess is None else bounds.excess
        distance = float(bounds.norm.distance(excess, most))
        return distance, least - distance

    @cached_property
    def cell_data(self) -> CellData:
        """What the next mesh inherits, with the solution as its start and what to refine by."""
        marking = self.bounds.indicators if self.bounds.marking is None else self.bounds.marking
        start = cr_at_vertices(self.data.grid, self.candidates.u_cr)
        cells = {"marking": marking}
        if self.bounds.misfit is not None:
            start = self.candidates.v.coefficients
            cells |= diagnose(self.data, self.bounds).as_cells()
        return self.data.cell_data.plus(fields={"start": start}, cells=cells)


def count_dofs(data: LevelData) -> int:
    """The unknowns on the facets."""
    on_each = facet_modes(data.grid.dim, data.degree) * prod(data.shape)
    return data.grid.cr.index_map.size_global * on_each


def projected_data(domain: Domain, data: LevelData, pair: Pair, bounds: Bounds) -> tuple[str, ...]:
    """All that a step had to replace. The bounds are guaranteed exactly if this is nothing."""
    geometry = {"geometry"} if domain.approximate else set()
    return tuple(sorted(data.projected | pair.v.projected | bounds.projected | geometry))


def run_level(
    setting: Setting,
    data: LevelData,
    accuracy: float,
    since: float,
    tolerances: tuple[float, float] = (0.0, 0.0),
    **given: Any,
) -> Level:
    """Take the four steps on one mesh. Collective.

    Args:
        accuracy: An error in the energy that an iterative minimisation may leave; 0 if unknown.
        since: When the level began.
        tolerances: The run's tol and rtol.
        given: Fields of the candidates that are the user's.
    """
    problem, comm, previous = setting.problem, data.grid.comm, data.cell_data.fields.get("start")
    with ExitStack() as resources:
        with stage("solve"):
            data = problem._prepare(data)
            task = Minimisation(data.u_D, data.load, resources, setting.options, accuracy, previous)
            # Beside the user's flux, only u_cr is still to be found.
            task = replace(
                task,
                degree=1 if "y" in given else data.degree,
                tolerances=tolerances,
                given=given.get("v"),
            )
            found = replace(problem._solve(data, task), **given)
        with stage("estimate"):
            data, pair, bounds = _bound(problem, data, found, task)
    gap, upper = total(comm, bounds.indicators), float(bounds.upper)
    if not (math.isfinite(upper) and 0 <= gap < math.inf):
        raise SolverError(f"the bounds are not usable: the upper one is {upper}, the gap {gap}")
    projected = projected_data(setting.domain, data, pair, bounds)
    facts = found.iterations, largest(comm, time.perf_counter() - since), not projected, data.degree
    record = Record(count_dofs(data), upper - gap, upper, gap, *facts)
    return Level(data, found, pair, bounds, projected, record)


def _bound(
    problem: Problem, data: LevelData, found: Candidates, task: Minimisation
) -> tuple[LevelData, Pair, Bounds]:
    """The last two steps, with one datum after the other replaced until all integrals are known."""
    laplacian = Laplacian(data.boundary, task.resources, found.system, found.coefficient)
    while True:
        try:
            pair = problem._admit(data, found, task, laplacian)
            return data, pair, problem._bound(data, pair)
        except UnknownIntegral:
            if not (names := data.replaceable()):
                raise
            data = problem._prepare(replace(data, replaced=data.replaced | {names[0]}))
            task = replace(task, u_D=data.u_D, load=data.load)


@stage("result")
def result_of(
    setting: Setting,
    level: Level,
    history: list[Record],
    converged: bool,
    reason: str,
    error_of_given: Callable[[float], float] = float,
) -> Result:
    """The result for the user. Collective.

    Args:
        error_of_given: From a bound of the error of v, one for the user's own function.
    """
    bounds, grid, found = level.bounds, level.data.grid, level.candidates
    error = relative = None
    if bounds.norm is not None:
        distance, size = level.distance
        error = error_of_given(distance)
        relative = error / size if size > 0 else math.inf if error else 0.0
    return Result(
        problem=type(setting.problem).__name__,
        converged=converged,
        reason=reason,
        projected=level.projected,
        history=tuple(history),
        norm=bounds.norm.name if bounds.norm else None,
        error_bound=error,
        relative_error_bound=relative,
        domain=pack(grid, level.data.cell_data, setting.domain),
        u_cr=grid.cr.function(found.u_cr, "u_cr"),
        u=with_functions(bounds.v),
        z=bounds.y.function(),
        indicators=field_function(grid, "indicators", bounds.indicators),
        fields={n: field_function(grid, n, v) for n, v in (found.fields | bounds.fields).items()},
    )

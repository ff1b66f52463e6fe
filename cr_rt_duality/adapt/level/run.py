"""One level: the solution with its bounds, the quantities' intervals, and the result."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

from ...bounds import Bounds, energy_with
from ...data import LevelData, plus
from ...mesh import pack
from ...output.fields.functions import field_function
from ...output.text.summary import Interval, Record
from ...solvers import Minimisation
from ...spaces import CellField, facet_modes, with_functions
from ...support import Expr, SolverError, largest, stage, total
from ..model.problem import Problem
from ..results.result import Result
from .enclose import enclose
from .goal import Enclosed, Goal
from .setting import Setting
from .steps import Solved, take_steps


@dataclass(frozen=True)
class Level:
    """What a mesh has given.

    Attributes:
        solved: The solution less the offset, with the bounds of its energy.
        bounds: The same, but of the user's energy.
        projected: The data that the bounds do not hold for as given.
    """

    solved: Solved
    bounds: Bounds
    enclosed: Mapping[Goal, Enclosed]
    projected: tuple[str, ...]
    record: Record


class Accuracy(NamedTuple):
    """How accurately to solve.

    Attributes:
        accuracy, tolerances: As in `Minimisation`.
        hints: Those that the level before has left for the quantities.
        width: That of a quantity which is small enough.
    """

    accuracy: float = 0.0
    tolerances: tuple[float, float] = (0.0, 0.0)
    hints: Mapping[Goal, float | None] = {}
    width: float = 0.0


def count_dofs(data: LevelData) -> int:
    """The unknowns on the facets."""
    on_each = facet_modes(data.grid.dim, data.degree) * prod(data.shape)
    return data.grid.cr.index_map.size_global * on_each


def run_level(
    setting: Setting,
    data: LevelData,
    effort: Accuracy,
    since: float,
    goals: Sequence[Goal] = (),
    **given: Any,
) -> Level:
    """Solve on one mesh, and enclose the goals. Collective.

    Args:
        since: When the level began.
        given: Fields of the candidates that are the user's.
    """
    problem, shared = setting.problem, dict[tuple[str, int], Any]()
    with ExitStack() as resources:
        resources.callback(shared.clear)  # Its solvers refer to the task, which refers to it.
        with stage("solve"):
            data, start = problem._prepare(data), data.cell_data.fields.get("start")
            task = Minimisation(
                data.u_D,
                data.load,
                resources,
                setting.options,
                effort.accuracy,
                None if start is None else start - data.offset[..., None, None],
                tolerances=effort.tolerances,
                shared=shared if goals else None,
                guesses=data.cell_data.fields,
                by_snes=setting.by_snes,
            )
        solved = take_steps(problem, data, task, **given)
        with stage("estimate"):
            enclosed = {
                goal: enclose(problem, goal, solved, task, effort.hints.get(goal), effort.width)
                for goal in goals
            }
            bounds = energy_with(solved.bounds, solved.data.load, data.offset)
    intervals = {goal.name: Interval(*found.enclosure[:2]) for goal, found in enclosed.items()}
    for name, interval in intervals.items():
        if not 0 <= interval.width < math.inf:
            raise SolverError(f"the interval of {name!r} is not usable: {interval!r}")
    # The bounds are guaranteed exactly if no step had to replace anything.
    geometry = {"geometry"} if setting.domain.approximate else set()
    others = geometry, setting.grid.approximated, *(e.projected for e in enclosed.values())
    projected, upper = tuple(sorted(solved.projected.union(*others))), float(bounds.upper)
    gap = solved.gap if bounds is solved.bounds else total(data.grid.comm, bounds.indicators)
    seconds = largest(data.grid.comm, time.perf_counter() - since)
    facts = solved.candidates.iterations, seconds, not projected, data.degree, intervals
    record = Record(count_dofs(data), upper - gap, upper, gap, *facts)
    return Level(solved, bounds, enclosed, projected, record)


def _error_and_size(problem: Problem, solved: Solved, u: Expr) -> tuple[float, float]:
    """An upper bound of the error of u, which has the offset, and a lower one of the solution."""
    (distance, size), data, norm = solved.distance, solved.data, solved.bounds.norm
    assert norm is not None
    if data.offset.any():
        if isinstance(u, CellField):  # Adding the offset has rounded its coefficients.
            lost = plus(u, -data.offset) - solved.bounds.v
            distance += norm.of(data.grid, lost, 1e-3 * distance)[1]
        if norm.name != "energy" or norm.on_facets:
            return distance, norm.of(data.grid, u)[0] - distance
    if norm.name != "energy":
        return distance, size
    # Where only loads or only boundary values act, the minimal energy is a power of the norm.
    stored, upper = 0.0, float(solved.bounds.upper)
    if data.vanish("f", "g", "ambient"):
        stored = (upper - solved.gap) * norm.power
    elif data.vanish("u_D", "ambient") and not problem._HAS_CONES:
        stored = -upper * norm.power / (norm.power - 1)
    return distance, max(size, max(stored, 0) ** (1 / norm.power))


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
    solved = level.solved
    bounds, grid, found, offset = level.bounds, solved.data.grid, solved.candidates, setting.offset
    u = plus(bounds.v, offset)
    error = relative = None
    if bounds.norm is not None:
        distance, size = _error_and_size(setting.problem, solved, u)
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
        domain=pack(grid, solved.data.cell_data, setting.domain),
        u_cr=grid.cr.function(found.u_cr + offset[..., None], "u_cr"),
        u=with_functions(u),
        z=bounds.y.function(),
        indicators=field_function(grid, "indicators", bounds.indicators),
        fields={n: field_function(grid, n, v) for n, v in (found.fields | bounds.fields).items()},
    )._kept()

"""The error of a user's own function, which need not be admissible."""

import math
from dataclasses import replace

from ...data import LevelData
from ...spaces import CellField, ContinuousField
from ...support import SolverError
from .run import Accuracy, Level, run_level
from .setting import Setting

_NEGLIGIBLE = 3e-3


def error_of(
    given: CellField,
    continuous: ContinuousField,
    setting: Setting,
    level: Level,
    may_solve: bool,
    error: float,
) -> float:
    """A bound of the error of the user's function, from that of the admissible one."""
    grid, bounds, problem = given.grid, level.solved.bounds, setting.problem
    assert bounds.norm is not None
    moved = bounds.norm.of(grid, bounds.v - given, _NEGLIGIBLE * error)[1]
    data, is_small = level.solved.data, moved <= 10 * _NEGLIGIBLE * error
    if not data.load.scheme.keeps_order or (problem._IS_SHARP and is_small):
        return error + moved
    found = replace(level.solved.candidates, v=continuous, y=level.solved.pair.y.flux)
    if (inside := problem._inner_excess(data, found)) is None:
        return min(
            error + moved, _via_solution(given, setting, level, data) if may_solve else math.inf
        )
    # The flux has bounded one part. The other is the least function with the repair's trace.
    repair, averaged = (
        bounds.norm.of(grid, w, _NEGLIGIBLE * error)[1]
        for w in (bounds.v - continuous, continuous - given)
    )
    return min(error + moved, math.sqrt(2 * inside + repair**2) + averaged)


def _via_solution(given: CellField, setting: Setting, level: Level, data: LevelData) -> float:
    """The distance to a solution of the flux's degree or more, plus the error of that.

    Repairs, and the constants between a gap and a norm, then only act on the smaller error.
    """
    try:
        own = run_level(setting, data, Accuracy(1e-4 * level.record.gap), 0.0).solved
    except SolverError:
        return math.inf
    if own.bounds.norm is None or own.projected != level.solved.projected:
        return math.inf
    error = own.distance[0]
    distance = own.bounds.norm.of(given.grid, own.bounds.v - given, 0.03 * error)[1]
    if error > distance and data.degree < setting.problem._highest_degree(given.grid.dim):
        higher = replace(data, degree=data.degree + 1)
        return min(error + distance, _via_solution(given, setting, level, higher))
    return error + distance

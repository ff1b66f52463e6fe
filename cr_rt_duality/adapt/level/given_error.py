"""The error of a user's own function, which need not be admissible, nor a polynomial."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from ...bounds import Norm
from ...data import LevelData
from ...mesh import Grid
from ...quadrature import Pieces, extremes
from ...spaces import CellField, ContinuousField, SplitField
from ...support import Expr, SolverError, substituted, total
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
        other = _via_solution(given, setting, level, data) if may_solve else math.inf
        return min(error + moved, other)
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


def with_remainder(
    error_of: Callable[[float], float], given: CellField, norm: Norm | None
) -> Callable[[float], float]:
    """From a bound for a fit on skew cells, one for the function that it stands for. Collective."""
    if norm is None or not isinstance(given, SplitField) or given.fit is None:
        return error_of
    grid, fit, power = given.grid, given.fit, norm.power
    split, shape = fit.function.split, given.ufl_shape

    own = np.zeros(split.corners.shape[-1])
    np.maximum.at(own, split.parents, _stiffness(grid, norm, given) ** (power / 2))
    with np.errstate(invalid="ignore"):  # An unbounded coefficient leaves no bound.
        at_facets = np.fmax(own, np.where(split.is_warped, split.across(own[None]), 0))
        inside = at_facets.max(axis=0) * fit.inside.integral(power)
        # Each sliver is listed by two parents.
        slivers = at_facets * fit.slivers.integral(power) / 2
    parts = [np.nan_to_num(total(grid.comm, part), nan=np.inf) for part in (inside, slivers)]
    remainder = sum(part ** (1 / power) for part in parts)
    for unit, heights in zip(np.eye(int(np.prod(shape))), fit.heights(), strict=True):
        values = np.multiply.outer(unit.reshape(shape), heights[split.parents])
        remainder += norm.of(grid, CellField.constant(grid, values))[1]
    return lambda error: error_of(error) + float(remainder)


def _stiffness(grid: Grid, norm: Norm, w: CellField) -> np.ndarray:
    """On each cell, a bound of the norm's density, to the power 2 / p, for gradients of length 1.

    That is a quadratic form, whose largest eigenvalue lies in one of Gershgorin's circles.
    """
    shape, density = ufl.grad(w).ufl_shape, expand_derivatives(norm.density(w))

    def form(gradient: np.ndarray) -> Expr:
        new = {
            ufl.grad(w): ufl.as_tensor(gradient.reshape(shape).tolist()),
            w: ufl.zero(*shape[:-1]),
        }
        value = substituted(density, new)
        return value if norm.power == 2 or value == 0 else value ** (2 / norm.power)

    units = np.eye(int(np.prod(shape)))
    rows, columns = np.triu_indices(len(units))
    entries = [
        (form(a + b) - form(a - b)) / 4 for a, b in zip(units[rows], units[columns], strict=True)
    ]
    found = extremes(ufl.as_vector(entries), Pieces.of(grid), lambda e: np.isfinite(e.high - e.low))
    matrix = np.empty((len(units), len(units), grid.size))
    matrix[rows, columns] = matrix[columns, rows] = np.maximum(found.high, -found.low)
    return matrix.sum(axis=1).max(axis=0)

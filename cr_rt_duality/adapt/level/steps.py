"""The four steps for one set of data on one mesh: data, candidates, admissible pair, bounds."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from ...admissible import Candidates, Pair, checked
from ...bounds import Bounds
from ...data import LevelData
from ...forms import Discretisation, by_snes
from ...quadrature import UnknownIntegral
from ...solvers import Minimisation
from ...spaces import DualField
from ...support import SolverError, stage, total
from ..model.problem import Problem
from .magnitudes import check_data, in_range


@dataclass(frozen=True)
class Solved:
    """What the steps have left."""

    data: LevelData
    candidates: Candidates[DualField]
    pair: Pair[DualField]
    bounds: Bounds
    gap: float

    @property
    def projected(self) -> frozenset[str]:
        """All that a step had to replace."""
        return self.data.projected | self.pair.v.projected | self.bounds.projected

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
        excess = self.gap if bounds.excess is None else bounds.excess
        distance = float(bounds.norm.distance(excess, most))
        return distance, least - distance


def take_steps(problem: Problem, data: LevelData, task: Minimisation, **given: Any) -> Solved:
    """Solve and bound, for data that the problem has prepared. Collective.

    Args:
        task: How to go about it. Its load and boundary values give way to those of the data.
        given: Fields of the candidates that are the user's.
    """
    with stage("solve"):
        # Beside the user's flux, only u_cr is still to be found.
        degree = 1 if "y" in given else data.degree
        task = replace(task, u_D=data.u_D, load=data.load, degree=degree, given=given.get("v"))
        check_data(data)
        if task.by_snes:
            task = _with_solution(problem, data, task)
        found = checked(replace(problem._solve(data, task), **given))
        found = in_range(data, found, problem._IS_LINEAR)
    with stage("estimate"):
        data, pair, bounds = _bound(problem, data, found, task)
    gap, upper = total(data.grid.comm, bounds.indicators), float(bounds.upper)
    if gap < 0:
        raise SolverError(f"the bounds are not usable: the upper one is {upper}, the gap {gap}")
    if not (math.isfinite(upper) and math.isfinite(gap)):
        raise SolverError(
            "the bounds have left the range of double precision, as they do if the data are huge "
            "or differ by too many orders of magnitude"
        )
    return Solved(data, found, pair, bounds, gap)


def _with_solution(problem: Problem, data: LevelData, task: Minimisation) -> Minimisation:
    """The task once SNES has solved the forms, which hold the whole load and use up the options."""
    whole = data if data.potential is None else replace(data, potential=None)
    on = Discretisation(whole, replace(task, load=whole.load))
    return replace(task, solution=by_snes(on, problem._on(on)._system(on)), options={})


def _bound(
    problem: Problem, data: LevelData, found: Candidates[DualField], task: Minimisation
) -> tuple[LevelData, Pair[DualField], Bounds]:
    """The last two steps, with one datum after the other replaced until all integrals are known."""
    found = replace(found, solver=task.solver("repairs", lambda: found.solver))
    while True:
        try:
            pair = problem._admit(data, found, task)
            return data, pair, problem._bound(data, pair)
        except UnknownIntegral:
            if not (names := data.replaceable()):
                raise
            data = problem._prepare(replace(data, replaced=data.replaced | {names[0]}))
            task = replace(task, u_D=data.u_D, load=data.load)

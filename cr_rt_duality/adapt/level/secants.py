"""A quantity as the slope of the minimal energy, from solves with perturbed data."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...admissible import check_has_minimum
from ...bounds import Bracket, by_slopes, slopes, value_at
from ...data import Functional
from ...solvers import Minimisation
from ...support import CrRtError, InputError, SolverError, largest, lengths, smallest, total
from ..model.problem import Problem
from .goal import Enclosed, Goal
from .steps import Solved, take_steps

_MOST_TRIALS = 12
# The factor by which a step may change, at first and once that has not been enough.
_CHANGES = 30.0, 30.0, 1e3, 1e3, 1e6, 1e6, 1e12, 1e12, 1e18
# A step within this factor of the best one is good enough.
_NEAR = 3.0
# The share of the quantity's typical size below which no width is sought.
_FINEST = 1e-12


class _Trial(NamedTuple):
    """The solves for one step.

    Attributes:
        ends: The bounds of the slope.
    """

    step: float
    sides: list[Solved]
    ends: np.ndarray

    @property
    def width(self) -> float:
        return self.ends[1] - self.ends[0]

    @property
    def gap(self) -> float:
        return self.sides[0].gap + self.sides[1].gap


def _bracket(solved: Solved) -> Bracket:
    return Bracket(float(solved.bounds.upper) - solved.gap, float(solved.bounds.upper))


@dataclass(frozen=True)
class Secants:
    """Searches for the step at which the secants to both sides are closest."""

    problem: Problem
    goal: Goal
    Q: Functional
    primal: Solved
    task: Minimisation

    def enclose(self, hint: float | None, tol: float) -> Enclosed:
        """The interval that the secants of all trials leave.

        Args:
            hint: The best step for a gap of one, if a level before has found it.
            tol: A width at which to stop searching.
        """
        # The gap of a solution that is zero says nothing of the scale.
        root = math.sqrt(self.primal.gap) if self._spread() and self.primal.gap else 1.0
        tried, gaps, lasting = set[float](), dict[float, float](), 0.0
        size, guess = self._first_guess()
        step: float | None = min(root * (hint or guess), self.goal.longest_step)
        ends = np.array([-math.inf, math.inf])
        best: _Trial | None = None
        failure: _Trial | CrRtError | None = None
        enough = max(tol / 2, _FINEST * size)
        while step is not None and len(tried) < _MOST_TRIALS and ends[1] - ends[0] > enough:
            tried.add(step)
            if isinstance(trial := self._try(step), _Trial) and self._keeps_guarantee(trial):
                gaps[step] = trial.gap
                ends = np.array([max(ends[0], trial.ends[0]), min(ends[1], trial.ends[1])])
                best = trial if best is None or trial.width < best.width else best
            elif not isinstance(failure, _Trial):
                failure = trial
            is_new, lasting = not lasting, lasting or self._lasting_gap(gaps)
            afresh = min(math.sqrt(lasting) * guess, self.goal.longest_step)
            is_far = is_new and afresh > _NEAR * max(tried)
            step = afresh if is_far else self._next_step(tried, best, lasting)
        if best is not None:
            sides, limit = best.sides, _CHANGES[0]
            change = min(self._balance(best, lasting), limit if len(tried) == 1 else 1)
            hint = best.step * max(change, 1 / limit) / max(root, math.sqrt(lasting))
        elif isinstance(failure, _Trial):
            (_, sides, ends), hint = failure, guess
        else:
            raise self._refusal(failure)
        found = by_slopes(self.Q, *ends)
        projected = sides[0].projected | sides[1].projected
        return Enclosed(found._replace(size=found.size + size), 2, sides, projected, hint, lasting)

    def _first_guess(self) -> tuple[float, float]:
        """A typical size of the quantity, and the best step for a gap of one."""
        primal, grid = self.primal, self.Q.data.grid
        if self.Q.through is None:
            size = value_at(self.Q, primal.bounds.v, math.inf).within(0, 0).size
            energy = max(map(abs, _bracket(primal)))
            return size, math.sqrt(energy) / size if size and energy else 1.0
        # The flux through the part itself may vanish, and then says nothing of the curvature.
        flows = lengths(primal.bounds.y.outflow, keep=2) * grid.exterior
        size = total(grid.comm, flows) + total(grid.comm, np.abs(primal.data.load.outflow))
        size += grid.integral(lengths(primal.data.load.means))
        return size, math.sqrt(spread / size) if size and (spread := self._spread()) else 1.0

    def _spread(self) -> float:
        comm, values = self.Q.data.grid.comm, self.primal.candidates.v.nodal
        return largest(comm, values) - smallest(comm, values)

    def _try(self, step: float) -> _Trial | CrRtError:
        try:
            sides = [self._solved(sign * step) for sign in (-1, 1)]
        except (InputError, SolverError) as error:
            return error
        before, at, after = map(_bracket, (sides[0], self.primal, sides[1]))
        return _Trial(step, sides, slopes(self.Q, step, before, at, after))

    def _lasting_gap(self, gaps: dict[float, float]) -> float:
        """What the perturbed solves add to the gap however short the step is, if that is much.

        Mostly their part shrinks with the step. But a mesh may suit the given data alone.
        """
        steps = sorted(gaps)
        longer = [gaps[step] for step in steps if step > _NEAR * steps[0]]
        least = gaps[steps[0]] if longer and longer[0] < 2 * gaps[steps[0]] else 0.0
        return least if least > 20 * self.primal.gap else 0.0

    def _balance(self, trial: _Trial, lasting: float) -> float:
        """The factor on the step that would balance the gaps and the curvature."""
        floors = sum(side.floor for side in trial.sides) if self.primal.gap else 0
        gaps = 2 * self.primal.gap + max(floors, lasting)
        curved = trial.width * trial.step - gaps
        return math.sqrt(gaps / curved) if curved > 1e-30 * gaps else math.inf

    def _keeps_guarantee(self, trial: _Trial) -> bool:
        """A shorter step may spare boundary values their replacement, but not a weight."""
        projected = trial.sides[0].projected | trial.sides[1].projected
        return self.Q.through is None or projected <= self.primal.projected

    def _next_step(self, tried: set[float], best: _Trial | None, lasting: float) -> float | None:
        """Towards the balance, but between the steps beside the best one; None if that is it."""
        limit = _CHANGES[min(len(tried), len(_CHANGES)) - 1]
        if best is None:
            return min(tried) / limit
        step, balance, longest = best.step, self._balance(best, lasting), self.goal.longest_step
        wanted = min(step * min(max(balance, 1 / limit), limit), longest)
        middles = [step * math.sqrt(other / step) for other in tried]
        wanted = min([wanted, *(middle for middle in middles if middle > step)])
        wanted = max([wanted, *(middle for middle in middles if middle < step)])
        # Where the room ends far short of the balance, the width still falls in proportion.
        near = 1.5 if wanted == longest and balance > _NEAR else _NEAR
        if not 1 / near < wanted / step < near:
            return wanted
        if balance < 1 / _NEAR and step == max(tried) and limit * step < longest:
            # Shorter steps were no better, so the gaps are larger than thought.
            return limit * step
        return None

    def _solved(self, step: float) -> Solved:
        # What is known of other boundary values says nothing about these.
        is_flux = self.Q.through is not None
        data = self.Q.perturbed({} if is_flux else self.goal.facts, step)
        if data.boundary.constant == "bounded below":
            check_has_minimum(data.load)
        # From a constant, a degenerate energy shows no scale to regularise by.
        start = self.primal.candidates.v.coefficients if self._spread() else None
        accuracy = self.task.accuracy or 0.01 * self.primal.gap
        with self.task.apart(accuracy=accuracy, previous=start) as task:
            return take_steps(self.problem, self.problem._prepare(data), task)

    def _refusal(self, failure: CrRtError | None) -> CrRtError:
        is_flux = self.Q.through is not None
        if isinstance(failure, SolverError) and not (is_flux and self.problem._HAS_CONES):
            return failure
        return InputError(
            f"quantity {self.goal.name!r} has no bound, since the least change of the "
            f"{'boundary values' if is_flux else 'load'} there leaves no solution ({failure}). "
            "A mean over a region has one if there is a Dirichlet part"
        )

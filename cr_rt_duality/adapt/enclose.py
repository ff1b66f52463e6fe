"""The further solves that enclose a quantity on a level."""

import math
from contextlib import ExitStack
from dataclasses import dataclass, replace

import numpy as np

from ..bounds import Bracket, Enclosure, by_distance, by_slopes, linear_enclosure, slopes, value_at
from ..data import Functional, norms
from ..quadrature import Pieces, UnknownIntegral
from ..solvers import Minimisation
from ..support import InputError, SolverError, largest, total
from .diffusion import Laplace
from .goal import Goal
from .problem import Problem
from .steps import Solved, take_steps

_MOST_TRIALS, _LONGEST_CHANGE = 6, 30.0
_ROUNDING = 3e-14


@dataclass(frozen=True)
class Enclosed:
    """A quantity on one level.

    Attributes:
        power: The width to this power falls like a gap.
        sources: The solutions whose gaps make up the width, in about equal parts.
        projected: What they had to replace.
        hint: What the next level can start from: the ratio of the gaps, or the step.
    """

    enclosure: Enclosure
    power: int
    sources: list[Solved]
    projected: frozenset[str] = frozenset()
    hint: float | None = None


def enclose(
    problem: Problem, goal: Goal, primal: Solved, task: Minimisation, hint: float | None
) -> Enclosed:
    """Choose the sharpest way that the problem allows. Collective."""
    Q, norm = goal.on(primal.data), primal.bounds.norm
    if problem._IS_LINEAR:
        return _by_adjoint(problem, goal, Q, primal, task, hint)
    if norm is not None and norm.name == "L2":
        if (sizes := norms(Q.on_cells, Pieces.of(Q.data.grid), 2)) is None:
            raise UnknownIntegral(f"the weight of {goal.name!r} is too singular to be bounded")
        radius = np.sqrt(total(Q.data.grid.comm, sizes**2)) * primal.distance[0]
        return Enclosed(by_distance(Q, primal.bounds.v, radius), 2, [primal])
    if Q.through is None and problem._IS_QUADRATIC and Q.data.boundary.has_dirichlet:
        return _by_energy_norm(goal, Q, primal, task)
    if Q.through is not None and not Q.passes(~Q.data.boundary.neumann):
        return Enclosed(by_slopes(Q, 0, 0), 1, [])
    return _Secants(problem, goal, Q, primal, task).enclosed(hint)


def _of_weight(goal: Goal, adjoint: Solved) -> frozenset[str]:
    """The adjoint's loads are the user's weight."""
    loads = {"f", "g", "u_D"}
    own = {f"the weight of {goal.name}"} if adjoint.projected & loads else set()
    return adjoint.projected - loads | own


def _by_adjoint(
    problem: Problem,
    goal: Goal,
    Q: Functional,
    primal: Solved,
    task: Minimisation,
    ratio: float | None,
) -> Enclosed:
    previous = Q.data.cell_data.fields.get(f"start of {goal.label}")
    task = replace(task, accuracy=task.accuracy * (ratio or 0), previous=previous)
    adjoint = take_steps(problem, problem._prepare(Q.adjoint(goal.facts)), task)
    found = linear_enclosure(Q, (primal.pair, primal.bounds), (adjoint.pair, adjoint.bounds))
    ratio = adjoint.gap / primal.gap if primal.gap else None
    return Enclosed(found, 1, [primal, adjoint], _of_weight(goal, adjoint), ratio)


def _by_energy_norm(goal: Goal, Q: Functional, primal: Solved, task: Minimisation) -> Enclosed:
    """‖Q‖² is −2 times the minimum of Poisson's problem with the load Q; a rough bound will do."""
    norm, sources, projected = goal.facts.get("norm"), [primal], frozenset[str]()
    if not isinstance(norm, float):
        data = Q.adjoint(goal.facts, is_contact_free=True)
        task = replace(task, accuracy=0.0, previous=None, options={}, shared=None)
        adjoint = take_steps(Laplace(), replace(data, degree=min(data.degree + 1, 3)), task)
        lower, projected = adjoint.bounds.upper - adjoint.gap, _of_weight(goal, adjoint)
        norm = float(np.sqrt(max(-2 * lower, 0)) * (1 + 1e-10))
        if adjoint.gap > 0.1 * abs(lower):
            sources.append(adjoint)
        elif not projected:
            goal.facts["norm"] = norm
    found = by_distance(Q, primal.bounds.v, norm * primal.distance[0])
    return Enclosed(found, 2, sources, projected)


def _bracket(solved: Solved) -> Bracket:
    upper, circle = float(solved.bounds.upper), solved.bounds.circle
    rounding = solved.floor + _ROUNDING * (abs(upper) + solved.gap)
    if circle is not None:
        rounding += total(solved.data.grid.comm, circle.rounding)
    return Bracket(upper - solved.gap, upper, rounding)


@dataclass(frozen=True)
class _Secants:
    """Solves with the data perturbed both ways, by a step that balances gaps and curvature."""

    problem: Problem
    goal: Goal
    Q: Functional
    primal: Solved
    task: Minimisation

    def enclosed(self, hint: float | None) -> Enclosed:
        at, below, above = _bracket(self.primal), -math.inf, math.inf
        root = math.sqrt(self.primal.gap + at.rounding) or 1.0
        size, step = self._first_guess(at)
        step, sides, failure = root * (hint or step), list[Solved](), None
        projected = frozenset[str]()
        for _ in range(_MOST_TRIALS):
            try:
                sides = [self._solved(sign * step) for sign in (-1, 1)]
            except (InputError, SolverError) as error:
                if sides:
                    break
                step, failure = step / _LONGEST_CHANGE, error
                continue
            before, after = map(_bracket, sides)
            projected |= sides[0].projected | sides[1].projected
            low, high = slopes(self.Q, step, before, at, after)
            below, above = max(below, low), min(above, high)
            curved = abs(before.upper + after.upper - 2 * at.upper)
            balance = math.sqrt(max((high - low) * step - curved, 0) / (curved + 1e-300))
            hint = step * min(max(balance, 1 / _LONGEST_CHANGE), _LONGEST_CHANGE) / root
            if 1 / 3 < balance < 3 or high == low:
                break
            step = hint * root
        if not sides:
            self._give_up(failure)
        found = by_slopes(self.Q, below, above)
        return Enclosed(found._replace(size=found.size + size), 2, sides, projected, hint)

    def _first_guess(self, at: Bracket) -> tuple[float, float]:
        """A typical size of the quantity, and the best step for a gap of one."""
        primal, comm = self.primal, self.Q.data.grid.comm
        energy = max(abs(at.lower), abs(at.upper))
        if self.Q.through is None:
            size = value_at(self.Q, primal.bounds.v, math.inf).within(0, 0).size
        else:
            size = total(comm, np.abs(primal.bounds.y.outflow * self.Q.through))
            size = size or energy / (largest(comm, np.abs(primal.candidates.u_cr)) or 1)
        return size, math.sqrt(energy) / size if size and energy else 1.0

    def _solved(self, step: float) -> Solved:
        # What is known of other boundary values says nothing about these.
        is_flux = self.Q.through is not None
        data = self.Q.perturbed({} if is_flux else self.goal.facts, step)
        if is_flux or not data.boundary.has_dirichlet:
            self.problem._check(data)
        with ExitStack() as resources:
            start = self.primal.candidates.v.coefficients
            accuracy = self.task.accuracy or 0.01 * self.primal.gap
            task = replace(
                self.task, resources=resources, shared=None, accuracy=accuracy, previous=start
            )
            return take_steps(self.problem, self.problem._prepare(data), task)

    def _give_up(self, failure: Exception | None) -> None:
        if isinstance(failure, SolverError):
            raise failure
        changed = "load" if self.Q.through is None else "boundary values"
        raise InputError(
            f"quantity {self.goal.name!r} has no bound, since the least change of the {changed} "
            f"there leaves no solution ({failure}). A mean over a region has one if there is a "
            "Dirichlet part"
        )

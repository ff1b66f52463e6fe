"""The further solves that enclose a quantity on a level."""

from dataclasses import replace

import numpy as np

from ...bounds import (
    by_distance,
    by_slopes,
    linear_enclosure,
    prescribed_part,
    quantity_with,
    work_on,
)
from ...data import Functional, norms
from ...quadrature import Pieces, UnknownIntegral
from ...solvers import Minimisation
from ...support import total
from ..model.diffusion import Laplace
from ..model.problem import Problem
from .goal import Enclosed, Goal
from .secants import Secants
from .steps import Solved, take_steps


def enclose(
    problem: Problem, goal: Goal, primal: Solved, task: Minimisation, hint: float | None, tol: float
) -> Enclosed:
    """Choose the sharpest way that the problem allows. Collective.

    Args:
        tol: A width that is small enough.
    """
    Q, norm = goal.on(primal.data), primal.bounds.norm
    if problem._IS_LINEAR:
        found = _by_adjoint(problem, goal, Q, primal, task, hint)
    elif Q.is_prescribed:
        found = Enclosed(by_slopes(Q, 0, 0), 1, [])
    elif norm is not None and norm.name == "L2":
        found = _by_l2_norm(goal, Q, primal)
    elif Q.through is None and problem._IS_QUADRATIC and Q.data.boundary.has_dirichlet:
        found = _by_energy_norm(goal, Q, primal, task)
    elif goal.is_balancing:
        found = _by_balance(Q, primal)
    else:
        found = Secants(problem, goal, Q, primal, task).enclose(hint, tol)
    return replace(found, enclosure=quantity_with(found.enclosure, Q, primal.data.offset))


def _by_l2_norm(goal: Goal, Q: Functional, primal: Solved) -> Enclosed:
    if (sizes := norms(Q.on_cells, Pieces.of(Q.data.grid), 2)) is None:
        raise UnknownIntegral(f"the weight of {goal.name!r} is too singular to be bounded")
    radius = np.sqrt(total(Q.data.grid.comm, sizes**2)) * primal.distance[0]
    return Enclosed(by_distance(Q, primal.bounds.v, radius), 2, [primal])


def _by_balance(Q: Functional, primal: Solved) -> Enclosed:
    """What the loads put in has to leave through the parts that hold v."""
    load = primal.data.load.by_means(*primal.projected & {"f", "g"})
    assert Q.unit is not None
    terms = work_on(load, -Q.unit, 0.0) + prescribed_part(Q, 0.0)
    return Enclosed(terms.within(0, 0), 1, [])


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
        task = replace(task, accuracy=0.0, previous=None, options={}, shared=None, by_snes=False)
        adjoint = take_steps(Laplace(), replace(data, degree=min(data.degree + 1, 3)), task)
        lower, projected = adjoint.bounds.upper - adjoint.gap, _of_weight(goal, adjoint)
        norm = float(np.sqrt(max(-2 * lower, 0)) * (1 + 1e-10))
        if adjoint.gap > 0.1 * abs(lower):
            sources.append(adjoint)
        elif not projected:
            goal.facts["norm"] = norm
    found = by_distance(Q, primal.bounds.v, norm * primal.distance[0])
    return Enclosed(found, 2, sources, projected)

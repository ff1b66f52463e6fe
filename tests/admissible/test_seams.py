"""Where formulas of u_D meet, what a lifting misses is a part of the allowance for rounding."""

import math

import pytest
import ufl
from helpers import WORLD

from cr_rt_duality import domains, problems, solve
from cr_rt_duality.admissible import dirichlet


@pytest.mark.parametrize("bump", [0, 4e-12])
def test_a_lifting_reports_what_it_leaves_on_a_neighbour(bump, monkeypatch):
    def top(x):
        return ufl.sin(math.pi * x[0]) + bump * 16 * (1 - x[1]) * (2 * x[1] - 1)

    def recorded(*arguments):
        found.append(lifting(*arguments))
        return found[-1]

    found, lifting = [], dirichlet.lifting
    monkeypatch.setattr(dirichlet, "lifting", recorded)
    problem = problems.Poisson(u_D={"top": top, ("left", "right", "bottom"): 0})
    result = solve(problem, domains.box([0, 0], [1, 1], 2), max_levels=1)
    assert result.lower <= math.pi / 4 / math.tanh(math.pi) <= result.upper
    misses = [miss for part in WORLD.allgather(found[0].miss) for miss in part]
    assert bump / 2 <= max(misses) <= 2 * bump + 1e-13
    assert sum(miss > 0 for miss in misses) <= 2

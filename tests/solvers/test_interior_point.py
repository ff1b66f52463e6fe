from itertools import pairwise

import numpy as np
import pytest
from cases import cube, rof_ball, slabs
from helpers import assert_brackets, interpolated

from cr_rt_duality import certify, domains, solve
from cr_rt_duality.problems import ROF, Obstacle, Torsion
from cr_rt_duality.solvers.cones import guesses, interior_point

with_guesses = pytest.mark.parametrize("name", ["obstacle", "torsion", "rof"])


@pytest.mark.parametrize("problem", [Obstacle(f=-8, chi=-0.25), Torsion(f=5)])
def test_a_warm_start_saves_steps(problem):
    warm = solve(problem, domains.lshape(), theta=0.7, tol=0, max_levels=4)
    cold = solve(problem, warm.domain, max_levels=1)
    assert warm.history[-1].iterations <= 0.7 * cold.history[-1].iterations
    assert warm.gap < 1.1 * cold.gap


@with_guesses
def test_a_guess_that_leads_nowhere_is_dropped(name, monkeypatch):
    case = slabs(2)[name]
    usual = solve(case.problem, case.domain(), theta=1, tol=0, max_levels=2)
    monkeypatch.setattr(interior_point, "_MOST_WARM_STEPS", 1)
    again = solve(case.problem, case.domain(), theta=1, tol=0, max_levels=2)
    assert_brackets(again, case.energy)
    assert again.gap < 1.2 * usual.gap


@with_guesses
@pytest.mark.parametrize("has_guesses", [True, False])
def test_checkpoints_resume_with_and_without_guesses(name, has_guesses, folder, monkeypatch):
    case, options = slabs(2)[name], {"theta": 1, "tol": 0}
    with monkeypatch.context() as patch:
        for kept in () if has_guesses else ("of_multiplier", "of_pair"):
            patch.setattr(guesses, kept, lambda *_: {})
        solve(case.problem, case.domain(), max_levels=1, checkpoint=folder, **options)
    resumed = solve(case.problem, case.domain(), max_levels=2, checkpoint=folder, **options)
    straight = solve(case.problem, case.domain(), max_levels=2, **options)
    assert_brackets(resumed, case.energy)
    assert resumed.gap == pytest.approx(straight.gap, rel=1e-3 if has_guesses else 0.2)


def test_a_jump_is_crossed_in_even_steps():
    case = rof_ball(2)
    result = solve(case.problem, case.domain(), tol=0.2)
    assert_brackets(result, case.energy)
    assert result.converged
    assert all(1.2 < new.dofs / old.dofs < 4 for old, new in pairwise(result.history))


def test_both_energies_are_bounded_beside_a_curved_edge(dim):
    domain, ball = cube(dim, 2, -1, 1), np.pi / (4 if dim == 2 else 6)
    v = interpolated(domain.mesh, ("P", 1), lambda x: x[0])
    y = interpolated(domain.mesh, ("P", 1, (dim,)), lambda x: 0 * x[:dim])
    problem = ROF(image=rof_ball(dim).problem.image, alpha=10)
    result = certify(problem, v, y=y, domain=domain)
    energy = 2**dim + 5 * (2**dim / 3 + ball)
    assert energy <= result.upper <= energy + 0.06 * result.gap
    assert -0.2 * result.gap <= result.lower <= 0

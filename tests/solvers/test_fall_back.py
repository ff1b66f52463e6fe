"""What happens when the default iteration does not converge."""

import warnings

import pytest
from cases import cube
from helpers import assert_brackets

from cr_rt_duality import solve
from cr_rt_duality.problems import Poisson
from cr_rt_duality.solvers.petsc import linear
from cr_rt_duality.solvers.petsc.limits import LIMITS

pytestmark = pytest.mark.parametrize("degree", [1, 2])


@pytest.fixture
def run(monkeypatch, degree):
    """Solves with iterations that give up after a step; gives the gap over that of Cholesky."""
    problem = Poisson(f=1, dirichlet=["left", "right"])
    factorised = solve(problem, cube(2, 8), degree=degree, max_levels=1)
    for limit in ("lowest order", "higher order"):
        monkeypatch.setitem(LIMITS, limit, (0, 0))
    monkeypatch.setattr(
        linear.LinearSystem, "aim_at", lambda self, *_: self.ksp.setTolerances(rtol=1e-30, max_it=1)
    )

    def run():
        result = solve(problem, cube(2, 8), degree=degree, max_levels=1)
        assert_brackets(result, -1 / 24)
        return result.gap / factorised.gap

    return run


def test_a_small_system_is_factorised_without_a_word(run):
    with warnings.catch_warnings(action="error"):
        assert run() == pytest.approx(1, rel=1e-3)


def test_a_costly_factorisation_is_announced(run, monkeypatch):
    monkeypatch.setitem(LIMITS, "fall back silently", (10, 10))
    with pytest.warns(UserWarning, match=r"did not converge on \d+ unknowns, so they are factor"):
        assert run() == pytest.approx(1, rel=1e-3)


def test_a_huge_system_keeps_its_iterate(run, monkeypatch):
    monkeypatch.setitem(LIMITS, "fall back", (10, 10))
    with pytest.warns(UserWarning, match="DIVERGED_MAX_IT.*too many to factorise"):
        assert run() != pytest.approx(1, rel=1e-3)

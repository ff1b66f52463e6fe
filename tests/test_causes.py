"""Refusals and warnings about data and parts name their cause, in the same words on all ranks."""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import ufl
from cases import cube, with_regions
from helpers import WORLD, assert_brackets

from cr_rt_duality import InputError, problems, solve
from cr_rt_duality.adapt.level.setting import Setting
from cr_rt_duality.problems import ConvexEnergy, JumpingCoefficients, Poisson
from cr_rt_duality.quantities import Flux, Integral

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def halves(dim=2):
    domain = with_regions(cube(dim, 2), lambda x: 11 + (x[0] > 0.5))
    return replace(domain, regions={"all": (11, 12), "steel": 11, "air": 12})


def solid(dim=2, **data):
    return problems.Elasticity(young=1, poisson=0, plane="stress" if dim == 2 else None, **data)


def refusal(problem, domain=None, **options):
    with pytest.raises(InputError) as caught:
        solve(problem, domain or halves(), max_levels=1, **options)
    assert len(set(WORLD.allgather(str(caught.value)))) == 1
    return str(caught.value)


def remarks(problem, dim=2):
    with warnings.catch_warnings(record=True, action="always") as caught:
        problem._check(Setting(problem, halves(dim)).first)
    found = [str(one.message) for one in caught if one.category is UserWarning]
    assert WORLD.allgather(found) == [found] * WORLD.size
    return found


@pytest.mark.parametrize(
    ("problem", "words"),
    [
        (JumpingCoefficients(A=lambda x, T: 15 + T), "A takes (x, T), but data take x alone"),
        (Poisson(u_D={"left": lambda: 1}), "cannot depend on the solution"),
        (Poisson(f=lambda x: len(1)), "must be written in UFL"),
        (ConvexEnergy(phi=lambda r: r**2), "phi takes (r), but a density takes two arguments"),
        (solid(dirichlet="left", g={"top": 5}), "-p * ufl.FacetNormal(x)"),
        (problems.Stokes(dirichlet="left", g=lambda x: x[1]), "For a pressure"),
        (JumpingCoefficients(A={"steel": 1}), "its dict lacks the region 'air'"),
        (Poisson(u_D={("left", "top"): 0}), "lacks the boundary 'bottom' and the boundary 'right'"),
        (
            Poisson(dirichlet="top", u_D={lambda x: (x[0] < 0.6) & (x[1] == 1): 0}),
            "lacks the rest of the boundary 'top'",
        ),
        (
            Poisson(dirichlet="left", robin={("top", "right"): 1}, ambient={"top": 1}),
            "lacks the boundary 'right', where robin is positive",
        ),
        (Poisson(f={lambda x: x[0] > 0: 1}), "a region is a name or a tag"),
    ],
    ids=range(11),
)
def test_refusals(problem, words):
    assert words in refusal(problem)


def test_weights_and_tags():
    for weight, words in [(lambda x, u: u, "x alone"), ({"air": 1}, "lacks the region 'steel'")]:
        assert words in refusal(Poisson(), quantities={"q": Integral(weight)})
    assert refusal(Poisson(f={11: 1}), replace(halves(), regions={})).endswith("the region 12")
    problem = Poisson(u_D={lambda x: x[0] == 0: 1})
    assert refusal(problem, cube(2, 2).mesh).endswith("lacks facets that have no tag")


def test_u_d_on_a_sliding_part(dim):
    def along(axis, size):
        return lambda x: size(x) * ufl.unit_vector(axis, dim)

    held = partial(solid, dim, dirichlet="right", sliding="left")
    for u_D in (along(0, lambda x: 1e-9 * x[1]), {("left", "right"): tuple(np.eye(dim)[0])}):
        [remark] = remarks(held(u_D=u_D), dim)
        assert "is ignored there" in remark
    for u_D in (
        along(0, lambda x: ufl.cos(np.pi / 2 * (1 - x[0]))),
        along(1, lambda x: 1 + x[1]),
        tuple(np.eye(dim)[0]),
        {"right": along(0, lambda x: x[1])},
    ):
        assert not remarks(held(u_D=u_D), dim)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        ({"ambient": {"top": 20}}, "without robin, which is zero on 'top'"),
        ({"ambient": 20, "robin": 0, "c": 1}, "without robin"),
        ({"ambient": 20, "robin": {"top": 0}}, "without robin"),
        ({"ambient": 20, "robin": lambda x: ufl.conditional(x[0] > 2, 1, 0)}, "without robin"),
        ({"ambient": {"top": 2, "right": 3}, "robin": {"top": 1}}, "zero on 'right'"),
        (
            {"ambient": 20, "dirichlet": None},
            "ambient has no effect: the neumann boundary is empty",
        ),
        ({"ambient": 20, "robin": {"top": 1}}, None),
        ({"ambient": {"top": 2, "right": 0}, "robin": {"top": 1}}, None),
    ],
)
def test_ambient_without_robin(data, words):
    found = remarks(Poisson(**{"dirichlet": "left"} | data))
    assert [words in remark for remark in found] == [True] * (words is not None)


def test_a_region_as_a_key_on_the_boundary(dim):
    words = "4 edges of cells, with the length 2" if dim == 2 else "24 faces .* the area 3"
    with pytest.warns(UserWarning, match=f"g: 'air' is a region.*{words}"):
        result = solve(
            Poisson(dirichlet="left", g={"air": 1}),
            halves(dim),
            quantities={"q": Flux("left")},
            degree=1,
            max_levels=1,
        )
    assert result.quantities["q"].lower <= -dim <= result.quantities["q"].upper


def at(value, x):
    return x[0] == value


class Scrambled(frozenset):
    """A set whose order differs between the ranks, as that of addresses does."""

    def __iter__(self):
        entries = sorted(super().__iter__(), key=lambda one: str(getattr(one, "args", one)))
        return iter(entries[:: (-1) ** WORLD.rank])


def test_sets_of_predicates(dim):
    ends, domain = [partial(at, 0), partial(at, 1)], cube(dim, 3)
    for part in (ends, [*ends, "left", 2], [lambda x, v=v: x[0] == v for v in (0, 1)]):
        result = solve(Poisson(f=1, dirichlet=Scrambled(part)), domain, max_levels=1)
        assert_brackets(result, -1 / 24)
    for odd, words in [
        ([partial(at, 2)], "where one of the predicates holds"),
        ([lambda x: x[7], lambda x: 1.0], "the predicate failed"),
        (["nowhere", "elsewhere"], "no boundary 'elsewhere'"),
    ]:
        assert words in refusal(Poisson(dirichlet=Scrambled([*ends, *odd])), domain)
    coarse = Scrambled([*ends, lambda x: (x[1] == 0) & (np.abs(x[0] - 0.25) > 0.01)])
    [remark] = remarks(Poisson(dirichlet=coarse))
    assert "facet near (0.25, 0), but not at its midpoint" in remark

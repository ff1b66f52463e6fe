import math
import random

import numpy as np
import pytest
import ufl
from cases import cube

from cr_rt_duality import InputError, toolbox
from cr_rt_duality.cli.formula import Formula
from cr_rt_duality.data import as_tensor

pytestmark = pytest.mark.serial


def integral(text, mesh=None):
    return toolbox.integrate(Formula(text, "--f").as_data([()]), mesh or cube(2, 2), 1e-3)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("sin(pi*x)*y^2", 2 / (3 * math.pi)),
        ("-x^2", -1 / 3),
        ("2^3^2 * 1e-3", 0.512),
        ("1/2", 0.5),
        ("(0.2 < x < 0.5) + 2*(y > 0.9 or not y > 0.1)", 0.7),
        ("where(x > 0.3, max(y, 0.5), 0)", 0.7 * 0.625),
        ("abs(abs(x - 0.5)) + where(abs(y), 1, 0) + (not abs(x))", 1.25),
        (" −e ", -math.e),
    ],
)
def test_values(text, value):
    assert integral(text) == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,5", "decimals take a point"),
        ("sin(0,5*x)", "decimals take a point"),
        ("2x", r"products with \*"),
        ("__import__('os')", "not allowed"),
        ("x.real", "not allowed"),
        ("open(x)", "not one of the functions"),
        ("t", "unknown"),
        ("z", "does not exist"),
        ("9^9^9^9", "infinite"),
        ("1/0", "infinite"),
        ("0x10", "not allowed"),
        ("x+" * 1500 + "x", "limit of 2000"),
        ("-" * 500 + "x", "limit of 60"),
        ("(" * 500 + "x" + ")" * 500, "limit of 60"),
    ],
    ids=range(14),
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        integral(text)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-(x,y)", (-2, -3)),
        ("(0,0,-1)*7850*9.81", (0, 0, -77008.5)),
        ("2*(x,1)/4 - (1,y)*x + +(1,1)", (0, -4.5)),
        ("-(-((x,y) + (1,0))*2)/(1+x)", (2, 2)),
        ("where(x>y, (1,2), -(x,y)) + where(x<y, (1,0), 0)", (-1, -3)),
        ("3*[[2,1],[1,x]]/2 - [(1,0)*y, (0,1)]", ((0, 1.5), (1.5, 2))),
        ("[[1,2],[3,4]]*(x,y)", (8, 18)),
        ("(x,y)*[[1,2],[3,4]]", (11, 16)),
        ("[[0,-1],[1,0]]*[[x,0],[0,y]]*[[0,1],[-1,0]]", ((3, 0), (0, 2))),
    ],
)
def test_arithmetic_on_vectors_and_matrices(text, value):
    data = Formula(text, "--f").as_data([np.shape(value)])
    if callable(data):
        entries = as_tensor(data(ufl.SpatialCoordinate(cube(2, 1).mesh)))
        data = [entries[i]((2.0, 3.0)) for i in np.ndindex(np.shape(value))]
    np.testing.assert_allclose(np.ravel(data), np.ravel(value), rtol=1e-15)


@pytest.mark.parametrize(
    ("text", "shape", "message", "has_hint"),
    [
        ("(0,0,-1)*7850", (2,), "expected a vector of 2 .*, not a vector of 3", False),
        ("(1,0)", (), "expected a scalar", False),
        (
            "(1,2)+(1,2,3)",
            (2,),
            "one shape, but are a vector of 2 entries and a vector of 3",
            False,
        ),
        ("(x,y)+1", (2,), "one shape", False),
        ("(x,2)*(3,y)", (2,), "two vectors cannot be multiplied", False),
        ("1/(x,y)", (2,), "divided by a vector", False),
        ("(x,y)^2", (2,), "a power takes scalars", False),
        ("sin((x,y))", (2,), "sin takes scalars", False),
        ("(x,y)>0", (2,), "a condition takes scalars", False),
        ("where((x,y),1,2)", (), "condition of where", False),
        ("where(x>0,(1,x),1)", (2,), "values of where must have one shape", False),
        ("[[1,0],[0,1]]*(x,y,1)", (2,), "cannot be multiplied by a vector of 3", False),
        ("[[1,0],[x]]", (2, 2), "same length", False),
        ("2x*(1,2)", (2,), "not a formula", False),
        ("(x,y,x,y)", (2,), "at most 3", False),
        ("[[x,y,1],[1,x,y],[y,1,x]]*" * 50 + "1", (3, 3), "limit of 10000", False),
        ("-" * 70 + "(x,y)", (2,), "limit of 60", False),
        ("(0,-9,81)", (2,), "not a vector of 3", True),
        ("(0,5,1,5)", (2,), "at most 3", True),
        ("x^(0,5)", (), "a power takes scalars", True),
        ("1,0", (), "expected a scalar", True),
        ("max(0,1)*0,5", (), "expected a scalar", True),
    ],
    ids=range(22),
)
def test_shapes_that_do_not_fit(text, shape, message, has_hint):
    with pytest.raises(InputError, match=message) as caught:
        Formula(text, "--f").as_data([shape])
    assert ("decimals" in str(caught.value)) == has_hint


def test_random_text_gives_a_formula_or_an_input_error():
    words = [*"xyz()[],+-*/^<>=. 012e", "pi", "sin(", "max(", "sqrt(", "log(", "sign(", "where("]
    words += [" and ", " not ", " if ", "1e308", "==", "lambda", "nx", "\n", "\0", "é", "_", "x)"]
    words += ["(x,1)", "[[1,y],[0,2]]"]
    generator, accepted = random.Random(0), 0
    x = ufl.SpatialCoordinate(cube(2, 1).mesh)
    for _ in range(30_000):
        text = "".join(generator.choices(words, k=generator.randint(0, 7)))
        try:
            formula = Formula(text, "--f")
            data = formula.as_data([(), (2,)])
            value = data(x) if callable(data) else data
            formula.as_predicate(np.eye(3, 2))(np.ones((3, 2)))
        except InputError:
            continue
        accepted += value is not None
    assert accepted > 300


def test_equality_knows_the_size_of_the_mesh_on_a_rank_that_lies_at_zero():
    holds = Formula("x==0", "--dirichlet").as_predicate(np.array([[0.0, 1.0]] * 3))
    assert holds(np.full((3, 1), 6e-17)).tolist() == [True]
    assert holds(np.full((3, 1), 1e-6)).tolist() == [False]

"""Calling users' functions with UFL arguments."""

import inspect
import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import ufl

from ...mesh import Grid
from ...support import Expr, InputError, deep_recursion, fail_together, shallow
from .symbols import refusing_truth_tests


def call_with_ufl(name: str, function: Callable, grid: Grid, *arguments: Expr) -> Expr:
    """Call a user's function with UFL arguments, and make an expression of what it returns."""
    with fail_together(grid.comm):
        try:
            with warnings.catch_warnings(), deep_recursion(name):
                # UFL only warns when math.sin and the like try to make a float of a symbol.
                warnings.filterwarnings("error", "Couldn't map")
                with refusing_truth_tests(name):
                    value = function(*arguments)
                return shallow(as_tensor(value))
        except InputError:
            raise
        except Exception as error:
            if isinstance(error, TypeError):
                _check_arguments(name, function, len(arguments))
            raise InputError(
                f"{name} must be written in UFL (ufl.sin, ufl.conditional), not with NumPy, "
                f"math or `if`; with UFL arguments it raised {type(error).__name__}: {error}"
            ) from error


def as_formula(name: str, value: Any, grid: Grid) -> Expr:
    """A function of x, or what such a function may return, as an expression with values."""
    is_function = callable(value) and not isinstance(value, ufl.core.expr.Expr)
    expression = call_with_ufl(name, value if is_function else lambda _: value, grid, grid.x)
    if ufl.algorithms.extract_arguments(expression) or expression.ufl_free_indices:
        raise InputError(f"{name} must not contain test functions or free indices")
    return expression


def _check_arguments(name: str, function: Callable, count: int) -> None:
    """Refuse a datum that cannot take x alone, or a density that cannot take x and one more."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # Some built-in functions have none.
        return
    try:
        signature.bind(*range(count))
    except TypeError:
        found = f"{name} takes ({', '.join(signature.parameters)})"
        if count == 1:
            raise InputError(
                f"{found}, but data take x alone, as in lambda x: x[0] * x[1], and cannot depend "
                "on the solution"
            ) from None
        second = {"phi": "the gradient", "psi": "the value"}.get(name, "the dual variable")
        raise InputError(
            f"{found}, but a density takes two arguments, x and {second}, as in "
            "lambda x, r: ufl.inner(r, r) / 2. phi holds the terms in the gradient, and psi those "
            "in the value"
        ) from None


def as_tensor(value: Any) -> Expr:
    """A number, an expression or nested lists of them, as one expression."""
    if isinstance(value, ufl.core.expr.Expr):
        return value
    if isinstance(value, list | tuple | np.ndarray) and np.iterable(value):
        if not len(value):
            raise ValueError("a list is empty")
        return ufl.as_tensor([as_tensor(entry) for entry in value])
    if isinstance(value, Real | np.ndarray):
        return ufl.as_ufl(float(value))
    raise TypeError(f"{type(value).__name__} is neither a number nor UFL")

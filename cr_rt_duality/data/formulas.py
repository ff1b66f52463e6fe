"""Calling users' functions with UFL arguments."""

import warnings
from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import ufl

from ..mesh import Grid
from ..support import Expr, InputError, deep_recursion, fail_together, shallow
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
            raise InputError(
                f"{name} must be written in UFL (ufl.sin, ufl.conditional), not with NumPy, "
                f"math or `if`; with UFL arguments it raised {type(error).__name__}: {error}"
            ) from error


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

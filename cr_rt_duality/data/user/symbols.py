"""Stopping Python from silently turning a question about a UFL symbol into True or False.

To UFL, `x[0] == 1` asks whether two formulas are the same, so `np.where(x[0] == 1, a, b)` is `b`
everywhere. The answer is a plain bool, so it can be caught only while the formula is being built.
"""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Number
from typing import Any

import numpy as np
import ufl.classes as c

from ...support import InputError

_LIBRARIES = ("ufl", "dolfinx", "basix", "ffcx", "cr_rt_duality")
_METHODS = [
    (kind, method)
    for kind in (c.Expr, c.Terminal, c.Variable, c.Coefficient, c.GeometricQuantity, c.EQ, c.NE)
    for method in ("__eq__", "__ne__", "__bool__")
    if method in vars(kind)
]
_lock = threading.RLock()


def _asks_for_values(symbol: c.Expr, others: tuple, is_same: bool) -> bool:
    if isinstance(symbol, c.ConstantValue):
        return False
    return not others or (not is_same and isinstance(others[0], Number | c.Expr | np.ndarray))


def _guarded(original: Callable, is_inequality: bool, name: str) -> Callable:
    thread = threading.get_ident()

    def method(symbol: c.Expr, *others: Any) -> Any:
        answer = original(symbol, *others)
        package = sys._getframe(1).f_globals.get("__name__", "").partition(".")[0]
        is_users = threading.get_ident() == thread and package not in _LIBRARIES
        if is_users and _asks_for_values(symbol, others, (answer is True) != is_inequality):
            raise InputError(
                f"{name} tests a UFL symbol with ==, != or `if`, which does not look at its "
                "values; write ufl.conditional(abs(x[0] - 1) < 1e-9, a, b), or give a dict by parts"
            )
        return answer

    return method


@contextmanager
def refusing_truth_tests(name: str) -> Iterator[None]:
    """Within the block, users' code that compares symbols in this way raises `InputError`."""
    with _lock:
        originals = [vars(kind)[method] for kind, method in _METHODS]
        for (kind, method), original in zip(_METHODS, originals, strict=True):
            setattr(kind, method, _guarded(original, method == "__ne__", name))
        try:
            yield
        finally:
            for (kind, method), original in zip(_METHODS, originals, strict=True):
                setattr(kind, method, original)

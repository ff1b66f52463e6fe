"""Recursion over formulas that are deeper than Python's stack."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from ..errors import InputError

_DEEPEST, _LIMIT = 40, 50_000
_lock, _limits = threading.Lock(), list[int]()


@contextmanager
def deep_recursion(name: str = "a formula") -> Iterator[None]:
    """Room for UFL, which recurses through a whole sum just to find its shape.

    Calls from Python to Python take none of the C stack, which has a guard of its own.
    """
    with _lock:
        _limits.append(sys.getrecursionlimit())
        sys.setrecursionlimit(max(_limits[-1], _LIMIT))
    try:
        yield
    except RecursionError as error:
        raise InputError(
            f"{name} is nested too deeply for UFL; add up a long sum of vectors by components, "
            "or give the values as a DOLFINx function"
        ) from error
    finally:
        with _lock:
            sys.setrecursionlimit(_limits.pop())


class _Postponed(Exception):
    """Holds a call that the outermost one has to make first."""


def unrolled[**P](method: Callable[P, None]) -> Callable[P, None]:
    """For a recursive method that stores its result, and is not called again once that is there.

    A call that lies too deep is made from the top instead, and those above it then start anew.
    """

    @wraps(method)
    def call(self: Any, *args: Any) -> None:
        if (depth := getattr(self, "_depth", 0)) == _DEEPEST:
            raise _Postponed(method, args)
        pending: list[Any] = [(method, args)]
        try:
            self._depth = depth + 1
            while pending:
                try:
                    pending[-1][0](self, *pending[-1][1])
                    pending.pop()
                except _Postponed as deeper:
                    if depth:
                        raise
                    pending.append(deeper.args)
        finally:
            self._depth = depth

    return call  # type: ignore[return-value]

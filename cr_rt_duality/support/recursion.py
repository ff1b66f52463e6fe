"""Recursion over formulas that are deeper than Python's stack."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from ..errors import InputError

_LIMIT = 50_000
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

"""Recursion over formulas that are deeper than Python's stack."""

from collections.abc import Callable
from functools import wraps
from typing import Any

_DEEPEST = 40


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

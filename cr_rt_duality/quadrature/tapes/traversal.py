"""Walks through formulas that are deeper than Python's stack."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from functools import wraps
from typing import Any

_DEEPEST = 40


def depth_first(starts: Iterable[int], successors: Callable[[int], Iterable[int]]) -> Iterator[int]:
    """Some nodes and all that they lead to, each once."""
    pending, seen = list(starts), set()
    while pending:
        if (index := pending.pop()) not in seen:
            seen.add(index)
            yield index
            pending += successors(index)


class _Postponed(Exception):
    """Holds a call that the outermost one has to make first."""


def memoised[M: Callable](key: Callable[..., Hashable] = lambda index: index) -> Callable[[M], M]:
    """For recursive methods, whose results their object keeps by a key of the arguments.

    A call that lies too deep is made from the top instead, and those above it then start anew.
    """

    def decorate(method: M) -> Any:
        @wraps(method)
        def call(self: Any, *args: Any) -> Any:
            results, name = vars(self).setdefault("_results", {}), (method, key(*args))
            if name in results:
                return results[name]
            if (depth := getattr(self, "_depth", 0)) == _DEEPEST:
                raise _Postponed(name, args)
            pending: list[Any] = [(name, args)]
            while pending:
                task, arguments = pending[-1]
                try:
                    self._depth = depth + 1
                    results[task] = task[0](self, *arguments)
                    pending.pop()
                except _Postponed as deeper:
                    if depth:
                        raise
                    pending.append(deeper.args)
                finally:
                    self._depth = depth
            return results[name]

        return call

    return decorate

"""Seconds spent in each stage of the adaptive loop, for the benchmarks."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager

SECONDS: dict[str, float] = defaultdict(float)
_open: list[str] = []


@contextmanager
def stage(name: str) -> Iterator[None]:
    """Add the time in the block to a stage, and take it off the enclosing one."""
    start = time.perf_counter()
    _open.append(name)
    try:
        yield
    finally:
        elapsed = time.perf_counter() - start
        SECONDS[_open.pop()] += elapsed
        if _open:
            SECONDS[_open[-1]] -= elapsed

"""Sequences of numbers whose layout depends on their own values."""

from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np

from ..support import InputError
from .shapes import Shape
from .text import numbers, whole

# For binary data, the NumPy type of each letter: "d" is a real number, and the others are integers.
# None for text.
type Layouts = dict[str, str] | None


class Cursor:
    """Takes numbers in order, from text or from binary data. `kind` holds all numbers of a text."""

    def __init__(self, data: bytes | memoryview, layouts: Layouts, kind: type = np.float64):
        self._layouts, self._position = layouts, 0
        self._data = np.frombuffer(data, np.uint8) if layouts else numbers(bytes(data), kind)

    def table(self, rows: int, **widths: int) -> list[np.ndarray]:
        """Rows that each hold some numbers of each letter: an array (rows, width) a letter."""
        types = [self._layouts[k] if self._layouts else self._data.dtype for k in widths]
        sizes = [
            width * np.dtype(kind).itemsize // self._data.itemsize
            for kind, width in zip(types, widths.values(), strict=True)
        ]
        end = self._position + rows * sum(sizes)
        if rows < 0 or min(sizes) < 0 or end > len(self._data):
            raise ValueError("a section holds fewer numbers than it announces")
        block, self._position = self._data[self._position : end].reshape(rows, sum(sizes)), end
        parts = np.split(block, np.cumsum(sizes)[:-1], axis=1)
        found = (np.ascontiguousarray(a).view(kind) for a, kind in zip(parts, types, strict=True))
        return [a if k == "d" else whole(a) for k, a in zip(widths, found, strict=True)]

    def take(self, letter: str, count: int = 1) -> list:
        """A few numbers."""
        return self.table(1, **{letter: count})[0][0].tolist()

    def counted(self) -> list[int]:
        """Integers that follow their count."""
        return self.take("i", *self.take("n"))

    def finish(self) -> None:
        """Make sure that nothing is left, which would be a part of the mesh gone missing."""
        rest = self._data[self._position :]
        if rest.tobytes().strip() if self._layouts else len(rest):
            raise ValueError("a section holds more numbers than it announces")


class ElementTypes(dict[int, tuple[Shape, int]]):
    """For each of a format's numbers, the shape and the number of nodes.

    Args:
        refusal: The message for any other number, with braces in its place.
    """

    def __init__(self, by_shape: Mapping[Shape, Mapping[int, int]], refusal: str):
        for shape, types in by_shape.items():
            self.update({number: (shape, nodes) for number, nodes in types.items()})
        self._refusal = refusal

    def __missing__(self, number: int) -> NoReturn:
        raise InputError(self._refusal.format(number))

    def node_counts(self, types: np.ndarray) -> np.ndarray:
        """The number of nodes for each of some integers, or 0 if it is no type."""
        table = np.zeros(max(self) + 2, np.int64)
        table[list(self)] = [nodes for _, nodes in self.values()]
        return table.take(types, mode="clip")


def record_starts(lengths: np.ndarray, check_last: Callable[[int], object] = int) -> np.ndarray:
    """Where records start, given at each place the length that a record starting there has.

    The first starts at 0, one without a positive length is the last, and that has to end with the
    data. `check_last` gets its place, and may know a better reason why it does not.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    if not (count := len(lengths)):
        return np.empty(0, np.intp)
    places = np.arange(count)
    following = np.where((lengths > 0) & (lengths < count - places), places + lengths, places)
    links = csr_array((np.ones(count), following, np.arange(count + 1)), shape=(count, count))
    starts = breadth_first_order(links, 0, return_predecessors=False).astype(np.intp)
    if starts[-1] + lengths[starts[-1]] != count:
        check_last(starts[-1])
        raise ValueError("the last entry of a section is incomplete")
    return starts


def rows_at(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """The numbers that follow each start: (starts, width)."""
    return values[starts[:, None] + np.arange(width)]

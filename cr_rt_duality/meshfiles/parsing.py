"""Parsing: text as editors save it, and the numbers and records in text or in binary data."""

import codecs
import re
import warnings
from collections.abc import Callable, Mapping
from typing import NoReturn

import numpy as np

from ..support import InputError
from .raw import Shape, remark

_SPACES = "\xa0\u202f\u2009\ufeff\u200b\x1a"
# For binary data, the NumPy type of each letter: "d" is a real number, and the others are integers.
# None for text.
type Layouts = dict[str, str] | None


def decode(data: bytes) -> str:
    """Text with Unix line ends and plain spaces, whichever editor saved it."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        text = data.decode("utf-16")
    elif len(data) >= 16 and any(data[i:16:2] == bytes(8) for i in (0, 1)):
        text = data.decode("utf-16-le" if data[0] else "utf-16-be")
    else:
        try:
            text = data.decode("utf-8-sig")
        except UnicodeDecodeError:
            remark("the mesh file is not UTF-8; names are read as Windows-1252")
            text = data.decode("cp1252", errors="replace")
    for odd, plain in [("\r\n", "\n"), ("\r", "\n"), *((space, " ") for space in "\t" + _SPACES)]:
        text = text.replace(odd, plain)
    return text


def undeclared(data: bytes) -> str:
    """The text without an XML declaration, whose encoding may no longer be true."""
    return re.sub(r"\A\s*<\?xml.*?\?>", "", decode(data)).strip()


def numbers(text: str | bytes, kind: type = np.float64) -> np.ndarray:
    """The numbers between white space, with Fortran's exponents too."""
    data = text.replace("−", "-").encode() if isinstance(text, str) else text
    if b"d" in data or b"D" in data:
        data = re.sub(rb"(?<=[\d.])[dD](?=[-+\d])", b"e", data)
    if not data.strip():
        return np.empty(0, kind)
    try:
        with warnings.catch_warnings(action="error"):  # NumPy 2.2 only warns of a bad word.
            return np.fromstring(data, kind, sep=" ")
    except (ValueError, DeprecationWarning):
        if kind is not np.float64:
            return whole(numbers(data))
        word = next((word for word in data.split() if not _is_number(word)), data)
        raise ValueError(f"{word[:30].decode(errors='replace')!r} is not a number") from None


def _is_number(word: bytes) -> bool:
    return re.fullmatch(rb"(?i)[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", word) is not None


def whole(values: np.ndarray) -> np.ndarray:
    """Numbers that have to be whole, as integers."""
    is_odd = values.dtype.kind == "f" and (values != values.round()) | ~(np.abs(values) <= 2**53)
    if np.any(is_odd):
        raise ValueError(f"{values[is_odd][0]} stands where a whole number belongs")
    return values.astype(np.int64, copy=False)


def words_by_line(text: str) -> np.ndarray:
    """How many words each line has, leaving out the empty lines."""
    codes = np.frombuffer(f" {text}\n".encode(), np.uint8)
    is_space = codes <= ord(" ")
    starts = np.flatnonzero(is_space[:-1] & ~is_space[1:])
    counts = np.diff(np.searchsorted(starts, np.flatnonzero(codes == ord("\n"))), prepend=0)
    return counts[counts > 0]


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

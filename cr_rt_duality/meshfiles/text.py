"""Text as editors save it, and the numbers in it."""

import codecs
import re
import warnings

import numpy as np

from .raw import remark

_SPACES = "\xa0\u202f\u2009\ufeff\u200b\x1a"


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

"""Running a tape on enclosures: ranges of values, branches taken, and smoothness."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from . import enclosure
from .enclosure import Enclosure, Operand
from .pieces import Pieces
from .tape import OPERATIONS, Node, Tape

_CHUNK = 8192
# Each comparison that is open on a piece doubles the work for it.
MOST_OPEN_COMPARISONS = 4


def _promote(value: Operand, like: np.ndarray) -> Enclosure:
    return value if isinstance(value, Enclosure) else Enclosure.between(value, value, like)


def _apply(node: Node, args: list, like: np.ndarray) -> Operand:
    if not any(isinstance(arg, Enclosure) for arg in args):
        return OPERATIONS[node.op](*args)
    match node.op:
        case "add":
            return enclosure.add(*args)
        case "mul":
            return enclosure.multiply(*args)
        case "div":
            varies = isinstance(args[1], Enclosure)
            return enclosure.multiply(
                args[0], enclosure.power(args[1], -1) if varies else 1 / args[1]
            )
        case "pow" if isinstance(args[1], float):
            return enclosure.power(args[0], args[1])
        case "pow":
            logarithm = enclosure.elementary("ln", _promote(args[0], like))
            return enclosure.elementary("exp", enclosure.multiply(logarithm, args[1]))
    a, *others = (_promote(arg, like) for arg in args)
    match node.op:
        case "angle":
            return enclosure.angle(a, *others)
        case "less":
            return Enclosure.between(
                1.0 * (a.high < others[0].low), 1.0 * (a.low < others[0].high), like
            )
        case "select":
            true, false = others
            low = np.fmin(np.where(a.high, true.low, np.nan), np.where(a.low, np.nan, false.low))
            high = np.fmax(np.where(a.high, true.high, np.nan), np.where(a.low, np.nan, false.high))
            return Enclosure.between(low, high, like)
    return enclosure.elementary(node.op, a)


def _run(tape: Tape, pieces: Pieces) -> Iterator[tuple[slice, list[Enclosure]]]:
    for start in range(0, len(pieces), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        part, values = pieces[chunk], dict[int, Operand]()
        like = np.empty((pieces.dim + 1, len(part)))
        with np.errstate(all="ignore"):
            for index, node, spent in tape.steps:
                if node.args:
                    values[index] = _apply(node, [values[i] for i in node.args], like)
                else:
                    value = tape.read(node, part)
                    values[index] = Enclosure.affine(value) if node.op == "affine" else value
                for i in spent:
                    del values[i]
            outputs = [_promote(values[i], like) for i in tape.outputs]
        yield chunk, outputs


class Signs(NamedTuple):
    """How the difference of the two sides of a comparison behaves on each piece.

    Attributes:
        sign: −1, 0 or 1 where it is one of them throughout.
        is_open: Where it may change sign.
        level: Its affine part at the corners.
        radius: The most by which it differs from that.
    """

    sign: np.ndarray
    is_open: np.ndarray
    level: np.ndarray
    radius: np.ndarray

    def settled(self, pieces: Pieces) -> Iterator[tuple[int, Pieces]]:
        """The pieces on which the comparison is not open, by sign."""
        for sign in (-1, 0, 1):
            if (chosen := (self.sign == sign) & ~self.is_open).any():
                yield sign, pieces[chosen]


def compare(sides: Tape, pieces: Pieces) -> Signs:
    """Find out which way a comparison goes on each piece."""
    n = len(pieces)
    signs = Signs(np.empty(n), np.zeros(n, bool), np.zeros((pieces.dim + 1, n)), np.zeros(n))
    if sides.degree == 0:
        left, right = sides.evaluate(pieces, np.ones((1, 1)))[:, 0]
        signs.sign[:] = (left > right) * 1 - (left < right)
        return signs
    for chunk, (a, b) in _run(sides, pieces):
        with np.errstate(all="ignore"):
            gap = enclosure.add(a, enclosure.multiply(b, np.array(-1.0)))
            # An interface along mesh lines touches cells without cutting them.
            rounding = 1e-14 * (np.abs(a.centre) + np.abs(b.centre) + a.spread + b.spread)
            signs.is_open[chunk] = ~((gap.low >= -rounding) | (gap.high <= rounding))
            signs.sign[chunk] = np.nan_to_num(np.sign(gap.low + gap.high))
            signs.level[:, chunk], signs.radius[chunk] = gap.centre + gap.slopes, gap.radius
    return signs


def bounds(tape: Tape, pieces: Pieces, of_means: bool = False, depth: int = 0) -> np.ndarray:
    """Lower and upper bounds of the outputs, or of their means: (2, outputs, pieces)."""
    pieces = pieces.renumbered()
    result = np.empty((2, len(tape.outputs), len(pieces)))
    if tape.comparison is None or depth == MOST_OPEN_COMPARISONS:
        for chunk, outputs in _run(tape, pieces):
            for row, value in enumerate(outputs):
                reach = value.radius if of_means else np.inf
                with np.errstate(invalid="ignore"):
                    low, high = value.centre - reach, value.centre + reach
                result[:, row, chunk] = np.fmax(value.low, low), np.fmin(value.high, high)
        return result
    signs = compare(tape.comparison, pieces)
    for sign, part in signs.settled(pieces):
        result[..., part.owners] = bounds(tape.given(sign), part, of_means, depth)
    if signs.is_open.any():
        part = pieces[signs.is_open]
        below, above = (bounds(tape.given(sign), part, False, depth + 1) for sign in (-1, 1))
        result[..., part.owners] = np.minimum(below[0], above[0]), np.maximum(below[1], above[1])
    return result


def _has_scale(tape: Tape, node: Node) -> bool:
    """Whether an operation can turn slowly varying arguments into a sharp feature."""
    if node.degree == 0 or node.op in ("add", "mul", "affine"):
        return False
    last = tape.nodes[node.args[-1]]
    if node.op == "pow":
        return not (last.op == "number" and last.data in range(9))
    return node.op != "div" or last.degree > 0


def _log_ratio(a: Enclosure) -> np.ndarray:
    """How much the size varies on a logarithmic scale; NaN or infinite where it may vanish."""
    return np.where(a.low == a.high, 0, np.abs(np.log(a.high / a.low)))


def _is_resolved(op: str, a: Enclosure, b: Enclosure) -> np.ndarray:
    width, nearest = a.high - a.low, np.maximum(np.maximum(a.low, -a.high), 0)
    match op:
        case "div" | "ln":
            return _log_ratio(b) <= 1.5
        case "pow":
            steepness = np.maximum(np.maximum(np.abs(b.low), np.abs(b.high)) / 2, 1)
            growth = np.nan_to_num((b.high - b.low) * np.abs(np.log(np.abs(a.high))))
            return (_log_ratio(a) * steepness <= 1.5) & (growth <= 4)
        case "angle":
            distance = np.hypot(nearest, np.maximum(np.maximum(b.low, -b.high), 0))
            return np.maximum(width, b.high - b.low) <= distance
        case "asin" | "acos":
            return width <= 1 - np.maximum(a.high, -a.low)
        case "exp":
            return (width <= 4) | (a.high < -700)
        case "atan" | "tanh" | "erf":
            return width <= 1.5 + nearest
    return width <= 4


def is_smooth(tape: Tape, pieces: Pieces) -> np.ndarray:
    """Where a tape without comparisons has no feature that is small against the piece.

    There, the difference of two quadrature rules is a safe measure of their error.
    """
    critical = [node for _, node, _ in tape.steps if _has_scale(tape, node)]
    smooth = np.ones(len(pieces), bool)
    if critical:
        # A numerator has no bearing on smoothness, and may be costly to enclose.
        watched = [(n.args[-1 if n.op == "div" else 0], n.args[-1]) for n in critical]
        arguments = Tape(tape.nodes, [i for pair in watched for i in pair])
        for chunk, values in _run(arguments, pieces):
            with np.errstate(all="ignore"):
                for node, a, b in zip(critical, values[::2], values[1::2], strict=True):
                    smooth[chunk] &= _is_resolved(node.op, a, b)
    return smooth

"""Affine arithmetic: second-order enclosures of a function's values on simplices.

Every operation rounds outwards, and keeps a plain interval beside the affine form. Both hold
wherever the function is defined. An end that is not known is infinite, never NaN.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from ..tapes.operations import EPSILON, OPERATIONS, Node

type Range = tuple[np.ndarray, np.ndarray]
type Operand = Enclosure | np.ndarray

# The relative error of one operation, with room for a maths library that is off by a few digits
# in the last place.
UNIT = 4 * EPSILON
_TINY = 1e-300


@dataclass(slots=True)
class Enclosure:
    """On each piece, |function − affine part| ≤ radius and low ≤ function ≤ high.

    The affine part is `centre + slopes` at the corners; the slopes sum to zero and are at most
    `spread` in size. A radius of NaN stands for infinity. `unit` is the relative rounding error.
    """

    centre: np.ndarray
    slopes: np.ndarray
    spread: np.ndarray
    radius: np.ndarray
    low: np.ndarray
    high: np.ndarray
    unit: float

    @classmethod
    def affine(cls, corners: np.ndarray, unit: float = UNIT) -> Enclosure:
        """An affine function, by its values at the corners."""
        centre = corners[0] + (corners - corners[0]).mean(axis=0)
        low, high = corners.min(axis=0), corners.max(axis=0)
        spread = np.maximum(high - centre, centre - low)
        return cls(centre, corners - centre, spread, unit * np.maximum(high, -low), low, high, unit)

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray, like: Enclosure) -> Enclosure:
        """An interval, on the same pieces as another enclosure."""
        infinity = np.full(like.low.shape, np.inf)
        low, high = np.fmax(low, -infinity), np.fmin(high, infinity)
        centre, radius = _middle(low, high, like.unit)
        zeros = np.zeros(like.slopes.shape)
        return cls(centre, zeros, zeros[0], radius, low, high, like.unit)

    def within(self, low: np.ndarray, high: np.ndarray) -> Enclosure:
        """The same, with bounds from elsewhere; the sharper ones count."""
        return replace(self, low=np.fmax(self.low, low), high=np.fmin(self.high, high))


def _known(low: np.ndarray, high: np.ndarray) -> Range:
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _middle(low: np.ndarray, high: np.ndarray, unit: float) -> Range:
    centre = (low + high) / 2
    centre = np.where(np.isfinite(centre), centre, 0)
    return centre, np.maximum(high - centre, centre - low) * (1 + unit)


def _rounded(
    centre: np.ndarray, slopes: np.ndarray, radius: np.ndarray, bounds: Range, unit: float
) -> Enclosure:
    """The result of an operation, from its affine form and its interval before rounding."""
    down, up = slopes.min(axis=0), slopes.max(axis=0)
    spread = np.maximum(up, -down)
    radius = radius + unit * (np.abs(centre) + spread + radius)
    low = np.fmax(bounds[0] * (1 - np.copysign(unit, bounds[0])), centre + down - radius)
    high = np.fmin(bounds[1] * (1 + np.copysign(unit, bounds[1])), centre + up + radius)
    return Enclosure(centre, slopes, spread, radius, *_known(low, high), unit)


def _hull(*values: np.ndarray) -> Range:
    """The range of the values, of which NaN, from 0·∞, adds nothing."""
    return _known(reduce(np.fmin, values), reduce(np.fmax, values))


def intersection(a: Range | np.ndarray, b: Range | np.ndarray) -> np.ndarray:
    """The common part of two intervals, of which NaN ends say nothing."""
    return np.array([np.fmax(a[0], b[0]), np.fmin(a[1], b[1])])


def add(a: Operand, b: Operand) -> Enclosure:
    """The sum of two operands, at least one an enclosure."""
    if not isinstance(a, Enclosure):
        return add(b, a)
    if not isinstance(b, Enclosure):
        return _rounded(a.centre + b, a.slopes, a.radius, (a.low + b, a.high + b), a.unit)
    bounds = a.low + b.low, a.high + b.high
    return _rounded(a.centre + b.centre, a.slopes + b.slopes, a.radius + b.radius, bounds, a.unit)


def multiply(a: Operand, b: Operand) -> Enclosure:
    """The product of two operands, at least one an enclosure."""
    if not isinstance(a, Enclosure):
        return multiply(b, a)
    if not isinstance(b, Enclosure):
        bounds = _hull(a.low * b, a.high * b)
        if (is_zero := b == 0).any():
            bounds = np.where(is_zero, 0, bounds[0]), np.where(is_zero, 0, bounds[1])
        return _rounded(a.centre * b, a.slopes * b, a.radius * np.abs(b), bounds, a.unit)
    rest = (a.spread + a.radius) * (b.spread + b.radius)
    radius = np.abs(a.centre) * (b.radius + a.unit * b.spread)
    radius += np.abs(b.centre) * (a.radius + a.unit * a.spread)
    slopes = a.centre * b.slopes + b.centre * a.slopes
    if a is b:
        squares = _range(np.square, a.low, a.high)
        return _rounded(a.centre**2 + rest / 2, slopes, radius + rest / 2, squares, a.unit)
    ends = [p * q for p in (a.low, a.high) for q in (b.low, b.high)]
    # At an end, 0·∞ is a limit of products of which one factor is 0.
    bounds = _hull(*(np.where(end == end, end, 0) for end in ends))
    return _rounded(a.centre * b.centre, slopes, radius + rest, bounds, a.unit)


def _range(function: Callable, low: np.ndarray, high: np.ndarray) -> Range:
    """The range of a function that is monotone on either side of zero."""
    return _hull(function(low), function(high), function(np.minimum(np.maximum(low, 0), high)))


def _sine_range(low: np.ndarray, high: np.ndarray, phase: float) -> Range:
    function = np.cos if phase else np.sin
    bottom, top = _hull(function(low), function(high))
    rounding = UNIT * (np.maximum(high, -low) + 4)

    def meets(angle: float) -> np.ndarray:
        first, last = low - rounding + phase - angle, high + rounding + phase - angle
        return ~(np.ceil(first / (2 * np.pi)) > last / (2 * np.pi))

    return np.where(meets(-np.pi / 2), -1, bottom), np.where(meets(np.pi / 2), 1, top)


def _compose(
    a: Enclosure, function: Callable, ends: Range, values: Range, slope: Range
) -> Enclosure:
    """The mean value form, wherever it says more than the range of values does."""
    middle, half_width = _middle(*ends, a.unit)
    mean_slope = (slope[0] + slope[1]) / 2
    size, steepness = np.abs(at_middle := function(middle)), np.abs(mean_slope)
    radius = steepness * a.radius + (slope[1] - slope[0]) * half_width / 2
    radius += a.unit * (size + steepness * (np.abs(a.centre - middle) + half_width)) + _TINY
    centre = at_middle + mean_slope * (a.centre - middle)
    useless = ~(radius < (values[1] - values[0]) / 2)
    if useless.any():
        plain = _middle(*values, a.unit)
        centre, radius = np.where(useless, plain, (centre, radius))
        mean_slope = np.where(useless, 0, mean_slope)
    slopes = mean_slope * a.slopes
    return _rounded(centre, np.where(useless, 0, slopes), radius, values, a.unit)


def power(a: Enclosure, exponent: np.ndarray) -> Enclosure:
    """A power whose exponent is constant on each piece."""
    if np.ndim(exponent) == 0 and exponent == 2:
        return multiply(a, a)
    least = np.where(exponent % 1 == 0, -np.inf, 0)
    low, high = np.maximum(a.low, least), np.maximum(a.high, least)
    # A zero at an end is approached from the inside.
    ends = low + 0.0, np.where(low < 0, -(0.0 - high), high + 0.0)
    crosses = (low < 0) & (high > 0)
    zeros = [np.where(crosses, zero, ends[0]) for zero in (0.0, -0.0)] if crosses.any() else []

    def monomial_range(degree: np.ndarray) -> Range:
        return _hull(*(x**degree for x in (*ends, *zeros)))

    slope = _hull(*(exponent * end for end in monomial_range(exponent - 1)))
    return _compose(a, lambda x: x**exponent, ends, monomial_range(exponent), slope)


_DERIVATIVES: dict[str, Callable] = {
    "exp": np.exp,
    "ln": lambda x: 1 / np.abs(x),
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda x: np.cosh(x) ** -2,
    "asin": lambda x: 1 / np.sqrt((1 - x) * (1 + x)),
    "acos": lambda x: -1 / np.sqrt((1 - x) * (1 + x)),
    "atan": lambda x: 1 / (1 + x**2),
    "erf": lambda x: 2 / np.sqrt(np.pi) * np.exp(-(x**2)),
}
_DOMAINS = {"ln": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}
_UP_TO_ONE = ("sin", "cos", "tanh", "erf")


def elementary(name: str, a: Enclosure) -> Enclosure:
    """An elementary function of one argument."""
    function, ends = OPERATIONS[name], (a.low, a.high)
    if name in _DOMAINS:
        ends = np.clip(a.low, *_DOMAINS[name]), np.clip(a.high, *_DOMAINS[name])
    if name in ("sin", "cos"):
        sine, cosine = _sine_range(*ends, 0), _sine_range(*ends, np.pi / 2)
        values, slope = (sine, cosine) if name == "sin" else (cosine, (-sine[1], -sine[0]))
    else:
        values, slope = _range(function, *ends), _range(_DERIVATIVES[name], *ends)
    if name == "exp":  # It neither underflows to zero nor overflows to infinity.
        values = np.minimum(values[0], 1 / _TINY), np.maximum(values[1], _TINY)
    result = _compose(a, function, ends, values, slope)
    return result.within(np.array(-1), np.array(1)) if name in _UP_TO_ONE else result


def _varying_power(base: Enclosure, exponent: Enclosure) -> Enclosure:
    """A power whose exponent varies. Wherever that is whole, the base may be negative."""
    result = elementary("exp", multiply(elementary("ln", base), exponent))
    if (is_signed := (base.low < 0) & (np.ceil(exponent.low) <= exponent.high)).any():
        mirrored = elementary("exp", multiply(elementary("ln", negative(base)), exponent))
        low = np.where(is_signed, -mirrored.high, result.low)
        high = np.where(is_signed, np.maximum(mirrored.high, result.high), result.high)
        return replace(
            result, radius=np.where(is_signed, np.inf, result.radius), low=low, high=high
        )
    return result


def angle(y: Enclosure, x: Enclosure) -> Enclosure:
    """The angle of the point (x, y) in the upper half plane."""

    def direction(up: np.ndarray, right: np.ndarray) -> np.ndarray:
        up = np.maximum(up, 0) + 0.0
        return np.where((up == 0) & (right == 0), np.nan, np.arctan2(up, right))

    low, high = _hull(*[direction(b, a) for b in (y.low, y.high) for a in (x.low, x.high)])
    # The points lie in the convex hull of small boxes around the corners of the affine part. If
    # those lie in the half plane or to one side of the origin, the extremes are among theirs.
    ups = [y.centre + y.slopes + sign * y.radius for sign in (-1, 1)]
    rights = [x.centre + x.slopes + sign * x.radius for sign in (-1, 1)]
    is_aside = (rights[0].min(axis=0) > 0) | (rights[1].max(axis=0) < 0)
    corners = np.concatenate([np.arctan2(up, right) for up in ups for right in rights])
    corners = np.where((corners < 0) & (rights[1].max(axis=0) < 0), corners + 2 * np.pi, corners)
    applies = (ups[0].min(axis=0) > 0) | is_aside
    low = np.where(applies, np.fmax(low, corners.min(axis=0)), low)
    high = np.where(applies, np.fmin(high, corners.max(axis=0)), high)
    low, high = np.clip(low * (1 - y.unit), 0, np.pi), np.clip(high * (1 + y.unit), 0, np.pi)
    return Enclosure.between(low, high, y)


def _known_above(a: Enclosure, limit: np.ndarray, is_generous: bool) -> Enclosure:
    """Points that only rounding puts into the branch would give a denominator the wrong sign.

    So they are left out, unless the question is whether the denominator reaches zero at all.
    """
    margin = 16 * a.unit * np.abs(limit)
    inner = np.where(a.high - limit > 1e6 * margin, limit + margin, limit)
    limit = limit - margin if is_generous else inner
    return replace(a, low=np.maximum(a.low, limit), high=np.maximum(a.high, limit))


def negative(a: Enclosure) -> Enclosure:
    """The negative, which needs no rounding."""
    return Enclosure(-a.centre, -a.slopes, a.spread, a.radius, -a.high, -a.low, a.unit)


def _compared(op: str, a: Enclosure, b: Enclosure) -> Range:
    match op:
        case "max":
            return np.fmax(a.low, b.low), np.fmax(a.high, b.high)
        case "equal":
            surely = (a.low >= b.high) & (a.high <= b.low)
            return 1.0 * surely, 1.0 * ((a.low <= b.high) & (a.high >= b.low))
    return OPERATIONS[op](a.high, b.low), OPERATIONS[op](a.low, b.high)


def _picked(flags: np.ndarray, a: Enclosure, b: Enclosure) -> Enclosure:
    """The first enclosure on the flagged pieces, and the second on the others."""
    names = ("centre", "slopes", "spread", "radius", "low", "high")
    return replace(a, **{n: np.where(flags, getattr(a, n), getattr(b, n)) for n in names})


def _maximum(a: Enclosure, b: Enclosure) -> Enclosure:
    """The larger affine part, with room above it for the other one."""
    is_first = (a.low >= b.high) | ((a.centre >= b.centre) & (a.high > b.low))
    a, b = _picked(is_first, a, b), _picked(is_first, b, a)
    excess = (b.centre - a.centre) + (b.slopes - a.slopes).max(axis=0) + (b.radius - a.radius)
    excess += a.unit * (np.abs(b.centre) + b.spread + b.radius + np.abs(a.centre) + a.spread)
    half, bounds = np.maximum(excess, 0) / 2, _compared("max", a, b)
    raised = _rounded(a.centre + half, a.slopes, a.radius + half, bounds, a.unit).within(*bounds)
    raised = _picked(raised.radius < bounds[1] - bounds[0], raised, Enclosure.between(*bounds, a))
    return _picked(a.low >= b.high, a, raised)


def promoted(value: Operand, like: Enclosure) -> Enclosure:
    """An enclosure as it is, or a constant as one."""
    return value if isinstance(value, Enclosure) else Enclosure.between(value, value, like)


def apply(node: Node, args: list, is_generous: bool = False) -> Operand:
    """Any operation. Values that are constant on each piece stay plain arrays."""
    like = next((arg for arg in args if isinstance(arg, Enclosure)), None)
    if like is None:
        return OPERATIONS[node.op](*args)
    last_varies = isinstance(args[-1], Enclosure)
    match node.op:
        case "add":
            return add(*args)
        case "mul":
            return multiply(*args)
        case "div":
            return multiply(args[0], power(args[1], np.array(-1.0)) if last_varies else 1 / args[1])
        case "pow" if last_varies:
            return _varying_power(promoted(args[0], like), args[1])
        case "pow":
            return power(*args)
        case "known_above":
            return _known_above(args[0], args[1], is_generous)
        case "known_below":
            return negative(_known_above(negative(args[0]), -args[1], is_generous))
    a, *others = (promoted(arg, like) for arg in args)
    match node.op, others:
        case _, []:
            return elementary(node.op, a)
        case "angle", [x]:
            return angle(a, x)
        case "select", [true, false]:
            low = np.fmin(np.where(a.high, true.low, np.nan), np.where(a.low, np.nan, false.low))
            high = np.fmax(np.where(a.high, true.high, np.nan), np.where(a.low, np.nan, false.high))
            either = Enclosure.between(low, high, like)
            return _picked(a.low == a.high, _picked(a.low != 0, true, false), either)
        case "max", [b]:
            return _maximum(a, b)
        case "min", [b]:
            return negative(_maximum(negative(a), negative(b)))
        case "abs", _:
            return _maximum(a, negative(a)).within(*_range(np.abs, a.low, a.high))
    return Enclosure.between(*_compared(node.op, a, *others), like)

"""Affine arithmetic: second-order enclosures of a function's values on simplices."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .tape import OPERATIONS

type Range = tuple[np.ndarray, np.ndarray]
type Operand = Enclosure | np.ndarray


@dataclass(slots=True)
class Enclosure:
    """On each piece, |function − affine part| ≤ radius and low ≤ function ≤ high.

    The affine part is `centre + slopes` at the corners; the slopes sum to zero and are at most
    `spread` in size. A radius of NaN stands for infinity.
    """

    centre: np.ndarray
    slopes: np.ndarray
    spread: np.ndarray
    radius: np.ndarray
    low: np.ndarray
    high: np.ndarray

    @classmethod
    def affine(cls, corners: np.ndarray) -> Enclosure:
        """An affine function, by its values at the corners."""
        centre = corners[0] + (corners - corners[0]).mean(axis=0)
        low, high = corners.min(axis=0), corners.max(axis=0)
        spread = np.maximum(high - centre, centre - low)
        return cls(centre, corners - centre, spread, np.zeros_like(centre), low, high)

    @classmethod
    def tightened(
        cls, centre: np.ndarray, slopes: np.ndarray, radius: np.ndarray, bounds: Range
    ) -> Enclosure:
        """An affine part with its radius, and bounds from elsewhere; the sharper ones count."""
        down, up = slopes.min(axis=0), slopes.max(axis=0)
        low = np.fmax(bounds[0], centre + down - radius)
        high = np.fmin(bounds[1], centre + up + radius)
        return cls(centre, slopes, np.maximum(up, -down), radius, low, high)

    @classmethod
    def between(cls, low: np.ndarray, high: np.ndarray, like: np.ndarray) -> Enclosure:
        """An interval, with as many corners as the slopes `like`."""
        low, high = (np.broadcast_to(end, like.shape[1:]) for end in (low, high))
        centre = np.nan_to_num((low + high) / 2, posinf=0, neginf=0)
        zeros = np.zeros_like(like)
        return cls(centre, zeros, zeros[0], (high - low) / 2, low, high)


def _hull(*values: np.ndarray) -> Range:
    """The range of the values, of which NaN, from 0·∞, adds nothing."""
    low = high = values[0]
    for value in values[1:]:
        low, high = np.fmin(low, value), np.fmax(high, value)
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def add(a: Operand, b: Operand) -> Enclosure:
    """The sum of two operands, at least one an enclosure."""
    if not isinstance(a, Enclosure):
        return add(b, a)
    if not isinstance(b, Enclosure):
        return Enclosure(a.centre + b, a.slopes, a.spread, a.radius, a.low + b, a.high + b)
    bounds = a.low + b.low, a.high + b.high
    return Enclosure.tightened(
        a.centre + b.centre, a.slopes + b.slopes, a.radius + b.radius, bounds
    )


def multiply(a: Operand, b: Operand) -> Enclosure:
    """The product of two operands, at least one an enclosure."""
    if not isinstance(a, Enclosure):
        return multiply(b, a)
    if not isinstance(b, Enclosure):
        size, bounds = np.abs(b), _hull(a.low * b, a.high * b)
        return Enclosure(a.centre * b, a.slopes * b, a.spread * size, a.radius * size, *bounds)
    rest = (a.spread + a.radius) * (b.spread + b.radius)
    radius = np.abs(a.centre) * b.radius + np.abs(b.centre) * a.radius
    slopes = a.centre * b.slopes + b.centre * a.slopes
    if a is b:
        squares = _range(np.square, a.low, a.high)
        return Enclosure.tightened(a.centre**2 + rest / 2, slopes, radius + rest / 2, squares)
    bounds = _hull(a.low * b.low, a.low * b.high, a.high * b.low, a.high * b.high)
    return Enclosure.tightened(a.centre * b.centre, slopes, radius + rest, bounds)


def _range(function: Callable, low: np.ndarray, high: np.ndarray) -> Range:
    """The range of a function that is monotone on either side of zero."""
    return _hull(function(low), function(high), function(np.minimum(np.maximum(low, 0), high)))


def _sine_range(low: np.ndarray, high: np.ndarray, phase: float) -> Range:
    function = np.cos if phase else np.sin
    bottom, top = _hull(function(low), function(high))

    def meets(angle: float) -> np.ndarray:
        return np.ceil((low + phase - angle) / (2 * np.pi)) <= (high + phase - angle) / (2 * np.pi)

    return np.where(meets(-np.pi / 2), -1, bottom), np.where(meets(np.pi / 2), 1, top)


def _compose(
    a: Enclosure, function: Callable, ends: Range, values: Range, slope: Range
) -> Enclosure:
    """The mean value form, wherever it says more than the range of values does."""
    middle, mean_slope = (ends[0] + ends[1]) / 2, (slope[0] + slope[1]) / 2
    radius = np.abs(mean_slope) * a.radius + (slope[1] - slope[0]) * (ends[1] - ends[0]) / 4
    centre = function(middle) + mean_slope * (a.centre - middle)
    half_width = (values[1] - values[0]) / 2
    useless = ~(radius < half_width)
    if useless.any():
        centre = np.where(useless, Enclosure.between(*values, a.slopes).centre, centre)
        radius, mean_slope = np.where(useless, half_width, radius), np.where(useless, 0, mean_slope)
    return Enclosure.tightened(centre, mean_slope * a.slopes, radius, values)


def power(a: Enclosure, exponent: float) -> Enclosure:
    """A power with a fixed exponent."""
    if exponent == 2:
        return multiply(a, a)
    ends = (a.low, a.high) if exponent % 1 == 0 else (np.maximum(a.low, 0), np.maximum(a.high, 0))

    def monomial_range(degree: float) -> Range:
        low, high = _range(lambda x: (x + 0.0) ** degree, *ends)
        pole = (degree < 0) & (ends[0] < 0) & (ends[1] >= 0)
        return np.where(pole, -np.inf, low), np.where(pole, np.inf, high)

    slope = _hull(*(exponent * end for end in monomial_range(exponent - 1)))
    return _compose(a, lambda x: x**exponent, ends, monomial_range(exponent), slope)


_DERIVATIVES: dict[str, Callable] = {
    "exp": np.exp,
    "ln": lambda x: 1 / np.abs(x),
    "sinh": np.cosh,
    "cosh": np.sinh,
    "tanh": lambda x: np.cosh(x) ** -2,
    "asin": lambda x: 1 / np.sqrt(1 - x**2),
    "acos": lambda x: -1 / np.sqrt(1 - x**2),
    "atan": lambda x: 1 / (1 + x**2),
    "erf": lambda x: 2 / np.sqrt(np.pi) * np.exp(-(x**2)),
}
_DOMAINS = {"ln": (0, np.inf), "asin": (-1, 1), "acos": (-1, 1)}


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
    return _compose(a, function, ends, values, slope)


def angle(y: Enclosure, x: Enclosure) -> Enclosure:
    """The angle of the point (x, y) in the upper half plane."""

    def direction(up: np.ndarray, right: np.ndarray) -> np.ndarray:
        up = np.maximum(up, 0) + 0.0
        return np.where((up == 0) & (right == 0), np.nan, np.arctan2(up, right))

    low, high = _hull(*[direction(b, a) for b in (y.low, y.high) for a in (x.low, x.high)])
    # For affine arguments the extremes lie at corners of the simplex, not of the box around it.
    heights = y.centre + y.slopes
    exact = (y.radius == 0) & (x.radius == 0) & (heights.min(axis=0) >= -1e-14 * y.high)
    corner_low, corner_high = _hull(*direction(heights, x.centre + x.slopes))
    low = np.where(exact, np.maximum(low, corner_low), low)
    high = np.where(exact, np.minimum(high, corner_high), high)
    return Enclosure.between(np.maximum(low, 0), np.minimum(high, np.pi), y.slopes)

"""Intervals for a quantity Q of any convex problem, with a width of about the gap's root.

If the gap bounds the error in a norm,   | Q(u) − Q(v) | ≤ ‖Q‖ ‖u − v‖.

Otherwise let E(s) be the minimal energy with the load plus s Q. It is concave, with the slope −Q(u)
at 0 for every minimiser u. With s added to the boundary values instead, it is convex, and its slope
is the flux. Either way, the slope lies between those of the secants to ±s.
"""

from typing import NamedTuple

import numpy as np
import ufl

from ...data import Functional
from ...quadrature import EPSILON
from ...support import Expr
from .linear import Enclosure, Terms, prescribed_part

_SHARE = 0.01


class Bracket(NamedTuple):
    """Bounds of a minimal energy."""

    lower: float
    upper: float


def value_at(Q: Functional, v: Expr, atol: float) -> Terms:
    """Q(v), for an integral."""
    inside = Terms.on_cells(Q.data.grid, [ufl.inner(Q.on_cells, v)], atol)
    products = [(flags, ufl.inner(weight, v)) for flags, weight in Q.on_facets]
    return inside + Terms.on_facets(Q.data.grid, products, atol)


def by_distance(Q: Functional, v: Expr, radius: float) -> Enclosure:
    """The interval, given a bound of ‖Q‖ ‖u − v‖."""
    return value_at(Q, v, _SHARE * radius).within(-radius, radius)


def slopes(Q: Functional, step: float, before: Bracket, at: Bracket, after: Bracket) -> np.ndarray:
    """Bounds of what the boundary data do not fix of Q, from those of E(−step), E(0), E(step)."""
    if Q.through is None:
        differences = np.array([before.lower - at.upper, at.upper - after.lower])
    else:
        differences = np.array([at.lower - before.upper, after.upper - at.lower])
    rounding = 4 * EPSILON * np.abs([before, at, after]).max()
    return (differences + np.array([-rounding, rounding])) / step


def by_slopes(Q: Functional, below: float, above: float) -> Enclosure:
    """The interval, from the result of `slopes`."""
    return prescribed_part(Q, _SHARE * (above - below)).within(below, above)

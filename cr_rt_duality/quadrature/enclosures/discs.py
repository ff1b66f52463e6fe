"""Disc arithmetic: how far a function can move when its argument leaves the real piece.

Take a piece, enlarge it ρ times about its barycentre, and let the factor be complex. If a function
is analytic there and stays within R of its value at the barycentre, Cauchy's estimate bounds its
Taylor terms of order k on the piece by R / ρ^k. So it lies within R / (ρ^n (ρ − 1)) of a
polynomial of degree n. The discs hold for more arguments than that: for the barycentre plus
Σ z_i (corner i − barycentre), with complex z_i whose sizes add up to at most ρ.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...mesh import lattice, tabulated
from ..pieces import Pieces
from ..tapes.operations import COMPARISONS, CONDITIONS, EPSILON, KNOWN, OPERATIONS, Node, is_square
from ..tapes.tape import Tape, read
from . import polynomials

_CHUNK = 12_000


class Disc(NamedTuple):
    """Values within `radius` of a real `centre`. A radius of NaN stands for infinity.

    Attributes:
        steps: For |s|² of a vector s: the squared length of its linear part at the corners.
        bends: Likewise, the squared radius of what s has beyond that part.
        factors: The factors ρ, which go with `steps`.
        logarithm: For an exponential, its argument; for a power of |s|², the like.
        linear: For a polynomial field: its linear part at the corners, and the rest's radius.
    """

    centre: np.ndarray
    radius: Any
    steps: Any = None
    factors: Any = None
    bends: Any = 0.0
    logarithm: Any = None
    linear: Any = None

    @property
    def share(self) -> np.ndarray:
        """|s|² is its centre times two numbers that are this close to 1.

        The distance is the Lie norm: the length for a real vector, and at most √2 times it else.
        """
        change = self.factors * np.sqrt(self.steps.max(axis=0)) + np.sqrt(2 * self.bends)
        return change / np.sqrt(self.centre)


def _inside(radius: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """The radius over the distance to the nearest singularity; NaN if that lies in the disc."""
    return np.where(radius < distance, radius / distance, np.nan)


def _log_radius(radius: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """How far a logarithm moves on a disc whose centre has this distance from 0."""
    return -np.log1p(-_inside(radius, distance))


def _power(a: Disc, exponent: np.ndarray, value: np.ndarray) -> np.ndarray:
    size, is_steep = np.abs(a.centre), exponent >= 1
    is_whole = is_steep & (exponent % 1 == 0)
    # The derivative is largest at the point of the disc that is farthest from 0, or nearest to it.
    far = exponent * a.radius * (size + a.radius) ** (exponent - 1) if np.any(is_steep) else np.nan
    if np.all(is_whole):
        return np.asarray(far)
    share = np.where(is_whole, 0, _inside(a.radius, size))
    near = np.nan if np.all(is_steep) else np.abs(value * np.expm1(exponent * np.log1p(-share)))
    return np.where(is_steep, far + 0 * share, near)


def _elementary(op: str, c: np.ndarray, r: np.ndarray, value: np.ndarray) -> np.ndarray:
    match op:
        case "exp":
            return -np.exp(c + r) * np.expm1(-r)
        case "ln":
            return _log_radius(r, c)
        case "sin" | "cos" | "sinh" | "cosh":
            partner = {"sin": np.cos, "cos": np.sin, "sinh": np.cosh, "cosh": np.sinh}[op]
            return np.abs(partner(c)) * np.sinh(r) + 2 * np.abs(value) * np.sinh(r / 2) ** 2
        case "tanh":
            tangent = np.tan(np.pi / 2 * _inside(r, np.array(np.pi / 2)))
            near = tangent / np.cosh(c) ** 2 / (1 - _inside(np.abs(value) * tangent, np.ones(1)))
            decay = np.exp(2 * np.abs(c) * (_inside(r, np.abs(c)) - 1))
            return np.fmin(near, 4 * decay / (1 - decay))
        case "atan":
            return r / (1 + c**2) / (1 - _inside(r, np.hypot(1, c)))
        case "erf":
            return 2 / np.sqrt(np.pi) * r * np.exp(r**2 - np.maximum(np.abs(c) - r, 0) ** 2)
    return r / np.sqrt((1 - c - r) * (1 + c - r)) + 0 * _inside(r, 1 - np.abs(c))


def _product(a: Disc, b: Disc) -> Disc:
    size = np.abs(b.centre)
    if b.radius is None:
        logarithm = None
        if a.logarithm is not None and np.all(b.centre > 0):
            logarithm = Disc(a.logarithm.centre + np.log(size), a.logarithm.radius)
        return Disc(a.centre * b.centre, a.radius * size, logarithm=logarithm)
    if a.radius is None:
        return _product(b, a)
    return Disc(a.centre * b.centre, a.radius * (size + b.radius) + np.abs(a.centre) * b.radius)


def _unary(op: str, a: Disc, exponent: np.ndarray | None = None) -> Disc:
    if a.radius is None:
        return Disc(OPERATIONS[op](a.centre), None)
    if exponent is None:
        radius = _elementary(op, a.centre, a.radius, value := OPERATIONS[op](a.centre))
    else:
        radius = _power(a, exponent, value := a.centre**exponent)
    logarithm = a if op == "exp" else None
    if a.steps is not None and (op == "ln" or exponent is not None):
        share = a.share
        logarithm = Disc(np.log(a.centre), 2 * _log_radius(share, np.ones(1)))
        if exponent is None:
            radius, logarithm = np.fmin(radius, logarithm.radius), None
        else:
            each = _power(Disc(np.ones(1), share), exponent, np.ones(1))
            radius = np.fmin(radius, value * each * (2 + each))
            logarithm = _product(logarithm, Disc(exponent, None))
    elif a.logarithm is not None and exponent is not None:  # It has no zero for a disc to avoid.
        logarithm = _product(a.logarithm, Disc(exponent, None))
        is_normal = (a.centre > 1e-300) & (a.centre < np.inf)
        value = np.where(is_normal, value, np.exp(logarithm.centre))
        own = _elementary("exp", logarithm.centre, logarithm.radius, value)
        radius = np.fmin(own, np.where(is_normal, radius, np.nan))
    # On a facet, the argument may rest on a singularity without moving.
    return Disc(value, np.where(a.radius == 0, 0, radius), logarithm=logarithm)


def _squares(a: Disc, b: Disc, is_sum: bool) -> tuple:
    """The `steps`, `factors` and `bends` of a sum, if it is one of squares again."""
    a, b = (b, a) if a.steps is None else (a, b)
    if not is_sum or a.steps is None or (b.steps is None and b.radius is not None):
        return ()
    return (
        a.steps + (np.where(b.centre < 0, np.inf, 0) if b.steps is None else b.steps),
        a.factors,
        a.bends + b.bends,
    )


def _apply(op: str, args: list[Disc]) -> Disc:
    """Any operation. A radius of None marks a constant."""
    a, b = args[0], args[-1]
    if (may_jump := op in (*COMPARISONS, "select")) or (a.radius is None and b.radius is None):
        value = OPERATIONS[op](*(arg.centre for arg in args))
        return Disc(value, np.array(np.inf) if may_jump else None)
    match op:
        case "add" | "angle":
            radius = a.radius if b.radius is None else b.radius
            radius = radius if a.radius is None or b.radius is None else a.radius + b.radius
            if op == "angle":
                radius = _log_radius(radius, np.hypot(a.centre, b.centre))
            return Disc(OPERATIONS[op](a.centre, b.centre), radius, *_squares(a, b, op == "add"))
        case "mul":
            return _product(a, b)
        case "div" if b.radius is None:
            return Disc(a.centre / b.centre, a.radius / np.abs(b.centre))
        case "div":
            return _product(a, _unary("pow", b, np.array(-1.0)))
        case "pow" if b.radius is None:
            return _product(a, a) if np.all(b.centre == 2) else _unary(op, a, b.centre)
        case "pow":
            rest = _unary("exp", _product(_unary("ln", a), Disc(0 * b.centre, b.radius)))
            if a.radius is None:
                return _product(Disc(a.centre**b.centre, None), rest)
            return _product(_unary(op, a, b.centre), rest)
    return a if op in KNOWN else _unary(op, a)


def _with_linear_part(node: Node, args: list[Disc], result: Disc, factors: np.ndarray) -> Disc:
    """Follow the linear part of a polynomial field through sums and constant factors."""
    a, b = (args[0], args[-1]) if args[0].linear is not None else (args[-1], args[0])
    if a.linear is None:
        return result
    slopes, rest = a.linear
    if node.op == "add":
        others = b.linear or (0.0, 0.0 if b.radius is None else b.radius)
        return result._replace(linear=(slopes + others[0], rest + others[1]))
    if node.op == "mul" and b.radius is None:
        return result._replace(linear=(slopes * b.centre, rest * np.abs(b.centre)))
    if node.op == "mul" and node.args[0] == node.args[1]:
        return result._replace(steps=slopes**2, factors=factors, bends=rest**2)
    return result


def _branch(op: str, args: list[Disc]) -> Disc:
    """A comparison or a choice that goes on all of each piece as at its centre."""
    value = OPERATIONS[op](*(arg.centre for arg in args))
    if op in CONDITIONS:
        return Disc(value, None)
    first, last = (0.0 if arg.radius is None else arg.radius for arg in args[-2:])
    is_first = args[0].centre != 0 if op == "select" else (value == args[0].centre) | (op == "abs")
    radius = np.where(is_first, first, last)
    if op in ("min", "max"):
        radius = np.where(args[0].centre == args[1].centre, np.maximum(first, last), radius)
    return Disc(value, radius)


def _without_zero_terms(product: Disc, factors: list[Disc]) -> Disc:
    """Zero where a factor is, whatever the rest is."""
    for centre, radius, *_ in factors:
        if (is_zero := (centre == 0) & (radius is None or radius == 0)).any():
            rest = 0.0 if product.radius is None else product.radius
            product = Disc(np.where(is_zero, 0, product.centre), np.where(is_zero, 0, rest))
    return product


def radii(
    tape: Tape, pieces: Pieces, factors: Sequence[float], is_settled: bool = False
) -> np.ndarray:
    """R for each factor ρ: (outputs, factors, pieces).

    Args:
        is_settled: Whether each piece lies in one branch. Otherwise comparisons make R infinite.
    """
    column = np.array(factors)[:, None]

    def as_disc(value: Any) -> Disc:
        if isinstance(value, Disc):
            return value
        if value.ndim < 2:
            return Disc(value, None)
        steps = value - value[0]
        mean = steps.mean(axis=0)
        return Disc(value[0] + mean, column * np.abs(steps - mean).max(axis=0))

    def apply(node: Node, args: list) -> Any:
        # Affine functions stay values at the corners, which keeps those of thin pieces sharp.
        if node.degree <= 1:
            return args[0] if node.op in KNOWN else OPERATIONS[node.op](*args)
        if is_settled and node.op in (*COMPARISONS, "select"):
            return _branch(node.op, [as_disc(arg) for arg in args])
        if node.op == "angle" and all(tape.nodes[i].degree == 1 for i in node.args):
            # The angle is made of log(x ± iy), and each moves as the point does.
            point, reach, *_ = as_disc(args[1] + 1j * args[0])
            value = OPERATIONS["angle"](point.imag, point.real)
            return Disc(value, _log_radius(reach, np.abs(point)))
        result = _apply(node.op, discs := [as_disc(arg) for arg in args])
        if is_settled and node.op in ("mul", "div") and tape.is_crowded:
            result = _without_zero_terms(result, discs[: 1 + (node.op == "mul")])
        if node.degree == 2 and is_square(tape.nodes, node):
            steps = args[0] - args[0][0]
            return result._replace(steps=(steps - steps.mean(axis=0)) ** 2, factors=column)
        return _with_linear_part(node, discs, result, column)

    def as_input(part: Pieces, node: Node) -> Any:
        if node.op == "polynomial":
            centre, slopes, rest = polynomials.disc(node.data, part, column)
            return Disc(centre, column * np.abs(slopes).max(axis=0) + rest, linear=(slopes, rest))
        return read(node, part)

    @np.errstate(all="ignore")
    def on_chunk(part: Pieces) -> np.ndarray:
        result = np.empty((len(tape.outputs), len(factors), len(part)))
        for row, disc in enumerate(map(as_disc, tape.run(partial(as_input, part), apply))):
            result[row] = (0.0 if disc.radius is None else disc.radius) + 0 * disc.centre
        return np.fmin(result, np.inf)

    return pieces.in_chunks(_CHUNK // len(factors), on_chunk)


def rounding_errors(
    tape: Tape, pieces: Pieces, of_points: bool = False, shift: float = 0.0
) -> np.ndarray:
    """By how much rounding can change the outputs at the barycentres: (outputs, pieces).

    Args:
        of_points: Whether the rounding of the points themselves counts too.
        shift: A further distance by which they may be off.
    """

    def as_input(node: Node) -> Disc:
        value = read(node, pieces)
        if not node.degree:
            return Disc(value, np.zeros(()))
        if node.op == "polynomial":
            weights = tabulated(lattice(pieces.dim, 0), int(node.degree))[0]
            centre, radius = weights @ value, node.degree * EPSILON * (weights @ np.abs(value))
        else:
            centre, radius = value.mean(axis=0), of_points * EPSILON * np.abs(value).max(axis=0)
        if shift:
            change = node.degree * np.ptp(node.data.take(pieces.cells, axis=-1), axis=0)
            radius = radius + shift * change / pieces.grid.map.diameters[pieces.cells]
        return Disc(centre, radius)

    def apply(node: Node, args: list[Disc]) -> Disc:
        a, b = args[0], args[-1]
        value = OPERATIONS[node.op](*(arg.centre for arg in args))
        match node.op:
            case "select":
                radius = np.where(a.centre, args[1].radius, b.radius)
            case "abs":
                radius = a.radius
            case "min" | "max":  # The other side counts only as far as it may overtake this one.
                radius = np.fmax(*(d.radius - np.abs(d.centre - value) for d in (a, b)))
            case "less" | "less_equal" | "equal":
                radius = 0
            case "pow":
                radius = _unary("pow", a, b.centre).radius
                beside_zero = np.where(b.centre > 0, (2 * a.radius) ** b.centre, np.inf)
                radius = np.where(np.isnan(radius), beside_zero, radius)
                radius += np.nan_to_num(np.abs(value * np.log(np.abs(a.centre))) * b.radius)
            case "sin" | "cos" | "tanh" | "erf":
                radius = np.fmin(_apply(node.op, args).radius, 2)
            case _:
                radius = _apply(node.op, args).radius
        return Disc(value, radius + EPSILON * np.abs(value))

    outputs = tape.run(as_input, apply)
    return np.fmin([np.broadcast_to(disc.radius, len(pieces)) for disc in outputs], np.inf)

"""The scalar operations that expressions are made of, and lists of them."""

import math
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np

EPSILON = float(np.finfo(float).eps)


def _erf(values: np.ndarray) -> np.ndarray:
    from scipy.special import erf

    return erf(values)


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "mul": np.multiply,
    "div": np.divide,
    "pow": lambda base, exponent: base**exponent,
    # atan2 on the upper half plane; its branch cut is left to a comparison.
    "angle": lambda y, x: np.arctan2(np.abs(y), x),
    "less": lambda left, right: 1.0 * (left < right),
    "less_equal": lambda left, right: 1.0 * (left <= right),
    "equal": lambda left, right: 1.0 * (left == right),
    "min": np.fmin,
    "max": np.fmax,
    "abs": lambda value, zero: np.abs(value),
    "select": np.where,
    # A value with a limit that the condition of its branch implies.
    "known_above": lambda value, limit: np.where(value <= limit, limit, value),
    "known_below": lambda value, limit: np.where(value >= limit, limit, value),
    "exp": np.exp,
    "ln": np.log,
    "sin": np.sin,
    "cos": np.cos,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "erf": _erf,
}
CONDITIONS = ("less", "less_equal", "equal")
# Operations that compare their two arguments. All but the conditions are continuous.
COMPARISONS = (*CONDITIONS, "min", "max", "abs")
TRANSCENDENTAL = ("exp", "ln", "sin", "cos", "sinh", "cosh", "tanh", "asin", "acos", "atan", "erf")
KNOWN = ("known_above", "known_below")


class Node(NamedTuple):
    """An operation on earlier nodes, or an input.

    The inputs and their data: `number` (a float), `cell` (one value a cell), `affine` (values at
    the vertices of each cell), `polynomial` (Bernstein coefficients) and `normal` (an axis).

    Attributes:
        is_nonnegative: Whether its form shows that it is never negative.
        is_piecewise_constant: Whether it is constant on each cell, once its conditions are settled.
    """

    op: str
    args: tuple[int, ...]
    data: Any
    degree: float
    is_nonnegative: bool
    is_piecewise_constant: bool


def number_of(nodes: list[Node], index: int) -> float | None:
    """The value of a node that is a number."""
    return nodes[index].data if nodes[index].op == "number" else None


def exponent_of(nodes: list[Node], node: Node) -> float | None:
    """The exponent of a power, if that is a number."""
    return number_of(nodes, node.args[1]) if node.op == "pow" else None


def is_square(nodes: list[Node], node: Node) -> bool:
    """Whether a node is the square of its first argument."""
    return (node.op == "mul" and node.args[0] == node.args[1]) or exponent_of(nodes, node) == 2


def critical_argument(nodes: list[Node], node: Node) -> int | None:
    """The varying argument at whose zeros an operation is not analytic, if it has one."""
    exponent = exponent_of(nodes, node)
    is_whole_power = exponent is not None and exponent >= 0 and exponent % 1 == 0
    if node.op not in ("div", "ln", "pow") or is_whole_power:
        return None
    argument = node.args[node.op == "div"]
    return argument if nodes[argument].degree > 0 else None


def without_factor(nodes: list[Node], index: int) -> tuple[float, int]:
    """A node as a number times another node."""
    factor = 1.0
    while (node := nodes[index]).op in ("mul", "div"):
        first, second = node.args
        if node.op == "mul" and nodes[first].op == "number":
            first, second = second, first
        if not (number := number_of(nodes, second)):
            break
        factor, index = factor * number if node.op == "mul" else factor / number, first
    return factor, index


def _is_nonnegative(nodes: list[Node], op: str, args: tuple[int, ...]) -> bool:
    first, last = nodes[args[0]].is_nonnegative, nodes[args[-1]].is_nonnegative
    match op:
        case "mul" if args[0] == args[1]:
            return True
        case "add" | "mul" | "div" | "min":
            return first and last
        case "max":
            return first or last
        case "pow":
            exponent = number_of(nodes, args[1])
            return (exponent is not None and exponent % 2 != 1) or first
        case "known_above" | "known_below":
            return first
    return op in ("abs", "exp", "cosh", "acos", "angle")


class TapeBuilder:
    """Collects nodes, sharing equal ones and folding numbers."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[tuple, int] = {}

    def number(self, value: float) -> int:
        """The node of a number."""
        return self.input("number", float(value))

    def input(self, op: str, data: Any, degree: float = 0) -> int:
        """The node of an input; the degree is that of a polynomial."""
        # As text, the two zeros stay apart: their reciprocals differ.
        key = (op, id(data) if isinstance(data, np.ndarray) else repr(data))
        if key in self._known:
            return self._known[key]
        degree = 1 if op == "affine" else degree
        return self._add(key, Node(op, (), data, degree, op == "number" and data >= 0, not degree))

    def apply(self, op: str, *args: int) -> int:
        """The node of an operation."""
        numbers = [number_of(self.nodes, i) for i in args]
        if None not in numbers:
            with np.errstate(all="ignore"):
                return self.number(OPERATIONS[op](*map(np.float64, numbers)))
        if op == "select" and (numbers[0] is not None or args[1] == args[2]):
            return args[1] if numbers[0] else args[2]
        if op == "mul" and 0 in numbers:
            return self.number(0)
        if op in ("add", "mul"):
            if (neutral := 0 if op == "add" else 1) in numbers:
                return args[1 - numbers.index(neutral)]
            args = tuple(sorted(args))
        if op in ("div", "pow") and numbers[1] == 1:
            return args[0]
        if (op, args) in self._known:
            return self._known[op, args]
        nodes, degree = self.nodes, self._degree(op, args, numbers[-1])
        is_flat = op in CONDITIONS or all(nodes[i].is_piecewise_constant for i in args)
        node = Node(op, args, None, degree, _is_nonnegative(nodes, op, args), is_flat)
        return self._add((op, args), node)

    def negative(self, value: int) -> int:
        """The node of −value."""
        return self.apply("mul", self.number(-1), value)

    def difference(self, left: int, right: int) -> int:
        """The node of left − right."""
        return self.apply("add", left, self.negative(right))

    def power(self, base: int, exponent: float) -> int:
        """The node of a power whose exponent is a number."""
        return self.apply("pow", base, self.number(exponent))

    def fold(self, op: str, args: Iterable[int]) -> int:
        """The node of a sum or a product of at least one term."""
        return reduce(partial(self.apply, op), args)

    def _degree(self, op: str, args: tuple[int, ...], last_number: float | None) -> float:
        degrees = [self.nodes[i].degree for i in args]
        if op in ("add", *KNOWN) or not any(degrees) or (op == "select" and degrees[0] == 0):
            return max(degrees)
        if op == "mul" or (op == "div" and degrees[1] == 0):
            return sum(degrees)
        if op == "pow" and last_number is not None and last_number > 0 and last_number % 1 == 0:
            return degrees[0] * last_number
        return math.inf

    def _add(self, key: tuple, node: Node) -> int:
        self._known[key] = len(self.nodes)
        self.nodes.append(node)
        return self._known[key]


class Copier(TapeBuilder):
    """Builds on the nodes of another list. `new` holds the copy of each one so far."""

    def __init__(self) -> None:
        super().__init__()
        self.new: dict[int, int] = {}

    def copy(self, node: Node) -> int:
        """The same input, or the same operation on the copies of its arguments."""
        if not node.args:
            return self.input(node.op, node.data, node.degree)
        args = [self.new[i] for i in node.args]
        if node.op == "div" and number_of(self.nodes, args[0]) == 0:
            return args[0]  # UFL writes the derivative of the root of a constant branch as 0 / 0.
        return self.apply(node.op, *args)

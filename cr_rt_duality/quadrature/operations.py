"""The scalar operations that expressions are made of, and lists of them."""

import math
from collections.abc import Callable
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
    """

    op: str
    args: tuple[int, ...]
    data: Any
    degree: float


def number_of(nodes: list[Node], index: int) -> float | None:
    """The value of a node that is a number."""
    return nodes[index].data if nodes[index].op == "number" else None


def is_whole_power(nodes: list[Node], node: Node) -> bool:
    """Whether the node is a power with one of the exponents 0, 1, 2, …"""
    exponent = number_of(nodes, node.args[1]) if node.op == "pow" else None
    return exponent is not None and exponent >= 0 and exponent % 1 == 0


def critical_argument(nodes: list[Node], node: Node) -> int | None:
    """The varying argument at whose zeros an operation is not analytic, if it has one."""
    if node.op not in ("div", "ln", "pow") or is_whole_power(nodes, node):
        return None
    argument = node.args[node.op == "div"]
    return argument if nodes[argument].degree > 0 else None


def without_factor(nodes: list[Node], index: int) -> tuple[float, int]:
    """A node as a number times another node."""
    node = nodes[index]
    if node.op in ("mul", "div"):
        first, second = node.args
        if node.op == "mul" and nodes[first].op == "number":
            first, second = second, first
        if number := number_of(nodes, second):
            factor, rest = without_factor(nodes, first)
            return factor * number if node.op == "mul" else factor / number, rest
    return 1.0, index


def is_nonnegative(nodes: list[Node], index: int) -> bool:
    """Whether the form of a node shows that it is never negative."""
    op, args, data, _ = nodes[index]
    match op:
        case "number":
            return data >= 0
        case "mul" if args[0] == args[1]:
            return True
        case "add" | "mul" | "div" | "min":
            return all(is_nonnegative(nodes, i) for i in args)
        case "max":
            return any(is_nonnegative(nodes, i) for i in args)
        case "pow":
            exponent = number_of(nodes, args[1])
            return (exponent is not None and exponent % 2 != 1) or is_nonnegative(nodes, args[0])
        case "known_above" | "known_below":
            return is_nonnegative(nodes, args[0])
    return op in ("abs", "exp", "cosh", "acos", "angle")


def is_piecewise_constant(nodes: list[Node], index: int) -> bool:
    """Whether a node is constant on each cell, once its conditions are settled."""
    op, args, _, degree = nodes[index]
    if degree == 0 or op in CONDITIONS:
        return True
    return bool(args) and all(is_piecewise_constant(nodes, i) for i in args)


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
        return self._add(key, Node(op, (), data, 1 if op == "affine" else degree))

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
        return self._add((op, args), Node(op, args, None, self._degree(op, args, numbers[-1])))

    def negative(self, value: int) -> int:
        """The node of −value."""
        return self.apply("mul", self.number(-1), value)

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
        if key not in self._known:
            self._known[key] = len(self.nodes)
            self.nodes.append(node)
        return self._known[key]

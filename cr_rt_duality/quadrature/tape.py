"""An expression as a list of scalar operations, and its evaluation at points."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .pieces import Pieces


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
    "less": np.less,
    "select": np.where,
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


class Node(NamedTuple):
    """An operation on earlier nodes, or an input.

    The inputs and their data: `number` (a float), `cell` (one value a cell), `affine` (values at
    the vertices of each cell) and `normal` (an axis).
    """

    op: str
    args: tuple[int, ...]
    data: Any
    degree: float


class TapeBuilder:
    """Collects nodes, sharing equal ones and folding numbers."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[tuple, int] = {}

    def number(self, value: float) -> int:
        """The node of a number."""
        return self.input("number", float(value))

    def input(self, op: str, data: Any) -> int:
        """The node of an input."""
        key = (op, id(data) if isinstance(data, np.ndarray) else data)
        return self._add(key, Node(op, (), data, 1 if op == "affine" else 0))

    def apply(self, op: str, *args: int) -> int:
        """The node of an operation."""
        numbers = [self.nodes[i].data if self.nodes[i].op == "number" else None for i in args]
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

    def _degree(self, op: str, args: tuple[int, ...], last_number: float | None) -> float:
        degrees = [self.nodes[i].degree for i in args]
        if op == "add" or not any(degrees) or (op == "select" and degrees[0] == 0):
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


class Tape:
    """Some outputs of a list of nodes."""

    def __init__(self, nodes: list[Node], outputs: Iterable[int]):
        self.nodes, self.outputs = nodes, tuple(outputs)
        self.degree = max(nodes[i].degree for i in self.outputs)
        self._branches: dict[int, Tape] = {}

    @cached_property
    def steps(self) -> list[tuple[int, Node, list[int]]]:
        """The nodes that the outputs need, each with the nodes that are not needed after it."""
        needed, steps = set(self.outputs), []
        for index in range(max(self.outputs), -1, -1):
            if index in needed:
                node = self.nodes[index]
                steps.append((index, node, list(set(node.args) - needed)))
                needed.update(node.args)
        return steps[::-1]

    def read(self, node: Node, pieces: Pieces) -> np.ndarray:
        """An input on the pieces; an affine one at their corners."""
        if node.op == "number":
            return np.float64(node.data)  # type: ignore[return-value]
        if node.op == "normal":
            return pieces.normal(node.data)
        return node.data[pieces.cells] if node.op == "cell" else pieces.at_corners(node.data)

    def evaluate(self, pieces: Pieces, points: np.ndarray) -> np.ndarray:
        """The outputs at barycentric points of the pieces: (outputs, points, pieces)."""
        result = np.empty((len(self.outputs), len(points), len(pieces)))
        chunk = max(24_000 // len(points), 1)  # Keeps the temporaries in the processor's cache.
        with np.errstate(all="ignore"):
            for start in range(0, len(pieces), chunk):
                part, values = pieces[start : start + chunk], dict[int, Any]()
                for index, node, spent in self.steps:
                    if node.args:
                        value = OPERATIONS[node.op](*[values[i] for i in node.args])
                    else:
                        value = self.read(node, part)
                    if node.op == "affine":
                        value = value[0] + points[:, 1:] @ (value[1:] - value[0])
                    values[index] = value
                    for i in spent:
                        del values[i]
                for row, index in enumerate(self.outputs):
                    result[row, :, start : start + chunk] = values[index]
        return result

    @cached_property
    def comparison(self) -> Tape | None:
        """The two sides of the comparison to settle first, free of others; None if none is."""
        first: dict[int, int | None] = {}
        for index, node, _ in self.steps:
            # A condition comes before its branches, of which only one may matter.
            inner = (first[i] for i in node.args if first[i] is not None)
            first[index] = next(inner, index if node.op == "less" else None)
        found = next((first[i] for i in self.outputs if first[i] is not None), None)
        return None if found is None else Tape(self.nodes, self.nodes[found].args)

    def given(self, sign: int) -> Tape:
        """The tape where the left side of `comparison` minus the right side has this sign."""
        if sign not in self._branches:
            assert self.comparison is not None
            sides = self.comparison.outputs
            settled = {sides: sign < 0, sides[::-1]: sign > 0}
            builder, new = TapeBuilder(), {}
            for index, node, _ in self.steps:
                if node.op == "less" and node.args in settled:
                    new[index] = builder.number(settled[node.args])
                elif node.args:
                    new[index] = builder.apply(node.op, *[new[i] for i in node.args])
                else:
                    new[index] = builder.input(node.op, node.data)
            self._branches[sign] = Tape(builder.nodes, [new[i] for i in self.outputs])
        return self._branches[sign]

    def digest(self) -> str:
        """A hash of the operations and numbers, but not of the fields."""
        hashes: dict[int, str] = {}
        for index, node, _ in self.steps:
            args = [hashes[i] for i in node.args]
            args = sorted(args) if node.op in ("add", "mul") else args
            data = None if isinstance(node.data, np.ndarray) else node.data
            hashes[index] = hashlib.sha256(repr((node.op, args, data)).encode()).hexdigest()
        return hashlib.sha256("".join(hashes[i] for i in self.outputs).encode()).hexdigest()

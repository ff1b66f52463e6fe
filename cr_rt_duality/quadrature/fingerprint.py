"""The hash by which a checkpoint recognises a formula.

It is a part of the stored format, so it keeps an encoding of its own, in which every comparison is
a `less`. Changing what this file computes would lock users out of their checkpoints.
"""

import hashlib
from functools import reduce

import numpy as np
import ufl.classes as c

from ..mesh import Grid, degree_of, exponents, multinomial
from ..support import Expr
from .translate import Translator


class _StoredEncoding(Translator):
    def _polynomial(self, coefficients: np.ndarray) -> int:
        if degree_of(coefficients, self.grid.dim) > 1:
            return self._bernstein(coefficients)
        return super()._polynomial(coefficients)

    def _bernstein(self, coefficients: np.ndarray) -> int:
        tape, degree = self.tape, degree_of(coefficients, self.grid.dim)
        coordinates = [tape.input("affine", row[:, None]) for row in np.eye(self.grid.dim + 1)]
        terms = []
        for index, values in zip(exponents(self.grid.dim, degree), coefficients, strict=True):
            factors = [coordinates[i] for i in np.repeat(np.arange(len(index)), index)]
            factors.append(tape.input("cell", multinomial(index) * values))
            terms.append(reduce(lambda a, b: tape.apply("mul", a, b), factors))
        return reduce(lambda a, b: tape.apply("add", a, b), terms)

    def _if_less(self, left: int, right: int, true: int, false: int) -> int:
        return self.tape.apply("select", self.tape.apply("less", left, right), true, false)

    def _absolute(self, value: int) -> int:
        return self._if_less(value, self.tape.number(0), self.tape.negative(value), value)

    def _extreme(self, op: str, first: int, second: int) -> int:
        left, right = (first, second) if op == "min" else (second, first)
        return self._if_less(left, right, first, second)

    def _compare(self, condition: Expr, left: int, right: int, true: int, false: int) -> int:
        below = true if isinstance(condition, c.LT | c.LE | c.NE) else false
        above = true if isinstance(condition, c.GT | c.GE | c.NE) else false
        equal = true if isinstance(condition, c.LE | c.GE | c.EQ) else false
        not_below = self._if_less(right, left, above, equal)
        return not_below if below == equal else self._if_less(left, right, below, not_below)


def fingerprint(grid: Grid, expression: Expr) -> str:
    """A hash of the operations and numbers, but not of the fields."""
    tape, hashes = _StoredEncoding(grid).tape_of(expression), dict[int, str]()
    for index, node, _ in tape.steps:
        args = [hashes[i] for i in node.args]
        args = sorted(args) if node.op in ("add", "mul") else args
        data = None if isinstance(node.data, np.ndarray) else node.data
        data = node.data + 0.0 if node.op == "number" else data
        hashes[index] = hashlib.sha256(repr((node.op, args, data)).encode()).hexdigest()
    return hashlib.sha256("".join(hashes[i] for i in tape.outputs).encode()).hexdigest()

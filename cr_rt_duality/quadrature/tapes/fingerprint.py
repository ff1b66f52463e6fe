"""The hash by which a checkpoint recognises a formula.

It is a part of the stored format, so it keeps an encoding of its own, in which every comparison is
a `less`. Changing what this file computes would lock users out of their checkpoints.
"""

import hashlib

import numpy as np
import ufl.classes as c
from ufl.algorithms import extract_coefficients

from ...mesh import Grid, degree_of, exponents, multinomial
from ...support import Expr
from .translate import Translator


class _StoredEncoding(Translator):
    _OWN = (c.Inner, c.Dot)

    def _polar(self, e: Expr, args: list[int]) -> None:
        return None

    def _is_negative(self, value: int) -> int:
        return self.tape.apply("less", value, self.tape.number(0))

    def _polynomial(self, coefficients: np.ndarray) -> int:
        tape, degree = self.tape, degree_of(coefficients, self.grid.dim)
        if degree <= 1:
            return super()._polynomial(coefficients)
        coordinates = [tape.input("affine", row[:, None]) for row in np.eye(self.grid.dim + 1)]
        terms = []
        for index, values in zip(exponents(self.grid.dim, degree), coefficients, strict=True):
            factors = [coordinates[i] for i in np.repeat(np.arange(len(index)), index)]
            factors.append(tape.input("cell", multinomial(index) * values))
            terms.append(tape.fold("mul", factors))
        return tape.fold("add", terms)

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


def fingerprint(grid: Grid, expression: Expr, version: int = 2) -> str:
    """A hash of the operations and numbers, and of which field goes where, but not of its values.

    Version 1 of the format cannot tell one coordinate, function or component from another.
    """
    encoding, hashes = _StoredEncoding(grid), dict[int, str]()
    tape, functions = encoding.tape_of(expression), list(extract_coefficients(expression))
    for index, node, _ in tape.steps:
        args = [hashes[i] for i in node.args]
        args = sorted(args) if node.op in ("add", "mul") else args
        data = None if isinstance(node.data, np.ndarray) else node.data
        data = node.data + 0.0 if node.op == "number" else data
        if version > 1 and index in encoding.fields:
            field, component = encoding.fields[index]
            # The parts of a mixed function are made anew by the translation.
            numbers = [functions.index(f) for f in extract_coefficients(field) if f in functions]
            data = isinstance(field, c.Grad), numbers, tuple(map(int, component))
        hashes[index] = hashlib.sha256(repr((node.op, args, data)).encode()).hexdigest()
    return hashlib.sha256("".join(hashes[i] for i in tape.outputs).encode()).hexdigest()

"""Integrals of real powers of a sum of squares t of polynomials, from the exact moments of t.

The moments up to 2m give two rules for the distribution of t: that of Gauss with m nodes, and that
of Radau with one more at zero. Their errors have the signs of the derivatives of the orders 2m and
2m + 1. For t^a with 0 < a < 2m those are opposite, so the integral lies between their values. That
holds however close t comes to zero, where Cauchy's estimate fails.
"""

from functools import cache, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...mesh import tabulated
from ...spaces import rule
from ..pieces import Pieces
from ..tapes.operations import OPERATIONS, Node
from ..tapes.tape import Tape, read

# More moments gain more than halving the pieces does, up to these degrees.
EXACTNESSES = {1: (64,), 2: (48,), 3: (24, 48)}
_ROUNDING = 2e-14


class PowerSum(NamedTuple):
    """Outputs that are polynomials plus multiples of some powers, given as nodes of the tape."""

    tape: Tape
    powers: list[int]
    rest: Tape

    def means(self, pieces: Pieces, exactness: int) -> tuple[np.ndarray, np.ndarray]:
        """The means of the outputs, and their errors: (outputs, pieces)."""
        points, weights = rule(pieces.dim, int(self.rest.degree))
        means = weights @ self.rest.evaluate(pieces, points)
        errors, nodes = np.zeros_like(means), self.tape.nodes
        for index in self.powers:
            base, exponent = (Tape(nodes, [i]) for i in nodes[index].args)
            exponents = exponent.evaluate(pieces, points[:1])[0, 0]
            mean, error = _power_means(base, exponents, pieces, exactness)
            factors = self._factors(nodes[index], pieces)
            means += factors * mean
            errors += np.where(factors == 0, 0, np.abs(factors) * error)
        return means, errors

    def _factors(self, power: Node, pieces: Pieces) -> np.ndarray:
        """The multiple of one power in each output."""

        def apply(node: Node, args: list) -> Any:
            if node.degree and (node.op == "pow" or np.isfinite(node.degree)):
                return float(node is power)
            if node.degree and node.op == "add":
                varies = (self.tape.nodes[i].degree > 0 for i in node.args)
                return sum(arg for arg, counts in zip(args, varies, strict=True) if counts)
            return OPERATIONS[node.op](*args)

        found = self.tape.run(lambda node: 0.0 if node.degree else read(node, pieces), apply)
        varies = np.array([[self.tape.nodes[i].degree > 0] for i in self.tape.outputs])
        return np.array([np.broadcast_to(value, len(pieces)) for value in found]) * varies


@lru_cache(maxsize=4)
def as_power_sum(tape: Tape) -> PowerSum | None:
    """The tape in that form, if it has it and holds a field of a higher degree."""
    nodes, powers = tape.nodes, list[int]()
    for index, node, _ in tape.steps:
        if np.isfinite(node.degree):
            continue
        first, last = (nodes[node.args[i]].degree for i in (0, -1))
        if node.op == "pow" and last == 0 and first <= 16 and nodes[node.args[0]].is_nonnegative:
            powers.append(index)
        elif not {"add": True, "mul": 0 in (first, last), "div": last == 0}.get(node.op):
            return None
    if not powers or not tape.field_degree:
        return None
    rest = tape.rewritten(lambda copier, i, _: copier.number(0) if i in powers else None)
    return PowerSum(tape, powers, rest)


def _power_means(base: Tape, exponents: np.ndarray, pieces: Pieces, exactness: int) -> np.ndarray:
    """The means of t^a and their errors."""
    degree = int(base.degree)
    count = max(min(exactness // (2 * degree), exactness // 8), 2)
    points, weights = rule(pieces.dim, 2 * count * degree)
    means, recurrence = np.empty(len(pieces)), np.empty((2, count, len(pieces)))
    chunk = 60_000 // len(points) + 1
    table = cache(lambda degree: tabulated(points, degree).T.copy())

    def at_points(node: Node) -> np.ndarray:
        value = read(node, part)
        return value.T @ table(int(node.degree)) if node.degree else value[..., None]

    with np.errstate(all="ignore"):
        for start in range(0, len(pieces), chunk):
            part = pieces[some := slice(start, start + chunk)]
            (t,) = base.run(at_points, lambda node, args: OPERATIONS[node.op](*args))
            mean = means[some] = t @ weights
            t = (t - mean[:, None]) * (1 / np.where(mean > 0, mean, 1))[:, None]
            recurrence[..., some] = _lanczos(t, weights, count)
        ends = np.where(
            means == 0, 0, means**exponents * _rules(recurrence[0], recurrence[1], exponents)
        )
    errors = np.ptp(ends, axis=0) / 2 + _ROUNDING * ends.max(axis=0)
    is_bracket = (exponents > 0) & (exponents < 2 * count)
    return np.array([ends.mean(axis=0), np.where(is_bracket, errors, np.inf)])


def _lanczos(t: np.ndarray, weights: np.ndarray, count: int) -> np.ndarray:
    """The recurrence of the orthogonal polynomials for each row's distribution."""
    found, before, vector = np.zeros((2, count, len(t))), np.zeros(()), np.sqrt(weights)
    for i in range(count):
        following = t * vector - before
        found[0, i] = np.vecdot(following, vector)
        following -= found[0, i, :, None] * vector
        found[1, i] = np.sqrt(np.vecdot(following, following))
        step = found[1, i, :, None]
        before, vector = step * vector, following * (1 / np.maximum(step, 1e-300))
    return found


def _rules(shifts: np.ndarray, steps: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """What the rules of Gauss and Radau give for t^a, from the recurrence for t − 1."""
    count, pivot = len(shifts), 0.0
    for shift, step in zip(shifts, steps, strict=True):
        pivot = step**2 / (1 + shift - pivot)
    # With this last entry, the matrix is singular.
    matrices, each = np.zeros((len(exponents), count + 1, count + 1)), np.arange(count + 1)
    matrices[:, each, each] = np.vstack([1 + shifts, pivot]).T
    matrices[:, each[1:], each[:-1]] = steps.T
    is_known, values = np.isfinite(matrices).all(axis=(1, 2)), []
    for size in (count, count + 1):
        nodes, vectors = np.linalg.eigh(np.nan_to_num(matrices[:, :size, :size], posinf=0))
        nodes[:, : size - count] = 0
        values.append(np.vecdot(vectors[:, 0] ** 2, nodes ** exponents[:, None]))
    return np.where(is_known, values, np.nan)

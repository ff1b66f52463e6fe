"""An expression as a list of scalar operations: its values at points, and its branches."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...mesh import tabulated
from ..pieces import Pieces
from .algebra import NormalForms, Polynomial
from .operations import (
    COMPARISONS,
    CONDITIONS,
    KNOWN,
    OPERATIONS,
    TRANSCENDENTAL,
    Copier,
    Node,
    critical_argument,
)
from .traversal import depth_first

# Besides the signs −1, 0 and 1 of left − right, a comparison has two further outcomes.
_LEFT_IS_NAN, _RIGHT_IS_NAN = 2, 3
_BLOCK = 2000

# Each comparison that is settled costs a copy of the tape, and their outcomes multiply.
_MOST_COMPARISONS, _MOST_SWITCHES = 48, 12

# The replacement of a node, given with its index; None to copy it.
type Rewrite = Callable[[Copier, int, Node], int | None]


def outcomes(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """How values compare, as `Tape.given` takes it."""
    signs = (left > right) * 1 - (left < right)
    return np.where(np.isnan(left), _LEFT_IS_NAN, np.where(np.isnan(right), _RIGHT_IS_NAN, signs))


class Tape:
    """Some outputs of a list of nodes."""

    def __init__(self, nodes: list[Node], outputs: Iterable[int]):
        self.nodes, self.outputs = nodes, tuple(outputs)
        self.degree = max(nodes[i].degree for i in self.outputs)
        self._branches: dict[int | bytes, Tape] = {}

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

    @cached_property
    def field_degree(self) -> int:
        """The highest degree of a polynomial input; 0 without one."""
        return max((int(n.degree) for _, n, _ in self.steps if n.op == "polynomial"), default=0)

    @cached_property
    def critical_arguments(self) -> list[int]:
        """The nodes at whose zeros it is not analytic, innermost first."""
        found = (critical_argument(self.nodes, node) for _, node, _ in self.steps)
        return [index for index in found if index is not None]

    @cached_property
    def forms(self) -> NormalForms:
        """The nodes multiplied out."""
        return NormalForms(self.nodes)

    def run(self, read: Callable[[Node], Any], apply: Callable[[Node, list], Any]) -> list:
        """The outputs, in an arithmetic that is given by how it reads inputs and operates."""
        values: dict[int, Any] = {}
        with np.errstate(all="ignore"):
            for index, node, spent in self.steps:
                args = [values[i] for i in node.args]
                values[index] = apply(node, args) if args else read(node)
                for i in spent:
                    del values[i]
        return [values[i] for i in self.outputs]

    def evaluate(
        self, pieces: Pieces, points: np.ndarray | None = None, as_first: bool = False
    ) -> np.ndarray:
        """The outputs at barycentric points, or else at the corners: (outputs, points, pieces).

        Args:
            as_first: Whether conditions go everywhere as they do at the first point.
        """
        points = np.eye(pieces.dim + 1) if points is None else points
        result = np.empty((len(self.outputs), len(points), len(pieces)))
        chunk = max(24_000 // len(points), 1)  # Keeps the temporaries in the processor's cache.

        def at_points(node: Node) -> np.ndarray:
            if node.op == "polynomial":
                if id(node) not in fields:
                    fields[id(node)] = read(node, block)
                return tabulated(points, int(node.degree)) @ fields[id(node)][:, within]
            value = read(node, part)
            if node.op != "affine":
                return value
            return value[0] + points[:, 1:] @ (value[1:] - value[0])

        def apply(node: Node, args: list) -> np.ndarray:
            value = OPERATIONS[node.op](*args)
            if node.op in ("mul", "div") and (as_first or self.is_crowded):
                # A branch would have dropped what a zero multiplies, even if that is NaN.
                return np.where((args[0] == 0) | (args[node.op == "mul"] == 0), 0.0, value)
            return value[:1] if as_first and node.op in CONDITIONS and node.degree else value

        # Restricting a field to a few pieces takes about as long as to many.
        size = chunk * max(_BLOCK // chunk, 1)
        for start in range(0, len(pieces), chunk):
            if start % size == 0:
                block, fields = pieces[start : start + size], dict[int, np.ndarray]()
            part, within = pieces[start : start + chunk], slice(start % size, start % size + chunk)
            for row, value in enumerate(self.run(at_points, apply)):
                result[row, :, start : start + chunk] = value
        return result

    @cached_property
    def comparison(self) -> Tape | None:
        """The two sides of the comparison to settle first, free of others; None if none is."""
        first: dict[int, int | None] = {}
        for index, node, _ in self.steps:
            # A condition comes before its branches, of which only one may matter.
            inner = (first[i] for i in node.args if first[i] is not None)
            first[index] = next(inner, index if node.op in COMPARISONS else None)
        found = next((first[i] for i in self.outputs if first[i] is not None), None)
        return None if found is None else Tape(self.nodes, self.nodes[found].args)

    @cached_property
    def is_crowded(self) -> bool:
        """Whether it has too many comparisons to branch on, and tries them all at once."""
        if self.comparison is None or self.comparison.degree == 0:
            return False
        sides = {node.args for _, node, _ in self.steps if node.op in COMPARISONS and node.degree}
        return len(sides) > _MOST_COMPARISONS

    @cached_property
    def tie(self) -> int | None:
        """The outcome whose branch holds where the sides are equal; None if both signs' do."""
        assert self.comparison is not None
        sides = self.comparison.outputs
        conditions = [
            (OPERATIONS[node.op], 1 if node.args == sides else -1)
            for _, node, _ in self.steps
            if node.op in CONDITIONS and node.args in (sides, sides[::-1])
        ]
        for sign in (-1, 1) if conditions else ():
            if all(holds(sign * order, 0) == holds(0, 0) for holds, order in conditions):
                return sign
        return 0 if conditions else None

    def copied_to(self, copier: Copier, rewrite: Rewrite = lambda *_: None) -> list[int]:
        """The outputs of a copy in which `rewrite` has replaced some nodes, first to last."""
        for index, node, _ in self.steps:
            replacement = rewrite(copier, index, node)
            copier.new[index] = copier.copy(node) if replacement is None else replacement
        return [copier.new[i] for i in self.outputs]

    def rewritten(self, rewrite: Rewrite) -> Tape:
        """Such a copy as a tape of its own."""
        copier = Copier()
        return Tape(copier.nodes, self.copied_to(copier, rewrite))

    def given(self, outcome: int) -> Tape:
        """The branch in which the two sides of `comparison` compare in this way.

        It knows its condition: nodes for which that implies a limit are marked with it.
        """
        if outcome not in self._branches:
            positive = self._positive(outcome)
            roots, are_positive = self.forms.roots(positive)
            facts = [positive, *roots * are_positive] if positive else []
            self._branches[outcome] = self._branch(outcome, facts, is_at_limit=False)
        return self._branches[outcome]

    @cached_property
    def switches(self) -> Tape | None:
        """The conditions that are constant on each cell, if they are too many to take in turn."""
        chosen = (node.args[0] for _, node, _ in self.steps if node.op == "select")
        found = sorted({i for i in chosen if self.nodes[i].degree == 0})
        return Tape(self.nodes, found) if len(found) > _MOST_SWITCHES else None

    def by_switches(self, pieces: Pieces) -> Iterator[tuple[Tape, np.ndarray]]:
        """The branches in which all `switches` are settled, each with the places of its pieces."""
        switches = self.switches
        assert switches is not None

        def packed(part: Pieces) -> np.ndarray:
            return np.packbits(switches.evaluate(part, np.ones((1, 1)))[:, 0] != 0, axis=0)

        kinds, which = np.unique(pieces.in_chunks(8192, packed).T, axis=0, return_inverse=True)
        for number, pattern in enumerate(kinds):
            if (key := pattern.tobytes()) not in self._branches:
                holds = zip(switches.outputs, np.unpackbits(pattern).tolist(), strict=False)
                self._branches[key] = self._pruned(dict(holds))
            yield self._branches[key], np.flatnonzero(which == number)

    def _pruned(self, holds: dict[int, int]) -> Tape:
        """A copy with the values of some conditions, whose other branches are never visited."""

        def taken(index: int) -> tuple[int, ...]:
            op, args = self.nodes[index][:2]
            return (args[2 - holds[args[0]]],) if op == "select" and args[0] in holds else args

        copier = Copier()
        for index in sorted(depth_first(self.outputs, taken)):
            node, args = self.nodes[index], taken(index)
            copier.new[index] = copier.copy(node) if args == node.args else copier.new[args[0]]
        return Tape(copier.nodes, [copier.new[i] for i in self.outputs])

    def on_interface(self, sign: int) -> list[Tape]:
        """The limits of a branch where the sides of `comparison` meet, one for each root."""
        positive = self._positive(sign)
        roots = self.forms.roots(positive)[0] or [positive]
        return [self._branch(sign, [positive, root], is_at_limit=True) for root in roots]

    def _positive(self, outcome: int) -> Polynomial:
        assert self.comparison is not None
        if abs(outcome) != 1 or self.comparison.degree == 0:
            return {}
        return self.forms.difference(*self.comparison.outputs[::outcome])

    def _branch(self, outcome: int, facts: list[Polynomial], is_at_limit: bool) -> Tape:
        assert self.comparison is not None
        sides, degree = self.comparison.outputs, self.comparison.degree

        def rewrite(copier: Copier, index: int, node: Node) -> int:
            if node.op in COMPARISONS and node.args in (sides, sides[::-1]):
                return _settled(copier, node, outcome, node.args != sides)
            value = copier.copy(node)
            for fact in facts if 0 < node.degree <= degree and node.op not in KNOWN else ():
                # The fact is positive, so a · fact + b lies on one side of b.
                if line := self.forms.multiple(index, fact):
                    op, zero = ("known_above", 0.0) if line[0] > 0 else ("known_below", -0.0)
                    limit = copier.number(line[1] or zero)
                    value = limit if is_at_limit else copier.apply(op, value, limit)
            return value

        return self.rewritten(rewrite)

    @cached_property
    def as_fractions(self) -> Tape:
        """The tape with its innermost differences of fractions joined.

        The derivative of sin(u) / u is bounded only by a cancellation that this makes visible.
        """
        if not self._may_cancel():
            return self
        changed, shifted = set[int](), set[int]()

        def rewrite(copier: Copier, index: int, node: Node) -> int | None:
            is_innermost = changed.intersection(node.args) <= shifted
            is_candidate = node.op == "add" and node.degree > 1 and is_innermost
            joined = self.forms.as_one_fraction(index, copier) if is_candidate else None
            if joined is not None and not all(self.nodes[i].degree for i in node.args):
                shifted.add(index)  # An added constant must not hide what the next term cancels.
            if joined is not None or changed.intersection(node.args):
                changed.add(index)
            return joined

        tape = self.rewritten(rewrite)
        return tape if changed else self

    def _may_cancel(self) -> bool:
        """Functions of a polar angle cancel no radius, and joining would widen their enclosures."""
        angular, has_function, denominators = set[int](), False, set[int | None]()
        for index, node, _ in self.steps:
            varying = [i for i in node.args if self.nodes[i].degree]
            if node.op == "angle" or (varying and angular.issuperset(varying)):
                angular.add(index)
            has_function |= node.op in TRANSCENDENTAL and index not in angular
            if node.op in ("div", "pow"):
                denominators.add(critical_argument(self.nodes, node))
        return bool(denominators - {None}) and (has_function or bool(angular & denominators))

    def unlimited(self) -> Tape:
        """The tape without the limits that its branch has put on its nodes."""
        return self.rewritten(lambda c, _, node: c.new[node.args[0]] if node.op in KNOWN else None)

    def minus(self, other: Tape) -> Tape:
        """The differences of the outputs, without the terms that cancel."""
        copier = Copier()
        differences = map(copier.difference, self.copied_to(copier), other.copied_to(copier))
        return Tape(copier.nodes, differences).simplified(outputs_too=True)

    def simplified(self, outputs_too: bool = False) -> Tape:
        """The tape without the terms that cancel in denominators and under roots."""

        def factors(i: int) -> tuple[int, ...]:
            return (
                self.nodes[i].args if self.nodes[i].op in ("mul", "div", "select", *KNOWN) else ()
            )

        def rewrite(copier: Copier, index: int, _: Node) -> int | None:
            return self.forms.without_cancellation(index, copier) if index in sums else None

        found = depth_first([*self.critical_arguments, *self.outputs * outputs_too], factors)
        sums = {i for i in found if self.nodes[i].op == "add" and self.nodes[i].degree > 0}
        return self.rewritten(rewrite) if sums else self


def read(node: Node, pieces: Pieces) -> Any:
    """An input on the pieces; an affine one at their corners, a polynomial by coefficients."""
    if node.op == "polynomial":
        return pieces.restricted(node.data)
    if node.op == "number":
        return np.float64(node.data)
    if node.op == "normal":
        return pieces.normal(node.data)
    return (
        node.data.take(pieces.cells, axis=-1) if node.op == "cell" else pieces.at_corners(node.data)
    )


def _settled(copier: Copier, node: Node, outcome: int, is_swapped: bool) -> int:
    """What a comparison comes to. As in C, a condition on NaN fails, and min and max skip it."""
    first, second = (copier.new[i] for i in node.args)
    if outcome in (_LEFT_IS_NAN, _RIGHT_IS_NAN):
        other = second if (outcome == _LEFT_IS_NAN) != is_swapped else first
        return {"min": other, "max": other, "abs": first}.get(node.op, copier.number(0))
    sign = -outcome if is_swapped else outcome
    match node.op:
        case "min" | "max":
            return first if sign == (1 if node.op == "max" else -1) else second
        case "abs":
            return copier.negative(first) if sign < 0 else first if sign else second
    return copier.number(OPERATIONS[node.op](sign, 0))

"""Where a tape may be singular: the nodes whose zeros make a denominator or a radicand vanish."""

from itertools import chain

from .operations import KNOWN, TRANSCENDENTAL, Node, exponent_of, without_factor
from .tape import Tape
from .traversal import memoised

# Nodes that vanish together on a singular set, such as x and y for 1 / (x² + y²).
type Gauge = tuple[int, ...]

_MOST_GAUGES = 8


def gauges(tape: Tape) -> list[Gauge]:
    """The gauges of all singular sets that the form of a tape shows, innermost first."""
    zeros = Zeros(tape.nodes)
    found = (g for index in tape.critical_arguments for g in zeros.of(index))
    return list(dict.fromkeys(found))[:_MOST_GAUGES]


def radial_gauges(tape: Tape) -> list[Gauge]:
    """The square roots, such as r, that are denominators of a function such as sin r."""
    if not any(node.op in TRANSCENDENTAL for _, node, _ in tape.steps):
        return []
    roots = {i for i in tape.critical_arguments if exponent_of(tape.nodes, tape.nodes[i]) == 0.5}
    return [(i,) for i in sorted(roots)[:2]]


def blurred_zeros(tape: Tape) -> tuple[list[int], list[int]]:
    """The gauges, denominators and radicands whose zeros rounding may hide.

    Returns:
        The affine ones, and the others that depend on a limit which has been rounded.
    """
    nodes, limited, zeros = tape.nodes, set[int](), Zeros(tape.nodes)
    for index, node, _ in tape.steps:
        if (node.op in KNOWN and nodes[node.args[1]].data) or limited.intersection(node.args):
            limited.add(index)
    found = set(tape.critical_arguments).union(*chain(*map(zeros.of, tape.critical_arguments)))
    affine = {index for index in found if nodes[index].degree == 1}
    return sorted(affine), sorted(found & limited - affine)


class Zeros:
    """The gauges of the zeros of each node."""

    def __init__(self, nodes: list[Node]):
        self._nodes = nodes

    @memoised()
    def of(self, index: int) -> list[Gauge]:
        """Those of one node."""
        nodes = self._nodes
        inner = index = without_factor(nodes, index)[1]
        while nodes[inner].op in KNOWN:
            inner = without_factor(nodes, nodes[inner].args[0])[1]
        op, args, _, degree, is_nonnegative, _ = nodes[inner]
        if degree == 0 or op in ("exp", "cosh"):
            return []
        if degree == 1:
            return [(index,)]
        if op in ("mul", "div", "pow"):
            factors = args if op == "mul" else args[:1]
            return list(dict.fromkeys(g for factor in factors for g in self.of(factor)))
        if op == "add" and is_nonnegative:
            terms = [self.of(term) for term in args]
            if not all(terms):
                return []
            members = tuple(sorted({*terms[0][0], *terms[1][0]}))
            return [members if len(members) <= 3 else (index,)]
        variables = self._affine_arguments(inner)
        return [(node,) for node in (*(variables if len(variables) == 1 else ()), index)]

    @memoised()
    def _affine_arguments(self, index: int) -> set[int]:
        """The affine functions that a node is a function of; of many, two."""
        node, found = self._nodes[index], set[int]()
        if node.degree == 1:
            found.add(without_factor(self._nodes, index)[1])
        for argument in node.args if node.degree > 1 else ():
            if len(found) < 2:
                found |= self._affine_arguments(argument)
        return found

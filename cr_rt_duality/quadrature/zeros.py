"""Where a tape may be singular: the nodes whose zeros make a denominator or a radicand vanish."""

from .operations import (
    KNOWN,
    TRANSCENDENTAL,
    Node,
    critical_argument,
    is_nonnegative,
    number_of,
    without_factor,
)
from .tape import Tape

# Nodes that vanish together on a singular set, such as x and y for 1 / (x² + y²).
type Gauge = tuple[int, ...]

_MOST_GAUGES = 8


def gauges(tape: Tape) -> list[Gauge]:
    """The gauges of all singular sets that the form of a tape shows, innermost first."""
    arguments = (critical_argument(tape.nodes, node) for _, node, _ in tape.steps)
    found = (g for index in arguments if index is not None for g in _zeros(tape.nodes, index))
    return list(dict.fromkeys(found))[:_MOST_GAUGES]


def radial_gauges(tape: Tape) -> list[Gauge]:
    """The square roots, such as r, that are denominators of a function such as sin r."""
    nodes = tape.nodes
    arguments = {critical_argument(nodes, node) for _, node, _ in tape.steps}
    roots = (i for i in arguments if i is not None and nodes[i].op == "pow")
    if not any(node.op in TRANSCENDENTAL for _, node, _ in tape.steps):
        return []
    found: list[Gauge] = [(i,) for i in sorted(roots) if number_of(nodes, nodes[i].args[1]) == 0.5]
    return found[:2]


def blurred_zeros(tape: Tape) -> tuple[list[int], list[int]]:
    """The gauges, denominators and radicands whose zeros rounding may hide.

    Returns:
        The affine ones, and the others that depend on a limit which has been rounded.
    """
    nodes, limited, found = tape.nodes, set[int](), set[int]()
    for index, node, _ in tape.steps:
        if (node.op in KNOWN and nodes[node.args[1]].data) or limited.intersection(node.args):
            limited.add(index)
        if (argument := critical_argument(nodes, node)) is not None:
            found.update([argument], *_zeros(nodes, argument))
    affine = {index for index in found if nodes[index].degree == 1}
    return sorted(affine), sorted(found & limited - affine)


def _zeros(nodes: list[Node], index: int) -> list[Gauge]:
    index = inner = without_factor(nodes, index)[1]
    while nodes[inner].op in KNOWN:
        inner = without_factor(nodes, nodes[inner].args[0])[1]
    op, args, _, degree = nodes[inner]
    if degree == 0 or op in ("exp", "cosh"):
        return []
    if degree == 1:
        return [(index,)]
    if op in ("mul", "div", "pow"):
        factors = args if op == "mul" else args[:1]
        return list(dict.fromkeys(g for factor in factors for g in _zeros(nodes, factor)))
    if op == "add" and is_nonnegative(nodes, inner):
        terms = [_zeros(nodes, term) for term in args]
        if not all(terms):
            return []
        members = tuple(sorted({*terms[0][0], *terms[1][0]}))
        return [members if len(members) <= 3 else (index,)]
    variables = _affine_arguments(nodes, inner)
    return [(node,) for node in (*(variables if len(variables) == 1 else ()), index)]


def _affine_arguments(nodes: list[Node], index: int) -> set[int]:
    """The affine functions that a node is a function of."""
    found, seen, pending = set(), set(), [index]
    while pending:
        if (current := pending.pop()) not in seen:
            seen.add(current)
            if nodes[current].degree == 1:
                found.add(without_factor(nodes, current)[1])
            elif nodes[current].degree > 1:
                pending += nodes[current].args
    return found

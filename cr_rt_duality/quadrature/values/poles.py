"""Jumps that need no conditional, as those of tanh(1 / x) and x / √(x² + x⁴).

A quotient of analytic functions is continuous where it is bounded, and its integrals show where it
is not. But a function may flatten a pole into a step, and a root may hide a change of sign.
"""

import numpy as np

from ...support import anywhere
from ..enclosures import ranges
from ..pieces import Pieces
from ..tapes.operations import KNOWN, Copier, Node, critical_argument, exponent_of
from ..tapes.tape import Tape
from ..tapes.traversal import depth_first
from ..tapes.zeros import Zeros

_ROOT_LIKE = ("pow", "abs", "min", "max", "asin", "acos")


def with_sides(tape: Tape, pieces: Pieces, for_search: bool) -> Tape:
    """The tape with a conditional on each surface across which it may jump that way. Collective.

    Args:
        for_search: Whether those count too that defeat a proof: quotients of roots, which are
            0 / 0 on the surface, and poles whose one side a conditional may cut off. Points on the
            surface are then moved to one side.
    """
    if not (suspects := _suspects(tape, for_search)):
        return tape
    copier, found = Copier(), set[int]()
    tape.copied_to(copier)
    for (quotient, denominator), zeros in suspects.items():
        inverse = copier.apply("div", copier.number(1), copier.new[denominator])
        probe = Tape(copier.nodes, [inverse if quotient is None else copier.new[quotient]])
        limits = ranges.bounds(probe, pieces)[0] if len(pieces) else np.zeros(0)
        if anywhere(pieces.grid.comm, ~np.isfinite(limits)):
            found.update(zeros)
    margin = 1e-100 if for_search else 0.0

    def rewrite(copier: Copier, index: int, node: Node) -> int | None:
        if index not in found:
            return None
        value, apply, number = copier.copy(node), copier.apply, copier.number
        below = apply("known_below", value, number(-margin))
        above = apply("known_above", value, number(margin))
        return apply("select", apply("less", value, number(0)), below, above)

    return tape.rewritten(rewrite) if found else tape


def _suspects(tape: Tape, for_search: bool) -> dict[tuple[int | None, int], list[int]]:
    """The surfaces by quotient and denominator. Of roots, even a bounded quotient may jump."""
    nodes, rooted, poles = tape.nodes, set[int](), dict[int, set[tuple[int, int]]]()
    found: set[tuple[int | None, int]] = set()
    guards = {i for i, node, _ in tape.steps if node.op == "select" and nodes[node.args[0]].degree}
    unguarded = set(depth_first(tape.outputs, lambda i: () if i in guards else nodes[i].args))
    for index, node, _ in tape.steps:
        exponent = exponent_of(nodes, node)
        is_rational = node.op in ("add", "mul", "div", "select", *KNOWN)
        is_rational |= exponent is not None and exponent % 1 == 0
        is_root = node.op in _ROOT_LIKE and not is_rational and node.degree > 0
        if is_root or rooted.intersection(node.args):
            rooted.add(index)
        inner = set[tuple[int, int]]().union(*(poles[i] for i in node.args))
        poles[index] = inner if is_rational else set()
        if not is_rational and (for_search or index in unguarded):
            found |= inner
        is_quotient = node.op == "div" or (exponent is not None and exponent < 0)
        if is_quotient and (denominator := critical_argument(nodes, node)) is not None:
            if index in rooted and for_search:
                found.add((None, denominator))
            if not nodes[denominator].is_nonnegative:
                poles[index].add((index, denominator))
    # The ranks have to take them in the same order.
    ordered = sorted(found, key=lambda pair: (pair[0] or 0, pair[1]))
    zeros = Zeros(nodes)  # Only those of a gauge with one member may part the domain.
    surfaces = {pair: [g[0] for g in zeros.of(pair[1]) if len(g) == 1] for pair in ordered}
    return {pair: own for pair, own in surfaces.items() if own}

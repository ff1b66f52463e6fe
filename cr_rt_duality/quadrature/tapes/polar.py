"""Polar angles in disguise, such as acos(x / r).

As written, their derivatives are 0 / 0 along a whole ray, which no enclosure sees through.
"""

from .operations import Node, exponent_of, is_square, without_factor


def _other_leg(nodes: list[Node], radius: int, leg: int) -> int | None:
    """The b for which a node is √(leg² + b²)."""
    if exponent_of(nodes, nodes[radius]) != 0.5 or nodes[nodes[radius].args[0]].op != "add":
        return None
    terms = (nodes[i] for i in nodes[nodes[radius].args[0]].args)
    first, second = (term.args[0] if is_square(nodes, term) else None for term in terms)
    return second if first == leg else first if second == leg else None


def _signed(nodes: list[Node], index: int) -> tuple[float, int]:
    factor, rest = without_factor(nodes, index)
    return (factor, rest) if abs(factor) == 1 else (1.0, index)


def as_cosine(nodes: list[Node], index: int) -> tuple[float, int, int] | None:
    """The sign, a and b of a node ±a / √(a² + b²)."""
    sign, quotient = _signed(nodes, index)
    if nodes[quotient].op != "div":
        return None
    inner, leg = _signed(nodes, nodes[quotient].args[0])
    other = _other_leg(nodes, nodes[quotient].args[1], leg)
    return None if other is None else (sign * inner, leg, other)


def as_versine(nodes: list[Node], index: int) -> tuple[float, int, float, int, int] | None:
    """The c > 0, r, sign, a and b of a node c (r ± a), with r = √(a² + b²)."""
    factor, rest = without_factor(nodes, index)
    if factor > 0 and nodes[rest].op == "add":
        for radius, term in (nodes[rest].args, nodes[rest].args[::-1]):
            sign, leg = _signed(nodes, term)
            if (other := _other_leg(nodes, radius, leg)) is not None:
                return factor, radius, sign, leg, other
    return None

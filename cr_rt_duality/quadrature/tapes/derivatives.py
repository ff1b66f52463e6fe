"""The chain rule on a tape, whose nodes are shared as those of UFL's own derivatives are not."""

import math
from functools import partial

from .operations import CONDITIONS, TapeBuilder, number_of


def chain_rule(tape: TapeBuilder, index: int, slopes: list[int]) -> int:
    """The derivative of an operation, from those of its arguments."""
    (op, args), number = tape.nodes[index][:2], tape.number
    add, times, over = (partial(tape.apply, name) for name in ("add", "mul", "div"))
    a, b, da, db = args[0], args[-1], slopes[0], slopes[-1]
    if op in CONDITIONS or all(slope == number(0) for slope in slopes):
        return number(0)
    match op:
        case "add":
            return add(da, db)
        case "mul":
            return times(add(da, da), a) if a == b else add(times(da, b), times(a, db))
        case "div":
            return over(tape.difference(da, times(index, db)), b)
        case "pow" if number_of(tape.nodes, b) == 0.5:
            return over(da, times(number(2), index))
        case "pow":
            inner = add(times(b, da), times(times(a, tape.apply("ln", a)), db))
            return times(inner, tape.apply("pow", a, add(b, number(-1))))
        case "select":
            return tape.apply(op, a, *slopes[1:])
        case "min" | "max":
            is_first = tape.apply("less", a, b) if op == "min" else tape.apply("less", b, a)
            return tape.apply("select", is_first, da, db)
        case "abs":
            return tape.apply("select", tape.apply("less", a, b), tape.negative(da), da)
        case "angle":
            return turning(tape, a, b, da, db)
        case "ln":
            return over(da, a)
        case "atan":
            return over(da, add(number(1), tape.power(a, 2)))
        case "asin" | "acos":
            root = tape.power(tape.difference(number(1), tape.power(a, 2)), 0.5)
            return over(da if op == "asin" else tape.negative(da), root)
        case "exp":
            return times(da, index)
        case "cos":
            return times(da, tape.negative(tape.apply("sin", a)))
        case "tanh":
            return times(da, tape.difference(number(1), times(index, index)))
        case "erf":
            bell = tape.apply("exp", tape.negative(times(a, a)))
            return times(da, times(number(2 / math.sqrt(math.pi)), bell))
    return times(da, tape.apply({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[op], a))


def turning(tape: TapeBuilder, y: int, x: int, dy: int, dx: int) -> int:
    """The derivative of the angle of the point (x, y)."""
    apply, nodes = tape.apply, tape.nodes
    across = tape.difference(apply("mul", x, dy), apply("mul", y, dx))
    legs = (nodes[i].args[0] if nodes[i].op == "abs" else i for i in (x, y))
    return apply("div", across, apply("add", *(apply("mul", leg, leg) for leg in legs)))

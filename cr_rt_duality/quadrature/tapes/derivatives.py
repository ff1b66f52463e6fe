"""The chain rule on a tape, whose nodes are shared as those of UFL's own derivatives are not."""

import math
from functools import partial

from .operations import CONDITIONS, TapeBuilder, number_of


def chain_rule(tape: TapeBuilder, index: int, slopes: list[int]) -> int:
    """The derivative of an operation, from those of its arguments."""
    (op, args), number = tape.nodes[index][:2], tape.number
    add, times, over, power = (partial(tape.apply, name) for name in ("add", "mul", "div", "pow"))
    a, b, da, db = args[0], args[-1], slopes[0], slopes[-1]
    if op in CONDITIONS or all(slope == number(0) for slope in slopes):
        return number(0)
    match op:
        case "add":
            return add(da, db)
        case "mul":
            return times(add(da, da), a) if a == b else add(times(da, b), times(a, db))
        case "div":
            return over(add(da, tape.negative(times(index, db))), b)
        case "pow" if number_of(tape.nodes, b) == 0.5:
            return over(da, times(number(2), index))
        case "pow":
            inner = add(times(b, da), times(times(a, tape.apply("ln", a)), db))
            return times(inner, power(a, add(b, number(-1))))
        case "select":
            return tape.apply(op, a, *slopes[1:])
        case "min" | "max":
            return tape.apply(
                "select", tape.apply("less", *args[:: 1 if op == "min" else -1]), da, db
            )
        case "abs":
            return tape.apply("select", tape.apply("less", a, b), tape.negative(da), da)
        case "angle":
            return turning(tape, a, b, da, db)
        case "ln":
            return over(da, a)
        case "atan":
            return over(da, add(number(1), power(a, number(2))))
        case "asin" | "acos":
            root = power(add(number(1), tape.negative(power(a, number(2)))), number(0.5))
            return over(da if op == "asin" else tape.negative(da), root)
    return times(da, _outer(tape, op, a, index))


def turning(tape: TapeBuilder, y: int, x: int, dy: int, dx: int) -> int:
    """The derivative of the angle of the point (x, y)."""
    apply, nodes = tape.apply, tape.nodes
    across = apply("add", apply("mul", x, dy), tape.negative(apply("mul", y, dx)))
    legs = (nodes[i].args[0] if nodes[i].op == "abs" else i for i in (x, y))
    return apply("div", across, apply("add", *(apply("mul", leg, leg) for leg in legs)))


def _outer(tape: TapeBuilder, op: str, argument: int, value: int) -> int:
    apply, number = tape.apply, tape.number
    match op:
        case "exp":
            return value
        case "cos":
            return tape.negative(apply("sin", argument))
        case "tanh":
            return apply("add", number(1), tape.negative(apply("mul", value, value)))
        case "erf":
            bell = apply("exp", tape.negative(apply("mul", argument, argument)))
            return apply("mul", number(2 / math.sqrt(math.pi)), bell)
    return apply({"sin": "cos", "sinh": "cosh", "cosh": "sinh"}[op], argument)

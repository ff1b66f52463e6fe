"""Bounds as text, rounded so that they are still bounds."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal


def outward(value: float, digits: int, up: bool) -> str:
    """A number with some significant digits."""
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return f"{float(context.create_decimal_from_float(value)):.{digits}g}"


def outward_pair(lower: float, upper: float) -> tuple[str, str]:
    """The ends of an interval, with the digits that it decides and two of its width."""
    if not 0 < (width := upper - lower) < math.inf:
        return outward(lower, 15, up=False), outward(upper, 15, up=True)
    place, context = Decimal(1).scaleb(math.floor(math.log10(width)) - 1), Context(prec=40)
    first, second = (
        Decimal(end).quantize(place, rounding, context)
        for end, rounding in ((lower, ROUND_FLOOR), (upper, ROUND_CEILING))
    )
    style = "f" if 1e-4 <= max(abs(lower), abs(upper)) < 1e7 else "e"
    return format(first, style) if first else "0", format(second, style) if second else "0"

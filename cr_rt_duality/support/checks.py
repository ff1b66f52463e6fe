"""Checks of plain numbers, with messages that say what to change."""

import math
from numbers import Integral, Real

from ..errors import InputError


def check_number(
    name: str, value: object, above: float = -math.inf, at_most: float = math.inf
) -> float:
    """A finite real number in the interval (above, at_most]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not above < float(value) <= at_most:
        wanted = (
            f"be greater than {above:g}"
            if at_most == math.inf
            else f"lie in ({above:g}, {at_most:g}]"
        )
        raise InputError(f"{name} must {wanted}, not {float(value):g}")
    return float(value)


def check_count(name: str, value: object) -> int:
    """A whole number of at least one; 1e6 counts as whole."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not whole or int(value) < 1:  # type: ignore[call-overload]
        raise InputError(f"{name} must be a whole number of at least 1, not {value!r}")
    return int(value)  # type: ignore[call-overload]

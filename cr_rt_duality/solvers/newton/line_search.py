"""The minimum of a convex function of one variable, from its derivative alone."""

import math
from collections.abc import Callable

from ...support import SolverError


def step_length(slope: Callable[[float], float], at_zero: float) -> float:
    """A step near the minimum along a descent direction; 1 if that is near enough.

    Derivatives keep their digits where differences of energies do not, and the search is
    logarithmic, because a power law can put the minimum hundreds of orders of magnitude away.
    """
    low, high, low_slope, high_slope = 0.0, math.inf, at_zero, math.inf
    step, factor = 1.0, 2.0
    for attempt in range(60):
        value = slope(step)
        if 0.2 * at_zero <= value <= -0.05 * at_zero:
            return step
        if value < 0:
            low, low_slope = step, value
        else:
            high, high_slope = step, value
        if low > 1e150:
            raise SolverError("the energy is not bounded below")
        if high == math.inf:
            step, factor = low * factor, min(factor**2, 1e16)
        elif low == 0:
            step, factor = high / factor, min(factor**2, 1e16)
        elif high > 2.5 * low or attempt % 3 == 2 or not math.isfinite(high_slope):
            step = math.sqrt(low) * math.sqrt(high)
        else:
            step = low + (high - low) * min(max(low_slope / (low_slope - high_slope), 0.1), 0.9)
    return low

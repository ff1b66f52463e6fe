"""Integrals and bounds of UFL expressions, with the quadrature error under control.

A compiled form applies one fixed rule to every cell and cannot tell when that rule misses a jump,
a kink or a narrow peak. Here an expression becomes a list of scalar operations, which can be run
on any part of a cell, both at points and on enclosures of its range.
"""

from .enclosures.signs import rim_share
from .integration.integrate import Integrals, UnknownIntegral, integrate
from .pieces import Pieces, join
from .tapes.fingerprint import fingerprint
from .tapes.operations import EPSILON
from .tapes.translate import translate
from .values.continuity import find_jump, is_continuous
from .values.extremes import (
    ROUNDING,
    Extremes,
    Verdict,
    check_nonnegative,
    check_within,
    check_zero,
    extremes,
)
from .values.interfaces import along_interfaces, cut_cells
from .values.points import (
    Evaluator,
    evaluate,
    is_polynomial,
    polynomial_degree,
    rounding_noise,
    sampled,
)
from .values.tolerance import STEP, Tolerance

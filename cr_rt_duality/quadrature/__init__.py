"""Integrals and bounds of UFL expressions, with the quadrature error under control.

A compiled form applies one fixed rule to every cell and cannot tell when that rule misses a jump,
a kink or a narrow peak. Here an expression becomes a list of scalar operations, which can be run
on any part of a cell, both at points and on enclosures of its range.
"""

from .continuity import find_jump, is_continuous
from .fingerprint import fingerprint
from .integrate import Integrals, UnknownIntegral, integrate
from .interfaces import along_interfaces, cut_cells
from .operations import EPSILON
from .pieces import Pieces, join
from .probe import (
    Evaluator,
    Extremes,
    evaluate,
    extremes,
    is_polynomial,
    polynomial_degree,
    rounding_noise,
    sampled,
)
from .signs import rim_share
from .tolerance import STEP, Tolerance
from .translate import translate
from .verdicts import ROUNDING, Verdict, check_nonnegative, check_within, check_zero

"""Errors, reductions, checks of arguments, timing and interrupts."""

from ..errors import CrRtError, InputError, SolverError, format_point
from . import backend
from .arrays import lengths
from .calls import ChecksArguments, check_keywords, checks_arguments
from .checks import check_comm, check_count, check_flag, check_kind, check_number, check_reals
from .expressions import Expr, deep_recursion, deviator, expanded, shallow, substituted
from .parallel import (
    anywhere,
    deferred_interrupts,
    exchange,
    fail_together,
    first_point,
    largest,
    on_first_rank,
    on_root,
    smallest,
    total,
    totals,
)
from .timing import stage

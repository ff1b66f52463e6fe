"""Checks of plain arguments, with messages that say what to change."""

import math
from numbers import Integral, Real

from mpi4py import MPI

import numpy as np

from ..errors import InputError


def _is_finite(value: Real) -> bool:
    try:
        return math.isfinite(value)
    except OverflowError:  # Python's integers are larger than any float.
        return False


def check_number(
    name: str, value: object, above: float = -math.inf, at_most: float = math.inf
) -> float:
    """A finite real number in the interval (above, at_most]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not _is_finite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    if not above < float(value) <= at_most:
        is_open = at_most == math.inf
        wanted = f"be greater than {above:g}" if is_open else f"lie in ({above:g}, {at_most:g}]"
        raise InputError(f"{name} must {wanted}, not {float(value):g}")
    return float(value)


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> int:
    """A whole number in a range; 1e6 counts as whole."""
    whole = isinstance(value, Integral) or (isinstance(value, Real) and float(value).is_integer())
    if isinstance(value, bool) or not whole or not least <= int(value) <= most:  # type: ignore[call-overload]
        wanted = f"of at least {least}" if most == math.inf else f"from {least} to {most}"
        raise InputError(f"{name} must be a whole number {wanted}, not {value!r}")
    return int(value)  # type: ignore[call-overload]


def check_comm(comm: object) -> MPI.Comm:
    """A communicator that a mesh can live on."""
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise InputError(f"comm must be a communicator such as MPI.COMM_WORLD, not {comm!r}")
    return comm


def check_flag(name: str, value: object) -> bool | None:
    """True or False, for which a whole number may stand; or None."""
    if value is not None and not isinstance(value, Integral | np.bool_):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return None if value is None else bool(value)


def check_kind(name: str, value: object, kind: type, wanted: str) -> None:
    """Refuse all but an instance of a class, which `wanted` describes."""
    if not isinstance(value, kind):
        raise InputError(f"{name} must be {wanted}, not {type(value).__name__}")


def check_reals(value: object, message: str) -> np.ndarray:
    """An array of real numbers, from anything that NumPy takes for one."""
    try:
        array = np.asarray(value)
        # Asked for a float, UFL's functions would search for ever.
        if array.dtype.kind in "iuf" or all(isinstance(entry, Real) for entry in array.flat):
            return array.astype(np.float64)
    except (TypeError, ValueError, OverflowError, NotImplementedError):
        pass
    raise InputError(message)

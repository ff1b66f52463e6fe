"""PETSc's solvers: their options, their lifetime and their errors."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from itertools import count
from numbers import Real

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...support import InputError, SolverError, anywhere

_serial = count()


def checked_options(options: object) -> dict[str, object]:
    """The user's options, without leading dashes."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise InputError('petsc_options must be a dict, such as {"pc_type": "gamg"}')
    for key, value in options.items():
        if not re.fullmatch(r"-*\w[\w.-]*", str(key), re.ASCII):
            raise InputError(f"petsc_options: {key!r} is not the name of an option")
        entries = value if isinstance(value, list | tuple) else [value]
        if not all(isinstance(entry, str | Real | np.bool_ | None) for entry in entries):
            raise InputError(f"petsc_options: {key} must be a word or a number, not {value!r}")
    return {str(key).lstrip("-"): value for key, value in options.items()}


class ScopedOptions:
    """Entries of PETSc's global database under a prefix of their own."""

    def __init__(self) -> None:
        self.prefix = f"cr_rt_{next(_serial)}_"
        self._keys: set[str] = set()

    def set(self, options: Mapping[str, object]) -> None:
        """Replace all entries."""
        self.clear()
        for key, value in options.items():
            PETSc.Options(self.prefix)[key] = value
        self._keys = set(options)

    def clear(self) -> None:
        """Remove all entries."""
        for key in self._keys:
            del PETSc.Options(self.prefix)[key]
        self._keys = set()


@contextmanager
def petsc_errors(users_options: Mapping[str, object]) -> Iterator[None]:
    """Turn PETSc's errors into the package's, blaming the user's options if there are any."""
    try:
        yield
    except PETSc.Error as error:
        cause = error.__cause__ or error.__context__
        if cause is not None and not isinstance(cause, PETSc.Error):
            raise cause from None
        detail = str(error).splitlines()[-1].partition("] ")[2]
        if users_options:
            raise InputError(
                f"PETSc refuses petsc_options={dict(users_options)}: {detail}"
            ) from None
        raise SolverError(f"PETSc failed: {detail}") from error


def owned(resources: ExitStack, thing: PETSc.Object) -> PETSc.Object:
    """The PETSc object, to be destroyed with the resources."""
    resources.callback(thing.destroy)
    return thing


def reason_name(reasons: type, code: int) -> str:
    """PETSc's name for why a solver stopped."""
    return next((name for name, value in vars(reasons).items() if value == code), str(code))


def check_solution(ksp: PETSc.KSP, solution: PETSc.Vec, is_last_resort: bool = False) -> None:
    """Raise `SolverError` unless the last solve has left something of use.

    Args:
        is_last_resort: Whether it is the default iteration, on a system too large to factorise.
    """
    reason, reasons = ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
    # An iterate that was cut short is of use: the bounds do not rely on the solve.
    cut_short = [reasons.DIVERGED_MAX_IT]
    cause = reason_name(reasons, reason)
    if is_last_resort:
        cause = f"{cause}, on {solution.size:,} unknowns, which are too many to factorise"
        if ksp.getIterationNumber() > 1:  # Until rounding stopped them, the steps were gains.
            cut_short += [reasons.DIVERGED_INDEFINITE_PC, reasons.DIVERGED_INDEFINITE_MAT]
    failed = reason < 0 and reason not in cut_short
    if failed or anywhere(solution.comm.tompi4py(), ~np.isfinite(solution.array_r)):
        raise SolverError(f"the linear solver failed ({cause})")
    if reason < 0 and is_last_resort:
        warnings.warn(
            f"multigrid stopped early ({cause}); the bounds hold, but may be wide", stacklevel=2
        )


def scoped_ksp(resources: ExitStack, comm: MPI.Comm) -> tuple[PETSc.KSP, ScopedOptions]:
    """A solver with options of its own, both of which go with the resources."""
    ksp, scope = owned(resources, PETSc.KSP().create(comm)), ScopedOptions()
    resources.callback(scope.clear)
    ksp.setOptionsPrefix(scope.prefix)
    return ksp, scope

"""What every use of PETSc needs: destroying its objects, and asking how a solve has ended."""

import warnings
from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from ...support import SolverError, anywhere
from .options import ScopedOptions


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

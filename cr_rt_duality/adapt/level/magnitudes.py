"""Refusing numbers that double precision cannot square: a gap that underflows bounds nothing."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from petsc4py import PETSc

from ...admissible import Candidates
from ...data import LevelData
from ...spaces import DualField
from ...support import InputError, SolverError, largest

# The square of such a number, and of its rounding error, is still a normal number.
_LEAST, _MOST = 1e-135, 1e135


def check_data(data: LevelData) -> None:
    """Refuse loads that are out of range. Collective."""
    grid, load = data.grid, data.load
    size = largest(grid.comm, np.abs(load.means)) * grid.extent
    size = max(size, largest(grid.comm, np.abs(load.g_means)))
    # Beside boundary values, a tiny load is harmless.
    if size > 1 or data.vanish("u_D", "chi", "ambient"):
        _check("the load", size)


def in_range[Y: DualField](data: LevelData, found: Candidates[Y], is_linear: bool) -> Candidates[Y]:
    """The same for the solution, its flux and their energy. Collective.

    An iteration leaves any tiny number where the solution is zero, and zero takes its place.
    """
    grid = data.grid
    size = largest(grid.comm, np.abs(found.v.coefficients))
    flux = largest(grid.comm, np.abs(found.y.outflow) / grid.map.facet_measures)
    if not is_linear and 0 < min(size, size / grid.extent) <= _LEAST and data.vanish("u_D"):
        found, size = replace(found, v=found.v.with_nodal(0 * found.v.nodal)), 0.0
    _check("the solution", size)
    _check("the solution's gradient", size / grid.extent)
    _check("the flux", flux)
    _check("the root of the energy", math.sqrt(size * flux) * math.sqrt(grid.measure / grid.extent))
    return found


def _check(name: str, size: float) -> None:
    if size and not _LEAST < size < _MOST and math.isfinite(size):
        raise InputError(
            f"{name} is of the size {size:.0e}, whose square is beyond the range of double "
            "precision; choose units in which the data are nearer to 1"
        )


@contextmanager
def numerical_faults() -> Iterator[None]:
    """Report what degenerate numbers make Python, LAPACK or PETSc raise as a failed level."""
    try:
        yield
    except (ArithmeticError, np.linalg.LinAlgError, PETSc.Error) as error:
        detail = str(error.args[-1] if isinstance(error, OverflowError) else error).splitlines()[-1]
        raise SolverError(
            f"the arithmetic broke down ({detail}), as it does if the data or the cells differ "
            "by too many orders of magnitude"
        ) from error

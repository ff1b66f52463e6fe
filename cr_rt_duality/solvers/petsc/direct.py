"""Which factorisation this PETSc has, and which systems it may be given."""

import warnings
from collections.abc import Mapping

from mpi4py import MPI

from petsc4py import PETSc

from ...support import InputError

DIRECT_TYPES = ("cholesky", "lu")
# The largest systems that every rank may factorise for itself, by dimension.
_REDUNDANT_UP_TO = {2: 50_000, 3: 6_000}
# The largest that are factorised when an iteration fails, and those that take gigabytes for it.
_FALL_BACK_UP_TO = {2: 10_000_000, 3: 500_000}
_COSTLY_ABOVE = {2: 2_000_000, 3: 150_000}


def parallel_package() -> str | None:
    """The package that factorises a matrix across the ranks, if there is one."""
    return next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)


def can_factorise(comm: MPI.Comm, dim: int, size: int) -> bool:
    """Whether that can be done without a copy of a large system on every rank."""
    return comm.size == 1 or size <= _REDUNDANT_UP_TO[dim] or parallel_package() is not None


def can_fall_back(comm: MPI.Comm, dim: int, size: int) -> bool:
    """Whether a factorisation is a sensible way out of an iteration that fails."""
    return size <= _FALL_BACK_UP_TO[dim] and can_factorise(comm, dim, size)


def warn_if_costly(dim: int, size: int) -> None:
    """Announce such a factorisation, if it is large."""
    if size > _COSTLY_ABOVE[dim]:
        warnings.warn(
            f"multigrid did not converge on {size:,} unknowns, so they are factorised, which may "
            'take minutes and gigabytes; petsc_options={"ksp_max_it": 10000} iterates instead',
            stacklevel=2,
        )


def cholesky_options(dim: int, size: int) -> dict[str, object]:
    """MUMPS, with minimum fill as the ordering unless nested dissection repays its cost."""
    if (package := parallel_package()) is None:
        return {
            "pc_type": "redundant",
            "redundant_pc_type": "cholesky",
            "redundant_pc_factor_mat_ordering_type": "nd",
        }
    if package != "mumps":
        return {"pc_type": "lu", "pc_factor_mat_solver_type": package}
    return {
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "mat_mumps_icntl_7": 2 if dim == 2 or size < 20_000 else 5,
        "mat_mumps_icntl_14": 40,
    }


def available(
    options: Mapping[str, object], comm: MPI.Comm, dim: int, size: int
) -> Mapping[str, object]:
    """The user's options, with the factorisation at hand for one that names no package."""
    is_open = options.get("pc_type") in DIRECT_TYPES and "pc_factor_mat_solver_type" not in options
    if not is_open or parallel_package() == "mumps":
        return options
    if not can_factorise(comm, dim, size):
        raise InputError(
            f"pc_type {options['pc_type']} would factorise {size:,} unknowns on every rank, as "
            "this PETSc has neither MUMPS nor SuperLU_DIST; leave it out, or choose gamg or hypre"
        )
    return {**options, "pc_type": cholesky_options(dim, size)["pc_type"]}

"""Which factorisation this PETSc has, and which systems it may be given."""

import warnings
from collections.abc import Mapping

from petsc4py import PETSc

from ...mesh import Grid
from ...support import InputError
from .limits import is_within

DIRECT_TYPES = ("cholesky", "lu")


def parallel_package() -> str | None:
    """The package that factorises a matrix across the ranks, if there is one."""
    return next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)


def can_factorise(limit: str, grid: Grid, size: int) -> bool:
    """Whether a system is within a limit, and needs no large copy on every rank."""
    is_spread = grid.comm.size == 1 or parallel_package() is not None
    needed = [limit] if is_spread else [limit, "on every rank"]
    return all(is_within(name, grid.dim, size) for name in needed)


def warn_if_costly(dim: int, size: int) -> None:
    """Announce the factorisation that follows a failed iteration, if it is large."""
    if not is_within("fall back silently", dim, size):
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


def available(options: Mapping[str, object], grid: Grid, size: int) -> Mapping[str, object]:
    """The user's options, with the factorisation at hand for one that names no package."""
    is_open = options.get("pc_type") in DIRECT_TYPES and "pc_factor_mat_solver_type" not in options
    if not is_open or parallel_package() == "mumps":
        return options
    if (
        not parallel_package()
        and grid.comm.size > 1
        and not is_within("on every rank", grid.dim, size)
    ):
        raise InputError(
            f"pc_type {options['pc_type']} would factorise {size:,} unknowns on every rank, as "
            "this PETSc has neither MUMPS nor SuperLU_DIST; leave it out, or choose gamg or hypre"
        )
    return {**options, "pc_type": cholesky_options(grid.dim, size)["pc_type"]}

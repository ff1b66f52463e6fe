"""What the obstacle in the domain and that on the boundary share: χ ≤ u_D, and forces λ ≥ 0."""

import numpy as np
import ufl

from ..data import Load
from ..quadrature import Pieces, Verdict, check_nonnegative, evaluate
from ..spaces import CellField, ContinuousField
from ..support import Expr, InputError, anywhere, largest, smallest, total


def check_has_minimum(load: Load) -> None:
    """Without a Dirichlet boundary, only a load that presses onto the obstacle holds v down."""
    if not load.boundary.has_dirichlet and load.net > -load.net_error:
        trouble = "no minimiser" if load.net > load.net_error else "no unique minimiser"
        raise InputError(
            f"the problem has {trouble}: with no Dirichlet boundary, the integral of f plus "
            f"that of g must be negative, to press v onto chi, but it is {float(load.net):.6g}"
        )


def pressing(forces: np.ndarray, heights: np.ndarray, v: ContinuousField, load: Load) -> np.ndarray:
    """Contact forces made non-negative, and to balance the load if nothing else can.

    Where v is very high above χ, a force can only be an error, which the height would magnify.
    """
    comm, forces = v.grid.comm, np.maximum(forces, 0)
    near = np.where(heights > 100 * (largest(comm, v.nodal) - smallest(comm, v.nodal)), 0, forces)
    if load.boundary.has_dirichlet:
        return near
    forces = near if anywhere(comm, near) else forces
    if not (pressed := total(comm, forces)) > 0:
        raise InputError("the flux carries no contact force, so it cannot balance the load")
    return forces * (max(-float(load.net), 0) / pressed)


def refuse_above_dirichlet(where: str | None) -> None:
    """Raise the error for an obstacle that leaves no admissible function."""
    if where:
        reason = f"chi lies above u_D on the Dirichlet boundary near {where}"
        raise InputError(f"{reason}, so no function is admissible")


def check_above(upper: Expr, lower: Expr, pieces: Pieces) -> Verdict:
    """Whether upper ≥ lower, with rounding measured against their sizes in the same cell."""
    grid, sizes = pieces.grid, np.zeros(pieces.grid.size)
    inward = pieces.with_corners(0.9 * pieces.barycentric + 0.1 / (grid.dim + 1))
    values = evaluate(ufl.as_vector([upper, lower]), inward, np.eye(pieces.dim + 1))
    np.maximum.at(sizes, pieces.cells, np.nan_to_num(np.abs(values), posinf=0).max(axis=(0, 1)))
    # Where both vanish, their terms may still be as large as they are elsewhere.
    typical = largest(grid.comm, np.nan_to_num(np.abs(values), posinf=0).min(axis=0))
    sizes = np.maximum(sizes, max(typical, 1e-4 * largest(grid.comm, sizes)))
    return check_nonnegative(upper - lower, pieces, CellField.constant(grid, sizes))


def check_order(sides: list[tuple[Expr, Expr, Pieces]]) -> bool:
    """Refuse χ above u_D, given as triples of u_D, χ and a place; whether it is ruled out."""
    verdicts = [check_above(*side) for side in sides]
    for (_, _, pieces), verdict in zip(sides, verdicts, strict=True):
        refuse_above_dirichlet(pieces[verdict.refuted].locate())
    return all(verdict.is_proven for verdict in verdicts)

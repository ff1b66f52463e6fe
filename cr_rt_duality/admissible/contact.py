"""What the obstacle in the domain and that on the boundary share: χ ≤ u_D, and forces λ ≥ 0."""

import numpy as np
import ufl

from ..data import BoundaryData, Load, trace_of
from ..quadrature import (
    Extremes,
    Pieces,
    Tolerance,
    Verdict,
    check_within,
    evaluate,
    extremes,
    translate,
)
from ..spaces import ContinuousField
from ..support import Expr, InputError, anywhere, largest, smallest, total

# A formula of u_D, one of χ, and a place at which both hold.
type Side = tuple[Expr, Expr, Pieces]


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


def refuse_touching(where: str | None) -> None:
    """Raise the error for a flux whose boundary values cannot change both ways."""
    if where:
        raise InputError(
            f"u_D touches chi near {where}, so the least change of the boundary values there "
            "leaves no solution, and no gap bounds this flux. A mean over a region has a bound"
        )


def _allowed(upper: Expr, lower: Expr, pieces: Pieces, u_D: BoundaryData) -> np.ndarray:
    """On each piece, the difference of the two that counts as none."""
    grid, both = pieces.grid, ufl.as_vector([upper, lower])
    inward = pieces.with_corners(0.9 * pieces.barycentric + 0.1 / (grid.dim + 1))
    values = np.nan_to_num(np.abs(evaluate(both, inward, np.eye(pieces.dim + 1))), posinf=0)
    held = trace_of(u_D, grid.p1).size
    tolerance = Tolerance.of(max(largest(grid.comm, values), held), held, u_D.offset)
    return tolerance.on(translate(grid, both), pieces)


def check_above(upper: Expr, lower: Expr, pieces: Pieces, u_D: BoundaryData) -> Verdict:
    """Whether upper ≥ lower, for a formula of u_D and one of χ."""
    return check_within(upper - lower, pieces, _allowed(upper, lower, pieces, u_D))


def check_order(sides: list[Side], u_D: BoundaryData) -> bool:
    """Refuse χ above u_D; whether that is ruled out."""
    verdicts = [check_above(*side, u_D) for side in sides]
    for (_, _, pieces), verdict in zip(sides, verdicts, strict=True):
        refuse_above_dirichlet(pieces[verdict.refuted].locate())
    return all(verdict.is_proven for verdict in verdicts)


def room(sides: list[Side], u_D: BoundaryData) -> float:
    """A positive lower bound of u_D − χ. Where the two touch, a flux is refused."""

    def is_sharp(found: Extremes) -> np.ndarray:
        return (found.low >= found.least / 2) | ~(found.least > 0)

    least, comm = np.inf, u_D.boundary.grid.comm
    for upper, lower, pieces in sides:
        margins = extremes(upper - lower, pieces, is_sharp, thorough=True).low
        margins = margins - _allowed(upper, lower, pieces, u_D)
        refuse_touching(pieces[~(margins > 0)].locate())
        least = min(least, smallest(comm, margins))
    return least

"""An admissible pair: for any such, D(y) ≤ min I ≤ I(v)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..data import Patch, Piecewise
from ..spaces import CellField, DualField
from ..support import Expr
from .candidates import FluxSolver


class Primal(NamedTuple):
    """A function that satisfies all constraints of the energy.

    Attributes:
        projected: The data whose interpolants it obeys in their place.
        height: Its height over an obstacle: an expression, or the means on the facets.
        heights: The heights whose means those are.
        miss: By how much rounding may have moved it off u_D.
        is_missed: Flags of the cells on whose facets it may have; others have u_D to the last bit.
        breach: Likewise, by how much it may be below χ, too steep, or not free of divergence.
        polynomial, lifting: Its two parts, if all that is no polynomial only serves u_D.
        rest: A function along the boundary with the values that it still lacks of u_D.
    """

    function: Expr
    projected: frozenset[str] = frozenset()
    height: Any = None
    heights: Sequence[tuple[np.ndarray, Expr]] = ()
    miss: np.ndarray | float = 0.0
    rest: Expr | None = None
    polynomial: Expr = 0
    lifting: Expr = 0
    breach: np.ndarray | float = 0.0
    is_missed: np.ndarray | bool = True


class Residual(NamedTuple):
    """A residual as c δ + rest, or as robin δ + rest.

    Attributes:
        shift: δ.
        stiffness: On each cell, a κ with (rest, e − mean e) ≤ ‖rest‖ ‖A^½ ∇e‖ / √κ.
    """

    shift: Expr
    rest: Expr
    stiffness: Expr


class Absorbed(NamedTuple):
    """What a reaction takes up of the flux's residual.

    Attributes:
        on_facets: The same for each patch, whose data are g, robin and ambient.
        sizes: The size of v on each cell.
    """

    on_cells: Residual
    on_facets: list[tuple[Patch, Residual]]
    sizes: np.ndarray


@dataclass(frozen=True)
class Dual[Y: DualField]:
    """A flux or a stress in H(div), with the prescribed facet means on the boundary.

    Attributes:
        defect: By how much each cell's mean divergence misses its target. For a stress, the size
            of the tractions that nothing balances.
        solver: One that proposes comparison fields, to bound the effect of the defect.
        forces: Those on the contact facets.
        source: What the target has besides the load: contact forces, or the argument of ψ*.
        pressure: At a higher degree, the polynomials behind `forces`.
        absorbed: With a reaction, which leaves the divergence and the outflow free.
    """

    flux: Y
    defect: np.ndarray
    solver: FluxSolver
    forces: np.ndarray | None = None
    source: CellField | None = None
    pressure: Piecewise | None = None
    absorbed: Absorbed | None = None


@dataclass(frozen=True)
class Pair[Y: DualField]:
    """What the bounds are made of."""

    v: Primal
    y: Dual[Y]

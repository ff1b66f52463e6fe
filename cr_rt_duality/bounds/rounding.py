"""What rounding can change in the energy of v, for the degrees whose gaps come close to that:

    |computed − true| ≤ Σ 1e-14 · shape_T · (sizes of the terms on T) + cancellation + miss of u_D.

The factor is several times what the rules, the products and the pairwise sums lose together.
"""

import numpy as np

from ..admissible import Pair
from ..data import Load
from ..quadrature import Evaluator
from ..support import Expr, lengths, total

_UNIT = 1e-14
# Above this share of the energy's terms, the gap is far beyond what cancellation could cost.
_CLOSE = 1e-6


def rounding_errors(
    pair: Pair, load: Load, density: Expr, sizes: np.ndarray, gap: float
) -> np.ndarray:
    """The allowance of each cell, given the integrand of the stored energy."""
    grid, y = pair.y.flux.grid, pair.y.flux
    # On a thin cell, the gradients and the volume are differences of larger numbers.
    shape = np.maximum(grid.diameters * lengths(grid.gradients, keep=2).max(axis=0) / 4, 1)
    errors = _UNIT * shape * sizes
    if gap < _CLOSE * total(grid.comm, sizes):
        lost = Evaluator(grid, density).rounding_errors()
        errors = errors + np.nan_to_num(lost, posinf=0) * grid.volumes
    reactions = lengths(y.outflow, keep=2) * load.boundary.dirichlet
    return errors + pair.v.miss * reactions.sum(axis=0)

"""Bounds for a quadratic density φ with the modulus a, with or without constraints:

I(v) − min I ≤ ( (Σ (√gap_T + ‖τ‖_T / √(2a))²)^½ + residual error )² + complementarity.
"""

import numpy as np
import ufl

from ..admissible import Pair
from ..data import Density, Load
from ..support import Expr, anywhere, total
from .energy import Bounds, Norm, integrate_energy
from .oscillation import oscillation
from .residual import residual_error


def quadratic_bounds(
    pair: Pair,
    load: Load,
    density: Density,
    gap: Expr | None = None,
    modulus: np.ndarray | float = 1.0,
    slack: Expr = 0,
    boundary_slack: np.ndarray | float = 0.0,
) -> Bounds:
    """The bounds from an admissible pair.

    Args:
        density: φ, as a function of the gradient.
        gap: φ(∇v) − ∇v·y + φ*(y), in a form that is visibly non-negative; by default φ(∇v − y).
        modulus: A lower bound of the eigenvalues of D²φ on each cell.
        slack: The integrand of a complementarity term.
        boundary_slack: The integral of such a term over each cell's facets.
    """
    v, y, grid = pair.v.function, pair.y.flux, pair.y.flux.grid
    gap = density(ufl.grad(v) - y.field) if gap is None else gap
    load, tau = oscillation(load, y, power=2)
    upper, errors, (squares, slacks) = integrate_energy(
        grid, v, density(ufl.grad(v)), [gap, slack], load
    )
    if tau.any():
        squares = (np.sqrt(squares) + tau / np.sqrt(2 * modulus)) ** 2
    if anywhere(grid.comm, sizes := pair.y.defect + load.uncertainty):
        local, shares = np.sqrt(total(grid.comm, squares)), sizes**2 * grid.volumes
        remote = residual_error(sizes, pair.y.laplacian, modulus, local)
        shares *= remote / (total(grid.comm, shares) or 1)
        squares = (local + remote) * (squares / (local or 1) + shares)
    norm = Norm("energy", lambda w: 2 * density(ufl.grad(w)), lambda gap, _: np.sqrt(2 * gap))
    return Bounds(v, y, upper, squares + slacks + boundary_slack + errors, norm, load.projected)

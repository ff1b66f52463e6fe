"""Stretched cells, on which averaging at the vertices and multigrid do poorly."""

import numpy as np

from ...data import Boundary
from ...mesh import Grid
from ...spaces import ContinuousField, Jets
from ...support import anywhere, total

# The stretching of half a rectangle with sides of about 1 and 2.5.
_TOLERATED = 2.8
# Beyond this, the smoother is of little use.
STRETCHED = 2_000


def stretching(grid: Grid, matrix: np.ndarray | None = None) -> np.ndarray:
    """1 for a regular simplex, and about a third of the squared aspect ratio for a long one."""
    gradients, centred = grid.map.gradients, grid.map.centred_corners
    if matrix is None:
        return (gradients**2).sum(axis=(0, 1)) * (centred**2).sum(axis=(0, 1)) / grid.dim**2
    inverse = np.linalg.inv(matrix.T).T
    steep = np.einsum("kin,kln,lin->n", gradients, matrix, gradients)
    return steep * np.einsum("kin,kln,lin->n", centred, inverse, centred) / grid.dim**2


def averaging_is_poor(
    boundary: Boundary,
    u_cr: np.ndarray,
    average: ContinuousField,
    coefficient: np.ndarray | float = 1.0,
) -> bool:
    """Whether averaging has changed u_cr mostly on cells that are stretched, as A measures it."""
    grid, start = boundary.grid, (boundary.coarsest or boundary).grid
    matrix = coefficient if isinstance(coefficient, np.ndarray) and coefficient.ndim > 1 else None
    # Refinement keeps the shapes of the starting mesh within bounds.
    if matrix is None and not boundary.once(
        "has stretched cells", lambda: anywhere(grid.comm, stretching(start) > _TOLERATED)
    ):
        return False
    change = (Jets(grid, conforming=True).of(average.nodal) - Jets(grid).of(u_cr))[..., 1:, :]
    stress = coefficient * change if matrix is None else np.einsum("kln,ln->kn", matrix, change)
    cost = (stress * change).sum(axis=tuple(range(change.ndim - 1))) * grid.map.volumes
    return total(grid.comm, cost * np.log(stretching(grid, matrix) / _TOLERATED)) > 0


def limit_for(stretching: float, usual: str) -> str:
    """The limit of a factorisation, for the largest ratio of a local matrix's eigenvalues."""
    return "stretched" if stretching > STRETCHED else usual

"""Korn's inequality with proven constants: how far a displacement e of unit energy can go.

On each cell, e is near a rigid motion r_T. Neighbours share their traces, so along a path to the
supports the r_T can change only by as much as the strain allows. docs/elasticity.md has the proofs.
"""

from math import sqrt

import numpy as np

from ...mesh import Grid, distances, single
from ...spaces import LONGEST
from ...support import largest, smallest, total
from ..boundary.parts import Boundary
from .regular_simplex import beyond_linear, linear_parts
from .supports import Supports


def _stretches(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """‖J‖² ‖J⁻¹‖ and ‖J⁻¹‖, for the map J from the regular simplex onto each cell."""
    forth, back = (
        np.linalg.eigvalsh(factor * np.einsum("avn,bvn->nab", vectors, vectors))[:, -1]
        for factor, vectors in ((2, grid.map.centred_corners), (0.5, grid.map.gradients))
    )
    return forth * np.sqrt(back), np.sqrt(back)


def korn_constants(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Constants C in ‖e − Π e‖ ≤ C ‖ε(e)‖_T, where Π makes e linear on each cell or facet."""
    (inside, outside), length = beyond_linear(grid.dim), _stretches(grid)[0]
    ratios = grid.map.facet_measures / grid.map.volumes
    return inside * length, outside * length * np.sqrt(ratios)


def reach(boundary: Boundary, supports: Supports, modulus: np.ndarray) -> np.ndarray:
    """On each cell, a bound of the root mean square of e on its facets, and of the maximum of Π e.

    It holds if a(e, e) = 1, once a suitable free motion is taken off e.
    """
    grid, dim = boundary.grid, boundary.grid.dim
    length, shrinking = _stretches(grid)
    unit = length / np.sqrt(grid.map.volumes * modulus)
    # A rigid motion that is small on a facet can be this much larger elsewhere.
    amplification = 1 + 2 * dim * (dim + 1) * (grid.extent * shrinking) ** 2
    only_slides = not boundary.has_dirichlet and np.isfinite(supports.coercivity)
    areas = grid.map.facet_measures * boundary.sliding
    ends = single(grid, areas) if only_slides else boundary.essential
    far = np.sqrt(distances(grid, ends, 2 * (linear_parts(dim) * unit) ** 2 * amplification))
    if boundary.has_dirichlet:
        far = np.minimum(far, _by_short_paths(boundary, linear_parts(dim) * unit * shrinking))
    if only_slides:  # The motion at the paths' end is limited by all sliding facets together.
        slack = total(grid.comm, areas * far**2) / total(grid.comm, areas)
        far = far + LONGEST * np.sqrt(slack / supports.coercivity)
    return far + (sqrt((dim + 1) * (dim + 2)) * linear_parts(dim) + beyond_linear(dim)[1]) * unit


def _by_short_paths(boundary: Boundary, turning: np.ndarray) -> np.ndarray:
    """The bound of r_T on T with the path's length as the lever, for tiny cells near a support.

    If a path has Σ (diameter + η cost) = W, its length is at most W, and its cost W / η.
    """
    grid, dim = boundary.grid, boundary.grid.dim
    costs = 2 * (1 + 2 * dim * (dim + 1)) * turning**2
    ratios, best = grid.map.diameters / costs, np.full(grid.size, np.inf)
    eta, least = largest(grid.comm, ratios), smallest(grid.comm, ratios)
    while (eta := eta / 1000) > least / 30:
        sums = distances(grid, boundary.dirichlet, grid.map.diameters + eta * costs)
        best = np.minimum(best, sums * np.sqrt(sums / eta))
    return best

"""The rigid motions."""

from itertools import combinations

import numpy as np

from ..mesh import Grid


def rigid_motions(grid: Grid, points: np.ndarray) -> np.ndarray:
    """The translations, then the rotations, at points (dim, ...): (motions, dim, ...).

    The rotations are about the middle of the domain and scaled by its extent, so that no
    combination is anywhere longer than `LONGEST` times its coefficients.
    """
    arms = (points.T - grid.box.mean(axis=0)).T / grid.extent
    planes = list(combinations(range(grid.dim), 2))
    motions = np.zeros((grid.dim + len(planes), *points.shape))
    motions[range(grid.dim), range(grid.dim)] = 1
    for number, (a, b) in enumerate(planes, grid.dim):
        motions[number, a], motions[number, b] = -arms[b], arms[a]
    return motions


LONGEST = 1.12

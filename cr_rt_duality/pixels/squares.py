"""Arrays on square cells of side 1. A flux is given through each cell's left and lower edge."""

import numpy as np


def divergence(z: np.ndarray) -> np.ndarray:
    """On each cell."""
    return (z[0, :-1, 1:] - z[0, :-1, :-1]) + (z[1, 1:, :-1] - z[1, :-1, :-1])


def by_pixel(cells: np.ndarray, cuts: int) -> np.ndarray:
    """An array over the cells, as one by row and column within a pixel, and then over pixels."""
    return cells.reshape(-1, cuts, cells.shape[1] // cuts, cuts).transpose(1, 3, 0, 2)

"""The constraint |z| ≤ 1 on square cells: a lowest-order flux is longest at a corner."""

import numpy as np


def within_corners(z: np.ndarray) -> np.ndarray:
    """A flux, by the left and the lower edge of each cell, scaled where it is too long.

    Each edge is divided by the excess at its ends. That looks one cell far, so windows of one
    array agree where they overlap, but for their outermost cells.
    """
    z = z.astype(np.float64)
    across, up = squares = z**2
    squares[0, -1] = squares[1, :, -1] = 0
    across[1:], up[:, 1:] = np.maximum(across[1:], across[:-1]), np.maximum(up[:, 1:], up[:, :-1])
    excess = np.maximum(np.sqrt(across + up) * (1 + 1e-15), 1)
    z[0, :-1] /= np.maximum(excess[:-1], excess[1:])
    z[1, :, :-1] /= np.maximum(excess[:, :-1], excess[:, 1:])
    return z

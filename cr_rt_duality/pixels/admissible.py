"""The constraints on square cells: one pair for all ranks, z·n = 0 on the rim, and |z| ≤ 1."""

from mpi4py import MPI

import numpy as np

from ..support import SolverError, anywhere
from .tiles import Band


def joined(
    comm: MPI.Comm, band: Band, v: np.ndarray, z: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Copies on which all ranks agree, with no flux through the rim. Collective.

    Args:
        v: The image on the held rows, by row and column of a pixel's nodes, and then over pixels.
        z: The flux through the left and the lower edge of each of their cells.
    """
    v, z = np.array(v, order="C", ndmin=4), np.array(z, order="C")
    rows, nodes, finer = len(band.held), len(v), max(len(v) - 1, 1)
    shapes = (nodes, nodes, rows, band.columns), (2, finer * rows + 1, finer * band.columns + 1)
    fits = nodes > 0 and (v.shape, z.shape) == shapes and v.dtype.kind == z.dtype.kind == "f"
    kinds = set(comm.allgather((fits, nodes, v.dtype.str, z.dtype.str)))
    if len(kinds) > 1 or not fits:
        raise SolverError("the image or the flux does not fit the pixels")
    if anywhere(comm, not (np.isfinite(v).all() and np.isfinite(z).all())):
        raise SolverError("the image or the flux on the pixels is not finite")
    for array, cells in (v, 1), (z, finer):
        band.share_margins(array, cells)
        if band.comm.size < comm.size:  # Each rank has computed the whole picture.
            comm.Bcast(array)
    # Where the held rows end inside the picture, this is beyond what the own pixels see.
    z[0, :, [0, -1]] = z[1, [0, -1]] = 0
    return v, z


def within_corners(z: np.ndarray) -> np.ndarray:
    """A flux scaled where it is too long. One of lowest order is longest at a corner.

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

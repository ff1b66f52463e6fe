"""The shapes of elements. Corners come first and go round each face, as in Gmsh, VTK and Abaqus."""

from collections.abc import Iterator
from enum import Enum
from functools import cache

import basix
import numpy as np

from ..mesh import ROUND_THE_FACES


class Shape(Enum):
    """A kind of element, named as in Basix.

    Attributes:
        faces: The corners of each, all turning the same way, in the order of Abaqus's S1, S2, ….
    """

    point = 0, 1, ""
    interval = 1, 2, ""
    triangle = 2, 3, "01 12 20"
    quadrilateral = 2, 4, "01 12 23 30"
    tetrahedron = 3, 4, "012 031 132 230"
    pyramid = 3, 5, "0123 041 142 243 340"
    prism = 3, 6, "012 354 0341 1452 2530"
    hexahedron = 3, 8, "0123 4765 0451 1562 2673 3740"

    def __init__(self, dim: int, corners: int, faces: str):
        self.dim, self.corners = dim, corners
        self.faces = [tuple(map(int, word)) for word in faces.split()]
        self.is_simplex = corners == dim + 1


FACES_BY_CORNERS = {2: Shape.interval, 3: Shape.triangle, 4: Shape.quadrilateral}


def rounding_of(points: np.ndarray) -> float:
    """The distance that coordinates in double precision leave open."""
    return 1e-12 * np.ptp(points, axis=0).max() + 1e-15 * np.abs(points).max()


@cache
def _lattice_weights(shape: Shape, count: int) -> np.ndarray:
    """The corners' shares in each place where an element with so many nodes can have one."""
    cell = basix.CellType[shape.name]
    quadratic, *places = (
        basix.create_lattice(cell, n, basix.LatticeType.equispaced, True)
        for n in (2, *range(6, 11))
    )
    if count <= len(quadratic):
        places = [quadratic]
    linear = basix.create_element(basix.ElementFamily.P, cell, 1)
    weights = linear.tabulate(0, np.concatenate(places))[0, ..., 0]
    is_listed_by_axis = shape in (Shape.quadrilateral, Shape.pyramid, Shape.hexahedron)
    return weights[:, ROUND_THE_FACES[: shape.corners]] if is_listed_by_axis else weights


def bulges(
    points: np.ndarray, shape: Shape, nodes: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each column of nodes of higher order: it, its corners' shares, and how far it is off.

    The first element tells which place is meant, so no format's order of these nodes is needed.
    """
    if nodes.shape[1] == shape.corners:
        return
    origins, lattice = points[nodes[:, 0]], _lattice_weights(shape, nodes.shape[1])
    corners = points[nodes[:, : shape.corners]] - origins[:, None]
    for column in nodes.T[shape.corners :]:
        actual = points[column] - origins
        weights = lattice[np.abs(lattice @ corners[0] - actual[0]).sum(axis=1).argmin()]
        yield column, weights, np.abs(weights @ corners - actual)

"""The shapes of elements. Corners come first and go round each face, as in Gmsh, VTK and Abaqus."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import basix
import numpy as np


class Shape(NamedTuple):
    """A kind of element.

    Attributes:
        faces: The corners of each, all turning the same way, in the order of Abaqus's S1, S2, ….
    """

    name: str
    dim: int
    corners: int
    faces: tuple[tuple[int, ...], ...] = ()

    @property
    def is_simplex(self) -> bool:
        """Whether it needs no splitting."""
        return self.corners == self.dim + 1


def _faces(text: str) -> tuple[tuple[int, ...], ...]:
    return tuple(tuple(map(int, word)) for word in text.split())


POINT = Shape("point", 0, 1)
LINE = Shape("interval", 1, 2)
TRIANGLE = Shape("triangle", 2, 3, _faces("01 12 20"))
QUADRILATERAL = Shape("quadrilateral", 2, 4, _faces("01 12 23 30"))
TETRAHEDRON = Shape("tetrahedron", 3, 4, _faces("012 031 132 230"))
PYRAMID = Shape("pyramid", 3, 5, _faces("0123 041 142 243 340"))
PRISM = Shape("prism", 3, 6, _faces("012 354 0341 1452 2530"))
HEXAHEDRON = Shape("hexahedron", 3, 8, _faces("0123 4765 0451 1562 2673 3740"))

FACES_BY_CORNERS = {2: LINE, 3: TRIANGLE, 4: QUADRILATERAL}
# From corners that are listed axis by axis, as in Basix and in VTK's voxels, and back.
ROUND_THE_FACES = [0, 1, 3, 2, 4, 5, 7, 6]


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
    is_listed_by_axis = shape in (QUADRILATERAL, PYRAMID, HEXAHEDRON)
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

"""The shapes of elements. Corners come first and go round each face, as in Gmsh, VTK and Abaqus."""

from enum import Enum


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

"""Gmsh's numbers for the kinds of elements."""

from .records import ElementTypes
from .shapes import Shape

# Each entry is a type and its number of nodes. They go up to order 5, complete or not.
_BY_SHAPE = {
    Shape.point: {15: 1},
    Shape.interval: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6},
    Shape.triangle: {2: 3, 9: 6, 20: 9, 21: 10, 22: 12, 23: 15, 24: 15, 25: 21},
    Shape.quadrilateral: {3: 4, 10: 9, 16: 8, 36: 16, 37: 25, 38: 36, 39: 12, 40: 16, 41: 20},
    Shape.tetrahedron: {4: 4, 11: 10, 29: 20, 30: 35, 31: 56, 32: 22, 33: 28, 137: 16},
    Shape.pyramid: {7: 5, 14: 14, 19: 13, 118: 30, 119: 55, 120: 91, 125: 21, 126: 29, 127: 37},
    Shape.prism: {6: 6, 13: 18, 18: 15, 90: 40, 91: 75, 106: 126, 111: 24, 112: 33, 113: 42},
    Shape.hexahedron: {5: 8, 12: 27, 17: 20, 92: 64, 93: 125, 94: 216, 99: 32, 100: 44, 101: 56},
}
TYPES = ElementTypes(_BY_SHAPE, "Gmsh's element type {} is not read; mesh with an order up to 5")

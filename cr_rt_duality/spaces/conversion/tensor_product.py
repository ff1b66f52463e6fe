"""Functions on quadrilaterals and hexahedra, which are polynomials of the reference coordinates."""

from dataclasses import dataclass

import basix
import numpy as np
import ufl
from dolfinx import fem

from ...mesh import Grid, Split, interpolating, lobatto_points, reference_corners
from ...support import Expr
from ..fields import CellField, nodal_values
from .elements import check_element

# Of a family's degree and the dimension, the total degree, where it is less than their product.
_TOTAL_DEGREES = {"DPC": lambda k, dim: k, "serendipity": lambda k, dim: k + dim - 1}


@dataclass(frozen=True)
class TensorProduct:
    """A function on the parents that this rank owns.

    Attributes:
        element: A scalar one whose unknowns are values at points.
        base, rest: Those values, as the first (components, parents) and the differences to it
            (components, points, parents), which keep the digits that a large constant would take.
        order: The degree of the user's element.
        degree: The total degree in the reference coordinates.
        is_mapped: Whether the user's element has a Piola map. On cells that are no parallelograms
            or parallelepipeds, the values then belong to an interpolant.
    """

    grid: Grid
    split: Split
    shape: tuple[int, ...]
    element: basix.finite_element.FiniteElement
    base: np.ndarray
    rest: np.ndarray
    order: int
    degree: int
    is_mapped: bool

    @classmethod
    def of(cls, grid: Grid, split: Split, name: str, function: fem.Function) -> "TensorProduct":
        """A DOLFINx function on the mesh that the grid was split from. Collective."""
        own, shape = function.ufl_element(), function.ufl_shape
        if own.is_mixed or own.family_name not in _TOTAL_DEGREES or function.dtype != np.float64:
            check_element(name, function)
        space, values = nodal_values(function, split.corners.shape[-1])
        element = space.ufl_element().basix_element
        is_mapped = own.basix_element.map_type != basix.MapType.identity
        total = _TOTAL_DEGREES.get(own.family_name, np.multiply)
        degree = total(own.embedded_superdegree, grid.dim)
        parts = values[:, 0], values - values[:, :1]
        return cls(grid, split, shape, element, *parts, own.degree, int(degree), is_mapped)

    def at(self, points: np.ndarray, parents: np.ndarray | slice) -> np.ndarray:
        """The values less `base` at reference points: (components, points, parents)."""
        table = self.element.tabulate(0, np.ascontiguousarray(points))[0, ..., 0]
        return table @ self.rest[..., parents]

    def coefficients(self, values: np.ndarray) -> np.ndarray:
        """Those of a `CellField`, from the values less `base` at each simplex's Lobatto points."""
        found = self.base[:, None, self.split.parents] + interpolating(values, self.grid.dim)
        return found.reshape(*self.shape, *found.shape[1:])

    def as_if_affine(self) -> np.ndarray:
        """The coefficients, if each simplex were an affine image of a part of the reference cell.

        That is the function itself in parallelepipeds and parallelograms, and on all edges.
        """
        dim, split = self.grid.dim, self.split
        points = lobatto_points(dim, self.degree)
        values = np.empty((len(self.base), len(points), self.grid.size))
        kinds, kind_of = np.unique(split.places.T, axis=0, return_inverse=True)
        for kind, places in enumerate(kinds):
            cells = np.flatnonzero(kind_of == kind)
            reference = points @ reference_corners(dim)[places]
            values[..., cells] = self.at(reference, split.parents[cells])
        return self.coefficients(values)

    def formula(self) -> Expr:
        """On any convex quadrilaterals, the function itself as UFL. Collective.

        With the middle's tangents for axes, x = ξ + β ξη and y = η + α ξη on [−½, ½]².
        """
        grid, split = self.grid, self.split
        a, b, c, d = np.moveaxis(split.centred_corners[:, :4], 1, 0)
        axes = np.linalg.inv(np.array([b - a + d - c, c - a + d - b]).T / 2)[split.parents]
        beta, alpha = _function(
            grid, np.einsum("nik,kn->in", axes, (a - b - c + d)[:, split.parents])[:, None]
        )
        # Beside the coordinate there are only constants, as the test for continuity expects.
        centres = split.corners.mean(axis=1, keepdims=True)[..., split.parents]
        matrices = _function(grid, np.moveaxis(axes, 0, -1)[:, :, None])
        x, y = matrices * (grid.x - _function(grid, centres))
        shear = beta * y - alpha * x
        root = ufl.sqrt((1 + shear) ** 2 + 4 * alpha * x)
        xi, eta = 2 * x / (1 + shear + root), 2 * y / (1 - shear + root)

        count = self.element.embedded_superdegree + 1
        line = np.polynomial.chebyshev.chebpts1(count) / 2
        inverse = np.linalg.inv(np.vander(line, increasing=True))
        values = self.at(tensor_points(line + 0.5, 2), split.parents)
        powers = np.kron(inverse, inverse) @ values
        powers[:, 0] += self.base[:, split.parents]
        table = _function(grid, powers.reshape(len(powers), count, count, 1, grid.size))
        terms = list(np.ndindex(count, count))
        components = np.empty(self.shape, object)
        for k, index in enumerate(np.ndindex(self.shape)):
            components[index] = sum(table[k, i, j] * xi**i * eta**j for i, j in terms)
        return ufl.as_tensor(components.tolist()) if self.shape else components.item()


def tensor_points(line: np.ndarray, dim: int) -> np.ndarray:
    """All points whose coordinates are from a list; the last one runs fastest."""
    return np.stack(np.meshgrid(*[line] * dim, indexing="ij"), axis=-1).reshape(-1, dim)


def _function(grid: Grid, coefficients: np.ndarray) -> fem.Function:
    return CellField(grid, coefficients).function()

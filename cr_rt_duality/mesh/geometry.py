"""The map from the reference simplex to each cell. All geometry is read through it.

Arrays have the cell for their last axis. A field on the reference cell has its components along
the edges from the first vertex. With the Jacobian J, vectors map by J and gradients by J⁻ᵀ.
"""

from __future__ import annotations

from functools import cached_property
from itertools import combinations
from math import factorial

import numpy as np


def _applied(subscripts: str, matrices: np.ndarray, fields: np.ndarray, axis: int) -> np.ndarray:
    between = "abc"[: fields.ndim - axis % fields.ndim - 2]
    return np.einsum(f"{subscripts}n,...j{between}n->...i{between}n", matrices, fields)


def cofactors(edges: np.ndarray) -> np.ndarray:
    """From the columns of J, (edges, dim, ...), those of det J · J⁻ᵀ."""
    if len(edges) == 2:
        (a, b), (c, d) = edges
        return np.array([[d, -c], [-b, a]])
    found = np.empty(edges.shape)
    for i, k in np.ndindex(3, 3):
        a, b = edges[i - 2], edges[i - 1]
        found[i, k] = a[k - 2] * b[k - 1] - a[k - 1] * b[k - 2]
    return found


class AffineMap:
    """That of straight cells.

    Attributes:
        corners: The coordinates of the vertices: (dim, dim + 1, cells).
    """

    def __init__(self, corners: np.ndarray):
        self.corners, self.dim = corners, len(corners)

    def on(self, cells: np.ndarray | slice) -> AffineMap:
        """The map of some of the cells."""
        return AffineMap(self.corners[..., cells])

    def points(self, barycentric: np.ndarray) -> np.ndarray:
        """The places of the same barycentric points in every cell: (dim, points, cells)."""
        return barycentric @ self.corners

    def barycentric(self, points: np.ndarray, cells: np.ndarray) -> np.ndarray:
        """The inverse, for points (dim, ..., n) that have one cell each: (dim + 1, ..., n)."""
        origins = np.expand_dims(self.corners[:, 0, cells], tuple(range(1, points.ndim - 1)))
        weights = np.einsum("kin,k...n->i...n", self.gradients[..., cells], points - origins)
        weights[0] += 1
        return weights

    def push_vectors(self, fields: np.ndarray, axis: int = -2) -> np.ndarray:
        """J times the vectors along an axis."""
        return _applied("ij", self.jacobians, fields, axis)

    def pull_vectors(self, fields: np.ndarray, axis: int = -2) -> np.ndarray:
        """Likewise J⁻¹."""
        return _applied("ji", self.inverses, fields, axis)

    def push_gradients(self, fields: np.ndarray, axis: int = -2) -> np.ndarray:
        """Likewise J⁻ᵀ."""
        return _applied("ij", self.inverses, fields, axis)

    def pull_gradients(self, fields: np.ndarray, axis: int = -2) -> np.ndarray:
        """Likewise Jᵀ."""
        return _applied("ji", self.jacobians, fields, axis)

    @cached_property
    def jacobians(self) -> np.ndarray:
        """J, whose columns are the edges from the first vertex: (dim, edges, cells)."""
        return self.corners[:, 1:] - self.corners[:, :1]

    @cached_property
    def _inverted(self) -> tuple[np.ndarray, np.ndarray]:
        edges = self.corners[:, 1:] - self.corners[:, :1]  # Degree 1 has no need to keep them.
        gradients = np.empty_like(self.corners)
        gradients[:, 1:] = cofactors(edges.swapaxes(0, 1)).swapaxes(0, 1)
        determinants = (gradients[:, 1] * edges[:, 0]).sum(axis=0)
        with np.errstate(all="ignore"):  # Degenerate cells are refused by their volume.
            gradients[:, 1:] /= determinants
            gradients[:, 0] = -gradients[:, 1:].sum(axis=1)
        return determinants, gradients

    @property
    def determinants(self) -> np.ndarray:
        """det J, with its sign."""
        return self._inverted[0]

    @property
    def gradients(self) -> np.ndarray:
        """Those of the barycentric coordinates: (dim, dim + 1, cells)."""
        return self._inverted[1]

    @property
    def inverses(self) -> np.ndarray:
        """J⁻ᵀ."""
        return self.gradients[:, 1:]

    @cached_property
    def volumes(self) -> np.ndarray:
        """Areas or volumes."""
        return np.abs(self.determinants) / factorial(self.dim)

    @cached_property
    def inverse_heights(self) -> np.ndarray:
        """One over the distance of each vertex from its facet: (dim + 1, cells)."""
        return np.linalg.norm(self.gradients, axis=0)

    @cached_property
    def facet_measures(self) -> np.ndarray:
        """Lengths or areas of the facets: (dim + 1, cells)."""
        return self.dim * self.volumes * self.inverse_heights

    @property
    def normals(self) -> np.ndarray:
        """The outward unit normals: (dim, dim + 1, cells)."""
        return -self.gradients / self.inverse_heights

    @property
    def area_vectors(self) -> np.ndarray:
        """The same, times the measures of the facets."""
        return -self.dim * self.volumes * self.gradients

    @cached_property
    def diameters(self) -> np.ndarray:
        """Lengths of the longest edges."""
        squares = [
            ((self.corners[:, i] - self.corners[:, j]) ** 2).sum(axis=0)
            for i, j in combinations(range(self.dim + 1), 2)
        ]
        return np.sqrt(np.max(squares, axis=0))

    @property
    def centroids(self) -> np.ndarray:
        """Barycentres: (dim, cells)."""
        return self.corners.mean(axis=1)

    @property
    def facet_centroids(self) -> np.ndarray:
        """Those of the facets: (dim, dim + 1, cells)."""
        return (self.corners.sum(axis=1, keepdims=True) - self.corners) / self.dim

    @property
    def centred_corners(self) -> np.ndarray:
        """Vertices relative to the barycentre, formed so that a far origin costs no digits."""
        edges = self.corners - self.corners[:, :1]
        edges -= edges.mean(axis=1, keepdims=True)
        return edges

    @property
    def second_moments(self) -> np.ndarray:
        """The cell means of (x − x_T) ⊗ (x − x_T): (dim, dim, cells)."""
        arms = self.centred_corners
        return np.einsum("kvn,lvn->kln", arms, arms) / ((self.dim + 1) * (self.dim + 2))

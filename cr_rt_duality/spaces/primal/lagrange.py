"""The Lagrange basis of any degree, with its nodes at the Lobatto points."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...mesh import bernstein, exponents, interpolating, lobatto_points, reference_gradients
from ..gauss import moment_rule


class Lagrange:
    """The nodal basis on the reference cell.

    Attributes:
        rim, inner: The rows of the nodes on the cell's boundary and inside it.
        on_cell, on_facets: The means of the basis against the modes of its own degree.
    """

    def __init__(self, dim: int, degree: int):
        self.degree, self.points = degree, lobatto_points(dim, degree)
        is_inner = exponents(dim, degree).all(axis=1)
        self.rim, self.inner = np.flatnonzero(~is_inner), np.flatnonzero(is_inner)
        self._basis = interpolating(np.eye(len(self.points)), dim)
        points, tests = moment_rule(dim, degree, 2 * degree)
        self.on_cell = (tests @ self.at(points)).T
        points, tests = moment_rule(dim - 1, degree, 2 * degree)
        facets = [tests @ self.at(np.insert(points, i, 0, axis=1)) for i in range(dim + 1)]
        self.on_facets = np.array(facets).T

    def at(self, points: np.ndarray) -> np.ndarray:
        """The basis at barycentric points: (points, basis)."""
        return bernstein(points, self.degree) @ self._basis

    def work(self, f: np.ndarray, g: np.ndarray) -> np.ndarray:
        """The work on the basis of loads with these moments: (..., basis, cells)."""
        on_facets = self.on_facets.reshape(len(self.points), -1)
        g = g.reshape(*g.shape[:-3], on_facets.shape[1], g.shape[-1])
        return self.on_cell @ f + on_facets @ g

    def gradients(self, points: np.ndarray) -> np.ndarray:
        """Its gradients: (points, dim, basis)."""
        return reference_gradients(points, self.degree).swapaxes(0, 1) @ self._basis


lagrange = cache(Lagrange)


@cache
def bernstein_gradients(dim: int, degree: int) -> Callable[[np.ndarray], np.ndarray]:
    """Like `Lagrange.gradients`, for the Bernstein basis."""
    return lambda points: reference_gradients(points, degree).swapaxes(0, 1)

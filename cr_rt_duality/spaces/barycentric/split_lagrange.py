"""Lagrange functions on the barycentric split, as those of the cell plus bubbles.

From degree d on, the divergence maps such vector fields onto all polynomials of the split. So an
almost incompressible material does not lock them.
"""

from functools import cache

import numpy as np
from scipy.linalg import null_space

from ...mesh import bernstein, exponents, reference_gradients
from ..gauss import modes
from .macro import split_rule
from .solenoidal import split_nodes
from .stress import symmetric_basis


class SplitLagrange:
    """The cell's Bernstein basis, and then the bubbles that it lacks.

    Attributes:
        bubbles: Their Bernstein coefficients: (parts, basis, bubbles).
        moments: The means of all functions against the modes of one degree less.
    """

    def __init__(self, dim: int, degree: int):
        self.dim, self.degree = dim, degree
        points, extensions = split_nodes(dim, degree)
        inner, is_bubble = (points > 1e-12).all(axis=1), exponents(dim, degree).all(axis=1)
        own = bernstein(points[inner], degree)[:, is_bubble]
        self.bubbles = extensions[..., inner] @ null_space(np.pad(own.T, [(0, 1), (0, 0)]))
        self._all = np.array([np.hstack([np.eye(len(part)), part]) for part in self.bubbles])
        sites, weights = split_rule(dim, 2 * degree)
        tests = np.array([modes(part, degree - 1) for part in sites]) * weights[:, None]
        self.moments = (tests @ bernstein(sites, degree) @ self._all).sum(axis=0).T

    def strains(self, exactness: int) -> np.ndarray:
        """At the points of `split_rule`: (parts · points, matrices, functions · dim)."""
        parts = zip(split_rule(self.dim, exactness)[0], self._all, strict=True)
        slopes = np.hstack([reference_gradients(sites, self.degree) @ own for sites, own in parts])
        strains = np.einsum("sak,kqb->qsba", symmetric_basis(self.dim), slopes)
        return strains.reshape(*strains.shape[:2], -1)


split_lagrange = cache(SplitLagrange)

"""Lagrange functions on the barycentric split, as those of the cell plus bubbles.

From degree d on, the divergence maps such vector fields onto all polynomials of the split. So an
almost incompressible material does not lock them.
"""

from functools import cache

import numpy as np
from scipy.linalg import null_space

from ...mesh import bernstein, exponents, reference_gradients
from .macro import split_moments, split_rule
from .solenoidal import split_reference
from .stress import symmetric_basis


class SplitLagrange:
    """The cell's Bernstein basis, and then the bubbles that it lacks.

    Attributes:
        bubbles: Their Bernstein coefficients: (parts, basis, bubbles).
        moments: The means of all functions against the modes of one degree less.
    """

    def __init__(self, dim: int, degree: int):
        self.dim, self.degree = dim, degree
        reference = split_reference(dim, degree)
        points, extensions = reference.points, reference.extensions
        inner, is_bubble = (points > 1e-12).all(axis=1), exponents(dim, degree).all(axis=1)
        own = bernstein(points[inner], degree)[:, is_bubble]
        self.bubbles = extensions[..., inner] @ null_space(np.pad(own.T, [(0, 1), (0, 0)]))
        self._all = np.array([np.hstack([np.eye(len(part)), part]) for part in self.bubbles])
        self.moments = (split_moments(dim, degree, degree - 1) @ self._all).sum(axis=0).T

    def strains(self, exactness: int) -> np.ndarray:
        """At the points of `split_rule`: (parts · points, matrices, functions · dim)."""
        parts = zip(split_rule(self.dim, exactness)[0], self._all, strict=True)
        slopes = np.hstack([reference_gradients(sites, self.degree) @ own for sites, own in parts])
        strains = np.einsum("sak,kqb->qsba", symmetric_basis(self.dim), slopes)
        return strains.reshape(*strains.shape[:2], -1)


split_lagrange = cache(SplitLagrange)
